"""The groups of a table's categorical columns, and pairs in which a group crosses a threshold on its size."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from fdp_engine.neighbours.changes import Change
from fdp_engine.neighbours.columns import Column, value_key
from fdp_engine.neighbours.datasets import as_json
from fdp_engine.neighbours.difference import shown_values
from fdp_engine.neighbours.records import with_value
from fdp_engine.neighbours.tables import Entry, Row, Table

# One more record takes a group of such a size to a usual threshold, or past it. A small budget reaches only
# the first few.
GROUP_SIZES = (2, 4, 9, 1, 5, 10, 3, 0, 19, 49, 99, 20, 50, 100)


class Groups:
    """`values` holds the categories of each column that has several, by the column's place."""

    def __init__(self, table: Table, columns: list[Column], *, replacing: bool, unit: int | None) -> None:
        self._table, self._columns, self._replacing, self._unit = table, columns, replacing, unit
        found = {place: column.categories() for place, column in enumerate(columns) if place != unit}
        self.values = {place: values for place, values in found.items() if len(values) > 1}

    def members(self, start: Row) -> Iterator[Row]:
        """Rows that between them hold every category. All columns step at once, so few rows are needed."""
        for step in range(max(map(len, self.values.values()), default=0)):
            chosen = {place: values[step % len(values)] for place, values in self.values.items()}
            yield tuple(chosen.get(place, value) for place, value in enumerate(start))

    def outside(self, entry: Entry, groups: dict[int, Any]) -> Entry:
        """The row with another category wherever it is in one of `groups`, which are values by column."""
        for place, value in groups.items():
            row, key = self._table.row(entry), value_key(value)
            if value_key(row[place]) == key:
                others = (one for one in reversed(self.values.get(place, ())) if value_key(one) != key)
                entry = with_value(row, place, next(others, value))
        return entry

    def sized(self, change: Change, size: int, places: Sequence[int]) -> Change:
        """In each of these columns, D has `size` rows with the new record's value.

        To replace keeps the number of rows, so `change` stays as it is if there are too few.
        """
        if self._replacing and size >= len(change.shared):
            return change
        row = self._table.row(change.new_rows[0])
        groups, copies = {place: row[place] for place in places}, self._copies(row, size)
        kept = change.shared[len(copies) if self._replacing else 0 :]
        shared, old = ([self.outside(entry, groups) for entry in rows] for rows in (kept, change.old_rows))
        values = shown_values({self._table.label(place): as_json(row[place]) for place in places})
        line = f"have {values} in just {len(copies)} of the other rows"
        return Change.between([*shared, *copies], old, change.new_rows, context=(*change.context, line))

    def _copies(self, row: Row, count: int) -> list[Row]:
        """Each belongs to a new unit of its own, as far as there are any."""
        if (place := self._unit) is None:
            return [row] * count
        units = (unit for unit in self._columns[place].unseen() if value_key(unit) != value_key(row[place]))
        return [with_value(row, place, unit) for unit in islice(units, count)]
