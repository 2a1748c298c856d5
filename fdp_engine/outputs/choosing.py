"""Chooses, on learning rows, which members of the families of a table or a text get a column."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdp_engine.models.values import Bools, Floats, Ints
from fdp_engine.outputs.families import Entries, Family, Measurable

# A column that carries no signal makes every scorer's choice a little noisier, so few are taken on trust.
_MOST_STANDOUTS = 16
_MOST_ON_TRUST = 32
_SMALL_FAMILY = 12
_COMMON = 0.25  # The share of runs that must have a member for it to be taken on trust.
_MOST_CANDIDATES = 4096  # Of one family; the others are dropped to save memory.
_LUCK = 2.0  # Added to the squared z-score that the best of many members has by chance.
_MORE_LUCK = 8.0  # The same where the output's own columns already say most.
_LEAD_OF_THE_VAGUE = 1.3  # The factor by which a vague statistic must beat all that name a value.
_DIFFUSE = 4.0  # The z-score of a family's summed squares at which it is taken whole.
_MOST_DIFFUSE = 2


@dataclass(frozen=True)
class Survey:
    """The members of a family that vary, in order of appearance, and how each differs between the sides."""

    family: Family
    examples: Entries
    share: Floats
    """Of the runs, those that have the member."""
    shift: Floats
    """The z-score of the difference in its mean."""
    strength: Floats
    """The largest z-score of the differences in its mean, its spread and, for a count, its presence."""
    members: int
    alike: bool
    """Whether all members seem to have the same mean, as do the rows of a synthetic table."""

    @property
    def excess(self) -> float:
        """The summed squared shifts, beyond what chance gives."""
        return float(np.sum(self.shift**2 - 1))


def _z_scores(members: Ints, values: Floats, on_prime: Bools, n: Floats, n_prime: Floats) -> Floats:
    """Of the sum on D′, against its distribution when the sides' labels are permuted.

    Each member has `n` observations, `n_prime` of them on D′, and those without an entry are 0.
    """
    total, on_one_side, squares = (
        np.bincount(members, weights, len(n)) for weights in (values, values * on_prime, values * values)
    )
    variance = (squares - total**2 / n) * n_prime * (n - n_prime) / (n * np.maximum(n - 1, 1))
    scores = np.abs(on_one_side - total * n_prime / n) / np.sqrt(variance)
    return np.where(np.isfinite(scores) & (variance > 1e-12 * squares), scores, 0.0)


def survey(family: Family, entries: Entries, n_d: int, n_d_prime: int) -> Survey:
    """The first `n_d` runs are those on D."""
    _, first, members, seen = np.unique(entries.keys, True, True, True)
    on_prime, runs = entries.runs >= n_d, n_d + n_d_prime
    everywhere = np.full(len(seen), float(runs)), np.full(len(seen), float(n_d_prime))
    where_seen = seen.astype(float), np.bincount(members, on_prime, len(seen)).astype(float)
    offsets = entries.values - entries.values[first][members]
    means = np.bincount(members, offsets, len(seen)) / seen
    deviations = offsets - means[members]
    squares = np.bincount(members, deviations**2, len(seen))

    strength = _z_scores(members, np.abs(deviations), on_prime, *where_seen)
    varies = squares > 0
    if family.absent == 0:
        shift = _z_scores(members, entries.values, on_prime, *everywhere)
        strength = np.maximum(strength, _z_scores(members, np.ones(len(members)), on_prime, *everywhere))
        varies |= seen < runs
    else:  # Whether such a member is present is told by a count.
        shift = _z_scores(members, deviations, on_prime, *where_seen)
    strength = np.maximum(strength, shift)

    varying = np.flatnonzero((seen > 1) & varies)
    count = len(varying)
    if count > _MOST_CANDIDATES:
        strongest = varying[np.argsort(-strength[varying], kind="stable")[:_MOST_STANDOUTS]]
        varying = np.union1d(strongest, varying[np.argsort(-seen[varying], kind="stable")[:_MOST_CANDIDATES]])
    varying = varying[np.lexsort((entries.examples[first[varying]], entries.runs[first[varying]]))]
    centres = (entries.values[first] + means)[varying]
    alike = count > 1 and centres.var() < 2 * np.mean(squares[varying] / seen[varying] ** 2)
    examples = entries[first[varying]]
    return Survey(
        family, examples, seen[varying] / runs, shift[varying], strength[varying], count, bool(alike)
    )


def choose(
    source: Measurable, n_d: int, n_d_prime: int, room: int, *, supplementary: bool
) -> list[tuple[Family, Entries]]:
    """For each family, one entry of each chosen member. Whole families take up to `room` columns.

    `supplementary` says that each value already has a column by its position, so that only what shows
    the difference better than the positions do is worth another.
    """
    surveys = [survey(family, source.measure(family), n_d, n_d_prime) for family in source.families()]
    surveys = [one for one in surveys if one.members]
    chosen = [np.zeros(len(one.share), bool) for one in surveys]
    known = [one for one in surveys if supplementary and one.family.in_entries]

    def take(picks: Iterator[tuple[int, Ints]], most: int) -> None:
        for index, members in picks:
            members = members[~chosen[index][members]][:most]
            chosen[index][members] = True
            most -= len(members)

    take(_standouts(surveys, known, _MORE_LUCK if supplementary else _LUCK), _MOST_STANDOUTS)
    if not supplementary:
        take(_released(surveys), room)
        take(_on_trust(surveys), _MOST_ON_TRUST)
    # A shift of a whole vector moves all its bin counts too, but its sum says that better.
    if not any(one.family.role == "summary" and one.shift.max() > _DIFFUSE for one in known):
        take(_diffuse(surveys, known), room)
    return [(one.family, one.examples[mask]) for one, mask in zip(surveys, chosen, strict=True) if mask.any()]


def _standouts(surveys: list[Survey], known: list[Survey], luck: float) -> Iterator[tuple[int, Ints]]:
    """The best first. The larger a family, the more a member must stand out from it."""
    floor = max((one.strength.max() + 1 for one in known), default=0.0)
    plain = max((one.strength.max() for one in surveys if one.family.role != "vague"), default=0.0)
    ranked = []
    for index, one in enumerate(surveys):
        looks = one.members * (1 if one.family.role == "record" else len(surveys))
        bar = max(floor, _LEAD_OF_THE_VAGUE * plain * (one.family.role == "vague"))
        merit = np.where(one.strength > bar, one.strength**2 - 2 * np.log(looks) - luck, 0)
        best = np.argsort(-merit, kind="stable")[:_MOST_STANDOUTS]
        ranked += [(-merit[member], index, member) for member in best if merit[member] > 0]
    return ((index, np.array([member])) for _, index, member in sorted(ranked))


def _released(surveys: list[Survey]) -> Iterator[tuple[int, Ints]]:
    """Values by key. Without a key, values by position, unless a row's position seems to mean nothing."""
    keyed = any(one.family.role == "value" and (one.share >= _COMMON).any() for one in surveys)
    for index, one in enumerate(surveys):
        by_position = one.family.role == "position" and (one.members <= _SMALL_FAMILY or not one.alike)
        if one.family.role == "value" or (by_position and not keyed):
            yield index, np.flatnonzero(one.share >= _COMMON)


def _on_trust(surveys: list[Survey]) -> Iterator[tuple[int, Ints]]:
    """These can show a leak that is too rare to move a mean."""
    for role in ("record", "summary", "count"):
        for index, one in enumerate(surveys):
            if one.family.role == role and (role != "count" or one.members <= _SMALL_FAMILY):
                yield index, np.arange(len(one.share))


def _diffuse(surveys: list[Survey], known: list[Survey]) -> Iterator[tuple[int, Ints]]:
    """Families in which many members each differ a little, so that a model can add them up."""

    def score(one: Survey) -> float:
        return one.excess / float(np.sqrt(2 * len(one.shift)))

    floor = max([_DIFFUSE, *(1.5 * score(one) for one in known)])
    spread_out = [
        index
        for index, one in enumerate(surveys)
        if score(one) > floor and one.family.role != "vague" and one.excess > 2 * one.shift.max() ** 2
    ]
    for index in sorted(spread_out, key=lambda index: -score(surveys[index]))[:_MOST_DIFFUSE]:
        yield index, np.argsort(-surveys[index].share, kind="stable")
