"""Tells blank space in a table from missing outputs. To drop real ones would bend the sample."""

from typing import Any

import numpy as np

from fdp_engine.internal import Bools, printed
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
    # A file that spells its missing values does not also leave them blank.
    cells = columns[0].values
    if len(columns) == 1 and not isinstance(cells, np.ndarray):
        missing = cells.str.strip_chars(printed.PADDING).str.to_lowercase().is_in(list(printed.MISSING))
        if (missing.to_numpy() & ~blank).any():
            return
    first = inner[0] if len(inner) else np.argmax(blank)
    problem = f"this and {int(blank.sum()) - 1:,} more rows are blank, and may be missing outputs. {_SETTING}"
    raise columns[0].source.error(problem, int(columns[0].lines[first]))


def _empty_cells(column: Column) -> Bools:
    if isinstance(column.values, np.ndarray):
        return np.zeros(len(column), bool)
    return (column.values.str.strip_chars(printed.PADDING) == "").to_numpy()
