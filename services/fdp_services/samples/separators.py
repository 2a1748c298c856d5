"""Recognises what separates the cells of a text file, and cuts lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator

from fdp_engine.internal import printed
from fdp_services.samples.selection import counts_up
from fdp_services.samples.table import Source, quote

Row = tuple[int, list[str]]
"""A line's number and its cells. A blank line has none."""

NO_DELIMITER = "\x1f"

_TOKEN = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t\r\n]+)')
_ONLY_IN_ONE_NUMBER = re.compile(r"[, ]0[0-9]|^-0,|,[0-9]{2,}[eE]")
_ENOUGH_ROWS = 50
_LONGEST_LINE = 1 << 24

csv.field_size_limit(_LONGEST_LINE)


def is_comment(line: str) -> bool:
    """`#N/A` and `#ff0000` are values."""
    return line.startswith(("# ", "##", "#\t", "```")) or line.rstrip() == "#"


def split_rows(
    source: Source, lines: Iterable[str], delimiter: str, first: int, *, strict: bool
) -> Iterator[Row]:
    """The rows of `lines`, numbered from `first`, without comments."""
    if delimiter == " ":
        for number, line in enumerate(lines, first):
            if not is_comment(line):
                _check_width(source, line, delimiter)
                tokens = _TOKEN.findall(line.rstrip("\r\n"))
                yield number, [bare or quoted.replace('""', '"') for quoted, bare in tokens]
        return

    number = first
    comment = False

    def checked() -> Iterator[str]:
        nonlocal comment
        for at, line in enumerate(lines, first):
            _check_width(source, line, delimiter)
            if at == number:
                comment = is_comment(line)
                if comment or (delimiter not in line and not line.strip(printed.PADDING)):
                    line = "\n"
            yield line

    reader = csv.reader(checked(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            if not comment:
                yield number, cells
            number = first + reader.line_num
    except csv.Error:
        problem = "a quotation mark is not closed at the end of its cell. Mend the line."
        raise source.error(problem, number) from None


def _check_width(source: Source, line: str, delimiter: str) -> None:
    if len(line) > source.max_columns and '"' not in line[:100]:
        cells = line.split(None if delimiter == " " else delimiter, source.max_columns)
        if len(cells) > source.max_columns:
            raise source.too_wide()
    if len(line) >= _LONGEST_LINE:
        raise source.too_large("the length of a line", _LONGEST_LINE, "Write one output per line.")


def find_delimiter(source: Source, lines: list[tuple[int, str]]) -> str:
    """The separator that gives the most numbers. `lines` are the first, less blanks and comments."""
    # Titles have their own punctuation, so the first lines have no vote.
    body = [line for _, line in lines[min(10, len(lines) // 2) :]]
    if all(printed.kind_of(line) in ("structure", "missing") for line in body[:50]) or all(
        line.endswith(")") and printed.kind_of(line) == "number" for line in body[:50]
    ):
        return NO_DELIMITER
    shares = {
        delimiter: share
        for delimiter in "\t;|, "
        if any(delimiter in line for line in body)
        and (share := _share_of_values(source, body, delimiter)) is not None
    }
    best = max(shares, key=shares.__getitem__, default=NO_DELIMITER)
    if best in ", " and _one_number_a_line(source, lines, best):
        return NO_DELIMITER
    return best


def _share_of_values(source: Source, body: list[str], delimiter: str) -> float | None:
    """The share of cells that are no words, or None if `delimiter` does not make a table of the lines."""
    rows = [cells for _, cells in split_rows(source, body[:200], delimiter, 1, strict=False)]
    kinds = [printed.kind_of(cell) for cells in rows for cell in cells[:50]]
    share = 1 - kinds.count("word") / max(len(kinds), 1)
    several = sum(len(cells) > 1 for cells in rows)
    if delimiter == " ":
        # Words hold spaces too, as in "New York" or "group 3".
        quoted = all(line.startswith('"') for line in body)
        labelled = share >= 0.5 and (source.part == "samples" or not source.name.lower().endswith(".csv"))
        if not (share > 0.95 or ((quoted or labelled) and several == len(rows))):
            return None
    return share if several > len(rows) / 2 or (several and (share == 1 or source.layout.ragged)) else None


def _one_number_a_line(source: Source, lines: list[tuple[int, str]], delimiter: str) -> bool:
    """Whether "1,5" or "1 500" is one number and not two."""
    lines = [
        (number, line)
        for number, line in lines
        if printed.kind_of(line.strip('"')) not in ("empty", "missing")
    ]
    if not lines or (lines[0][1] == ",0" and delimiter == ","):
        return False
    start = next((at for at, (_, line) in enumerate(lines) if printed.decimal_marks(line)), len(lines))
    body = [
        (number, line) for number, line in lines[start:] if printed.decimal_marks(line) and delimiter in line
    ]
    others = sum(printed.kind_of(line) == "word" for _, line in lines[start:])
    if not body or start > 20 or others > (len(lines) - start) / 20 + (len(body) > 2):
        return False
    texts = [line for _, line in body]
    if any(map(_ONLY_IN_ONE_NUMBER.search, texts)) or source.layout.decimal == ",":
        return True
    if counts_up([text.partition(delimiter)[0] for text in texts]) and len(texts) > (9 if start else 2):
        return False
    if source.part == "samples" or source.layout.ragged:
        return False
    some_whole = len(body) < len(lines) - start - others
    if delimiter == " ":
        return some_whole or any("," in text for text in texts)
    if start and not printed.decimal_marks(lines[start - 1][1].partition(",")[0]):
        return len(next(csv.reader([lines[start - 1][1][:1000]]))) == 1
    if start or any(" " in text for text in texts):
        return not start
    if source.layout.decimal == "." or any("." in line for _, line in lines[start:]):
        return some_whole
    # Decimals would show a leading zero by now, or if there is only one, every digit.
    tails = {text.partition(",")[2] for text in texts}
    if len(body) >= _ENOUGH_ROWS and not some_whole and (len(tails) < 9 or max(map(len, tails)) > 1):
        return False
    number, line = body[0]
    raise source.error(
        f"{quote(line)} may be one number or two. Set columns.decimal to ',' for one with a decimal comma, "
        "or columns.delimiter to ',' for two columns.",
        number,
    )
