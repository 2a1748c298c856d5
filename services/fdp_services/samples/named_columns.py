"""One file as named columns, with no sides and nothing left out."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdp_services.samples.formats import opened, read_table
from fdp_services.samples.headers import settle_header
from fdp_services.samples.kinds import settle
from fdp_services.samples.models import Columns, FileReading, ReadLimits, SampleFile, SampleFileError
from fdp_services.samples.selection import spread
from fdp_services.samples.table import Column, Source, Table


def read_columns(
    file: SampleFile, columns: Columns, limits: ReadLimits
) -> tuple[dict[str, NDArray[Any]], FileReading]:
    """Unnamed columns are called `column 1` and so on, and the keys of a JSON object `index`."""
    source = Source("scores", _printable(file.name) or "scores", columns, limits)
    with opened(source, file.path) as data:
        table = _read_keyed(source, data) or spread(settle_header(read_table(source, data), None))
    named: dict[str, NDArray[Any]] = {}
    for position, column in enumerate(table.columns, 1):
        name = _printable(column.name or "")
        named[name if name and name not in named else f"column {position}"] = _typed(column, columns.kind)
    facts = ("name", "sha256", "format", "gzipped", "encoding", "delimiter", "decimal", "notes")
    described = {"side": "d", "part": "samples", "rows": len(table.columns[0]), "outputs": "rows"}
    return named, FileReading.model_validate(described | {fact: getattr(source, fact) for fact in facts})


def _read_keyed(source: Source, data: bytes) -> Table | None:
    """JSON whose keys name the rows: {id: value}, or pandas' {column: {id: value}} and `orient` forms."""
    if not data[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        return None
    if len(data) > source.limits.max_json_bytes:
        return None
    source.check_objects(sum(map(data.count, (b",", b":", b"[", b"{"))))
    try:
        document = json.loads(data, object_pairs_hook=lambda pairs: _without_repeats(source, pairs))
    except SampleFileError:
        raise
    except (ValueError, RecursionError):
        return None
    if (columns := _keyed_columns(document)) is None:
        return None
    source.format, source.unit = "json", "entry"
    source.check_shape(len(columns[0][1]), len(columns))
    return Table(source, [Column.of(source, values, str(name)) for name, values in columns])


def _without_repeats(source: Source, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise source.error(f"the key {key!a:.40} is repeated. Give each once.")
        found[key] = value
    return found


def _keyed_columns(document: dict[str, Any]) -> list[tuple[Any, list[Any]]] | None:
    values = list(document.values())
    if values and not any(isinstance(value, list | dict) for value in values):
        return [("index", list(document)), ("value", values)]
    if isinstance(document.get("index"), list) and "columns" in document and "data" in document:
        with suppress(TypeError, ValueError):
            entries = map(list, zip(*document["data"], strict=True))
            return [("index", document["index"]), *zip(document["columns"], entries, strict=True)]
    tables = {name: value for name, value in document.items() if isinstance(value, dict) and value}
    keys = next(iter(tables.values()), {}).keys()
    if not tables or any(table.keys() != keys for table in tables.values()):
        return None
    if any(isinstance(value, list) for value in values):
        return None
    if len(tables) > len(keys):
        return [("index", list(tables)), *((key, [row[key] for row in tables.values()]) for key in keys)]
    return [("index", list(keys)), *((name, [table[key] for key in keys]) for name, table in tables.items())]


def _typed(column: Column, kind: str | None) -> NDArray[Any]:
    """Numbers or booleans if all cells are, and otherwise the cells as they are written."""
    values: Any = column.values
    if column.is_text:
        try:
            values = settle(column, replace(column), kind)[0]
        except SampleFileError:
            values = settle(column, replace(column), "text")[0]
    if isinstance(values, np.ndarray):
        return values[:, 0] if values.shape[1:] == (1,) else values
    if set(map(type, values)) <= {float} or set(map(type, values)) in ({bool}, {int}):
        return np.array(values)
    return np.fromiter(values, object, len(values))


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name[:200])
