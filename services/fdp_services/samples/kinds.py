"""Gives a column of one side and its counterpart on the other one reading.

Whatever is merged here (spellings of NA, of booleans, of one number) is merged on both sides alike.
That is post-processing, and cannot make a true claim look false.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fdp_services.samples.agreement import agreeing, types_of
from fdp_services.samples.spellings import PADDING, dotted_thousands, kind_of
from fdp_services.samples.table import HEAD_ROWS, Column, Typed, as_list, quote

if TYPE_CHECKING:
    from fdp_services.samples.cells import Parsed

_DECORATED_NUMBER = re.compile(r"[^\w]{0,3}(?:[A-Z]{3} ?)?[0-9][0-9 ,']*(?:[.,][0-9]+)?[^0-9]{0,6}")
_WIDEST_TEXT_ARRAY = 32
_WORDS_ALLOWED = "If words are outputs too, set columns.kind to mixed."


def settle(first: Column, second: Column, kind: str | None) -> tuple[Typed, Typed]:
    columns = (first, second) if kind == "mixed" else _unwrapped(first, second)
    if first.is_text or second.is_text or _spells_values(columns, kind):
        d, d_prime = _settle_text(columns, kind)
    else:
        d, d_prime = _settle_typed(columns, kind)
    return agreeing(columns, d, d_prime, kind)


def _unwrapped(first: Column, second: Column) -> tuple[Column, Column]:
    """Lists of one value as that value, as in an array of shape (n, 1), unless there are longer lists."""
    wrapped = [
        isinstance(column.values, list) and all(type(row) is list and len(row) == 1 for row in column.values)
        for column in (first, second)
    ]
    pairs = list(zip((first, second), wrapped, strict=True))
    if not any(wrapped) or any(not ones and _holds_lists(c) for c, ones in pairs):
        return first, second
    d, d_prime = (replace(c, values=[row[0] for row in c.values]) if ones else c for c, ones in pairs)
    return d, d_prime


def _holds_lists(column: Column) -> bool:
    return (
        any(cell.lstrip().startswith("[") for cell in column.head())
        if column.is_text
        else list in types_of(column.values)
    )


def _spells_values(columns: tuple[Column, Column], kind: str | None) -> bool:
    """Whether the strings of a typed file stand for numbers or booleans, as R's "NA" and "Inf" do."""
    types = types_of(columns[0].values) | types_of(columns[1].values)
    if str not in types or kind in ("text", "mixed"):
        return False
    allowed = {"empty", "missing", "boolean" if bool in types and not types & {int, float} else "number"}
    for rows in (HEAD_ROWS, max(map(len, columns))):
        strings = {value for column in columns for value in column.head(rows) if type(value) is str}
        if not all(kind_of(text) in allowed for text in strings):
            return kind == "numbers"
    fractions = any(kind_of(text) == "number" and "." in text for text in strings)
    return kind == "numbers" or fractions or bool(types & {int, float, bool})


def _settle_typed(columns: tuple[Column, Column], kind: str | None) -> list[Typed]:
    types = [types_of(column.values) - {type(None)} for column in columns]
    for side, column in enumerate(columns):
        if kind is None and types[side] == {str} and types[1 - side] and types[1 - side] <= {int, float}:
            row = next(row for row, value in enumerate(column.values) if value is not None)
            raise _words_against_numbers(column, row, str(column.values[row]), columns[1 - side])
    if kind is None and types[0] & types[1] & {list, dict} and any(type(c.values) is list for c in columns):
        return _settle_entries(columns)
    if kind is None and str in types[0] | types[1]:
        return [_composed(column.values) for column in columns]
    return [column.values for column in columns]  # type: ignore[misc]


def _composed(values: Any) -> Typed:
    """Strings with each accented letter as one character, however it was stored."""
    texts = {value for value in as_list(values) if type(value) is str}
    if all(unicodedata.is_normalized("NFC", text) for text in texts):
        return values
    return [unicodedata.normalize("NFC", value) if type(value) is str else value for value in as_list(values)]


def _settle_entries(columns: tuple[Column, Column]) -> list[Any]:
    """Holds strings inside lists and objects to the same rules, key by key."""

    def entries(output: Any) -> Iterable[tuple[Any, Any]]:
        return output.items() if type(output) is dict else enumerate(output) if type(output) is list else ()

    if not any(type(entry) is str for c in columns for output in c.head(100) for _, entry in entries(output)):
        return [column.values for column in columns]
    sides = [[copy(output) for output in as_list(column.values)] for column in columns]
    rows: dict[Any, tuple[list[int], list[int]]] = {}
    for side, outputs in enumerate(sides):
        for row, output in enumerate(outputs):
            for key, _ in entries(output):
                rows.setdefault(key, ([], []))[side].append(row)
    for key, places in rows.items():
        values = [[outputs[row][key] for row in where] for outputs, where in zip(sides, places, strict=True)]
        # A key that few outputs have says too little about its type.
        if min(map(len, values)) * 2 > min(map(len, sides)) and str in types_of(values[0]) | types_of(
            values[1]
        ):
            d, d_prime = (
                replace(column, values=entry, lines=np.asarray(column.lines)[where])
                for column, entry, where in zip(columns, values, places, strict=True)
            )
            for outputs, where, settled in zip(sides, places, settle(d, d_prime, None), strict=True):
                for row, value in zip(where, as_list(settled), strict=True):
                    outputs[row][key] = value
    return sides


def _words_against_numbers(column: Column, row: int, word: str, other: Column) -> Exception:
    return column.error(
        row,
        f"{quote(word)} is text, but the other side ({other.source.name}) holds numbers. "
        f"Check that both hold the same column and notation. {_WORDS_ALLOWED}",
    )


def _settle_text(columns: tuple[Column, Column], kind: str | None) -> list[Typed]:
    from fdp_services.samples.cells import parse_column, text_of

    if kind == "text":
        return [text_of(column).str.strip_chars(PADDING).replace("", None).to_list() for column in columns]
    sides = [parse_column(column) for column in columns]
    others = [value for side in sides for value in side.values]
    if not others:
        for side, other in (sides, sides[::-1]):
            _refuse_thousandths(side, other)
        return [side.numbers for side in sides]
    if all(type(value) is bool for value in others) and all(
        np.isin(side.present, (0, 1)).all() for side in sides
    ):
        return [_booleans(side) for side in sides]
    if kind != "mixed":
        _refuse_stray_words(sides, kind)
        if not _is_mixed(sides):
            return _categories(sides)
    return [side.merged(side.values) for side in sides]


def _refuse_thousandths(side: "Parsed", other: "Parsed") -> None:
    """Catches 1.613 on one side for the 1613 of the other."""
    column, theirs = side.column, other.numbers
    if not column.is_text or column.source.layout.decimal or not isinstance(theirs, np.ndarray):
        return
    head = column.head(20)
    dotted = all(re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", cell) for cell in head)
    if dotted and theirs.dtype.kind in "iu" and theirs.min() <= 1000 * float(head[0]) <= theirs.max():
        raise column.error(0, dotted_thousands(head[0]))


def _booleans(side: "Parsed") -> Typed:
    truths = np.array(side.numbers, float)
    truths[side.rows] = np.array(side.values, float)[side.codes]
    if np.isnan(truths).any():
        return [None if math.isnan(truth) else truth == 1 for truth in truths.tolist()]
    return truths == 1


def _refuse_stray_words(sides: list["Parsed"], kind: str | None) -> None:
    words = [side.count(str, bool) for side in sides]
    values = [len(side.present) + side.count(list, dict) for side in sides]
    for at in sorted((0, 1), key=lambda at: values[at] == 0):
        side = sides[at]
        if not words[at]:
            continue
        if values[at] >= words[at] or kind == "numbers":
            row, word = side.first(str, bool)
            what = "a list or an object" if side.count(list, dict) else "a number"
            hint = (
                " If the table starts below it, set columns.skip_rows."
                if row < 30 and side.column.is_text
                else ""
            )
            if kind_of(word) == "number":
                hint = " Its decimal mark differs from the others'; columns.decimal says which is meant."
            raise side.column.error(
                row, f"{quote(word)} is not {what}. Mend or remove it.{hint} {_WORDS_ALLOWED}"
            )
        if values[1 - at] >= max(words[1 - at], 1) and not words[1 - at]:
            raise _words_against_numbers(side.column, *side.first(str, bool), sides[1 - at].column)
        sample = side.texts[:HEAD_ROWS]
        decorated = sum(map(bool, map(_DECORATED_NUMBER.fullmatch, sample)))
        if len(sample) > min(30, 0.6 * words[at]) and decorated > 0.9 * len(sample):
            row, word = side.first(str, bool)
            problem = (
                f"{quote(word)} is not a plain number. Remove the unit or sign, or set columns.kind to text."
            )
            raise side.column.error(row, problem)


def _is_mixed(sides: list["Parsed"]) -> bool:
    """Whether cells among the words must be parsed for the sides to agree. Integers may be mere names."""
    if any(side.count(list, dict) or not isinstance(side.numbers, np.ndarray) for side in sides):
        return True
    if any(not side.column.is_text and len(side.present) for side in sides):
        return True
    if any((side.present != np.round(side.present)).any() for side in sides):
        return True
    spellings = [
        {text for text, value in zip(s.texts, s.values, strict=True) if type(value) is bool} for s in sides
    ]
    return all(2 * side.count(bool) > len(side.column) for side in sides) and not spellings[0] & spellings[1]


def _categories(sides: list["Parsed"]) -> list[Typed]:
    from fdp_services.samples.cells import text_of

    vocabularies = [[unicodedata.normalize("NFC", text) for text in side.texts] for side in sides]
    outputs: list[Typed] = []
    for side, words, theirs in zip(sides, vocabularies, map(set, reversed(vocabularies)), strict=True):
        _check_spelling(side, words, theirs, sides)
        # An array gives every row four bytes for each letter of the longest word.
        letters = min(_WIDEST_TEXT_ARRAY, side.column.source.limits.max_bytes // (4 * len(side.column)))
        if len(side.rows) == len(side.column) and max(map(len, words)) <= letters:
            outputs.append(np.array(words).take(side.codes))
            continue
        merged, cells = side.merged(words), text_of(side.column)
        for row, value in enumerate(merged):
            if type(value) in (int, float):
                merged[row] = cells[row].strip(PADDING)
        if None in merged:
            side.column.source.note(
                "Empty cells and spellings of NA were read as null; columns.kind text keeps them."
            )
        outputs.append(merged)
    return outputs


def _check_spelling(side: "Parsed", words: list[str], theirs: set[str], sides: list["Parsed"]) -> None:
    """Refuses a word that the other side seems to hold in another character set or letter case."""
    alike = len({other.column.source.encoding for other in sides}) == 1
    folded = {word.casefold() for word in theirs - set(words)}
    foreign = not all(word.isascii() for word in theirs - set(words))
    for code, word in enumerate(words):
        if word in theirs:
            continue
        if side.column.source.encoding_guessed and not alike and foreign and not word.isascii():
            problem = (
                "is not on the other side, and may be misread. Name its character set in columns.encoding."
            )
        elif word.casefold() in folded and len(words) < len(side.rows) / 10:
            problem = (
                "is in another letter case on the other side. Spell both alike, or set columns.kind to text."
            )
        else:
            continue
        raise side.column.error(int(side.rows[np.argmax(side.codes == code)]), f"{quote(word)} {problem}")
