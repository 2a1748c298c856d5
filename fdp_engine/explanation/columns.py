"""One feature of the outputs on both sides, and how much it gives away."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.values import Mark, Origin, outcome_name
from fdp_engine.wording import number, percent, to_resolution

SIDES = ("D", "D′")

# Thresholds lie at these shares of the pooled values: evenly on the normal scale, to reach into both tails.
_LEVELS = ndtr(np.linspace(-4, 4, 33))
# A value is an atom from this many sightings. Fewer would add events that can show nothing.
_ATOM_SIGHTINGS = 4


def shown_epsilon(hits: Floats | Ints, runs: tuple[int, int], delta: float, caution: float) -> Floats:
    """The ε that each event shows, in its worse direction. `hits` has a row for each side.

    Each rate is moved `caution` standard errors towards the other, by Wilson's score interval.
    """
    n = np.array(runs, float)[:, None]
    centre = (hits + caution**2 / 2) / (n + caution**2)
    reach = caution * np.sqrt(hits * (n - hits) / n + caution**2 / 4) / (n + caution**2)
    return np.log(np.maximum((centre - reach - delta) / (centre + reach)[::-1], 1)).max(axis=0)


def rates_in_words(hits: Ints, runs: tuple[int, int]) -> str:
    on_d, on_d_prime = (percent(round(count / n, 8)) for count, n in zip(hits, runs, strict=True))
    return f"in {on_d} of runs on D and {on_d_prime} on D′"


@dataclass(frozen=True, eq=False)
class Numbers:
    """A numeric feature."""

    name: str
    origin: Origin
    sides: tuple[Floats, Floats]
    """The finite values of each side, in rising order."""
    runs: tuple[int, int]
    """Counts the runs without a finite value too."""

    @classmethod
    def of(cls, name: str, origin: Origin, d: Floats, d_prime: Floats) -> "Numbers":
        low, high = (np.sort(side[np.isfinite(side)]) for side in (d, d_prime))
        return cls(name, origin, (low, high), (len(d), len(d_prime)))

    def between(self, low: Floats, high: Floats) -> Ints:
        """Per side, how many values lie in each closed interval."""
        return np.array(
            [np.searchsorted(side, high, "right") - np.searchsorted(side, low, "left") for side in self.sides]
        )

    @cached_property
    def atoms(self) -> tuple[Floats, Ints]:
        """The values that repeat on some side, and each side's counts of them."""
        gap = _ATOM_SIGHTINGS - 1
        values = np.unique(np.concatenate([side[gap:][side[gap:] == side[:-gap]] for side in self.sides]))
        return values, self.between(values, values)

    @cached_property
    def events(self) -> Ints:
        """Each side's counts of the tails, the central intervals, the atoms, and all their complements."""
        present = [side for side in self.sides if len(side)]
        if not present:
            return np.zeros((2, 1), np.int64)
        cuts = [side[(_LEVELS * len(side)).astype(int)] for side in present]
        every = np.concatenate(cuts)
        lows = np.concatenate([every, np.full(len(every), -np.inf), *(cut[: len(cut) // 2] for cut in cuts)])
        highs = np.concatenate(
            [np.full(len(every), np.inf), every, *(cut[: len(cut) // 2 : -1] for cut in cuts)]
        )
        hits = np.hstack([self.between(lows, highs), self.atoms[1]])
        return np.hstack([hits, np.array(self.runs)[:, None] - hits])

    @cached_property
    def wider_side(self) -> int | None:
        """The side that reaches further out at both ends, if one does. Neither does in a mere shift."""
        d, d_prime = (side[[len(side) // 50, -1 - len(side) // 50]] for side in self.sides)
        if d[0] < d_prime[0] and d[1] > d_prime[1]:
            return 0
        return 1 if d_prime[0] < d[0] and d_prime[1] > d[1] else None

    def constant_on(self, side: int) -> bool:
        """Up to rounding, which differs with the order of a sum."""
        values = self.sides[side]
        return len(values) > 1 and bool(values[-1] / 2 - values[0] / 2 <= 1e-14 * abs(values[0]))

    @property
    def finding(self) -> str:
        medians = [float(side[len(side) // 2]) for side in self.sides if len(side)]
        gap = abs(medians[0] - medians[-1]) if medians else 0.0
        values, counts = self.atoms
        shown = shown_epsilon(np.hstack([counts, np.array(self.runs)[:, None] - counts]), self.runs, 0.0, 2.0)
        fixed = [self.constant_on(side) for side in (0, 1)]
        if len(values) and len(medians) == 2 and not all(fixed):
            best = int(np.argmax(shown)) % len(values)
            # Ranges hide a leak that lies in one value, or in the rates of very few.
            if shown.max() > 0.9 * shown_epsilon(self.events, self.runs, 0.0, 2.0).max() and (
                gap == 0 or counts.sum() == sum(self.runs) or counts[:, best].max() < min(self.runs) / 2
            ):
                return f"exactly {exactly(values[best])} {rates_in_words(counts[:, best], self.runs)}"
        if len(medians) == 2 and not any(fixed) and self._nearly_alike():
            return f"{self._side_in_words(0, gap)} on both sides"
        return ", and ".join(f"{self._side_in_words(side, gap)} on {SIDES[side]}" for side in (0, 1))

    def _nearly_alike(self) -> bool:
        """Whether the ranges that `finding` would quote are too close to show a difference."""
        d, d_prime = (side[[len(side) // 20, -1 - len(side) // 20]] for side in self.sides)
        same_count = len(self.sides[0]) / self.runs[0] == len(self.sides[1]) / self.runs[1]
        return same_count and bool(np.abs(d - d_prime).max() < (d[1] - d[0]) / 12)

    def _side_in_words(self, side: int, gap: float) -> str:
        values = self.sides[side]
        if not len(values):
            return "absent"
        if self.constant_on(side) or len(values) == 1:
            return f"always {exactly(values[0], gap)}"
        low, high = float(values[len(values) // 20]), float(values[-1 - len(values) // 20])
        if low == high:
            return f"nearly always {exactly(low, gap)}"
        return f"mostly {to_resolution(low, high - low)} to {to_resolution(high, high - low)}"


def exactly(value: float, gap: float = 0.0) -> str:
    """A value that repeats, in six digits or as many as tell it from one that is `gap` away."""
    return to_resolution(value, gap) if 0 < gap < 1e-4 * abs(value) else number(value, 6)


@dataclass(frozen=True, eq=False)
class Categories:
    """A categorical feature. Whether a number is present, null or NaN is one too."""

    name: str
    origin: Origin
    outcomes: list[Hashable]
    counts: Ints
    """A row for each side and a column for each outcome."""
    runs: tuple[int, int]

    @cached_property
    def shares(self) -> Floats:
        return self.counts / np.array(self.runs)[:, None]

    @cached_property
    def events(self) -> Ints:
        """Each side's counts of each outcome and of its complement."""
        return np.hstack([self.counts, np.array(self.runs)[:, None] - self.counts])

    def constant_on(self, side: int) -> bool:
        return bool(self.counts[side, 1:].max(initial=0) == self.runs[side])

    def outcome_in_words(self, code: int) -> str:
        outcome = self.outcomes[code]
        if outcome in (Mark.NUMBER, Mark.LIST, Mark.OBJECT, Mark.TABLE) and Mark.ABSENT in self.outcomes:
            return "present"
        return outcome_name(outcome)

    @property
    def finding(self) -> str:
        shown = shown_epsilon(self.counts, self.runs, 0.0, 1.0)
        # Of two outcomes that show as much, "NaN" says more than "a number".
        code = max(range(len(shown)), key=lambda code: (shown[code], self.outcomes[code] is not Mark.NUMBER))
        return f"{self.outcome_in_words(code)} {rates_in_words(self.counts[:, code], self.runs)}"


Column = Numbers | Categories
