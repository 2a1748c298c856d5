"""Records that expose faults which were reported in real mechanisms, made from the columns of a table."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import combinations, islice, product, zip_longest
from typing import Any, TypeVar

from fdp_engine.neighbours.columns import Column, value_key
from fdp_engine.neighbours.tables import Row, Table

T = TypeVar("T")

_COMBINED_COLUMNS = 6  # Every two of them are compared, so the work grows with the square.
_COMBINED_VALUES = 32


def in_turns(*kinds: Iterable[T]) -> Iterator[T]:
    """One of each kind, then the next of each, so that a small budget still meets every kind."""
    return (item for items in zip_longest(*kinds) for item in items if item is not None)


def with_value(row: Row, place: int, value: Any) -> Row:
    return (*row[:place], value, *row[place + 1 :])


class Records:
    """`varied` lists the columns to vary. The others keep the value that they have in `typical`."""

    def __init__(self, table: Table, columns: list[Column], varied: list[int]) -> None:
        self._table, self._columns, self._varied = table, columns, varied
        commonest = Counter(table.texts).most_common(1)
        self.typical: Row = (
            table.rows[table.texts.index(commonest[0][0])]
            if commonest
            else tuple(column.typical() for column in columns)
        )
        """The base's commonest row. Added again, it is a duplicate."""
        self.low, self.high = (
            self._of({place: columns[place].extremes()[end] for place in varied}) for end in (0, 1)
        )
        self.groupings = [place for place in varied if columns[place].is_grouping]

    def _of(self, values: dict[int, Any]) -> Row:
        return tuple(values.get(place, value) for place, value in enumerate(self.typical))

    def rare(self) -> Iterator[Row]:
        """Combinations of values that the base seldom or never holds, and the rarest value of each column."""
        found = []
        for first, second in combinations(self.groupings[:_COMBINED_COLUMNS], 2):
            counts = Counter((value_key(row[first]), value_key(row[second])) for row in self._table.rows)
            values = product(*(self._columns[place].seen[:_COMBINED_VALUES] for place in (first, second)))
            found.append(
                min(
                    (
                        (counts[value_key(one), value_key(other)], self._of({first: one, second: other}))
                        for one, other in values
                    ),
                    key=lambda entry: entry[0],
                )
            )
        rows = [row for _, row in sorted(found, key=lambda entry: entry[0])]
        yield from rows[:1]
        yield self._of({place: self._columns[place].rarest() for place in self._varied})
        yield from rows[1:]

    def special_in_one_column(self) -> Iterator[Row]:
        """For a mechanism that rejects a record which is odd throughout."""
        return in_turns(*(self._each(place, self._columns[place].special()) for place in self._varied))

    def corners(self) -> Iterator[Row]:
        """One column at one extreme and all others at the other, which pulls hardest on a fitted slope."""
        for place in self._varied[::-1]:
            yield with_value(self.high, place, self.low[place])
            yield with_value(self.low, place, self.high[place])

    def edge_cases(self) -> Iterator[Row]:
        return in_turns(*(self._each(place, self._columns[place].edge_cases()) for place in self._varied))

    def _each(self, place: int, values: list[Any]) -> Iterator[Row]:
        return (with_value(self.typical, place, value) for value in values)

    def spread(self, start: Row, count: int) -> list[Row]:
        """Rows that go through the values of every column in turn."""
        values = {place: self._columns[place].spread() for place in self._varied}
        return [
            tuple(values[c][i % len(values[c])] if c in values else start[c] for c in range(len(start)))
            for i in range(count)
        ]

    def with_new_ids(self, rows: list[Row]) -> list[Row]:
        """A mechanism that bounds contributions by row id takes a repeated id for the same row."""
        rows = list(rows)
        for place in self._varied:
            if self._columns[place].is_identifier:
                for i, value in enumerate(islice(self._columns[place].unseen(), len(rows))):
                    rows[i] = with_value(rows[i], place, value)
        return rows
