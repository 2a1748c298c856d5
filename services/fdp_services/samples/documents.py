"""Files of whole values: JSON, JSON Lines, and values as Python prints them.

In JSON, NaN and Infinity may stand as Python writes them.
"""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from pydantic_core import from_json

from fdp_engine.internal import Ints, printed, recording
from fdp_services.contract.json_limits import nests_deeper
from fdp_services.samples.models import SampleFileError
from fdp_services.samples.table import Column, Source, Table, counted, quote

_GAP = re.compile(r"[\s\ufeff\x1e]*")
_STRUCTURE = b'[]{}",\n'
_ROW_KEY = re.compile(r"-?[0-9]+|\('([^']*)', [0-9]+\)")
_MANY_BYTES = 1 << 20


def read_json(source: Source, data: bytes) -> Table:
    """One document that holds all outputs, or one document per output."""
    _check_size(source, data)
    if len(data) > _MANY_BYTES and data.startswith(b"{"):
        from fdp_services.samples.quick import read_uniform_objects

        if table := read_uniform_objects(source, data):
            source.format = "jsonl"
            return table
    # Among scores a repeated key is a repeated canary, which only the careful parser notices.
    quickly = source.part != "scores" and _parsed_quickly(data)
    documents, lines = quickly or _unzipped(_documents(source, data.decode()))
    several = len(documents) > 1 or source.layout.format == "jsonl"
    source.format = "jsonl" if several else "json"
    depth = source.limits.max_json_depth
    if nests_deeper(documents, depth + 1):
        raise source.too_large("the depth of its nesting", depth, "Flatten the outputs.")
    return _table(source, documents, lines, several)


def read_printed(source: Source, data: bytes) -> Table | None:
    """Printed values, under a title or none. None if the text is something else."""
    start = re.compile(rb"(?m)^[ \t]*" + printed.OPENING.encode()).search(data, 0, 4096)
    above = data[: start.start()].decode().splitlines() if start else []
    titles = [line.strip() for line in above if line.strip() and not line.startswith("#")]
    if not start or source.layout.header or any(printed.kind_of(t) != "word" or t[0] == '"' for t in titles):
        return None
    # Under a header, a value to a line is a table with one column.
    first_line = data[start.start() :].partition(b"\n")
    if titles and first_line[2].strip() and printed.kind_of(first_line[0].decode()) != "word":
        return None
    _check_size(source, data)
    source.check_objects(data.count(b" ") // 4)
    try:
        values, lines = _unzipped(
            printed.parse_values(data[start.start() :].decode(), source.limits.max_json_depth)
        )
    except printed.NotPrintedError:
        return None
    except printed.ShortenedError as error:
        raise source.error(str(error)) from None
    if titles:
        source.note(f"Skipped {counted(len(titles), 'line')} above the values, from {quote(titles[0])}.")
    return _table(source, values, lines + len(above), several=len(values) > 1)


def _check_size(source: Source, data: bytes) -> None:
    """Refuses too many outputs by counting marks, since parsing them takes ten times the time and memory."""
    if len(data) > source.limits.max_json_bytes:
        raise source.too_large(
            "its size as JSON", source.limits.max_json_bytes, "NPY and Parquet may be larger."
        )
    if len(data) < min(source.max_rows, source.limits.max_values // 8):
        return
    others = bytes(set(range(256)) - {*_STRUCTURE, ord(":")})
    marks = (re.sub(rb"\\.", b"", data) if b"\\" in data else data).translate(None, others)
    separators = marks.count(b",") + marks.count(b"\n")
    if separators >= source.max_rows:
        codes = np.frombuffer(marks, np.uint8)
        codes = codes[~np.logical_xor.accumulate(codes == ord('"'))]
        opening = (codes == ord("[")) | (codes == ord("{"))
        depth = np.cumsum(opening.view(np.int8) - ((codes == ord("]")) | (codes == ord("}"))), dtype=np.int8)
        lines = np.count_nonzero((codes == ord("\n")) & (depth == 0)) + (not data[-1:].isspace())
        lines -= 2 * (data.count(b"\n\n") + data.count(b"\n\r\n"))
        lists = (codes[(depth == level) & (opening | (codes == ord(",")))].tobytes() for level in (1, 2))
        if lines > source.max_rows or any(b"," * source.max_rows in commas for commas in lists):
            raise source.too_many_outputs()
    # Brackets count twice, since a list or an object takes twice the memory of a number.
    source.check_objects(separators + marks.count(b":") + 2 * (marks.count(b"[") + marks.count(b"{")))


def _parsed_quickly(data: bytes) -> tuple[list[Any], Ints] | None:
    """The documents and their lines, if the text is plainly valid. This parser is the quicker by half."""
    with contextlib.suppress(ValueError):
        return [from_json(data)], np.array([1])
    with contextlib.suppress(ValueError):
        lines = data.rstrip()
        documents = from_json(b"[%b]" % lines.replace(b"\n", b","))
        if len(documents) == lines.count(b"\n") + 1:
            return documents, np.arange(1, len(documents) + 1)
    return None


def _unzipped(placed: Iterator[tuple[int, Any]]) -> tuple[list[Any], Ints]:
    documents, lines = [], []
    for line, document in placed:
        documents.append(document)
        lines.append(line)
    return documents, np.array(lines, np.int64)


def _documents(source: Source, text: str) -> Iterator[tuple[int, Any]]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise source.error(
                f"the key {quote(Counter(key for key, _ in pairs).most_common(1)[0][0])} is repeated."
            )
        return found

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats if source.part == "scores" else None)
    line, start, end = 1, 0, 0
    while (following := _GAP.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        breaks = text.count("\n", start, following)
        line, start = line + breaks, following
        try:
            if end and not breaks:
                raise json.JSONDecodeError("Extra data", text, start)
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            # A line of JSON Lines that is cut short is only noticed on the next one.
            cut_short = end and error.lineno == line + 1 and error.colno == 1
            where = "at its end" if cut_short else f"at column {error.colno}"
            problem = f"this is not valid JSON {where} ({error.msg}). Mend it, or save the file again."
            raise source.error(problem, line if cut_short else error.lineno) from None
        except SampleFileError:
            raise
        except ValueError:
            raise source.error("an integer has too many digits. Put it in quotes.", line) from None
        except RecursionError:
            depth = source.limits.max_json_depth
            raise source.too_large("the depth of its nesting", depth, "Flatten the outputs.") from None
        yield line, document


def _table(source: Source, documents: list[Any], lines: Ints, several: bool) -> Table:
    if several or not documents:
        return Table(source, [Column(source, recording.packed(documents), lines)])
    document, source.unit = documents[0], "entry"
    if isinstance(document, list):
        return Table(source, [Column.of(source, recording.packed(document))])
    if not isinstance(document, dict):
        raise source.error("it holds a single value. Write the outputs as a list, like [0.3, -1.2].")
    index, lists = _lists(source, document)
    if not lists:
        raise source.error(
            'it is one object with no list in it. Write a list, like {"outputs": [0.3, -1.2]}.'
        )
    source.check_shape(0, len(lists))
    columns = [
        Column.of(source, recording.packed(values), name, at)
        for at, (name, values) in enumerate(lists.items(), 1)
    ]
    # Row labels matter as the ids of canaries, and as the keys of `pd.concat`.
    keys = [match and match[1] for match in map(_ROW_KEY.fullmatch, map(str, (index or [])[:1]))]
    if index and (source.part == "scores" or any(keys)) and len(index) == len(columns[0]):
        labels = [re.sub(r"^\('([^']*)', [0-9]+\)$", r"\1", key) if any(keys) else key for key in index]
        columns.insert(0, Column.of(source, recording.packed(labels), "index", 0))
    return Table(source, columns, separate=index is None)


def _lists(source: Source, document: dict[str, Any]) -> tuple[list[Any] | None, dict[str | None, list[Any]]]:
    """The row labels and the columns of a table as pandas writes it, or else the lists in an object."""

    def is_indexed(value: Any) -> bool:
        if not isinstance(value, dict) or len(value) < 2:
            return False
        if source.part == "scores":
            return list not in map(type, value.values())
        return all(map(_ROW_KEY.fullmatch, islice(value, 1000)))

    # pandas writes {column: {row: value}} by default, and may number the columns too.
    if is_indexed(document) and not any(
        is_indexed(v) and len(v) > len(document) for v in islice(document.values(), 9)
    ):
        source.note("Its keys were taken for row labels, as pandas writes them.")
        return list(document), {None: list(document.values())}
    rows, names, index = (document.get(key) for key in ("data", "columns", "index"))
    if isinstance(rows, list) and set(document) <= {"data", "columns", "index", "name", "schema"}:
        index = index if isinstance(index, list) else []
        if isinstance(names, list) and names and all(type(r) is list and len(r) == len(names) for r in rows):
            return index, {str(name): [row[at] for row in rows] for at, name in enumerate(names)}
        return index, {None: rows}

    lists: dict[str | None, list[Any]] = {}
    for key, value in document.items():
        if isinstance(value, list) or is_indexed(value):
            lists[key] = value if isinstance(value, list) else list(value.values())
        else:
            source.note(f"Left out the key {quote(key)}, which holds no list.")
    indexes = [list(document[key]) if isinstance(document[key], dict) else None for key in map(str, lists)]
    return indexes[0] if indexes and indexes.count(indexes[0]) == len(indexes) else None, lists
