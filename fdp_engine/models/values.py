"""The base of the engine's immutable values, and the types that its modules share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Outputs = NDArray[Any] | Sequence[Any]
"""One entry per run: an array of scalars or of rows, or a list of JSON values (NaN and ±∞ allowed)."""

ProgressCallback = Callable[[str, float], None]
"""Receives a stage's name and the finished share of the whole audit. An exception from it ends the audit."""


class Value(BaseModel):
    """Frozen, free of NaN and ±∞ so that it survives JSON, and strict about unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)
