"""Finds the columns that hold outputs, and gives their values."""

import re
from dataclasses import replace
from operator import itemgetter

import numpy as np

from fdp_engine.internal import Rows, as_values, columns_of, printed, recording
from fdp_services.samples.models import Selection
from fdp_services.samples.table import HEAD_ROWS, Column, Table, quote

_INDEX_NAME = re.compile(r"Unnamed: 0(\.[0-9]+)?|__index_level_[0-9]+__|\.\.\.1|level_0|row\.?names")


def values_of(column: Column, *, strict: bool = True) -> Rows:
    """The column as an array. If `strict`, a word among numbers is an error."""
    values = column.values
    if isinstance(values, np.ndarray) and not _spells_values(values, column.source.layout.kind):
        return values
    from fdp_services.samples.cells import parse_cells  # Files of arrays are read without importing polars.

    return parse_cells(
        column, strict=strict and not (column.position and recording.is_doubtful_name(column.name))
    )


def _spells_values(values: Rows, kind: str | None) -> bool:
    """Whether the strings in a typed file stand for numbers or lists, as R's "NA" and "Inf" do."""
    if values.dtype.kind not in "OU" or values.ndim > 1 or kind in ("text", "mixed"):
        return False
    for end in (100, len(values)):
        texts = {value for value in values[:end].tolist() if type(value) is str}
        if any(printed.kind_of(text) in ("word", "boolean") for text in texts):
            return kind == "numbers"
    # A leading zero marks a code, such as 007, unless it is part of a string of bits.
    if any(re.fullmatch("0[0-9]{1,6}", text) for text in texts):
        return kind == "numbers"
    spelled = any(printed.kind_of(text) in ("number", "structure") for text in texts)
    return spelled or (bool(texts) and not {int, float}.isdisjoint(map(type, values)))


def pick(table: Table, selection: Selection, setting: str) -> list[Column]:
    """The columns that `selection` names. Rows of vectors or objects are taken apart if need be."""
    references = selection if isinstance(selection, list) else [selection]
    if not (len(table.columns) == 1 and references == [table.columns[0].name]):
        table = spread(table, any_keys=True)
    # Later entries give way to earlier ones: a name as it is written, then respelled, then a position.
    lookups: list[dict[object, list[Column]]] = [{}, {}, {}]
    for column in table.columns:
        position = str(1 if column.position is None else column.position or "")
        for lookup, key in zip(
            lookups, (column.name, recording.name_key(column.name or ""), position), strict=True
        ):
            lookup.setdefault(key or None, []).append(column)
    picked = []
    for reference in references:
        keys = (
            reference,
            isinstance(reference, str) and recording.name_key(reference),
            str(reference).removeprefix("column "),
        )
        found = next((lookup[key] for lookup, key in zip(lookups, keys, strict=True) if key in lookup), [])
        if len(found) != 1:
            trouble = "several columns have that name" if found else "there is no such column"
            raise table.source.error(
                f"columns.{setting} asks for {quote(reference)}, but {trouble}. "
                f"The columns are {table.listing()}; positions count from 1."
            )
        picked += found
    return picked


def spread(table: Table, *, any_keys: bool = False) -> Table:
    """A lone column of equally long vectors, or of objects with the same keys, as a column for each entry."""
    column = table.columns[0]
    if len(table.columns) > 1 or not len(column):
        return table
    if isinstance(first := column.head(1)[0], str) and printed.kind_of(first) == "structure":
        column = replace(column, values=values_of(column))
    values, entries = column.values, dict[str | int, Rows]()
    if isinstance(values, np.ndarray) and values.ndim > 1:
        entries = dict(enumerate(values.T))
    elif isinstance(values, np.ndarray) and values.dtype.names:
        entries.update(columns_of(values))
    elif isinstance(values, np.ndarray) and values.dtype == object and type(values[0]) in (list, dict):
        rows = as_values(values)
        keys = list(rows[0] if type(rows[0]) is dict else range(len(rows[0])))
        if len(set(map(type, rows))) > 1 or "" in keys or len(keys) > table.source.max_columns:
            return table
        if any_keys and type(rows[0]) is dict:
            keys = list(dict.fromkeys(key for row in rows for key in row))
            table.source.check_shape(len(rows), len(keys))
            entries = {key: recording.packed([row.get(key) for row in rows]) for key in keys}
        elif set(map(len, rows)) == {len(keys)}:
            try:
                entries = {key: recording.packed(list(map(itemgetter(key), rows))) for key in keys}
            except KeyError:
                return table
    if not entries:
        return table
    columns = [
        replace(column, values=entry, name=key if isinstance(key, str) else None, position=at)
        for at, (key, entry) in enumerate(entries.items(), 1)
    ]
    return Table(table.source, columns, keyed=isinstance(next(iter(entries)), str))


def without_index(table: Table) -> Table:
    """Leaves out the row labels that pandas, R and people add. The engine recognises other bookkeeping."""
    source, index = table.source, table.source.layout.index
    columns = [column for column in table.columns if column.position != 0]
    if index and columns[0].position in (1, None):
        columns = spread(table.having(columns)).columns[1:]
        if not columns:
            raise source.error("columns.index drops the first column, but there is no other.")
    kept: list[Column] = []
    for column in columns:
        may_go = index is not False and (kept or column is not columns[-1])
        if may_go and _is_index(column, leading=not kept, named=any(other.name for other in columns)):
            _refuse_footer(column)
            source.note(
                f"Left out {column.title}, which only tells the rows apart; columns.index false keeps it."
            )
        else:
            kept.append(column)
    return replace(table, columns=kept)


def _is_index(column: Column, *, leading: bool, named: bool) -> bool:
    if (named and leading and not column.name) or _INDEX_NAME.fullmatch(column.name or ""):
        return True
    head = column.head(200)
    return counts_up(head) and len(head) >= (3 if leading and str(head[0]).strip() in ("0", "1") else 10)


def counts_up(cells: list[object] | list[str]) -> bool:
    """Whether the cells are consecutive integers, as row numbers are."""
    texts = (str(cell).strip(printed.PADDING).removesuffix(".0") for cell in cells)
    if len(cells) < 2 or not printed.INTEGER.fullmatch(first := next(texts)):
        return False
    return all(text == str(at) for at, text in enumerate(texts, int(first) + 1))


def _refuse_footer(index: Column) -> None:
    """A row of totals, or the dots of a table that was not printed whole, show by their first cell."""
    if index.is_text and len(index) > 3 and printed.kind_of(index.head(1)[0]) == "number":
        for row in range(max(len(index) - 10, 0), len(index)):
            if printed.kind_of(word := index.values[row]) == "word":
                problem = f"{quote(word)} stands among row numbers. Remove the row if it is no output."
                raise index.error(row, problem if word.strip(". ") else str(printed.ShortenedError()))


def sample_of(column: Column) -> Rows:
    """Values from all over the column, with no word refused."""
    return values_of(column.sliced(0, None, len(column) // HEAD_ROWS + 1), strict=False)
