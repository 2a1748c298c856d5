"""Which columns describe a mechanism's outputs.

A layout is learned from some rows and then encodes any row on its own, so rows that it never saw stay
independent of everything built on it.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.bits import bit_columns, bit_names
from fdp_engine.outputs.features import Codes, Features, Label, Schema
from fdp_engine.outputs.fields import Field, Mark, Path, path_name, split_fields
from fdp_engine.outputs.members import Fields, Member, imbalance, place_of, telling_members
from fdp_engine.outputs.rows import Rows, flat
from fdp_engine.outputs.values import Origin

_SPARSE_CELLS = 10**7
_SPARSE_COLUMNS = 256
_CELLS_FOR_MEMBERS = 10**6


@dataclass
class _Census:
    """What the learning rows hold at one path."""

    present: list[int] = field(default_factory=lambda: [0, 0])
    outcomes: Counter[Hashable] = field(default_factory=Counter)
    low: float = np.inf
    high: float = -np.inf

    def add(self, side: int, found: Field) -> None:
        self.present[side] += len(found.codes)
        self.low = np.fmin.reduce(found.numbers, initial=self.low)
        self.high = np.fmax.reduce(found.numbers, initial=self.high)
        if not found.codes.any():
            self.outcomes[found.outcomes[0]] += len(found.codes)
            return
        # Order of appearance, so that no code depends on how a category is spelt.
        codes, first, counts = np.unique(found.codes, return_index=True, return_counts=True)
        for index in np.argsort(first):
            self.outcomes[found.outcomes[codes[index]]] += int(counts[index])

    def label(self, path: Path, rows: int) -> Label | None:
        """None if every row has the same outcome. Categories seen once share the code of unseen ones."""
        listed = [key for key, count in self.outcomes.items() if count > 1 or isinstance(key, Mark)]
        pooled = len(listed) < len(self.outcomes)
        if sum(self.present) < rows:
            listed.append(Mark.ABSENT)
        # Integers too large for a float leave gaps among the numbers, which a label must explain.
        gaps = self.low < self.high and Mark.NUMBER not in self.outcomes
        if len(listed) + pooled > 1 or gaps:
            return Label(path_name(path), [Mark.OTHER, *listed], Origin.at(path))
        return None


class Layout:
    """Learned from `d` and `d_prime`, whose features it keeps. `total_rows` is how many it may encode."""

    def __init__(self, d: Rows, d_prime: Rows, *, float_bits: bool = False, total_rows: int = 0) -> None:
        sides = [list(split_fields(rows)) for rows in (d, d_prime)]
        census: dict[Path, _Census] = {}
        for side, fields in enumerate(sides):
            for path, found in fields:
                census.setdefault(path, _Census()).add(side, found)
        rows = len(d) + len(d_prime)
        kept = _worth_a_column(census, len(d), len(d_prime), max(total_rows, rows))

        self.mostly_unique = [
            path_name(path)
            for path in kept
            if sum(count == 1 for count in census[path].outcomes.values()) > max(rows / 2, 20)
        ]
        """Fields whose categories seldom repeat, and so say little."""
        self._known = set(kept)
        self._counts_rare = len(kept) < len(census)
        varying = [path for path in kept if census[path].low < census[path].high]
        labels = {path: label for path in kept if (label := census[path].label(path, rows))}
        if not varying and not labels:  # All rows are alike, but scorers need a column.
            if list(census[()].outcomes) == [Mark.NUMBER]:
                varying = [()]
            else:
                labels = {(): Label("output", [Mark.OTHER, *islice(census[()].outcomes, 1)], Origin.at(()))}
        self._numbers = {path: column for column, path in enumerate(varying)}
        self._labels = {
            path: (column, {outcome: code for code, outcome in enumerate(label.outcomes)})
            for column, (path, label) in enumerate(labels.items())
        }
        self._coordinates = np.flatnonzero([Mark.LENGTH not in path for path in varying])
        self._float_bits = float_bits and len(self._coordinates) > 0
        self._members = _members((d, d_prime), sides)

        named = [(path_name(path), Origin.at(path)) for path in varying]
        named += [(one.name, Origin(one.place, path_name(one.place), "count")) for one in self._members]
        named += [
            ("the number of rarely seen keys or entries", Origin((), "output", "count"))
        ] * self._counts_rare
        if self._float_bits:
            named += bit_names([named[column] for column in self._coordinates])
        names, origins = [name for name, _ in named], [origin for _, origin in named]
        encoded = [self._fill(fields, len(side)) for fields, side in zip(sides, (d, d_prime), strict=True)]
        numbers, codes = (np.concatenate(parts) for parts in zip(*encoded, strict=True))
        self.schema = Schema.learn(names, origins, self._coordinates, list(labels.values()), numbers, codes)
        self.d, self.d_prime = (Features(self.schema, *side) for side in encoded)

    def encode(self, rows: Rows) -> Features:
        in_order = list(np.ndindex(rows.shape[1:]))
        plain = not (self._labels or self._members or self._counts_rare or self._float_bits)
        if plain and rows.dtype.kind in "fiu" and list(self._numbers) == in_order and np.isfinite(rows).all():
            numbers = flat(rows.astype(float, copy=False))
            return Features(self.schema, numbers, np.empty((len(rows), 0), np.int32))
        return Features(self.schema, *self._fill(list(split_fields(rows)), len(rows)))

    def _fill(self, fields: Fields, count: int) -> tuple[Floats, Codes]:
        numbers = np.full((len(self._numbers) + len(self._members) + self._counts_rare, count), np.nan)
        numbers[len(self._numbers) :] = 0
        codes = np.empty((len(self._labels), count), np.int32)
        for column, code_of in self._labels.values():
            codes[column] = code_of.get(Mark.ABSENT, 0)
        for path, found in fields:
            if path in self._numbers:
                numbers[self._numbers[path], found.rows] = found.numbers
            if path in self._labels:
                column, code_of = self._labels[path]
                recode = np.array([code_of.get(outcome, 0) for outcome in found.outcomes], np.int32)
                codes[column, found.rows] = recode[found.codes]
            for column, member in enumerate(self._members, len(self._numbers)):
                if member.place == place_of(path):
                    numbers[column, found.rows] += member.marks(found)
            if self._counts_rare and path not in self._known:
                numbers[-1, found.rows] += 1
        if self._float_bits:
            return np.hstack([numbers.T, bit_columns(numbers[self._coordinates].T)]), codes.T
        return numbers.T, codes.T


def _members(sides: tuple[Rows, Rows], fields: list[Fields]) -> list[Member]:
    """Sought in no more rows than are quick to sort."""
    sizes = []
    for rows, found in zip(sides, fields, strict=True):
        cells = sum(len(field.codes) for path, field in found if place_of(path))
        sizes.append(max(len(rows) * _CELLS_FOR_MEMBERS // max(cells, _CELLS_FOR_MEMBERS), 1))
    d, d_prime = (
        found if size == len(rows) else list(split_fields(rows[:size]))
        for rows, found, size in zip(sides, fields, sizes, strict=True)
    )
    return telling_members(d, d_prime, *sizes)


def _worth_a_column(census: dict[Path, _Census], n_d: int, n_d_prime: int, total_rows: int) -> list[Path]:
    """Paths seen at least twice. If the sparse ones would fill memory, the one-sided and the commonest."""
    seen = {path: sum(entry.present) for path, entry in census.items()}
    sparse = [path for path, count in seen.items() if 1 < count < (n_d + n_d_prime) / 4]
    on_d, on_d_prime = np.reshape([census[path].present for path in sparse], (-1, 2)).T
    strength = imbalance(on_d, on_d_prime, n_d, n_d_prime)
    # Columns picked for a chance imbalance would flatter every model that is judged on these same rows.
    strength[strength**2 < 2 * np.log(len(sparse) + 1)] = 0
    ties = np.random.default_rng(0).random(len(sparse))
    room = min(max(16, _SPARSE_CELLS // total_rows), _SPARSE_COLUMNS)
    dropped = {sparse[index] for index in np.lexsort((ties, on_d + on_d_prime, strength))[:-room]}
    return [path for path, count in seen.items() if count > 1 and path not in dropped]
