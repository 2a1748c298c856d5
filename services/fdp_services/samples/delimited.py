"""CSV, TSV and plain text: the layout is settled on the first lines, and all lines are held to it."""

import io
import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from fdp_engine.internal import Bools, Ints, printed
from fdp_services.samples.blanks import without_blank_rows
from fdp_services.samples.headers import find_shape
from fdp_services.samples.quick import read_quickly
from fdp_services.samples.separators import NO_DELIMITER, Row, find_delimiter, is_comment, split_rows
from fdp_services.samples.table import HEAD_ROWS, Column, Source, Table, counted, objects, quote

_HEAD_BYTES = 1 << 18
_CHUNK_CELLS = 500_000
_DOTTED_THOUSANDS = re.compile(r"-?(?:0|[1-9][0-9]{0,2}(\.[0-9]{3})?)")


def read_delimited(source: Source, data: bytes) -> Table:
    skipped = source.layout.skip_rows or 0
    stated: str | None = "," if source.format == "xlsx" else source.layout.delimiter
    if declared := re.match(rb'"?sep=([,;|\t])"?\r?\n', data):
        stated, skipped = stated or declared[1].decode(), max(skipped, 1)
    data = _one_value_a_line(source, data, stated)
    head = _head(data, skipped)
    lines = [(number, line.strip(" \r\n")) for number, line in enumerate(head, skipped + 1)]
    lines = [(number, line) for number, line in lines if line.strip(printed.PADDING) and not is_comment(line)]
    if not lines:
        raise source.no_outputs()
    delimiter = NO_DELIMITER if stated == "none" else stated or find_delimiter(source, lines)
    if source.format == "csv" and delimiter != NO_DELIMITER:
        source.delimiter = delimiter

    first_rows = [row for row in split_rows(source, head, delimiter, skipped + 1, strict=False) if row[1]]
    rows = [
        row for row in first_rows if len(row[1]) == 1 or any(cell.strip(printed.PADDING) for cell in row[1])
    ]
    rows = rows or first_rows
    if not rows:
        raise source.no_outputs()
    shape = find_shape(source, rows)
    # Blank rows under a header may be missing outputs, so the body starts right after it.
    first = rows[shape.start - 1][0] + 1 if shape.start else skipped + 1
    if shape.start:
        first += sum(cell.count("\n") for cell in rows[shape.start - 1][1])
    names = shape.names or _names_in_comment(head, skipped, rows[0][0], delimiter, shape.width)
    _refuse_dotted_thousands(source, rows[shape.start :], shape.width)

    height = _count_lines(data) - first + 1
    if height > source.max_rows or height * shape.width > source.limits.max_values:
        blank = data.count(b"\n\n") + data.count(b"\n\r\n")
        rows_per_line = min(len(first_rows) / len(lines), 1)
        source.check_shape(
            max(height // 2, int((height - blank) * rows_per_line)), 1 if shape.ragged else shape.width
        )
    if shape.ragged:
        return Table(source, [_read_lists(source, _rows(source, data, delimiter, first))])
    places: range | Ints = range(first, first + height)
    if quick := read_quickly(
        source, data, delimiter, range(first, first + height), shape.width, rows[shape.start :]
    ):
        series, bare = quick
    else:
        series, places, bare = _read_carefully(source, _rows(source, data, delimiter, first), shape.width)
    columns = [
        Column(source, values, places, names[at] if names else None, at + 1 if len(series) > 1 else None)
        for at, values in enumerate(series)
    ]
    columns = without_blank_rows(columns, bare)
    source.check_shape(len(columns[0]), len(columns))
    if not len(columns[0]):
        raise source.error("it holds a header but no outputs. Write one output per row.")
    return Table(source, _without_margins(columns), header_unsure=shape.header_unsure)


def _one_value_a_line(source: Source, data: bytes, delimiter: str | None) -> bytes:
    """A single line of numbers, as `tofile(sep=",")` writes, lists the outputs: one output is no sample."""
    end = data.find(b"\n")
    if (end >= 0 and re.compile(rb"\S").search(data, end)) or delimiter == "none" or source.part == "samples":
        return data
    start = data[:1000].decode(errors="ignore").strip()
    mark = delimiter or next((mark for mark in "\t;|, " if mark in start), None)
    if (
        mark is None
        or start.count(mark) < 2
        or any(printed.kind_of(cell) == "word" for cell in start.split(mark)[:-1])
    ):
        return data
    source.note("Its one line was read as the list of outputs.")
    source.unit = "value"
    return data.replace(mark.encode(), b"\n")


def _head(data: bytes, skipped: int) -> list[str]:
    head: list[str] = []
    size = filled = 0
    for line in islice(io.BytesIO(data), skipped, skipped + 100 * HEAD_ROWS):
        # A longer line is refused for its width, whatever the rest of it holds.
        head.append(line[: 64 * _HEAD_BYTES].decode(errors="ignore"))
        size, filled = size + len(line), filled + (not line.isspace())
        if filled == HEAD_ROWS or size > (_HEAD_BYTES if filled > 20 else 16 * _HEAD_BYTES):
            break
    return head


def _names_in_comment(
    head: list[str], skipped: int, first: int, delimiter: str, width: int
) -> list[str] | None:
    """`np.savetxt` puts its header in a comment just above the first row."""
    above = head[first - skipped - 2] if first > skipped + 1 else ""
    names = [
        name.strip(printed.PADDING)
        for name in above.lstrip("#").split(None if delimiter == " " else delimiter)
    ]
    return (
        names
        if above.startswith("# ") and len(names) == width and (width > 1 or " " not in names[0])
        else None
    )


def _refuse_dotted_thousands(source: Source, rows: list[Row], width: int) -> None:
    """Counts such as 987 and 1.024 would otherwise be read a thousand times too small."""
    if source.layout.decimal:
        return
    for at in range(min(width, 50)):
        cells = [(number, row[at].strip(printed.PADDING)) for number, row in rows if at < len(row)]
        matches = [_DOTTED_THOUSANDS.fullmatch(cell) for _, cell in cells]
        dotted = [cell for cell, match in zip(cells, matches, strict=True) if match and match[1]]
        whole = [cell for (_, cell), match in zip(cells, matches, strict=True) if match and not match[1]]
        if len(dotted) >= 3 and all(matches) and any(len(cell) >= 3 for cell in whole):
            number, cell = dotted[0]
            problem = (
                f"the dot in {cell!r} may mark decimals or thousands. Set columns.decimal to '.' or ','."
            )
            raise source.error(problem, number)


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    pieces = (codes[start : start + _HEAD_BYTES] for start in range(0, len(codes), _HEAD_BYTES))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces) + (not data.endswith(b"\n"))


def _rows(source: Source, data: bytes, delimiter: str, first: int) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    return split_rows(source, islice(lines, first - 1, None), delimiter, first, strict=True)


def _read_carefully(source: Source, rows: Iterator[Row], width: int) -> tuple[list[Any], Ints, Bools]:
    """The columns' cells, each row's line, and which rows are blank lines."""
    pieces: list[pl.Series] = []
    places: list[Ints] = []
    bare: list[Bools] = []
    short: Row | None = None
    while True:
        flat: list[str] = []
        numbers, blank = [], []
        for number, cells in islice(rows, _CHUNK_CELLS // width + 1):
            numbers.append(number)
            blank.append(not cells)
            if len(cells) != width:
                filled = [cell for cell in cells if cell.strip(printed.PADDING)]
                # The longer of two sides may go on alone, without delimiters.
                if source.part == "samples" and len(cells) == 1 and width == 2:
                    short = short or (number, cells)
                elif filled and (
                    len(cells) < width or any(cell.strip(printed.PADDING) for cell in cells[width:])
                ):
                    raise _uneven(source, (number, cells), width)
                cells = (cells + [""] * width)[:width]
            elif short:
                raise _uneven(source, short, width)
            flat += cells
        pieces.append(pl.Series(flat, dtype=pl.String))
        places.append(np.array(numbers, np.int64))
        bare.append(np.array(blank, bool))
        if not numbers:
            break
    every = pl.concat(pieces, rechunk=True)
    return (
        [every.gather_every(width, at) for at in range(width)],
        np.concatenate(places),
        np.concatenate(bare),
    )


def _uneven(source: Source, row: Row, width: int) -> Exception:
    number, cells = row
    return source.error(
        f"this {source.unit} has {counted(len(cells), 'cell')} where the others have {width:,} "
        f"(it starts with {quote(cells[0])}). Mend it; or set columns.ragged if outputs differ in length, "
        "or columns.delimiter if the cells are cut wrongly.",
        number,
    )


def _read_lists(source: Source, rows: Iterator[Row]) -> Column:
    """Each line as a list of its own length."""
    lists, places, total = [], [], 0
    decimal = source.layout.decimal or ("," if source.delimiter == ";" else ".")
    words_allowed = source.layout.ragged and source.layout.kind in ("text", "mixed")
    for number, cells in rows:
        while cells and not cells[-1].strip(printed.PADDING):
            cells.pop()
        try:
            values = [printed.parse_cell(cell, decimal, source.limits.max_json_depth) for cell in cells]
        except printed.ShortenedError as error:
            raise source.error(str(error), number) from None
        if not words_allowed and (word := next((value for value in values if type(value) is str), None)):
            problem = (
                f"{quote(word)} is not a number. Mend it, or set columns.kind to mixed and columns.ragged."
            )
            raise source.error(problem, number)
        lists.append([math.nan if value is None else value for value in values])
        places.append(number)
        total += len(values) + 2
        source.check_objects(total)
    source.note("Its lines differ in length, and each was read as a list.")
    column = Column(source, objects(lists), np.array(places, np.int64))
    return without_blank_rows([column], np.array([not values for values in lists], bool))[0]


def _without_margins(columns: list[Column]) -> list[Column]:
    """Drops the empty, nameless columns to the left of a table."""
    while (
        len(columns) > 1
        and not columns[0].name
        and columns[0].is_text
        and not any(columns[0].head(len(columns[0])))
    ):
        columns = columns[1:]
    return columns
