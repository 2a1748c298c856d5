"""Notices sides that were saved at different precision, which an audit would take for a leak."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from fdp_engine.outputs.fields import Mark, leaves
from fdp_engine.outputs.rows import Rows

_VALUES = 100
_FEWEST_DISTINCT = 20


@dataclass(frozen=True)
class _Precision:
    digits: int
    decimals: int
    single: bool

    def __str__(self) -> str:
        return "32-bit floats" if self.single else f"at most {self.digits} significant digits"


def _precision(rows: Rows) -> _Precision | None:
    rows = rows[:: len(rows) // _VALUES + 1]
    if rows.dtype.kind in "OV":
        values = np.array([x for row in rows for path, x, _ in leaves(row) if Mark.LENGTH not in path])
    else:
        values = rows.ravel().astype(float) if rows.dtype.kind in "fiu" else np.zeros(0)
    values = np.unique(values[np.isfinite(values)])
    if len(values) < _FEWEST_DISTINCT:
        return None
    values = values[:: len(values) // _VALUES + 1]
    written = [Decimal(repr(value)).normalize().as_tuple() for value in values.tolist()]
    digits = max(len(number.digits) for number in written)
    with np.errstate(over="ignore"):
        single = digits > 9 and bool((values.astype(np.float32) == values).all())
    return _Precision(digits, max(0, *(-int(number.exponent) for number in written)), single)


def precision_warnings(d: Rows, d_prime: Rows) -> list[str]:
    one, other = _precision(d), _precision(d_prime)
    if one is None or other is None or (one.single and other.single):
        return []
    rounded = (
        min(one.digits, other.digits) < 15 and one.digits != other.digits and one.decimals != other.decimals
    )
    if one.single == other.single and not rounded:
        return []
    return [
        f"The sides seem to be saved at different precision: {one} in d, {other} in d_prime. That alone can "
        "tell them apart. Save both the same way, unless the mechanism itself makes the difference."
    ]
