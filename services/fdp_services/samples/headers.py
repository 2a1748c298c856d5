"""Tells titles and headers from data."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import dropwhile

from fdp_engine.internal import printed
from fdp_services.samples.selection import counts_up
from fdp_services.samples.table import Source, Table, counted, quote

_MOST_TITLE_ROWS = 30
_ROWS_SEARCHED = 200_000
_USUAL_NAMES = {"value", "values", "output", "outputs", "x", "V1", "sample", "result", "d", "d_prime"}
_BROKEN_NUMBER = re.compile(r"[+-]?[0-9]*[.,][0-9]\S*|[+-]?[0-9]+[a-zA-Z%][0-9]*")
_FAILURE = re.compile(
    r"#[A-ZÀ-Ý_/0¡¿ ]+[!?]|#{3,}|Err:[0-9]+"
)  # What spreadsheets show for a failed formula.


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


def find_shape(source: Source, rows: list[tuple[int, list[str]]]) -> Shape:
    """`rows` are the first that are not blank."""
    cells = [[cell.strip(printed.PADDING) for cell in row] for _, row in rows]
    body = cells[min(_MOST_TITLE_ROWS, len(cells) // 2) :]
    lengths = Counter(map(len, body if len(cells) >= 8 else cells[1:] or cells))
    width, even = lengths.most_common(1)[0]
    if source.part == "samples" and len(cells[0]) == 2 and width == 1:
        width = 2
    while width > 1 and not any(any(row[width - 1 : width]) for row in cells):
        width -= 1

    valued = _columns_of_values(body, width)
    ragged = source.layout.ragged
    if ragged is None:
        often_uneven = lengths.total() - even >= max(3, lengths.total() / 20)
        ragged = often_uneven and len(valued) == width and source.part != "samples"

    header = source.layout.header
    if source.layout.skip_rows is not None and header is not None:
        start = int(header)
    elif valued:
        start = _first_values(cells, width, valued, ragged)
    else:
        start = 0 if ragged else _first_full_row(cells, width)
    names = None
    if header is not False:
        start, names = _header(source, cells, start, width, among_words=not valued)
    elif start and len(cells[start - 1]) == width and all(cells[start - 1]):
        start = next(at for at, row in enumerate(cells) if len(row) == width and all(row))

    titles = start - (names is not None)
    # `pd.concat(axis=1, keys=...)` writes its keys above the names, which may be numbers.
    if names and titles and len(set(names)) < width and all((cells[start - 2] + [""])[1:width]):
        names, titles = _joined(cells[start - 2], names), titles - 1
    elif names and start + 1 < len(cells) and _numbers_columns(names, cells[start][:width], cells[start + 1]):
        names, start = _joined(names, cells[start]), start + 1
    if titles:
        _note_titles(source, titles, " ".join(cells[0]))
    if names and start < len(cells) and _is_rule(cells[start]) and not any(map(_is_rule, cells[start + 1 :])):
        source.note("Skipped the row of dashes under the header.")
        start += 1
    if source.layout.ragged is None and names and len(names) > 1:
        ragged = False
    return Shape(start, width, names, ragged, not (valued or ragged or names) and header is None)


def _numbers_columns(keys: list[str], row: list[str], below: list[str]) -> bool:
    """Whether the row counts the columns under each of two keys."""
    half = [str(at) for at in range(len(row) // 2)]
    has_index = len(row) % 2 == 1 and not row[0] and bool(below[0])
    return row[has_index:] == half * 2 and (has_index or len(set(keys)) < len(keys))


def _joined(keys: list[str], names: list[str]) -> list[str]:
    return [f"{key} {name}".strip() for key, name in zip(keys, names, strict=False)]


def _columns_of_values(body: list[list[str]], width: int) -> list[int]:
    """The columns that hold more numbers, booleans and lists than words."""
    if not any(map(any, body)):
        return list(range(width))
    # Wide tables have evidence enough in a few rows.
    rows = body[: max(3, min(50, 2000 // width))]
    kinds = (Counter(printed.kind_of(row[at]) for row in rows if at < len(row)) for at in range(width))
    return [at for at, seen in enumerate(kinds) if seen.total() - seen["empty"] > 2 * seen["word"]]


def _header(
    source: Source, cells: list[list[str]], start: int, width: int, *, among_words: bool
) -> tuple[int, list[str] | None]:
    """The first row of data and the names above it, given where the values or the full rows start."""
    header = source.layout.header
    stated = header and source.layout.skip_rows is not None
    if start and (stated or not among_words or len(cells[start - 1]) == width - 1 > 1):
        names = _names(cells, start, width)
        if names or stated:
            return start, names or (cells[start - 1] + [""] * width)[:width]
    if start < len(cells) and (
        header or _is_machine_header(source, cells[start][:width], cells[start + 1 :])
    ):
        return start + 1, (cells[start] + [""] * width)[:width]
    return start, None


def _is_rule(row: list[str]) -> bool:
    return any(row) and not any(cell.strip("-–—") for cell in row)


def _note_titles(source: Source, count: int, first: str) -> None:
    source.note(f"Skipped {counted(count, source.unit)} above the table, from {quote(first.strip())}.")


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
        kinds = [printed.kind_of(cell) for cell in checked]
        words = [cell for cell, kind in zip(checked, kinds, strict=True) if kind == "word"]
        if _is_rule(row) and start:
            break
        if not words:
            if fits and (any(checked) or (any(row) and not row[0])):
                break
            continue
        # A row with a failed formula, or with a label that the rows below it have too, is data.
        labels = [(column, cell) for column, cell in enumerate(row[:50]) if cell and column not in valued]
        labelled = start and any(
            other[c : c + 1] == [cell] for c, cell in labels for other in cells[at + 2 : 200]
        )
        if fits and (any(map(_FAILURE.fullmatch, words)) or (labelled and len(cells[at - 1]) >= width)):
            break
        if fits and "number" in kinds and not _is_numbered_header(row[:width]):
            continue
        recurs = cells.count(row) > 2 and words[0] not in _USUAL_NAMES
        if fits and (recurs or (width == 1 and _BROKEN_NUMBER.fullmatch(words[0]))):
            break
        start = at + 1
        if width == 1 and row[0] in _USUAL_NAMES:
            break
    return start


def _is_numbered_header(row: list[str]) -> bool:
    """pandas' numbers for columns after a named index, as in `run,0,1`."""
    return (
        len(row) > 1
        and printed.kind_of(row[0]) == "word"
        and row[1:] == [str(at) for at in range(len(row) - 1)]
    )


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
    names = list(dropwhile(lambda cell: not cell, row))
    numbered = names == [str(at) for at in range(len(names))]
    if 0 < (index := len(row) - len(names)) < len(row):
        counted_rows = all(printed.INTEGER.fullmatch("".join(other[index - 1 : index])) for other in body)
        return counted_rows and (numbered or all(printed.kind_of(cell) == "word" for cell in names))
    if not numbered or row in body:
        return False
    columns = [[cell for cell in column if cell] for column in zip(*body[:200], strict=False)][:50]
    integers = [[int(cell) for cell in column if printed.INTEGER.fullmatch(cell)] for column in columns]
    if not any(integers) and (len(row) > 1 or not any(printed.kind_of(c) == "number" for c in columns[0])):
        return True
    # In enough rows, a column would hold integers near its own number if that were an output.
    near = (
        found and 2 * min(found) - max(found) <= at <= 2 * max(found) - min(found)
        for at, found in enumerate(integers)
    )
    if len(body) >= 20 and (len(row) > 2 or not all(near)):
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
    first = _row(table, 0)
    if len(columns[0]) == 1:
        raise columns[0].error(0, f"{quote(first[0])} stands alone, like a header with no outputs under it.")
    most = min(_MOST_TITLE_ROWS, len(columns[0]) - 1)
    start = next((row for row in range(most) if _recurs(table, other, row)), most)
    while start and not any(_row(table, start - 1)):
        start -= 1
    if start == 0:
        return table.having(columns)

    frequencies = Counter(zip(*(column.sliced(start).head() for column in columns[:20]), strict=True))
    singles = sum(count == 1 for count in frequencies.values())
    # If outputs are often unique, a unique first row may well be one.
    telling = singles <= frequencies.total() / 20 and frequencies.total() >= 10 and start < most
    known = other is not None and first == (
        _row(other, 0) if other.header_unsure else [c.name for c in other.columns]
    )
    if not (telling or known or _USUAL_NAMES.intersection(first) or "" in first):
        problem = f"{quote(first[0])} may be a header or an output. Set columns.header to true or false."
        raise columns[0].error(0, problem)
    if not telling or ((known or _USUAL_NAMES.intersection(first)) and not _has_title(table, other, start)):
        start = 1
    if start > 1:
        _note_titles(source, start - 1, first[0])
    return _with_header_above(table, start)


def settle_dataset_header(table: Table, neighbour: Table | None) -> Table:
    """In a dataset of words, takes the first row for the header unless it recurs or the neighbour lacks it.

    Records are often unique, so frequencies cannot tell a header as they do among outputs. Two
    neighbours get the same answer, or they would differ in more than one record.
    """
    if not table.header_unsure or len(table.columns[0]) == 1:
        return settle_header(table, None)
    tables = [table, neighbour] if neighbour and neighbour.header_unsure else [table]
    if any(_row(each, 0) != _row(table, 0) or _recurs(each, None, 0) for each in tables):
        return table.having(table.columns)
    return _with_header_above(table, 1)


def _with_header_above(table: Table, start: int) -> Table:
    named = zip(table.columns, _row(table, start - 1), strict=True)
    return table.having([replace(column.sliced(start), name=name) for column, name in named])


def _has_title(table: Table, other: Table | None, start: int) -> bool:
    """Whether `start` unique rows are a title and a header, and not a header and rare outputs."""
    lines = table.columns[0].lines
    if not any(_row(table, 1)) or lines[start - 1] - lines[0] >= start:
        return True
    return bool(other and start <= len(other.columns[0]) and _row(table, start - 1) == _row(other, start - 1))


def _row(table: Table, row: int) -> list[str]:
    return [str(column.values[row]).strip(printed.PADDING) for column in table.columns]


def _recurs(table: Table, other: Table | None, row: int) -> bool:
    """Whether the row is data: it holds values, or words that also stand further down on either side."""
    columns, cells = table.columns[:20], [column.values[row] for column in table.columns[:20]]
    if not any(cells):
        return False
    letters = {cell.lower() for cell in columns[0].sliced(row).head(20)}
    if (
        all(printed.kind_of(cell) != "word" for cell in cells)
        or letters <= {"t", "f"}
        or letters <= {"y", "n"}
    ):
        return True
    rest = [column.values[row + 1 : _ROWS_SEARCHED] for column in columns]
    if other:
        skipped = max(row + 1, min(10, len(other.columns[0]) // 4)) if other.header_unsure else 0
        rest += [peer.values[skipped:_ROWS_SEARCHED] for peer in other.columns[:20] if peer.is_text]
    forms = [{cell, cell.strip(printed.PADDING)} for cell in cells if cell]
    return all(any((values == form).any() for values in rest for form in either) for either in forms)
