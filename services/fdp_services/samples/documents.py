"""JSON and JSON Lines, in which NaN and Infinity may stand as Python writes them."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from fdp_services.contract.json_limits import nests_deeper
from fdp_services.samples.spellings import INTEGER
from fdp_services.samples.table import Column, Source, Table, quote

_GAP = re.compile(r"[\s\ufeff\x1e]*")
_DECODER = json.JSONDecoder()


def read_json(source: Source, data: bytes) -> Table:
    """One document that holds all outputs, or one document per output."""
    limits = source.limits
    if len(data) > limits.max_json_bytes:
        raise source.too_large("its size as JSON", limits.max_json_bytes, "NPY and Parquet may be larger.")
    # Brackets count twice, since a list or an object takes twice the memory of a number.
    source.check_objects(sum(map(data.count, (b",", b"\n", b":"))) + 2 * sum(map(data.count, (b"[", b"{"))))

    documents, places = [], []
    for line, document in _documents(source, data.decode()):
        documents.append(document)
        places.append(line)
        if len(documents) > source.max_rows:
            raise source.too_many_outputs()
    if not documents:
        raise source.error("the file is empty. It should hold one output per line.")
    if nests_deeper(documents, limits.max_json_depth + 1):
        raise source.too_large("the depth of its nesting", limits.max_json_depth, "Flatten the outputs.")
    if len(documents) > 1 or source.layout.format == "jsonl":
        source.format = "jsonl"
        return Table(source, [Column(source, documents, np.array(places))])
    source.format, source.unit = "json", "entry"
    return _table(source, documents[0])


def _documents(source: Source, text: str) -> Iterator[tuple[int, Any]]:
    line, start, end = 1, 0, 0
    while (following := _GAP.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        breaks = text.count("\n", start, following)
        line, start = line + breaks, following
        try:
            if end and not breaks:
                raise json.JSONDecodeError("Extra data", text, start)
            document, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            # A line of JSON Lines that is cut short is only noticed on the next one.
            cut_short = end and error.lineno == line + 1 and error.colno == 1
            where = "at its end" if cut_short else f"at column {error.colno}"
            problem = f"this is not valid JSON {where} ({error.msg}). Mend it, or save the file again."
            raise source.error(problem, line if cut_short else error.lineno) from None
        except ValueError:
            raise source.error("an integer has too many digits. Put it in quotes.", line) from None
        except RecursionError:
            depth = source.limits.max_json_depth
            raise source.too_large("the depth of its nesting", depth, "Flatten the outputs.") from None
        yield line, document


def _table(source: Source, document: Any) -> Table:
    if isinstance(document, list):
        return Table(source, [Column.of(source, document)])
    if not isinstance(document, dict):
        raise source.error("it holds a single value. Write the outputs as a list, like [0.3, -1.2].")
    # pandas writes {column: {row: value}} by default, and may number the columns too.
    first = next(iter(document.values()), None)
    if _is_indexed(document) and not (_is_indexed(first) and len(first) > len(document)):  # type: ignore[arg-type]
        source.note("Its keys were taken for row numbers, as pandas writes them.")
        return Table(source, [Column.of(source, list(document.values()))])
    if isinstance(document.get("data"), list) and set(document) - {"data"} <= {"columns", "index", "name"}:
        return _split_orientation(source, document["data"], document.get("columns"))

    columns: list[Column] = []
    for key, value in document.items():
        if isinstance(value, list) or _is_indexed(value):
            values = value if isinstance(value, list) else list(value.values())
            columns.append(Column.of(source, values, key, len(columns) + 1))
            source.check_shape(0, len(columns))
        else:
            source.note(f"Left out the key {quote(key)}, which holds no list.")
    if not columns:
        raise source.error(
            'it is one object with no list in it. Write a list, like {"outputs": [0.3, -1.2]}.'
        )
    is_frame = all(isinstance(value, dict) for value in document.values())
    return Table(source, columns, separate=not is_frame)


def _is_indexed(value: Any) -> bool:
    return isinstance(value, dict) and len(value) > 1 and all(map(INTEGER.fullmatch, islice(value, 1000)))


def _split_orientation(source: Source, rows: list[Any], names: Any) -> Table:
    """pandas' `orient="split"`: the names stand once, beside the rows."""
    if not (
        isinstance(names, list)
        and names
        and all(type(row) is list and len(row) == len(names) for row in rows)
    ):
        return Table(source, [Column.of(source, rows, "data")])
    source.check_shape(len(rows), len(names))
    return Table(
        source,
        [Column.of(source, [row[at] for row in rows], str(name), at + 1) for at, name in enumerate(names)],
    )
