"""Measures the tables of many runs, and replaces a long table by its measurements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdp_engine.outputs.families import Description, Entries, Family, Measured
from fdp_engine.outputs.proposals import proposals
from fdp_engine.outputs.records import Near, Records, near_families
from fdp_engine.outputs.stack import Stack
from fdp_engine.outputs.table_families import Means, TableFamily
from fdp_engine.outputs.tables import Table

# A table that is kept whole can be asked anything later, but every run's stays in memory.
_MOST_ROWS = 2048
_MOST_CELLS = 8192
_MOST_ENTRIES = 4096
_FEWEST_EACH = 8  # Entries for each family of a wide table.
_MOST_RECORDS = 64


def shares(wanted: Sequence[int], room: int) -> list[int]:
    """Divides `room` evenly, and passes on what a small claim leaves over."""
    given = [0] * len(wanted)
    for done, index in enumerate(np.argsort(wanted, kind="stable").tolist()):
        given[index] = min(wanted[index], room // (len(wanted) - done))
        room -= given[index]
    return given


def shortened(table: Table, records: Records) -> Table:
    """The table itself if it is small, and else its measurements, which depend on no other run."""
    cells = table.length * len(table.columns)
    if table.measured is not None or (table.length <= _MOST_ROWS and cells <= _MOST_CELLS):
        return table
    stack = Stack([table])
    with np.errstate(all="ignore"):
        families = proposals(stack, by_position=False)
        found = [_foremost(family, family.measure(stack), _MOST_ENTRIES) for family in families]
        records = tuple(dict.fromkeys(records))[:_MOST_RECORDS]
        # Of very many keys only some are kept, so the values under the record's own key are measured apart.
        key = next((one.by for one in families if isinstance(one, Means) and one.role == "value"), ())
        by_key = tuple(tuple(cell for cell in record if cell.column in key) for record in records)
        near = list(dict.fromkeys(near_families(stack, records + tuple(filter(None, by_key)))))
        about_records = [family.measure(stack) for family in near]
    room = shares([len(entries.keys) for entries in found], max(_MOST_ENTRIES, _FEWEST_EACH * len(found)))
    found = [*map(_foremost, families, found, room), *about_records]
    rows = np.unique(np.concatenate([entries.examples for entries in found]))
    found = [replace(entries, examples=rows.searchsorted(entries.examples)) for entries in found]
    measured = Measured(dict(zip([*families, *near], found, strict=True)))
    return Table({name: column[rows] for name, column in table.columns.items()}, table.length, measured)


def _foremost(family: Family, entries: Entries, room: int) -> Entries:
    """Of too many counts the highest above 1. Of other entries the lowest keys, so that runs agree."""
    if len(entries.keys) <= room:
        return entries
    if family.kind != "count":
        return entries[np.argpartition(entries.keys, room)[:room]]
    entries = entries[entries.values > 1]
    return entries[np.lexsort((entries.keys, -entries.values))[:room]]


class Bags:
    """The `Measurable` for tables. A run that returned none has no entries."""

    def __init__(self, tables: Sequence[Table | None], records: Records = ()) -> None:
        self._tables, self._records = tables, records
        self._long = {run: one.measured for run, one in enumerate(tables) if one and one.measured}
        whole = {run: one for run, one in enumerate(tables) if one and not one.measured}
        self._whole, self._stack = np.array(list(whole), dtype=np.int64), Stack(list(whole.values()))

    def families(self) -> list[Family]:
        """Of long tables, only what was measured on all of them, on both sides."""
        if not self._long:
            return [*proposals(self._stack, by_position=True), *near_families(self._stack, self._records)]
        first = next(iter(self._long.values()))
        offered = [one for one in first.families if not isinstance(one, Near) or one.is_about(self._records)]
        layouts = {id(one.families): one.families for one in self._long.values()}.values()
        return [family for family in offered if all(family in families for families in layouts)]

    def measure(self, family: TableFamily) -> Entries:
        parts = [measured.entries(family, run) for run, measured in self._long.items()]
        if len(self._whole):
            entries = family.measure(self._stack)
            parts.append(replace(entries, runs=self._whole[entries.runs]))
        return Entries.joined(parts) if parts else Entries.of_statistics([np.zeros(0)])

    def _examples(self, run: int) -> Stack:
        return Stack([table for table in self._tables[run : run + 1] if table])

    def describe(self, family: TableFamily, run: int, key: int, example: int) -> Description:
        return family.describe(self._examples(run) if run in self._long else self._stack, key, example)
