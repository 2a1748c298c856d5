"""Tells titles and headers from data."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from fdp_services.samples.separators import Row, counts_up
from fdp_services.samples.spellings import INTEGER, PADDING, kind_of
from fdp_services.samples.table import Source, Table, counted, quote

_MOST_TITLE_ROWS = 30
_USUAL_NAMES = {"value", "values", "output", "outputs", "x", "V1", "sample", "result", "d", "d_prime"}
_BROKEN_NUMBER = re.compile(r"[+-]?[0-9]*[.,][0-9]\S*|[+-]?[0-9]+[a-zA-Z%]?[0-9]*")


@dataclass(frozen=True)
class Shape:
    """What the first rows say about the table."""

    start: int
    """The index of the first row of data."""
    width: int
    """The cells in a row, less any that a closing delimiter adds."""
    names: list[str] | None = None
    ragged: bool = False
    header_unsure: bool = False


def find_shape(source: Source, rows: list[Row]) -> Shape:
    """`rows` are the first that are not blank."""
    cells = [[cell.strip(PADDING) for cell in row] for _, row in rows]
    body = cells[min(_MOST_TITLE_ROWS, len(cells) // 2) :]
    lengths = Counter(map(len, cells[1:] if len(cells) < 8 else body) if len(cells) > 1 else [len(cells[0])])
    width = lengths.most_common(1)[0][0]
    if source.part == "samples" and len(cells[0]) == 2 and width == 1:
        width = 2
    while width > 1 and not any(any(row[width - 1 : width]) for row in cells):
        width -= 1

    # A column of values is one that holds more of them than words.
    kinds = [Counter(kind_of(row[at]) for row in body[:50] if at < len(row)) for at in range(width)]
    valued = [at for at, seen in enumerate(kinds) if seen.total() - seen["empty"] > 2 * seen["word"]]
    if not any(map(any, body)):
        valued = list(range(width))
    uneven = lengths.total() - lengths.most_common(1)[0][1]
    ragged = source.layout.ragged
    if ragged is None:
        ragged = source.part != "samples" and len(valued) == width and uneven >= max(3, lengths.total() / 20)

    header = source.layout.header
    if source.layout.skip_rows is not None and header is not None:
        start = int(header)
    elif valued or ragged:
        start = _first_values(cells, width, valued, ragged)
    else:
        start = _first_full_row(cells, width)
    if header is False and start and len(cells[start - 1]) == width and all(cells[start - 1]):
        start = next(at for at, row in enumerate(cells) if len(row) == width and all(row))
    names = _names(cells, start, width) if start and header is not False and (valued or header) else None
    if names is None and header is not False and start < len(cells):
        if header or _is_machine_header(source, cells[start][:width], cells[start + 1 :]):
            start += 1
            names = _names(cells, start, width) or (cells[start - 1] + [""] * width)[:width]
        elif not valued and start and len(cells[start - 1]) == width - 1 > 1:
            names = _names(cells, start, width)
    if titles := start - (names is not None):
        source.note(
            f"Skipped {counted(titles, source.unit)} above the table, from {quote(' '.join(cells[0]).strip())}."
        )
    if ragged and source.layout.ragged is None and names and len(names) > 1:
        ragged = False
    unsure = not valued and names is None and header is None and not ragged
    return Shape(start, width, names, ragged, unsure)


def _first_full_row(cells: list[list[str]], width: int) -> int:
    def is_title(row: list[str]) -> bool:
        return len(row) < width or any(row[width:]) or (width > 1 and not any(row[1:]))

    return next((at for at, row in enumerate(cells[:_MOST_TITLE_ROWS]) if not is_title(row)), 0)


def _first_values(cells: list[list[str]], width: int, valued: list[int], ragged: bool) -> int:
    """The first row after the titles and the header. A doubtful row is data, where a word is an error."""
    start = 0
    for at, row in enumerate(cells[:_MOST_TITLE_ROWS]):
        fits = ragged or (len(row) >= width and not any(row[width:]))
        checked = [row[column] for column in valued if column < len(row)] if fits and not ragged else row
        kinds = [kind_of(cell) for cell in checked]
        words = [cell for cell, kind in zip(checked, kinds, strict=True) if kind == "word"]
        if not words:
            if fits and (any(checked) or at + 1 == len(cells) or row[0] == "" or width == 1):
                break
            if fits and not any(kind_of(cell) == "word" for cell in cells[at + 1] if width > 1):
                # A title that a spreadsheet has padded, above a column of words.
                start = at + 1
            continue
        if fits and "number" in kinds and not _is_numbered_header(row[:width]):
            continue
        later = (cell for other in cells[at + 1 :] for cell in other[:width])
        if width == 1 and (
            _BROKEN_NUMBER.fullmatch(words[0]) or (words[0] in later and words[0] not in _USUAL_NAMES)
        ):
            break
        if width > 1 and fits and len(words) == 1 and len(valued) == 1 and row in cells[at + 1 :]:
            break
        start = at + 1
        if width == 1 and row[0] in _USUAL_NAMES:
            break
    return start


def _is_numbered_header(row: list[str]) -> bool:
    """pandas' numbers for columns after a named index, as in `run,0,1`."""
    return len(row) > 1 and kind_of(row[0]) == "word" and row[1:] == [str(at) for at in range(len(row) - 1)]


def _names(cells: list[list[str]], start: int, width: int) -> list[str] | None:
    """The row above the data as names, unless it is a title."""
    row = cells[start - 1]
    if len(row) >= width and not any(row[width:]):
        return row[:width] if width < 3 or any(row[1:]) else None
    firsts = [other[0] for other in cells[start:]]
    if len(row) == width - 1 and (counts_up(firsts) or (width > 2 and len(set(firsts)) == len(firsts))):
        # R's write.table gives the row names no heading.
        return ["", *row] if not any("." in first for first in firsts) else None
    return None


def _is_machine_header(source: Source, row: list[str], body: list[list[str]]) -> bool:
    """Whether a row without words in the columns of values is the header that pandas or R makes up."""
    if not body or (row in body and row != ["0"]):
        return False
    if len(row) > 1 and row[0] == "" and all(INTEGER.fullmatch(other[0]) for other in body):
        return row[1:] == [str(at) for at in range(len(row) - 1)] or all(
            kind_of(cell) == "word" for cell in row[1:]
        )
    if row != [str(at) for at in range(len(row))] or row in body:
        return False
    seen = [cell for other in body[:200] for cell in other[: min(len(row), 50)] if kind_of(cell) != "empty"]
    integers = [int(cell) for cell in seen if INTEGER.fullmatch(cell)]
    if not integers:
        return len(row) > 1 or len(body) >= 20 or not any(kind_of(cell) == "number" for cell in seen)
    low, high = min(integers), max(integers)
    if len(body) >= 20 and not 2 * low - high <= 0 <= 2 * high - low:
        return True
    source.note(
        "The first row was read as data; if it is pandas' numbering of the columns, set columns.header."
    )
    return False


def settle_header(table: Table, other: Table | None) -> Table:
    """In a table of words, takes leading rows that never recur for titles and a header."""
    if not table.header_unsure:
        return table
    source, columns = table.source, table.columns
    peers = [column for column in other.columns if column.is_text] if other else []

    def recurs(row: int) -> bool:
        cells = [column.values[row] for column in columns[:20]]
        if all(kind_of(cell) != "word" for cell in cells):
            return True
        rest = [column.values[row + 1 :] for column in columns[:20]]
        rest += [peer.values[row + 1 :] for peer in peers[:20]]
        return all(any(cell in values for values in rest) for cell in cells if cell)

    most = min(_MOST_TITLE_ROWS, len(columns[0]) - 1)
    start = next((row for row in range(most) if recurs(row)), most)
    if start == 0:
        return table.having(columns)

    first = [column.values[0].strip(PADDING) for column in columns]
    frequencies = Counter(zip(*(column.between(1).head() for column in columns[:20]), strict=True))
    singles = sum(count == 1 for count in frequencies.values()) - (start - 1)
    shared = other is not None and first == [
        peer.name or str(peer.head(1)[0]).strip(PADDING) for peer in other.columns
    ]
    if singles > frequencies.total() / 20 or start == most > 1 or frequencies.total() < 10:
        if not (shared or _USUAL_NAMES.intersection(first) or "" in first):
            problem = f"{quote(first[0])} may be a header or an output. Set columns.header to true or false."
            raise columns[0].error(0, problem)
        start = 1
    if _USUAL_NAMES.intersection(first):
        start = 1
    if start > 1:
        source.note(f"Skipped {counted(start - 1, source.unit)} above the table, from {quote(first[0])}.")
    return table.having(
        [replace(column.between(start), name=column.values[start - 1].strip(PADDING)) for column in columns]
    )
