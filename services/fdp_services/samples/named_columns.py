"""One file as named columns, and the account of how it was read."""

from pathlib import Path
from typing import Any

import numpy as np

from fdp_engine.internal import Rows, as_values, columns_of
from fdp_services.samples.formats import read_table
from fdp_services.samples.headers import settle_dataset_header, settle_header
from fdp_services.samples.models import Columns, FileReading, ReadLimits, SampleFile
from fdp_services.samples.selection import spread, values_of
from fdp_services.samples.table import Source, Table, printable

_KINDS = {"f": "numbers", "b": "booleans", "U": "strings", "i": "integers", "u": "integers"}
_TYPES = {float: "numbers", int: "numbers", bool: "booleans", str: "strings", list: "lists", dict: "objects"}


def read_columns(
    file: SampleFile, columns: Columns, limits: ReadLimits
) -> tuple[dict[str, Rows], FileReading]:
    """Every column of a file of scores. The keys of a JSON object are the column `index`."""
    table = settle_header(read_table(Source.of("scores", file, columns, limits), file.path), None)
    if table.columns[0].position == 0:
        table = table.having([table.columns[0], *spread(table.having(table.columns[1:])).columns])
    table = spread(table, any_keys=True)
    values = [values_of(column, strict=False) for column in table.columns]
    return dict(zip(column_names(table), values, strict=True)), reading_of("scores", table, values[0])


def read_records(path: Path, neighbour: Path | None = None) -> list[Any]:
    """A dataset: records if the file names its columns, else rows or values. Raises `SampleFileError`.

    `neighbour` is the other file of a pair, which helps to tell a header from a record.
    """
    table = _read_dataset(path)
    other = _read_dataset(neighbour) if neighbour and table.header_unsure else None
    table = settle_dataset_header(table, other)
    kept = [column for column in table.columns if column.name or not table.named]
    columns = [[None if v != v else v for v in as_values(values_of(c, strict=False))] for c in kept]
    if len(set(map(len, columns))) > 1:
        raise table.source.error(f"the columns {table.listing()} differ in length, so they make no table.")
    if not table.named or (table.separate and len(columns) == 1):
        return columns[0] if len(columns) == 1 else list(map(list, zip(*columns, strict=True)))
    names = column_names(table.having(kept))
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _read_dataset(path: Path) -> Table:
    return read_table(Source.of("base", SampleFile(path, path.name), Columns(), ReadLimits()), path)


def column_names(table: Table) -> list[str]:
    """A column without a name is called by its position from 1, as the `columns` settings count."""
    if len(table.columns) == 1 < table.width and not table.named:
        return [f"column {at + 1}" for at in range(table.width)]
    names: dict[str, None] = {}
    for at, column in enumerate(table.columns, 1):
        name = column.name or f"column {column.position or at}"
        names[f"{name} (column {column.position or at})" if name in names else name] = None
    return list(names)


def reading_of(side: str, table: Table, outputs: Rows) -> FileReading:
    facts = {name: value for name, value in vars(table.source).items() if name in FileReading.model_fields}
    header = [printable(column.name or "") for column in table.columns[:20]] if table.named else None
    return FileReading.model_validate(
        facts | {"side": side, "header": header, "rows": len(outputs), "outputs": describe(outputs)}
    )


def describe(outputs: Rows) -> str:
    columns = list(columns_of(outputs).values()) or [outputs]
    if (width := sum(int(np.prod(column.shape[1:])) for column in columns)) > 1:
        return f"vectors of {width:,}"
    if columns[0].dtype.names:
        return "objects"
    if columns[0].dtype != object:
        return _KINDS[columns[0].dtype.kind]
    some = columns[0][:: len(outputs) // 10_000 + 1]
    kinds = {_TYPES.get(kind, "values") for kind in set(map(type, some)) - {type(None)}}
    return kinds.pop() if len(kinds) == 1 else "mixed values" if kinds else "nulls"
