"""The one score that needs no learning: the output itself, where it is a number."""

from typing import Any

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.rows import Rows


def as_numbers(rows: Rows) -> Floats:
    """Each output as a number, or NaN. A list, a dict or a table row with one entry stands for that entry.

    A row gives the same number whatever kind of array holds it.
    """
    if rows.size != len(rows):
        return np.full(len(rows), np.nan)
    rows, names = rows.reshape(-1), rows.dtype.names or ()
    if len(names) == 1:
        return as_numbers(rows[names[0]])
    if rows.dtype == object:
        return np.fromiter(map(_as_number, rows), float, len(rows))
    if rows.dtype.kind in "fiub":
        return rows.astype(float, copy=False)
    return np.full(len(rows), np.nan)


def _as_number(output: Any) -> float:
    if isinstance(output, np.ndarray):
        return _as_number(output.item()) if output.size == 1 else np.nan
    if isinstance(output, list | tuple | dict) and len(output) == 1:
        return _as_number(*(output.values() if isinstance(output, dict) else output))
    if not isinstance(output, int | float | np.integer | np.floating | np.bool_):
        return np.nan
    try:
        return float(output)
    except OverflowError:
        return np.inf if output > 0 else -np.inf
