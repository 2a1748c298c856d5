"""The composition of polygons, by convolving their privacy losses on a grid of bounded size.

Each loss is shared between the two nearest grid points so that its mass under both P and Q is kept. Merging
the two gives the loss back, so the grid can only leak more (Doroshenko et al., "Connect the Dots", 2022).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.claims.polygon import MAX_LOSS, Lines, Polygon, trace
from fdp_engine.models.values import Floats

# More cells give a tighter curve and a slower transform.
_MIN_CELLS, _MAX_CELLS = 2**16, 2**20
# Summed over the distinct members, each of which costs one transform.
_CELL_BUDGET = 2**22
# The share by which the grid may raise the variance of the loss, where the budget allows.
_VARIANCE_TOLERANCE = 2e-5
# Far below `_MARGIN`, which covers the mass that wraps around the window.
_MASS_OUTSIDE_WINDOW = 1e-15
# Added to δ for the transform's floating-point error, which each use multiplies once more.
_MARGIN, _MARGIN_PER_USE = 1e-13, 4e-15


@dataclass(frozen=True)
class _Losses:
    """The law under Q of the loss log(q/p), added up `times` times. Missing mass is an infinite loss."""

    values: Floats
    masses: Floats
    times: int

    @classmethod
    def of(cls, polygon: Polygon, times: int) -> "_Losses":
        """Each edge of a polygon is one outcome: its slope is q/p, its width p and its height q."""
        steep, flat = polygon.forward, polygon.swapped
        values = np.append(np.log1p(steep.excess[1:]), -np.log1p(flat.excess[1:]))
        masses = np.append(-np.diff(steep.corners) * (1 + steep.excess[1:]), -np.diff(flat.corners))
        # The loss 0 takes the mass that is left. Rounding can overdraw it, but only through losses next to 0.
        inwards = np.argsort(-np.abs(values))
        values, masses = np.append(values[inwards], 0), np.append(masses[inwards], 0)
        masses[-1] = left = 1 - steep.delta[-1] - masses.sum()
        if left < 0:
            nearer = np.append(np.cumsum(masses[::-1])[-2::-1], 0)
            masses += np.minimum(nearer, 0)
        return cls(values[masses > 0], masses[masses > 0], times)

    def variance(self) -> float:
        mean = np.average(self.values, weights=self.masses)
        return self.times * float(np.average((self.values - mean) ** 2, weights=self.masses))

    def cumulant(self, tilts: Floats) -> Floats:
        exponents = tilts[:, None] * self.values + np.log(self.masses)
        peak = exponents.max(axis=1)
        # The floor keeps exp off its slow path, and errs towards a wider window.
        terms = np.exp(np.maximum(exponents - peak[:, None], -100))
        return self.times * (peak + np.log(terms.sum(axis=1)))

    def on_grid(self, spacing: float) -> "_Losses":
        below = np.floor(self.values / spacing)
        upper = np.clip(np.expm1(below * spacing - self.values) / np.expm1(-spacing), 0, 1)
        values = np.append(below, below + 1) * spacing
        masses = np.append(1 - upper, upper) * np.tile(self.masses, 2)
        return _Losses(values[masses > 0], masses[masses > 0], self.times)


def compose(members: Sequence[tuple[Polygon, int]]) -> Polygon:
    """A polygon on or below the tensor product of the members, each taken its number of times."""
    forward = _composed_lines([_Losses.of(polygon, times) for polygon, times in members])
    if all(polygon.symmetric for polygon, _ in members):
        return Polygon.above(forward)
    swapped = _composed_lines([_Losses.of(polygon.mirrored(), times) for polygon, times in members])
    return Polygon.above(forward, swapped)


def _composed_lines(members: list[_Losses]) -> Lines:
    nothing = np.zeros(1), np.ones(1)
    finite = math.prod(float(member.masses.sum()) ** member.times for member in members)
    if finite < 1e-15:
        return nothing
    members, spacing, low, high = _gridded(members)
    if low > MAX_LOSS:
        return nothing

    first = math.floor(low / spacing)
    losses, masses = _convolve(members, spacing, first, math.ceil(high / spacing) - first + 1)
    losses, masses = losses[losses > 0], masses[losses > 0]
    q_above = np.append(np.cumsum(masses[::-1])[::-1], 0)
    p_above = np.append(np.cumsum((masses * np.exp(-losses))[::-1])[::-1], 0)
    margin = _MARGIN + _MARGIN_PER_USE * sum(member.times for member in members)

    def profile(epsilon: Floats) -> Floats:
        above = np.searchsorted(losses, epsilon)
        delta = q_above[above] * (1 + 1e-12) - np.exp(epsilon) * p_above[above]
        return np.minimum(np.maximum(delta, 0) + max(1 - finite, 0) + margin, 1)

    return trace(profile, kinks=losses[masses > 1e-3])


def _gridded(members: list[_Losses]) -> tuple[list[_Losses], float, float, float]:
    """The members on a grid, its spacing, and the window of their total loss."""
    spacing = _spacing(members)
    while True:
        gridded = [member.on_grid(spacing) for member in members]
        low, high = _window(gridded)
        # The grid itself widens the window: usually by a hair, but many times over for some rare losses.
        if high - low <= 1.25 * _MAX_CELLS * spacing:
            return gridded, spacing, low, high
        spacing *= 2


def _window(members: list[_Losses]) -> tuple[float, float]:
    """An interval that holds the total loss, by Chernoff's bound."""
    deviation = max(math.sqrt(sum(member.variance() for member in members)), 1e-9)
    tilts = np.geomspace(0.3 / max(deviation, 1), 20 / deviation, 16)
    # A large loss can be too rare to show in the deviation, and still swamp the cumulant at all of these.
    largest = max(float(np.abs(member.values).max()) for member in members)
    if tilts[0] * largest > 2:
        tilts = np.append(np.geomspace(1 / largest, tilts[0], 6, endpoint=False), tilts)

    def reach(sign: int) -> float:
        cumulant = sum(member.cumulant(sign * tilts) for member in members)
        chernoff = np.min((cumulant - math.log(_MASS_OUTSIDE_WINDOW)) / tilts)
        return min(chernoff, sum(member.times * np.max(sign * member.values) for member in members))

    return -reach(-1), reach(1)


def _spacing(members: list[_Losses]) -> float:
    low, high = _window(members)
    width = max(high - low, 1e-9)
    uses = sum(member.times for member in members)
    # Sharing a loss between two grid points adds a variance of about spacing² / 6.
    wanted = math.sqrt(6 * _VARIANCE_TOLERANCE * sum(member.variance() for member in members) / uses)
    most_cells = min(_CELL_BUDGET // len(members), _MAX_CELLS)
    spacing = max(min(wanted, width / _MIN_CELLS), width / most_cells)

    # Put the heaviest loss on the grid: a purely discrete loss then composes exactly.
    def weights(member: _Losses) -> Floats:
        return member.times * member.masses * (np.abs(member.values) >= spacing)

    heaviest = max(members, key=lambda member: weights(member).max())
    loss = abs(float(heaviest.values[weights(heaviest).argmax()]))
    return loss / round(loss / spacing) if loss >= spacing else spacing


def _convolve(members: list[_Losses], spacing: float, first: int, cells: int) -> tuple[Floats, Floats]:
    """The total loss on at least `cells` grid points from `first`. Mass outside them wraps around."""
    from scipy import fft

    size = fft.next_fast_len(cells, real=True)
    spectrum = np.ones(size // 2 + 1, dtype=complex)
    for member in members:
        points = np.rint(member.values / spacing).astype(np.int64) % size
        factor = fft.rfft(np.bincount(points, member.masses, minlength=size))
        # Powers are slow, and most of them vanish.
        alive = np.abs(factor) > 1e-30 ** (1 / member.times)
        spectrum[~alive] = 0
        spectrum[alive] *= factor[alive] ** member.times
    return (first + np.arange(size)) * spacing, np.roll(fft.irfft(spectrum, size), -first)
