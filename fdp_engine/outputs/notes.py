"""Says what was read from outputs that are objects or tables, since a leak elsewhere in them cannot show."""

from collections.abc import Iterable, Iterator
from typing import Any

from fdp_engine.outputs.rows import Rows, as_values
from fdp_engine.outputs.shrinking import SUMMARY
from fdp_engine.outputs.tables import MOST_COLUMNS, Table, title
from fdp_engine.outputs.values import TYPE_KEY, ObjectType, Path, column_name, path_name

_RUNS = 20
_MOST_NOTES = 6
_MOST_NAMES = 24


def what_was_read(rows: Rows) -> list[str]:
    """A sentence for each sort of object and each table in the first outputs. None for plain outputs."""
    if rows.dtype.kind not in "OV":
        return []
    notes: dict[Any, str] = {}
    for output in as_values(rows[:_RUNS]):
        for subject, note in _notes(output, ()):
            notes.setdefault(subject, note)
    return list(notes.values())[:_MOST_NOTES]


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def _notes(value: Any, path: Path) -> Iterator[tuple[Any, str]]:
    if type(value) is Table and value.columns:
        note = f"Read {path_name(path)} as a table with the columns {_listed(map(title, value.columns))}."
        if len(value.columns) == MOST_COLUMNS:
            note += f" Columns after the first {MOST_COLUMNS} were left out."
        if value.measured is not None:
            note += f" Of its {value.length:,} rows, only counts and statistics were kept."
        yield path, note
    elif type(value) is list:
        for place, entry in enumerate(value):
            yield from _notes(entry, (*path, place))
    elif type(value) is dict:
        label = value.get(TYPE_KEY)
        if label == SUMMARY:
            note = (
                f"Large arrays, such as {path_name(path)} with {value['size']:,.0f} values, were summarised"
            )
            yield label, f"{note} by sums of neighbouring entries. To test single entries, return fewer."
            return
        if type(label) is ObjectType:
            fitted_first = sorted((key for key in value if key != TYPE_KEY), key=lambda key: key[-1:] != "_")
            note = f"Read from {label.name}: {_listed(map(column_name, fitted_first))}."
            left_out = f" Left out: {_listed(map(column_name, label.left_out))}." if label.left_out else ""
            yield label.name, note + left_out
        for key, entry in value.items():
            yield from _notes(entry, (*path, key))
