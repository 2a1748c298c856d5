"""Tells blank space in a table from missing outputs. To drop real ones would bend the sample."""

import math
from typing import Any

import numpy as np

from fdp_engine.internal import Bools
from fdp_services.samples.spellings import MISSING, PADDING
from fdp_services.samples.table import Column, counted

_STRAY_GAPS = 10
_SETTING = "Set columns.blanks to skip or to missing."


def without_blank_rows(columns: list[Column], bare: Bools | None) -> list[Column]:
    """`bare` marks lines with nothing on them; a row of several empty cells still has its delimiters."""
    if bare is None or not len(bare):
        return columns
    source = columns[0].source
    if len(columns) == 1:
        # pandas writes a lone NaN as "", which is a cell and not a blank line.
        skipped, doubtful = np.zeros_like(bare), bare
    else:
        empty = np.ones_like(bare)
        for column in columns:
            if empty.any():
                empty &= _empty_cells(column)
        skipped, doubtful = bare, empty & ~bare

    if source.layout.blanks == "missing":
        doubtful = np.zeros_like(bare)
    elif source.layout.blanks is None and doubtful.any():
        if len(columns) > 1 and _empty_by_chance(columns, doubtful, ~empty):
            doubtful[_inner_rows(doubtful)] = False
        else:
            _refuse_scattered(columns, doubtful)
    skipped = skipped | doubtful
    if not skipped.any():
        return columns
    if inside := len(_inner_rows(skipped)):
        source.note(
            f"Skipped {counted(inside, 'blank row')}; if they are missing outputs, set columns.blanks."
        )
    return [column.where(~skipped) for column in columns]


def _inner_rows(blank: Bools) -> Any:
    """The blank rows that lie between filled ones."""
    filled = np.flatnonzero(~blank)
    return filled[0] + np.flatnonzero(blank[filled[0] : filled[-1]]) if len(filled) else filled


def _empty_by_chance(columns: list[Column], blank: Bools, filled: Bools) -> bool:
    """Whether cells are empty so often that whole rows of them are to be expected."""
    if not filled.any():
        return False
    expected = float(len(blank))
    for column in columns:
        expected *= _empty_cells(column)[filled].mean() if expected else 0
    return expected > len(_inner_rows(blank)) / 10


def _refuse_scattered(columns: list[Column], blank: Bools) -> None:
    """A few gaps, or gaps at even steps, are layout. Many at random look like NaN written as nothing."""
    inner = _inner_rows(blank)
    gaps = inner[np.diff(inner, prepend=-2) > 1]
    many = len(gaps) > min(_STRAY_GAPS, max(4, len(blank) / 10))
    scattered = many and len(np.unique(np.diff(gaps))) > 2
    mostly_blank = blank.sum() > 2 * (~blank).sum() + 100 * _STRAY_GAPS * (len(columns) > 1) + _STRAY_GAPS
    if not (scattered or (mostly_blank and len(np.unique(np.diff(gaps))) != 1)):
        return
    if len(columns) == 1 and (missing_cells(columns[0]) & ~blank).any():
        return
    first = inner[0] if len(inner) else np.argmax(blank)
    problem = f"this and {int(blank.sum()) - 1:,} more rows are blank, and may be missing outputs. {_SETTING}"
    raise columns[0].source.error(problem, int(columns[0].lines[first]))


def _empty_cells(column: Column) -> Bools:
    values = column.values
    if isinstance(values, np.ndarray):
        return np.zeros(len(values), bool)
    if isinstance(values, list):
        return np.array([value is None for value in values], bool)
    return (values.str.strip_chars(PADDING) == "").to_numpy()


def missing_cells(column: Column) -> Bools:
    values = column.values
    if isinstance(values, np.ndarray):
        return (
            np.isnan(values) if values.dtype.kind == "f" and values.ndim == 1 else np.zeros(len(values), bool)
        )
    if isinstance(values, list):
        return np.array(
            [value is None or (type(value) is float and math.isnan(value)) for value in values], bool
        )
    return values.str.strip_chars(PADDING).str.to_lowercase().is_in(list(MISSING)).to_numpy()


def without_padding(columns: list[Column]) -> list[Column]:
    """Cuts off the empty end of the shorter of two sides that stand beside each other."""
    source, height = columns[0].source, len(columns[0])
    if source.layout.blanks == "missing" or not all(
        missing_cells(c.between(height - 1)).all() for c in columns
    ):
        return columns
    missing = np.logical_and.reduce([missing_cells(column) for column in columns])
    if missing.all():
        return columns
    length = height - int(np.argmin(missing[::-1]))
    # A side with missing outputs elsewhere may end in a few by chance.
    if source.layout.blanks is None and missing[:length].mean() ** (height - length) > 1e-6:
        return columns
    if source.layout.blanks is None and not _empty_cells(columns[0].between(length)).all():
        if height - length < 3:
            return columns
        problem = (
            f"the last {height - length:,} values may be missing outputs or only fill the column. {_SETTING}"
        )
        raise columns[0].error(length, problem)
    source.note(f"The last {counted(height - length, 'cell')} of {columns[0].title} only fill the table.")
    return [column.between(0, length) for column in columns]
