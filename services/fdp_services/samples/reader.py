"""From files to both sides' outputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fdp_engine.internal import EXACT_INTEGERS
from fdp_services.samples.agreement import packed
from fdp_services.samples.formats import opened, read_table
from fdp_services.samples.headers import settle_header
from fdp_services.samples.kinds import settle
from fdp_services.samples.models import (
    Columns,
    FileReading,
    ReadLimits,
    SampleFile,
    SampleFileError,
    Samples,
    Side,
)
from fdp_services.samples.selection import (
    aligned,
    holds_objects,
    mismatch,
    pick,
    refuse_telltales,
    spread,
    without_bookkeeping,
)
from fdp_services.samples.sides import order_of, primed_columns, split_sides
from fdp_services.samples.table import Column, Source, Table, Typed, as_list

_SIDES: tuple[Side, Side] = ("d", "d_prime")
_DEFAULT_LIMITS = ReadLimits()


def read_samples(
    files: Mapping[str, SampleFile], columns: Columns | None = None, limits: ReadLimits = _DEFAULT_LIMITS
) -> Samples:
    """Reads the parts `d` and `d_prime`, or the one part `samples`. Raises `SampleFileError`."""
    columns = columns or Columns()
    if set(files) == {"samples"}:
        first, second = _one_file(files["samples"], columns, limits)
    elif set(files) == set(_SIDES):
        first, second = _two_files(files, columns, limits)
    else:
        given = " and ".join(map(repr, sorted(files))) or "none"
        raise SampleFileError(
            f"Send the files d and d_prime, or one file samples with both sides; got {given}."
        )

    for table in (first, second):
        _check_size(table)
    first, second = _same_form(first, second, columns)
    if len(first.columns) == len(second.columns):
        chosen = columns.values is not None or (columns.d is not None and columns.label is None)
        if not chosen:
            second = second.having(aligned(first, second))
            refuse_telltales(first.columns, second.columns)
        pairs = [settle(*pair, columns.kind) for pair in zip(first.columns, second.columns, strict=True)]
        outputs = [_as_rows([pair[side] for pair in pairs]) for side in (0, 1)]
    else:
        outputs = _of_unequal_width(first, second, columns)
    if len({np.shape(side)[1:] for side in outputs if isinstance(side, np.ndarray)}) > 1:
        second.source.note("Its outputs differ in length from the other side's.")
    readings = [_reading(*parts) for parts in zip(_SIDES, (first, second), outputs, strict=True)]
    return Samples(outputs[0], outputs[1], readings)


def _source(part: str, file: SampleFile, columns: Columns, limits: ReadLimits) -> Source:
    return Source(part, _printable(file.name) or part, columns.for_part(part), limits)


def _read(source: Source, file: SampleFile) -> Table:
    with opened(source, file.path) as data:
        return read_table(source, data)


def _one_file(file: SampleFile, columns: Columns, limits: ReadLimits) -> tuple[Table, Table]:
    if not any(columns.for_part(side).sheet != columns.sheet for side in _SIDES):
        source = _source("samples", file, columns, limits)
        try:
            return split_sides(settle_header(_read(source, file), None), columns)
        except SampleFileError:
            order = order_of(*source.sheets) if len(source.sheets) == 2 and not columns.sheet else None
            if order is None:
                raise
        sheets = {
            f"{side}_file": Columns(sheet=source.sheets[at]) for side, at in zip(_SIDES, order, strict=True)
        }
        columns = columns.model_copy(update=sheets)
    # A sheet for each side is read like a file for each.
    try:
        tables = _two_files(dict.fromkeys(_SIDES, file), columns, limits)
    except SampleFileError as error:
        error.part = "samples"
        raise
    for table in tables:
        table.source.part = "samples"
    return tables


def _two_files(files: Mapping[str, SampleFile], columns: Columns, limits: ReadLimits) -> tuple[Table, Table]:
    if columns.label is not None:
        raise SampleFileError("columns.label is for one file with both sides: send that as the part samples.")
    first, second = (_read(_source(side, files[side], columns, limits), files[side]) for side in _SIDES)
    first, second = settle_header(first, second), settle_header(second, first)
    if (columns.d is None) != (columns.d_prime is None) and min(len(first.columns), len(second.columns)) > 1:
        raise SampleFileError("Set both columns.d and columns.d_prime, or columns.values for both files.")
    if (
        (columns.values, columns.d, columns.d_prime) == (None,) * 3
        and _has_objects(first)
        and _has_objects(second)
    ):
        return _objects(first, second, columns)
    return _outputs_of(first, "d", columns), _outputs_of(second, "d_prime", columns)


def _has_objects(table: Table) -> bool:
    column = table.columns[0]
    if column.is_text:
        return len(table.columns) == 1 and any(cell.lstrip().startswith("{") for cell in column.head())
    return len(table.columns) == 1 and isinstance(column.values, list) and dict in map(type, column.values)


def _outputs_of(table: Table, side: Side, columns: Columns) -> Table:
    for setting in (side, "values"):
        if (selection := getattr(columns, setting)) is not None:
            return table.having(pick(table, selection, setting))
    if len(table.columns) > 1 and (both := primed_columns(table)):
        table.source.note("It holds both sides; only this one was taken from it.")
        return table.having(both[_SIDES.index(side)])
    table = without_bookkeeping(spread(table) if _has_fixed_keys(table) else table)
    if table.separate and len(table.columns) > 1:
        raise table.source.error(
            f"it holds several lists ({table.listing()}). Name the outputs in columns.values."
        )
    return table


def _has_fixed_keys(table: Table) -> bool:
    rows: Any = table.columns[0].values
    return holds_objects(table) and all(row.keys() == rows[0].keys() for row in rows)


def _objects(first: Table, second: Table, columns: Columns) -> tuple[Table, Table]:
    """Objects are outputs as they stand, unless they are the rows of a table with more than outputs in it."""
    if columns.kind == "mixed" or not (_has_fixed_keys(first) and _has_fixed_keys(second)):
        return first, second
    tables = [spread(table) for table in (first, second)]
    kept = [without_bookkeeping(table) for table in tables]
    keys = [{column.name for column in table.columns} for table in kept]
    if not keys[0] & keys[1] and None not in keys[0] | keys[1]:
        raise second.source.error(
            f"its objects have the keys {kept[1].listing()}, but those in {first.source.name} have "
            f"{kept[0].listing()}. Name the outputs in columns.d and columns.d_prime; "
            "if the keys are part of the output, set columns.kind to mixed."
        )
    if keys[0] == keys[1]:
        refuse_telltales(*(sorted(table.columns, key=lambda column: column.name or "") for table in kept))
    if all(len(table.columns) == len(whole.columns) for table, whole in zip(kept, tables, strict=True)):
        return first, second
    return kept[0], kept[1]


def _check_size(table: Table) -> None:
    source, heights = table.source, set(map(len, table.columns))
    if len(heights) > 1:
        raise source.error(f"the columns {table.listing()} differ in length, so they make no vector.")
    if heights == {0}:
        raise source.error("it holds no outputs. Write one output per row.")
    if max(heights) > source.limits.max_outputs:
        raise source.too_many_outputs()
    if sum(map(_width, table.columns)) > source.limits.max_width:
        raise source.too_wide()


def _width(column: Column) -> int:
    values = column.values
    if isinstance(values, list) and not {list, dict}.isdisjoint(map(type, values)):
        return max(len(value) for value in values if isinstance(value, list | dict))
    return values.shape[1] if isinstance(values, np.ndarray) and values.ndim > 1 else 1


def _same_form(first: Table, second: Table, columns: Columns) -> tuple[Table, Table]:
    """Takes one side's vectors apart if the other side has a column for each entry."""
    pair = (first.columns[0], second.columns[0])
    array_and_text = any(np.ndim(c.values) > 1 for c in pair if isinstance(c.values, np.ndarray)) and any(
        column.source.format in ("csv", "xlsx") for column in pair
    )
    if len(first.columns) == len(second.columns) == 1 and not array_and_text:
        return first, second
    tables = []
    for table in (first, second):
        if len(table.columns) == 1 and table.columns[0].is_text and columns.kind != "text":
            column = table.columns[0]
            if all(cell.lstrip().startswith(("[", "{", "(")) for cell in column.head(20)):
                table = table.having([replace(column, values=settle(column, column, columns.kind)[0])])
        tables.append(spread(table))
    return tables[0], tables[1]


def _of_unequal_width(first: Table, second: Table, columns: Columns) -> list[Typed]:
    """A length that gives the side away is a leak, but a column too many is a slip."""
    tables = (first, second)
    lists = [len(t.columns) == 1 and all(type(row) is list for row in t.columns[0].head()) for t in tables]
    vectors = [
        is_list or (len(t.columns) > 1 and not t.named) for t, is_list in zip(tables, lists, strict=True)
    ]
    chosen = columns.d is not None and columns.d_prime is not None and columns.label is None
    if not (all(vectors) or chosen or any(table.source.layout.ragged for table in tables)):
        raise mismatch(first, second)
    outputs = []
    for table, other_has_lists in zip(tables, reversed(lists), strict=True):
        entries = [settle(column, column, columns.kind)[0] for column in table.columns]
        padded = any(value is None or value != value for value in as_list(entries[-1]))
        if other_has_lists and padded and len(entries) > 1:
            raise table.source.error(
                "its rows end in missing values, while the other side has lists that differ in length. "
                "Save both sides alike, best as JSON Lines."
            )
        outputs.append(_as_rows(entries))
    return outputs


def _as_rows(entries: list[Typed]) -> Typed:
    """One output per row, from one column per entry."""
    if len(entries) == 1:
        return entries[0]
    arrays = [entry for entry in entries if isinstance(entry, np.ndarray)]
    kinds = {array.dtype.kind for array in arrays}
    if len(arrays) == len(entries) and kinds <= set("fiub") and ("b" not in kinds or len(kinds) == 1):
        integers = (array for array in arrays if array.dtype.kind in "iu")
        if len(kinds) == 1 or all(max(int(a.max()), -int(a.min())) <= EXACT_INTEGERS for a in integers):
            if all(array.ndim == 1 for array in arrays):
                return np.stack(arrays).T
            return np.column_stack(arrays)
    return packed(list(map(list, zip(*map(as_list, entries), strict=True))))


def _reading(side: Side, table: Table, outputs: Typed) -> FileReading:
    source = table.source
    return FileReading.model_validate(
        {
            "side": side,
            "part": source.part,
            "name": source.name,
            "sha256": source.sha256,
            "format": source.format,
            "gzipped": source.gzipped,
            "encoding": source.encoding,
            "delimiter": source.delimiter,
            "decimal": source.decimal,
            "header": [_printable(column.name or "") for column in table.columns[:20]]
            if table.named
            else None,
            "rows": len(outputs),
            "outputs": _describe(outputs),
            "notes": source.notes,
        }
    )


def _describe(outputs: Typed) -> str:
    if isinstance(outputs, np.ndarray):
        if outputs.ndim > 1:
            return f"vectors of {outputs.shape[1]:,}"
        return {"f": "numbers", "b": "booleans", "U": "strings"}.get(outputs.dtype.kind, "integers")
    names = {
        float: "numbers",
        int: "numbers",
        bool: "booleans",
        str: "strings",
        list: "lists",
        dict: "objects",
    }
    kinds = {names.get(kind, "values") for kind in set(map(type, outputs)) - {type(None)}}
    return kinds.pop() if len(kinds) == 1 else "mixed values" if kinds else "nulls"


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name[:200])
