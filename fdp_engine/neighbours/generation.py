"""The first pairs to try for a table, the likeliest to leak first."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from fdp_engine.models.domains import HUGE
from fdp_engine.neighbours.changes import Change
from fdp_engine.neighbours.columns import Column, value_key
from fdp_engine.neighbours.datasets import as_json
from fdp_engine.neighbours.difference import shown, shown_values
from fdp_engine.neighbours.groups import GROUP_SIZES, Groups
from fdp_engine.neighbours.records import Records, in_turns, with_value
from fdp_engine.neighbours.tables import Entry, Row, Table

MANY_ROWS = 64  # Of one unit: above the usual caps on a user's rows, and still cheap to run.
MOST_ROWS = 1024
_ROWS_TO_COMPARE = 1000


class TableNeighbours:
    """Changes of one record, or of all the rows of one unit. To replace keeps the number of rows."""

    def __init__(
        self, table: Table, columns: list[Column], *, replacing: bool, unit: int | None, edge_cases: bool
    ) -> None:
        self.edge_cases = edge_cases
        self.table, self.columns, self.replacing, self.unit = table, columns, replacing, unit
        self.varied = [place for place in range(len(columns)) if place != unit]
        self.groups = Groups(table, columns, replacing=replacing, unit=unit)
        self._base = range(len(table.rows))
        places = defaultdict(list)
        for place, row in enumerate(table.rows):
            places[place if unit is None else value_key(row[unit])].append(place)
        self._units: list[list[int]] = list(places.values())
        """The places of each unit's rows. Without `unit`, every row is its own."""

    def of_listed(self, usual: Sequence[Row], odd: Sequence[Row]) -> Iterator[Change]:
        """Only the given records are tried. The smaller dataset is always D."""
        ends = [self._units[0], self._units[-1]] if self._units else []
        if self.replacing:
            yield from (self._replaced(places, [row]) for places in ends for row in usual)
            yield from (self._exchanged([one], [other]) for one, other in combinations(usual, 2))
            yield from (self._replaced(ends[0], [row]) for row in odd)
        else:
            yield from (self._added([row]) for row in (*usual, *odd))
            yield from map(self._removed, ends)
            yield from (Change.between([], [], [row]) for row in usual if self.edge_cases)
        if self.unit is not None:
            yield from (self._with([row] * MANY_ROWS) for row in usual)
            yield self._with(list(usual) * (MANY_ROWS // len(usual)))

    def generated(self) -> Iterator[Change]:
        records = Records(self.table, self.columns, self.varied)
        size = 1 if self.unit is None else MANY_ROWS
        yield from self._of_many_rows(records)
        yield self._with([records.high] * size)
        yield self._with([records.low] * size)
        yield from in_turns(
            (self._with([row] * size) for row in records.rare()),
            self._joining_each_group(records),
            (self._emptied(place, records) for place in records.groupings),
            self._of_whole_table(records, size),
            (self._with([row] * size) for row in records.special_in_one_column()),
            (self._with([row] * size) for row in records.corners()),
            (self._with([row]) for row in records.edge_cases() if self.edge_cases),
            self._among_extremes(records),
            self._leaving_each_group(),
            in_turns(self._sizes_of_a_new_group(records), self._sizes_of_each_group(records)),
        )
        if self.edge_cases and not self.replacing:
            yield Change.between([], [], [records.typical], context=("hold no other rows",))

    def _of_many_rows(self, records: Records) -> Iterator[Change]:
        if self.unit is not None:
            for rows in (records.spread(records.typical, MANY_ROWS), [records.typical] * MANY_ROWS):
                yield self._with(rows)
                if (renamed := records.with_new_ids(rows)) != rows:
                    yield self._with(renamed)
            yield self._with(records.spread(records.typical, MOST_ROWS))

    def _of_whole_table(self, records: Records, size: int) -> Iterator[Change]:
        """The widest change, a duplicate, a record that comes first, and the base's own ends removed."""
        rare = next(records.rare())
        if self.replacing:
            yield self._exchanged([records.low] * size, [records.high] * size)
            yield from (self._replaced(self._units[0], [row]) for row in (rare, records.high))
            yield self._with([records.typical] * size)
            return
        yield self._added([records.typical])
        if self._units:
            yield self._added([self.table.rows[-1]], place=0)
            yield self._removed(max(self._units, key=len))
            yield self._removed(self._units[-1])
        yield self._added([rare], place=0)

    def _emptied(self, place: int, records: Records) -> Change:
        """The column's smallest group is absent from one dataset, and has one record in the other."""
        column = self.columns[place]
        group = value_key(column.seen[-1])
        members = {i for i in self._base if value_key(self.table.rows[i][place]) == group}
        member = self.table.rows[min(members)]
        context = (
            f"lack the base's other rows with {self.table.label(place)} = {shown(as_json(column.seen[-1]))}",
        )
        if not self.replacing:
            change = self._added([member])
            shared = [entry for entry in change.shared if entry not in members]
            return Change.between(shared, [], change.new_rows, context=context)

        def moved(entry: Entry) -> Row:
            return with_value(self.table.row(entry), place, column.typical())

        change = self._replaced(next(unit for unit in self._units if min(members) in unit), [member])
        others = [i for i, entry in enumerate(change.rows) if isinstance(entry, int) and entry in members]
        change = change.edited(others, moved)
        return Change(change.rows, change.old, change.new, context)

    def _joining_each_group(self, records: Records) -> Iterator[Change]:
        """The base against the base with one more record of each category."""
        for row in self.groups.members(records.typical):
            if not self.replacing:
                yield self._added([row])
                continue
            left = set(self.groups.values)
            for places in self._units[:_ROWS_TO_COMPARE]:
                old = self.table.rows[places[0]]
                if joined := {c for c in left if value_key(old[c]) != value_key(row[c])}:
                    left -= joined
                    yield self._replaced(places, [row])

    def _leaving_each_group(self) -> Iterator[Change]:
        """The base against the base with one record fewer of each category."""
        left = {(c, value_key(value)) for c, values in self.groups.values.items() for value in values}
        for places in self._units if left else ():
            row = self.table.rows[places[0]]
            groups = {c: row[c] for c in self.groups.values}
            if held := left & {(c, value_key(value)) for c, value in groups.items()}:
                left -= held
                moved = self.table.row(self.groups.outside(row, groups))
                yield self._replaced(places, [moved]) if self.replacing else self._removed(places)

    def _sizes_of_a_new_group(self, records: Records) -> Iterator[Change]:
        """A new group gains one record, for a mechanism that hides groups by their true size."""
        unseen = {place: next(self.columns[place].unseen(), None) for place in records.groupings}
        if places := [place for place, value in unseen.items() if value is not None]:
            row = tuple(unseen[c] if c in places else x for c, x in enumerate(records.typical))
            change = self._with([row])
            yield from (self.groups.sized(change, size, places) for size in GROUP_SIZES if size)

    def _sizes_of_each_group(self, records: Records) -> Iterator[Change]:
        """A known group gains one record, for a mechanism that branches on a true count."""
        for size in GROUP_SIZES:
            for row in self.groups.members(records.typical):
                yield self.groups.sized(self._with([row]), size, list(self.groups.values))

    def _among_extremes(self, records: Records) -> Iterator[Change]:
        """One record moves a median most between two equal camps, and a mean most against all others."""
        low, high = records.low, records.high
        for new, old, camps in ((low, high, (low, high)), (high, low, (low,)), (high, low, (high, low))):
            change = self._exchanged([old], [new]) if self.replacing else self._added([new])
            shared = [
                tuple(
                    x if c == self.unit else camps[i % len(camps)][c]
                    for c, x in enumerate(self.table.row(row))
                )
                for i, row in enumerate(change.shared)
            ]
            first, *second = (
                shown_values({self.table.label(c): as_json(camp[c]) for c in self.varied}) for camp in camps
            )
            where = f"half of the other rows, and {second[0]} in the rest" if second else "all other rows"
            yield Change.between(
                shared, change.old_rows, change.new_rows, context=(f"have {first} in {where}",)
            )

    def _with(self, rows: Sequence[Row]) -> Change:
        """The base against the base with these rows, which replace the unit least like them."""
        if not self.replacing:
            return self._added(rows)
        units = self._units[:: len(self._units) // _ROWS_TO_COMPARE + 1]
        places = max(units, key=lambda places: self._distance(self.table.rows[places[0]], rows[0]))
        if len(rows) <= len(places):
            return self._replaced(places, rows)
        return self._exchanged([self.table.rows[places[0]]] * len(rows), rows, places)

    def _distance(self, one: Row, other: Row) -> tuple[int, float]:
        pairs = [(one[c], other[c]) for c in self.varied]
        numbers = [
            (a, b) for a, b in pairs if all(type(x) in (int, float) and abs(x) <= HUGE for x in (a, b))
        ]
        return sum(value_key(a) != value_key(b) for a, b in pairs), sum(abs(a - b) for a, b in numbers)

    def _added(self, rows: Sequence[Row], place: int | None = None) -> Change:
        if self.unit is None:
            return Change.between(self._base, [], rows, place=place)
        for unit in self.columns[self.unit].unseen():
            return Change.between(self._base, [], self._of_unit(rows, unit), place=place)
        # The base holds every possible unit, so its last one gives way.
        last = self._units[-1]
        unit = self.table.rows[last[0]][self.unit]
        context = (f"lack the base's rows of {self.table.label(self.unit)} {shown(as_json(unit))}",)
        return Change.between(self._others(last), [], self._of_unit(rows, unit), place=place, context=context)

    def _removed(self, places: list[int]) -> Change:
        return Change(tuple(self._base), frozenset(), frozenset(places))

    def _replaced(self, places: list[int], rows: Sequence[Row]) -> Change:
        """Each row of a unit is replaced where it stands."""
        if self.unit is not None:
            rows = self._of_unit(rows, self.table.rows[places[0]][self.unit])
        after = {place: rows[i % len(rows)] for i, place in enumerate(places)}
        entries: list[Entry] = []
        for place in self._base:
            entries += [place, after[place]] if place in after else [place]
        old = frozenset(place + i for i, place in enumerate(places))
        return Change(tuple(entries), old, frozenset(place + 1 for place in old))

    def _exchanged(self, old: Sequence[Row], new: Sequence[Row], places: list[int] | None = None) -> Change:
        """One unit of the base, the first by default, holds `old` in D and `new` in D′."""
        places = places or self._units[0]
        if self.unit is not None:
            unit = self.table.rows[places[0]][self.unit]
            old, new = self._of_unit(old, unit), self._of_unit(new, unit)
        return Change.between(self._others(places), old, new, place=places[0])

    def _others(self, places: list[int]) -> list[int]:
        return sorted(set(self._base) - set(places))

    def _of_unit(self, rows: Sequence[Row], unit: Any) -> list[Row]:
        assert self.unit is not None
        return [with_value(row, self.unit, unit) for row in rows]
