"""Which columns describe a mechanism's outputs.

A layout is learned from some rows and then encodes any row on its own, so rows that it never saw stay
independent of everything built on it.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from fdp_engine.models.values import Floats
from fdp_engine.outputs.bits import bit_columns, bit_names
from fdp_engine.outputs.census import Census, worth_a_column, worth_deriving
from fdp_engine.outputs.derived import Derived
from fdp_engine.outputs.features import Codes, Features, Label, Schema
from fdp_engine.outputs.fields import split_fields
from fdp_engine.outputs.members import Fields, Member, place_of, telling_members
from fdp_engine.outputs.records import Records
from fdp_engine.outputs.rows import Rows, columns_of, flat
from fdp_engine.outputs.values import Mark, Origin, Path, path_name

_CELLS_FOR_MEMBERS = 10**6
# Whole families of derived columns may fill this many cells, within these numbers of columns.
_DERIVED_CELLS = 5 * 10**7
_DERIVED_COLUMNS = (64, 1024)


class Layout:
    """Learned from `d` and `d_prime`, whose features it keeps.

    `total_rows` is how many rows it may encode, and `records` are those in which the datasets differ.
    The number columns are the output's own, then counts of members, then derived columns, then bits.
    """

    def __init__(
        self, d: Rows, d_prime: Rows, *, float_bits: bool = False, total_rows: int = 0, records: Records = ()
    ) -> None:
        sides = [list(split_fields(rows)) for rows in (d, d_prime)]
        census: dict[Path, Census] = {}
        for side, fields in enumerate(sides):
            for path, found in fields:
                census.setdefault(path, Census()).add(side, found)
        rows = len(d) + len(d_prime)
        total_rows = max(total_rows, rows)
        kept = worth_a_column(census, len(d), len(d_prime), total_rows)

        self.mostly_unique = [path_name(path) for path in kept if census[path].is_opaque(rows)]
        """Fields whose categories seldom repeat, and so say little."""
        self._known = set(kept)
        self._counts_rare = len(kept) < len(census)
        varying = [path for path in kept if census[path].low < census[path].high]
        labels = {path: label for path in kept if (label := census[path].label(path, rows))}
        self._members = _members((d, d_prime), sides)
        self._place(varying, labels)
        own = [self._fill(fields, len(side)) for fields, side in zip(sides, (d, d_prime), strict=True)]

        wanted = worth_deriving(census, kept)
        room = int(np.clip(_DERIVED_CELLS // total_rows, *_DERIVED_COLUMNS))
        learned = [
            Derived.learn(path, sort, d, d_prime, records, room=room, rivals=len(wanted))
            for path, sort in wanted
        ]
        self._derived, derived = _without_repeats(learned, (d, d_prime), [numbers for numbers, _ in own])

        if not varying and not labels and not self._derived:  # All rows are alike, but scorers need a column.
            if list(census[()].outcomes) == [Mark.NUMBER]:
                varying = [()]
            else:
                labels = {(): Label("output", [Mark.OTHER, *islice(census[()].outcomes, 1)], Origin.at(()))}
            self._place(varying, labels)
            own = [self._fill(fields, len(side)) for fields, side in zip(sides, (d, d_prime), strict=True)]

        named = self._named(varying)
        self._coordinates = np.flatnonzero([origin.kind == "value" for _, origin in named])
        self._float_bits = float_bits and len(self._coordinates) > 0
        if self._float_bits:
            named += bit_names([named[column] for column in self._coordinates])
        encoded = [self._finish(*side, more) for side, more in zip(own, derived, strict=True)]
        numbers, codes = (np.concatenate(parts) for parts in zip(*encoded, strict=True))
        names, origins = [name for name, _ in named], [origin for _, origin in named]
        self.schema = Schema.learn(names, origins, self._coordinates, list(labels.values()), numbers, codes)
        self.d, self.d_prime = (Features(self.schema, *side) for side in encoded)

    def encode(self, rows: Rows) -> Features:
        """Each row's features depend on that row alone."""
        if (numbers := self._as_they_are(rows)) is not None:
            return Features(self.schema, numbers, np.empty((len(rows), 0), np.int32))
        own = self._fill(list(split_fields(rows)), len(rows))
        return Features(self.schema, *self._finish(*own, [one.encode(rows) for one in self._derived]))

    def _as_they_are(self, rows: Rows) -> Floats | None:
        """The rows themselves, if they are finite numbers and all that the layout reads."""
        if self._labels or self._members or self._counts_rare or self._derived or self._float_bits:
            return None
        if columns := columns_of(rows):
            is_flat = all(column.ndim == 1 and column.dtype.kind in "fiu" for column in columns.values())
            if not is_flat or list(self._numbers) != [(name,) for name in columns]:
                return None
            numbers = structured_to_unstructured(rows, dtype=float)
        elif rows.dtype.kind in "fiu" and list(self._numbers) == list(np.ndindex(rows.shape[1:])):
            numbers = flat(rows.astype(float, copy=False))
        else:
            return None
        return numbers if np.isfinite(numbers).all() else None

    def _place(self, varying: list[Path], labels: dict[Path, Label]) -> None:
        self._numbers = {path: column for column, path in enumerate(varying)}
        self._labels = {
            path: (column, {outcome: code for code, outcome in enumerate(label.outcomes)})
            for column, (path, label) in enumerate(labels.items())
        }

    def _named(self, varying: list[Path]) -> list[tuple[str, Origin]]:
        named = [(path_name(path), Origin.at(path)) for path in varying]
        named += [(one.name, Origin(one.place, path_name(one.place), "count")) for one in self._members]
        if self._counts_rare:
            named.append(("the number of rarely seen keys or entries", Origin((), "output", "count")))
        return named + [name for one in self._derived for name in one.named]

    def _fill(self, fields: Fields, count: int) -> tuple[Floats, Codes]:
        """One row for each of the output's own columns, and one column for each run."""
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
        return numbers, codes

    def _finish(self, numbers: Floats, codes: Codes, derived: list[Floats]) -> tuple[Floats, Codes]:
        numbers = np.concatenate([numbers, *derived]) if derived else numbers
        if self._float_bits:
            return np.hstack([numbers.T, bit_columns(numbers[self._coordinates].T)]), codes.T
        return numbers.T, codes.T


def _without_repeats(
    learned: list[Derived], sides: tuple[Rows, Rows], own: Sequence[Floats]
) -> tuple[list[Derived], list[list[Floats]]]:
    """The derived columns that equal no earlier column on the learning rows, and their values by side."""
    learned = [one for one in learned if one.named]
    seen = set(_fingerprints(own)) if learned else set()
    kept: list[Derived] = []
    values: list[list[Floats]] = [[], []]
    for one in learned:
        blocks = [one.encode(side) for side in sides]
        is_new = []
        for fingerprint in _fingerprints(blocks):
            is_new.append(fingerprint not in seen)
            seen.add(fingerprint)
        if any(is_new):
            kept.append(one.only(is_new))
            for side, block in zip(values, blocks, strict=True):
                side.append(block[is_new])
    return kept, values


def _fingerprints(sides: Sequence[Floats]) -> list[int]:
    return [hash((one.tobytes(), other.tobytes())) for one, other in zip(*sides, strict=True)]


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
