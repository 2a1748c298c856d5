"""Values that tell the sides apart wherever in a list they stand, such as a released key or a copied row."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fdp_engine.models.values import Bools, Floats
from fdp_engine.outputs.fields import Field
from fdp_engine.outputs.values import Mark, Path, outcome_name, path_name

Fields = list[tuple[Path, Field]]

_MOST_MEMBERS = 8
_FEWEST_SIGHTINGS = 8
_NO_VALUES = (Mark.NUMBER, Mark.LIST, Mark.OBJECT)


@dataclass(frozen=True)
class Member:
    """A finite float or a category, at `place`: a path with any index in place of each of its own."""

    place: Path
    value: Hashable

    @property
    def name(self) -> str:
        value = repr(self.value).removesuffix(".0") if type(self.value) is float else outcome_name(self.value)
        return f"the count of {value} in {path_name(self.place)}"

    def marks(self, found: Field) -> Bools:
        if type(self.value) is float:
            return found.numbers == self.value
        return np.array([outcome == self.value for outcome in found.outcomes])[found.codes]


def place_of(path: Path) -> Path | None:
    """None unless the path leads to a value inside a list."""
    if int not in map(type, path) or Mark.LENGTH in path:
        return None
    return tuple(Mark.ANYWHERE if type(step) is int else step for step in path)


def imbalance(on_d: ArrayLike, on_d_prime: ArrayLike, n_d: int, n_d_prime: int) -> Floats:
    """How far two counts differ, in standard errors."""
    a, b = np.asarray(on_d, float), np.asarray(on_d_prime, float)
    return np.abs(a * n_d_prime - b * n_d) / np.sqrt(np.maximum(a + b, 1) * n_d * n_d_prime)


def telling_members(d: Fields, d_prime: Fields, n_d: int, n_d_prime: int) -> list[Member]:
    """Those whose counts differ beyond chance, and more than at any one index."""
    places: dict[Path, tuple[Fields, Fields]] = {}
    for side, fields in enumerate((d, d_prime)):
        for path, found in fields:
            if place := place_of(path):
                places.setdefault(place, ([], []))[side].append((path, found))
    tallies = [
        (Member(place, value), on_d, on_d_prime)
        for place, sides in places.items()
        for value, on_d, on_d_prime in (*_numbers(sides), *_categories(sides))
    ]
    if not tallies:
        return []
    members, on_d, on_d_prime = zip(*tallies, strict=True)
    strength = imbalance(on_d, on_d_prime, n_d, n_d_prime)

    def at_best_index(member: Member) -> float:
        counts: dict[Path, list[int]] = {}
        for side, fields in enumerate(places[member.place]):
            for path, found in fields:
                counts.setdefault(path, [0, 0])[side] = int(member.marks(found).sum())
        a, b = np.transpose(list(counts.values()))
        return imbalance(a, b, n_d, n_d_prime).max()

    chance = np.sqrt(2 * np.log(len(members)) + 4)
    leading = np.argsort(-strength, kind="stable")[:_MOST_MEMBERS]
    return [
        members[i] for i in leading if strength[i] > chance and strength[i] > at_best_index(members[i]) + 1
    ]


def _numbers(sides: tuple[Fields, Fields]) -> Iterator[tuple[Hashable, int, int]]:
    ordered = [np.sort(np.concatenate([[], *(found.numbers for _, found in fields)])) for fields in sides]
    # Of a value's sightings, one side has at least half.
    reach = _FEWEST_SIGHTINGS // 2 - 1
    values = np.unique(np.concatenate([side[reach:][side[reach:] == side[:-reach]] for side in ordered]))
    a, b = (np.searchsorted(side, values, side="right") - np.searchsorted(side, values) for side in ordered)
    often = a + b >= _FEWEST_SIGHTINGS
    return zip((values[often] + 0.0).tolist(), a[often].tolist(), b[often].tolist(), strict=True)


def _categories(sides: tuple[Fields, Fields]) -> Iterator[tuple[Hashable, int, int]]:
    a: Counter[Hashable] = Counter()
    b: Counter[Hashable] = Counter()
    for tally, fields in zip((a, b), sides, strict=True):
        for _, found in fields:
            if found.codes.any() or found.outcomes[0] not in _NO_VALUES:
                tally.update(dict(zip(found.outcomes, np.bincount(found.codes).tolist(), strict=False)))
    for value, count in (a + b).items():
        if count >= _FEWEST_SIGHTINGS and value not in _NO_VALUES:
            yield value, a[value], b[value]
