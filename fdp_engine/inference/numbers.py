"""The one score that needs no learning: the output itself, where it is a number."""

from typing import Any

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.rows import Rows


def as_numbers(rows: Rows) -> Floats:
    """Each output as a number, or NaN. A row gives the same number whatever kind of array holds it."""
    if rows.dtype == object:
        return np.fromiter(map(_as_number, rows), float, len(rows))
    if rows.dtype.kind in "fiub" and rows.shape[1:] in ((), (1,)):
        return rows.ravel().astype(float, copy=False)
    return np.full(len(rows), np.nan)


def _as_number(output: Any) -> float:
    if isinstance(output, np.ndarray):
        output = output.tolist()
    if isinstance(output, list | tuple) and len(output) == 1:
        output = output[0]
    if not isinstance(output, int | float | np.integer | np.floating | np.bool_):
        return np.nan
    try:
        return float(output)
    except OverflowError:
        return np.inf if output > 0 else -np.inf
