"""Reads large, regular text files with polars, where that gives what the careful readers would."""

import json
import re
from typing import Any

import numpy as np
import polars as pl

from fdp_engine.internal import EXACT_INTEGERS, Bools, Rows, named_rows, recording
from fdp_services.samples.separators import Row
from fdp_services.samples.table import Column, Source, Table

_SMALLEST_BYTES = 1 << 15
_SHORT_INTEGER = re.compile(r"-?[0-9]{1,15}")
_FLOAT = re.compile(r"-?(?:[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]+)?|nan|inf|NaN)")
_MAYBE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")


def read_quickly(
    source: Source, data: bytes, delimiter: str, lines: range, width: int, head: list[Row]
) -> tuple[list[Rows | pl.Series], Bools | None] | None:
    """The columns in `lines`, and which lines are blank. None if polars might read anything differently."""
    if len(data) < _SMALLEST_BYTES or {len(cells) for _, cells in head} != {width}:
        return None
    if len(lines) * width > source.limits.max_values:
        return None
    # At the very end, polars overlooks a delimiter too many, and an open quotation mark or panics on it.
    if data.endswith(delimiter.encode()) or (b'"' in data and data.count(b'"') % 2):
        return None
    frame = _read_frame(source, data, delimiter, lines, [cells for _, cells in head])
    if frame is None:
        return None
    texts = [cells for cells in frame if cells.dtype == pl.String]
    if texts and _needs_care(data, texts, delimiter):
        return None

    bare = None
    if any(cells.has_nulls() for cells in texts):
        # polars gives nulls alike for empty cells, a short row and a blank line.
        codes = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
        ends = np.concatenate(([-1], np.flatnonzero(codes == ord("\n"))))[lines.start - 1 :]
        bare = np.diff(ends) <= 1 + (codes[ends[1:] - 1] == ord("\r"))
        marks = data.count(delimiter.encode(), ends[0] + 1)
        quoted = any(cells.str.contains(delimiter, literal=True).any() for cells in texts)
        if delimiter == " " or quoted or marks != (len(lines) - bare.sum()) * (width - 1):
            return None
    return [c.fill_null("") if c.dtype == pl.String else c.to_numpy() for c in frame], bare


def _read_frame(
    source: Source, data: bytes, delimiter: str, lines: range, head: list[list[str]]
) -> pl.DataFrame | None:
    """Plain numbers are parsed as they are read, which spares a pass over their text."""
    commas = delimiter != "," and source.layout.decimal != "." and any("," in cell for cell in head[0])
    # With decimal commas polars would still take a dot for one.
    commas = commas and data.find(b".", _start_of(data, lines.start)) < 0
    typed = {str(at): _number_type(source, cells, commas) for at, cells in enumerate(zip(*head, strict=True))}
    as_text = dict.fromkeys(typed, pl.String())
    for schema in (typed, as_text) if typed != as_text else (as_text,):
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=delimiter,
                skip_lines=lines.start - 1,
                schema=schema,
                decimal_comma=commas,
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            continue
        if frame.height == len(lines) and not any(c.dtype != pl.String and c.has_nulls() for c in frame):
            if commas and pl.Float64 in frame.dtypes:
                source.decimal = ","
            return frame
    return None


def _start_of(data: bytes, line: int) -> int:
    offset = 0
    for _ in range(line - 1):
        offset = data.index(b"\n", offset) + 1
    return offset


def _number_type(source: Source, cells: tuple[str, ...], commas: bool) -> pl.DataType:
    if source.layout.kind == "text" or (source.layout.decimal == "," and not commas):
        return pl.String()
    if all(map(_SHORT_INTEGER.fullmatch, cells)):
        return pl.Int64()
    texts = [cell.replace(",", ".") for cell in cells] if commas else cells
    fractional = any("." in text and not _MAYBE_THOUSANDS.fullmatch(text) for text in texts)
    return pl.Float64() if fractional and all(map(_FLOAT.fullmatch, texts)) else pl.String()


def _needs_care(data: bytes, texts: list[pl.Series], delimiter: str) -> bool:
    """Comments, lines of white space, and quotes after a space."""
    if not any(sign in data for sign in (b"#", b"`", b" ", b"\t")) and data.isascii():
        return False
    pattern = r'^(?:#(?:[ #\t]|$)|```|[\s\u200b\ufeff]+(?:"|$))' + r"|\t" * (delimiter == " ")
    return any(cells.str.contains(pattern).any() for cells in texts)


def read_uniform_objects(source: Source, data: bytes) -> Table | None:
    """JSON Lines in which every object has the first one's keys and types. None for any other text."""
    try:
        first = json.loads(line := data[: data.index(b"\n")])
        frame = pl.read_ndjson(data, schema=_type_of(first, source.limits.max_json_depth).to_schema())
    except (ValueError, LookupError, RecursionError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    # polars overlooks further keys, fills in absent ones and turns numbers into strings. Counting shows each.
    nulls = {column.name: column.null_count() for column in frame}
    unquoted = sum(count for name, count in nulls.items() if type(first[name]) is str)
    if data.count(b'"') != frame.height * line.count(b'"') - 2 * unquoted or b'\\"' in line:
        return None
    if frame.height != data.count(b"\n", 0, -1) + 1 or data.count(b"null") != sum(nulls.values()):
        return None
    if frame.is_empty() or "" in first or any(map(_is_doubtful, frame)):
        return None
    columns = [Column.of(source, series_rows(column), column.name, at) for at, column in enumerate(frame, 1)]
    return Table(source, columns, keyed=True)


def _type_of(value: Any, depth: int) -> Any:
    if type(value) is dict and value and depth:
        return pl.Struct({key: _type_of(entry, depth - 1) for key, entry in value.items()})
    if type(value) is list and type(value[0]) in (int, float):
        return pl.List(pl.Float64)
    return {float: pl.Float64, int: pl.Float64, bool: pl.Boolean, str: pl.String}[type(value)]


def _is_doubtful(series: pl.Series) -> bool:
    """Whether long integers may have lost digits, or a key further down may be absent."""
    if isinstance(series.dtype, pl.Struct):
        return any(field.has_nulls() or _is_doubtful(field) for field in series.struct.unnest())
    numbers = series.explode() if isinstance(series.dtype, pl.List) else series
    return numbers.dtype == pl.Float64 and bool((numbers.abs() >= EXACT_INTEGERS).any())


def series_rows(series: pl.Series) -> Rows:
    """A typed column as an array: of numbers, of vectors or of records if it fits one, else of objects."""
    dtype, whole = series.dtype, not series.has_nulls()
    if isinstance(dtype, pl.Struct) and whole and all(field.name for field in dtype.fields) and dtype.fields:
        return named_rows({field.name: series_rows(field) for field in series.struct.unnest()})
    if isinstance(dtype, pl.List) and whole and series.list.len().n_unique() == 1:
        entries = series_rows(series.explode())
        if entries.dtype.kind in "fiub" and len(entries) > len(series):
            return entries.reshape(len(series), -1)
    plain = dtype == pl.Boolean or (dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128))
    return series.to_numpy() if dtype.is_float() or (plain and whole) else recording.packed(series.to_list())
