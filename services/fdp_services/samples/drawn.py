"""Tables as database shells, pandas, polars and Markdown draw them, and vectors as R prints them."""

import csv
import io
import re

from fdp_services.samples.table import Source

_RULE = re.compile(r"\s*+(?!│)(?=.*[-─═━]{2})[-+|:= ─-╿]+\s*")
_BARS = re.compile(r"[|│┆┃]")
_ROW_COUNT = re.compile(r"\W*([0-9,]+ (rows?|columns?)\b.*|Time: .*|Run Time.*)")
_FOOTER = re.compile(
    rb"\n(\([0-9]+ rows?\)\s*(Time: .*)?|(Name: .*)?(Length: .*)?dtype: \w+|\[[0-9]+ rows x .*)\s*\Z"
)
_SHORTENED = "the table was shortened when it was printed, so values are cut from it. Save it as CSV instead."


def undrawn(source: Source, data: bytes) -> bytes:
    """A drawn table as tab-separated text with the same line numbers. Other text stays as it is."""
    if re.match(rb" *\[1\] +\S", data):
        source.note("It was read as a vector that R printed.")
        source.unit = "value"
        return b"\n".join(re.findall(rb'"[^"\n]*"|\S+', re.sub(rb"(?m)^ *\[[0-9]+\]", b"", data)))
    if footer := _FOOTER.search(data, max(len(data) - 200, 0)):
        data = data[: footer.start() + 1]
        if re.search(rb"(?m)(^| )\.\.\.( |\r?$)", data):
            raise source.error(_SHORTENED)
    head = data[:100_000].decode(errors="ignore").split("\n")[:8]
    rule = next((at for at, line in enumerate(head) if _RULE.fullmatch(line)), None)
    if rule is None or source.layout.delimiter or source.format == "xlsx":
        return data
    boxed = not head[rule].strip().startswith("-")
    if not (boxed or "-+-" in head[rule] or footer):
        return data

    lines = data.decode().rstrip("\r\n").split("\n")
    # A rule under a row of cells ends the header. Rows between its names and that rule give types.
    filled = [
        at
        for at, line in enumerate(lines[:12])
        if not _RULE.fullmatch(line) and (_BARS.search(line) or not boxed)
    ]
    names = (filled[0] if boxed else rule - 1) if filled else -1
    under = next(
        (at for at in range(names + 1, min(names + 6, len(lines) - 1)) if _RULE.fullmatch(lines[at])), None
    )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    for at, line in enumerate(lines):
        line = line.strip() if boxed else line
        is_cells = (at == names or at > (under or names)) and not _RULE.fullmatch(line)
        if at >= len(lines) - 4 and _ROW_COUNT.fullmatch(line.strip()):
            is_cells = False
        if not is_cells or (boxed and not _BARS.match(line)):
            text.write("#\n")
            continue
        cells = [cell.strip() for cell in _BARS.split(line[1:-1] if boxed else line)]
        if any(cell in ("·", "…") or cell.endswith("…") for cell in cells):
            raise source.error(_SHORTENED, at + 1)
        # polars puts quotation marks around strings.
        writer.writerow(cell[1:-1] if re.fullmatch('".*"', cell) else cell for cell in cells)
    source.note("It was read as a printed table, without its borders.")
    known = {"delimiter": "\t", "header": under is not None, "skip_rows": None}
    source.layout = source.layout.model_copy(update=known)
    return text.getvalue().encode()
