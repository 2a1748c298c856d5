"""Turns cells into values. polars takes the plain numbers, and each other spelling is parsed once."""

import json
import math
import re
from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from fdp_engine.internal import EXACT_INTEGERS, Ints, Rows, printed, recording
from fdp_services.samples.table import HEAD_ROWS, Column, objects, quote

_MANY = 200_000
_DECORATED_NUMBER = re.compile(r"[^\w]{0,3}(?:[A-Z]{3} ?)?[0-9][0-9 ,']*(?:[.,][0-9]+)?[^0-9]{0,6}")


def parse_cells(column: Column, *, strict: bool) -> Rows:
    """The column's values. If `strict`, a word among numbers is an error."""
    cells = column.values if isinstance(column.values, pl.Series) else _as_text(column.values)
    head = cells[:HEAD_ROWS].to_list()
    if any(cell != cell.strip(printed.PADDING) for cell in head):
        cells = cells.str.strip_chars(printed.PADDING)
    if column.source.layout.kind == "text":
        codes, texts = _distinct(cells)
        return objects([text or None for text in texts])[codes]
    if (digits := _digit_vectors(column, cells)) is not None:
        return digits

    if all(printed.kind_of(cell) != "number" for cell in head[:100]):
        codes, texts, values = _parse_distinct(column, cells, column.source.layout.decimal or ".")
        if {int, float}.isdisjoint(map(type, values)) and any(value is not None for value in values):
            if strict:
                _refuse_words(column, range(len(cells)), codes, values)
            return _without_numbers(texts, values)[codes]

    decimal, plain, floats = _plain_numbers(column, cells)
    rows = floats.is_null().arg_true().to_numpy()
    codes, texts, values = _parse_distinct(column, cells.gather(rows), decimal)
    numbers = _numbers(column, plain, floats.to_numpy(writable=True), rows, codes, values)
    others = np.array([value is not None and type(value) not in (int, float) for value in values], bool)
    if not others.any():
        return numbers
    if strict:
        _refuse_words(column, rows, codes, values)
    merged = numbers.astype(object)
    merged[numbers != numbers] = None
    merged[rows] = objects(values)[codes]
    return recording.packed(merged.tolist())


def _as_text(values: Rows) -> pl.Series:
    texts = (value if isinstance(value, str) else json.dumps(value, default=str) for value in values.tolist())
    return pl.Series([text.encode(errors="backslashreplace").decode() for text in texts], dtype=pl.String)


def _without_numbers(texts: list[str], values: list[Any]) -> Rows:
    """Among other words, `no` and `none` are words too."""
    if str in map(type, values) and {list, dict}.isdisjoint(map(type, values)):
        return objects([text or None for text in texts])
    if list in map(type, values) and all(value == {} for value in values if type(value) is dict):
        values = [[] if value == {} else value for value in values]  # Postgres prints an empty array so.
    return recording.packed(values)


def _digit_vectors(column: Column, cells: pl.Series) -> Rows | None:
    """Equally long strings of bits, or of more digits than anyone counts with, as vectors of their digits."""
    length = len(cells[0]) if len(cells) else 0
    if not 8 <= length <= column.source.limits.max_width or not cells[0].isdigit():
        return None
    if not cells.str.contains(f"^[{'01' if length < 100 else '0-9'}]{{{length}}}$").all():
        return None
    if 10**length <= 10 * EXACT_INTEGERS and not cells.str.starts_with("0").any():
        return None
    column.source.check_shape(len(cells), length)
    column.source.note(f"Each string of {length:,} digits in {column.title} was read as a vector of digits.")
    return np.frombuffer(cells.str.join().item().encode(), np.uint8).reshape(-1, length) - np.uint8(ord("0"))


def _distinct(cells: pl.Series) -> tuple[Ints, list[str]]:
    """Each cell's index into the distinct texts, and those texts."""
    if cells.is_empty():
        return np.empty(0, np.int64), []
    # The first rows of a long column mostly hold all its words, which spares a pass.
    for known in (cells[: _MANY // 10], cells):
        distinct = _on_all_cores(known, pl.all().unique()).sort()
        coded = _on_all_cores(cells, pl.all().cast(pl.Enum(distinct), strict=False).to_physical())
        if not coded.has_nulls():
            break
    return coded.to_numpy(), distinct.str.strip_chars(printed.PADDING).to_list()


def _parse_distinct(column: Column, cells: pl.Series, decimal: str) -> tuple[Ints, list[str], list[Any]]:
    codes, texts = _distinct(cells)
    if any(text.endswith(("]", "}", ")")) for text in texts):
        marks = pl.Series(texts).str.count_matches(r"[,:\[{(]|\d\.? ").to_numpy()
        column.source.check_objects(int(marks @ np.bincount(codes, minlength=len(marks))))
    values = []
    for text in texts:
        try:
            values.append(printed.parse_cell(text, decimal, column.source.limits.max_json_depth))
        except printed.ShortenedError as error:
            raise column.error(_row_of(column, text), str(error)) from None
    return codes, texts, values


def _row_of(column: Column, text: str) -> int:
    cells = column.values if isinstance(column.values, pl.Series) else _as_text(column.values)
    return int((cells.str.strip_chars(printed.PADDING) == text).arg_max() or 0)


def _on_all_cores(cells: pl.Series, expression: pl.Expr) -> pl.Series:
    query = cells.to_frame().lazy().select(expression)
    return query.collect(engine="streaming" if len(cells) > _MANY else "in-memory").to_series()


def _plain_numbers(column: Column, cells: pl.Series) -> tuple[str, pl.Series, pl.Series]:
    """The decimal mark, the cells with a dot for it, and the floats that polars can read from those."""
    as_floats = pl.all().cast(pl.Float64, strict=False)
    decimal: str | None = column.source.layout.decimal if column.is_text else "."
    if decimal != ",":
        floats = _on_all_cores(cells, as_floats)
        if decimal or not floats.has_nulls() or _find_decimal(column, cells, floats) == ".":
            return ".", cells, floats
    column.source.decimal = ","
    # A dot groups thousands here, which is left to `parse_cell`.
    plain = cells.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
    return ",", plain, _on_all_cores(plain, as_floats)


def _find_decimal(column: Column, cells: pl.Series, floats: pl.Series) -> str:
    """The mark under which more cells are numbers. The rest are then stray words."""
    unread = cells.filter(floats.is_null())
    marked = unread.filter(unread.str.contains(r"^[^\p{L}]*[0-9][,.][0-9]|^-?,[0-9]"))[:HEAD_ROWS].to_list()
    if not marked:
        return "."
    dotted = cells.filter(cells.str.contains(".", literal=True))[:HEAD_ROWS].to_list()
    votes = Counter(map(printed.decimal_marks, marked + [cell for cell in dotted if "," not in cell]))
    if votes[","] != votes["."]:
        return max(",.", key=votes.__getitem__)
    either = next((cell for cell in marked if "," in cell and printed.decimal_marks(cell) == ".,"), None)
    if either is None or column.source.delimiter == ";":
        return "," if either else "."
    problem = (
        f"the comma in {quote(either)} may mark decimals or thousands. Set columns.decimal to ',' or '.'."
    )
    raise column.error(_row_of(column, either), problem)


def _numbers(
    column: Column, plain: pl.Series, floats: Any, rows: Ints, codes: Ints, values: list[Any]
) -> Rows:
    """Puts the numbers among `values` in their rows, and keeps every digit of a column of integers."""
    if np.isinf(floats).any() and len(long := plain.filter(plain.str.contains(r"^[+-]?[1-9][0-9]{308}"))):
        problem = (
            f"{quote(long[0])} has {len(long[0]):,} digits, too many for a number. "
            "Give all such strings one length to have them read as vectors, or set columns.kind to text."
        )
        raise column.error(_row_of(column, long[0]), problem)
    written = np.isfinite(floats)
    spelled = [float(str(value)) if type(value) in (int, float) else math.nan for value in values]
    floats[rows] = np.array(spelled, float)[codes]
    whole = r"^[+-]?[0-9]+$"
    if any(type(value) is float and math.isfinite(value) for value in values) or not all(
        plain[:end].filter(written[:end]).str.contains(whole).all() for end in (HEAD_ROWS, len(plain))
    ):
        return floats
    finite = np.isfinite(floats)
    if not (np.abs(floats[finite]) >= EXACT_INTEGERS).any():
        return floats.astype(np.int64) if finite.all() else floats
    exact = floats.astype(object)
    exact[written] = objects([int(text.lstrip("0") or 0) for text in plain.filter(written)])
    exact[rows] = objects([math.nan if value is None else value for value in values])[codes]
    return exact


def _refuse_words(column: Column, rows: range | Ints, codes: Ints, values: list[Any]) -> None:
    """Refuses a few words among other values, and numbers with a unit. `codes` are those of `rows`."""
    kind = column.source.layout.kind
    texts = [value for value in values[:HEAD_ROWS] if type(value) is str]
    decorated = len(texts) > 30 and sum(map(bool, map(_DECORATED_NUMBER.fullmatch, texts))) > 0.9 * len(texts)
    only_words = len(codes) == len(column) and {list, dict}.isdisjoint(map(type, values))
    if kind == "mixed" or (only_words and not decorated and kind != "numbers"):
        return
    types = np.array([type(value).__name__ for value in values])[codes]
    is_word = np.isin(types, ("str", "bool"))
    words, missing = int(is_word.sum()), int((types == "NoneType").sum())
    if not words or (2 * words > len(column) - missing and not decorated and kind != "numbers"):
        return
    row = int(rows[int(np.argmax(is_word))])
    word = column.sliced(row).head(1)[0]
    expected = "a list or an object" if np.isin(types, ("list", "dict")).any() else "a number"
    problem = f"{quote(word)} is not {expected}."
    if decorated:
        raise column.error(row, f"{problem} Remove the unit or sign, or set columns.kind to text.")
    if str(word).strip() in ("...", "..", "…"):
        raise column.error(row, str(printed.ShortenedError()))
    if printed.kind_of(str(word)) == "number":
        problem += " Its decimal mark differs from the others'; columns.decimal says which is meant."
    problem += " Mend or remove it. If words are outputs too, set columns.kind to mixed"
    raise column.error(
        row, problem + ("; if the table starts below, columns.skip_rows." if row < 30 else ".")
    )
