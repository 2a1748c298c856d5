"""Brings two sides that were saved at different precision to the coarser of the two.

Outputs on a grid or at a clipping bound would otherwise differ in every row. But a mechanism can also
leak through the grid that it rounds to, so a side is held to be rounded only if its digits show that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.rows import EXACT_INTEGERS, Rows
from fdp_engine.recording.columns import ColumnPair
from fdp_engine.recording.spelling import Mended

_VALUES = 4096
_SPELLED_OUT = 48  # Values whose digits are counted.
_FULL_DIGITS = 14  # With so many, only the last bits can differ.
_TELLING_DIGITS = 4  # With fewer, a rounded grid cannot be told from a grid that the data shifted.
_GRID_STEPS = (1 / 3, 5)  # A grid with such a step, in last digits, looks like any other once it is rounded.
_FEWEST_TIES = 5
_LARGEST_ERROR = 1e-3  # So that large whole numbers never meet.
_SINGLE_ERROR = 2 * float(np.finfo(np.float32).eps)

Rounding = Callable[[Floats], Floats]


def _floats(values: Rows) -> tuple[Rows | slice, Floats]:
    """Where the floats are among plain values, and what they are. Integers count unless objects hold them."""
    if values.dtype != object:
        return slice(None), values.astype(float) if values.dtype.kind in "fiu" else np.zeros(0)
    where = np.array([type(value) is float for value in values.tolist()], bool)
    return where, values[where].astype(float)


def _on_floats(pair: ColumnPair, change: Callable[[Floats, Floats], tuple[Floats, Floats]]) -> ColumnPair:
    def put(values: Rows, where: Rows | slice, floats: Floats) -> Rows:
        if values.dtype != object:
            return floats
        values = values.copy()
        values[where] = floats
        return values

    def both(d: Rows, d_prime: Rows) -> tuple[Rows, Rows]:
        (here, ours), (there, theirs) = _floats(d), _floats(d_prime)
        ours, theirs = change(ours, theirs)
        return put(d, here, ours), put(d_prime, there, theirs)

    return pair.changed(both)


@dataclass
class _Side:
    """The distinct finite numbers among some of a side's values."""

    name: str
    values: Floats
    counts: Rows
    dtype: np.dtype

    @classmethod
    def of(cls, name: str, values: Rows) -> "_Side":
        floats = _floats(values)[1]
        return cls(name, *np.unique(floats[np.isfinite(floats)], return_counts=True), values.dtype)

    @cached_property
    def examples(self) -> list[float]:
        """Values from end to end, with the commonest and the one nearest zero."""
        places = np.linspace(0, len(self.values) - 1, _SPELLED_OUT).astype(int)
        nearest = np.argmin(np.where(self.values == 0, np.inf, np.abs(self.values)))
        return list({*self.values[[*places, self.counts.argmax(), nearest]].tolist()})

    @cached_property
    def written(self) -> tuple[int, int]:
        """The most significant digits, and the most decimals, that a value needs."""
        if any(
            float(f"{value:.15g}") != value for value in self.values[:: len(self.values) // 4 + 1].tolist()
        ):
            return 17, 300  # Most floats need every digit, which is quick to see.
        numbers = [Decimal(repr(value)).normalize().as_tuple() for value in self.examples]
        return max(len(n.digits) for n in numbers), max(-int(n.exponent) for n in numbers)

    @cached_property
    def bits(self) -> int:
        """The size of the floats that the values were held in."""
        if self.dtype.kind == "f" and self.dtype.itemsize < 8:
            return 8 * self.dtype.itemsize
        single = self.values.astype(np.float32)
        if (single == self.values).all():
            # Whole numbers and short binary fractions fit 32 bits without ever having been cut to them.
            return 32 if (single.view(np.uint32) & 7)[self.values % 1 > 0].any() else 64
        printed = 8 <= self.written[0] <= 9 and all(float(str(np.float32(x))) == x for x in self.examples)
        return 32 if printed and self.written[1] > 0 else 64

    def narrowed(self, values: Floats) -> Floats:
        narrowed = values.astype(f"float{self.bits}").astype(float)
        return np.where(np.isfinite(narrowed), narrowed, values)

    def rounded(self, values: Floats) -> Floats:
        """Other values, with no more digits than this side has."""
        digits, decimals = self.written
        places = np.minimum(decimals, digits - 1 - np.floor(np.log10(np.abs(values))))
        up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
        rounded = np.round(values * up / down) * down / up
        return np.where(np.isfinite(rounded), rounded, values)


def one_precision(pair: ColumnPair, *, loosely: bool) -> Mended | None:
    """The column at the coarser precision, if there are two. `loosely` also rounds what may be a leak."""
    samples = pair.values(_VALUES)
    if mended := _long_integers(pair, samples):
        return mended
    with np.errstate(all="ignore"):
        ours, theirs = map(_Side.of, ("d", "d_prime"), samples)
        if not (len(ours.values) and len(theirs.values)) or np.array_equal(ours.values, theirs.values):
            return None
        roundings, tolerance, cause = _coarser(ours, theirs, loosely)
        if not cause:
            if not any(_near_misses(*sides, tolerance)[0].size for sides in ((ours, theirs), (theirs, ours))):
                return None
            cause = "equal values differ in their last digits"
        return _on_floats(pair, partial(_met, roundings, tolerance)), (
            f"the sides were saved at different precision ({cause})"
        )


def _coarser(ours: _Side, theirs: _Side, loosely: bool) -> tuple[list[Rounding], float, str]:
    """The roundings to apply, the error that may be left after them, and the difference in words."""
    size = max(
        abs(float(side.values[at * len(side.values) // 4])) for side in (ours, theirs) for at in (1, 3)
    )
    # What a few sums of 64-bit floats, or printing 15 digits, can change.
    tolerance = min(max(1e-14 * size, min(1e-11 * size, 1e-10)), _LARGEST_ERROR)
    roundings, cause = list[Rounding](), ""
    coarse, fine = sorted((ours, theirs), key=lambda side: side.written)
    narrow, wide = sorted((ours, theirs), key=lambda side: side.bits)
    if coarse.bits == 64 and _was_rounded(coarse, fine, loosely):
        roundings.append(coarse.rounded)
        cause = f"at most {coarse.written[0]} significant digits in {coarse.name}, more in {fine.name}"
    if narrow.bits < 64 and (narrow.narrowed(wide.values) != wide.values).any():
        roundings.append(narrow.narrowed)
    # The shortest digits of a 32-bit float are not that float, whichever side has them.
    if fine.bits == coarse.bits == 32:
        roundings = [fine.narrowed] * (coarse.written[0] <= 9 < fine.written[0])
    if narrow.bits < 64 and roundings:
        unit = (
            1.01 * 10.0 ** -coarse.written[1] * (len(roundings) > 1 and coarse.written[1] > _TELLING_DIGITS)
        )
        tolerance = min(_SINGLE_ERROR * size + unit, _LARGEST_ERROR)
        cause = f"{narrow.bits}-bit floats in {narrow.name}, other digits in {wide.name}"
    return roundings, tolerance, cause


def _was_rounded(coarse: _Side, fine: _Side, loosely: bool) -> bool:
    """Whether `coarse` looks like values such as those of `fine`, written with fewer digits."""
    digits, decimals = coarse.written
    if digits >= _FULL_DIGITS or abs(decimals) > 300 or coarse.written == fine.written:
        return False
    rounded, unit = coarse.rounded(fine.values), 10.0**-decimals
    errors = (rounded - fine.values) / unit
    moved = np.abs(errors) > 1e-6
    shown, shared = np.isin(rounded, coarse.values), np.isin(rounded, fine.values)
    # Beside values that agree, a few with more digits must stand for values that the other side has instead.
    if not moved.any() or (moved.mean() < 0.5 and not (shown & ~shared)[moved].all()):
        return False
    varied = len(np.unique(np.round(errors, 3))) > 2
    if loosely:
        return decimals > 0 or (varied and len(coarse.values) > 2)

    tied = (fine.counts >= _FEWEST_TIES) & (rounded >= coarse.values[0]) & (rounded <= coarse.values[-1])
    if tied.sum() >= _FEWEST_TIES:
        steps = np.diff(fine.values) / unit
        step = np.quantile(steps[steps > 1e-3], 0.1) if (steps > 1e-3).any() else 0
        if _GRID_STEPS[0] < step < _GRID_STEPS[1] or np.average(shown, weights=fine.counts * tied) < 0.9:
            return bool(fine.bits < 64 and decimals > _TELLING_DIGITS)
    if min(digits, decimals) >= _TELLING_DIGITS:
        return True
    return varied and fine.written[1] > decimals + 1 and (decimals > 1 or (digits > 5 and decimals != 0))


def _near_misses(side: _Side, other: _Side, tolerance: float) -> tuple[Floats, Floats]:
    """The repeated values that only `side` has, where `other` has a value very near; and those values."""
    values = side.values[side.counts > 1]
    if not (len(values) and len(other.values)):
        return values[:0], values[:0]
    above = np.searchsorted(other.values, values).clip(0, len(other.values) - 1)
    near = other.values[[np.maximum(above - 1, 0), above]]
    nearest = np.where(np.abs(near[0] - values) < np.abs(near[1] - values), near[0], near[1])
    missed = (nearest != values) & (np.abs(nearest - values) <= tolerance)
    return values[missed], nearest[missed]


def _met(roundings: list[Rounding], tolerance: float, d: Floats, d_prime: Floats) -> tuple[Floats, Floats]:
    """Both sides rounded, and with each near miss replaced by the value that it missed."""
    sides = [d, d_prime]
    for rounding in roundings:
        sides = list(map(rounding, sides))
    for at in (0, 1):
        missing, met = _near_misses(_Side.of("", sides[at]), _Side.of("", sides[1 - at]), tolerance)
        if len(missing):
            places = np.searchsorted(missing, sides[at]).clip(0, len(missing) - 1)
            sides[at] = np.where(missing[places] == sides[at], met[places], sides[at])
    return sides[0], sides[1]


def _long_integers(pair: ColumnPair, samples: tuple[Rows, Rows]) -> Mended | None:
    """Integers that keep every digit on one side, and that went through a float on the other."""

    def is_long(value: object) -> bool:
        return type(value) is int and EXACT_INTEGERS < abs(value) < 1e308

    exact = [values.dtype == object and any(map(is_long, values.tolist())) for values in samples]
    if exact[0] == exact[1] or not (np.abs(_floats(samples[exact[0]])[1]) >= EXACT_INTEGERS).any():
        return None
    rounded = pair.mapped(
        lambda values: np.array(
            [float(v) if type(v) is int and abs(v) < 1e308 else v for v in values.tolist()], object
        )
    )
    return rounded, "the sides were saved at different precision (long integers became floats on one)"
