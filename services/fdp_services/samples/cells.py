"""Parses a column of text. polars takes the plain numbers, and each other spelling is parsed once."""

import json
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fdp_engine.internal import EXACT_INTEGERS, Ints
from fdp_services.samples.spellings import LETTERS, PADDING, decimal_marks, kind_of, parse_cell
from fdp_services.samples.table import HEAD_ROWS, Column, Typed, as_list, quote

_MANY = 200_000


@dataclass(frozen=True)
class Parsed:
    """A column as numbers, and beside them whatever is neither a number nor missing."""

    column: Column
    numbers: Typed
    """NaN where the cell is missing or one of the others."""
    rows: Ints
    """The rows of the others."""
    codes: Ints
    """For each of those rows, an index into `texts` and `values`."""
    texts: list[str]
    values: list[Any]

    def count(self, *types: type) -> int:
        holding = [type(value) in types for value in self.values]
        if all(holding) or not any(holding):
            return len(self.rows) * any(holding)
        return int(self._holding(types).sum())

    def first(self, *types: type) -> tuple[int, str]:
        at = int(np.argmax(self._holding(types)))
        return int(self.rows[at]), self.texts[self.codes[at]]

    def _holding(self, types: tuple[type, ...]) -> Any:
        return np.array([type(value) in types for value in self.values], bool)[self.codes]

    @cached_property
    def present(self) -> Any:
        """The numbers, without the NaNs."""
        numbers = np.asarray(self.numbers if len(self.rows) < len(self.column) else [])
        return numbers[numbers == numbers]

    def merged(self, values: list[Any]) -> list[Any]:
        """The numbers with `values` in place of the others, and None where a cell is missing."""
        merged = [None if number != number else number for number in as_list(self.numbers)]
        for row, code in zip(self.rows.tolist(), self.codes.tolist(), strict=True):
            merged[row] = values[code]
        return merged


def text_of(column: Column) -> pl.Series:
    """The cells as text, whatever the file's format."""
    if not isinstance(column.values, np.ndarray | list):
        return column.values
    texts = (
        value if isinstance(value, str) else json.dumps(value, default=str)
        for value in as_list(column.values)
    )
    return pl.Series([text.encode(errors="backslashreplace").decode() for text in texts], dtype=pl.String)


def parse_column(column: Column) -> Parsed:
    values, none = column.values, np.empty(0, np.int64)
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiu":
        return Parsed(column, values, none, none, [], [])

    cells = text_of(column)
    head = cells[:HEAD_ROWS].to_list()
    if any(cell != cell.strip(PADDING) for cell in head):
        cells = cells.str.strip_chars(PADDING)
    if all(kind_of(cell) in ("word", "boolean") for cell in head[:100]):
        codes, texts, parsed = _parse_distinct(column, cells, ".")
        if all(type(value) in (str, bool) for value in parsed):
            numbers = np.broadcast_to(np.nan, len(cells))
            return Parsed(column, numbers, np.arange(len(cells)), codes, texts, _with_letters(texts, parsed))

    decimal, plain, floats = _plain_numbers(column, cells)
    rows = floats.is_null().arg_true().to_numpy().astype(np.int64)
    codes, texts, parsed = _parse_distinct(column, cells.gather(rows), decimal)
    exact = _with_exact_integers(plain, floats.to_numpy(writable=True), rows, codes, parsed)

    is_other = np.array([value is not None and type(value) not in (int, float) for value in parsed], bool)
    kept, others = np.flatnonzero(is_other).tolist(), is_other[codes]
    texts, parsed = [texts[at] for at in kept], [parsed[at] for at in kept]
    codes = (np.cumsum(is_other) - 1)[codes[others]]
    return Parsed(column, exact, rows[others], codes, texts, _with_letters(texts, parsed))


def _plain_numbers(column: Column, cells: pl.Series) -> tuple[str, pl.Series, pl.Series]:
    """The decimal mark, the cells with a dot for it, and the floats that polars can read from those."""
    decimal: str | None = column.source.layout.decimal if column.is_text else "."
    if decimal != ",":
        floats = _floats(cells)
        if decimal or not floats.has_nulls() or _find_decimal(column, cells, floats) == ".":
            return ".", cells, floats
    column.source.decimal = ","
    # A dot groups thousands here, which is left to `parse_cell`.
    plain = cells.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
    return ",", plain, _floats(plain)


def _parse_distinct(column: Column, cells: pl.Series, decimal: str) -> tuple[Ints, list[str], list[Any]]:
    """Each cell's index into the distinct texts, those texts, and their values."""
    if cells.is_empty():
        return np.empty(0, np.int64), [], []
    # The first rows of a long column mostly hold all its words, which spares a pass.
    for known in (cells[:_MANY], cells):
        distinct = _on_all_cores(known, pl.all().unique()).sort()
        coded = _on_all_cores(cells, pl.all().cast(pl.Enum(distinct), strict=False).to_physical())
        if not coded.has_nulls():
            break
    codes = coded.to_numpy()
    texts = [text.strip(PADDING) for text in distinct]
    if any(text.startswith(("[", "{", "(")) for text in texts):
        marks = distinct.str.count_matches(r"[,:\[{(]|\d ").to_numpy()
        column.source.check_objects(int(marks @ np.bincount(codes, minlength=len(marks))))
    return codes, texts, [parse_cell(text, decimal, column.source.limits.max_json_depth) for text in texts]


def _with_letters(texts: list[str], values: list[Any]) -> list[Any]:
    letters = next((pair for pair in LETTERS if all(text.lower() in pair for text in texts)), None)
    return [letters[text.lower()] for text in texts] if letters else values


def _on_all_cores(cells: pl.Series, expression: pl.Expr) -> pl.Series:
    query = cells.to_frame().lazy().select(expression)
    return query.collect(engine="streaming" if len(cells) > _MANY else "in-memory").to_series()


def _floats(cells: pl.Series) -> pl.Series:
    if len(cells) <= _MANY:
        return cells.cast(pl.Float64, strict=False)
    return _on_all_cores(cells, pl.all().cast(pl.Float64, strict=False))


def _with_exact_integers(plain: pl.Series, numbers: Any, rows: Ints, codes: Ints, parsed: list[Any]) -> Typed:
    """Puts the `parsed` numbers in their rows, and keeps every digit of a column written as integers."""
    written = np.isfinite(numbers)
    numbers[rows] = np.array([_as_float(value) for value in parsed], float)[codes]
    integers = r"^[+-]?[0-9]{1,400}$"
    if (
        any(type(value) is float and math.isfinite(value) for value in parsed)
        or not plain[:HEAD_ROWS].filter(written[:HEAD_ROWS]).str.contains(integers).all()
        or not plain.filter(written).str.contains(integers).all()
    ):
        return numbers
    finite = np.isfinite(numbers)
    if not (np.abs(numbers[finite]) >= EXACT_INTEGERS).any():
        return numbers.astype(np.int64) if finite.all() else numbers

    exact = [
        int(text) if whole else number
        for text, whole, number in zip(plain, written.tolist(), numbers.tolist(), strict=True)
    ]
    for row, code in zip(rows.tolist(), codes.tolist(), strict=True):
        if type(parsed[code]) is int:
            exact[row] = parsed[code]
    return (
        np.array(exact, np.int64) if finite.all() and -(2**63) <= min(exact) <= max(exact) < 2**63 else exact
    )


def _as_float(value: Any) -> float:
    return float(str(value)) if type(value) is int else value if type(value) is float else math.nan


def _find_decimal(column: Column, cells: pl.Series, floats: pl.Series) -> str:
    """The mark under which more cells are numbers. The rest are then stray words."""
    unread = cells.filter(floats.is_null())
    marked = unread.filter(unread.str.contains(r"^[^\p{L}]*[0-9][,.][0-9]|^-?,[0-9]"))[:HEAD_ROWS].to_list()
    if not marked:
        return "."
    dotted = cells.filter(cells.str.contains(".", literal=True))[:HEAD_ROWS].to_list()
    votes = Counter(map(decimal_marks, marked + [cell for cell in dotted if "," not in cell]))
    if votes[","] != votes["."]:
        return max(",.", key=votes.__getitem__)
    either = next((cell for cell in marked if "," in cell and decimal_marks(cell) == ".,"), None)
    if either is None:
        return "."
    if column.source.delimiter == ";":
        return ","
    raise column.error(
        int((cells == either).arg_max() or 0),
        f"the comma in {quote(either)} may mark decimals or thousands. Set columns.decimal to ',' or '.'.",
    )
