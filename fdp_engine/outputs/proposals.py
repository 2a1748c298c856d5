"""Guesses from some tables which families are worth measuring on them. A wrong guess costs only power."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from fdp_engine.outputs.stack import Binned, NumberWithin, RowNumber, Stack, View
from fdp_engine.outputs.table_families import (
    Correlation,
    Counts,
    Means,
    Moments,
    Shape,
    Size,
    TableFamily,
    Variety,
    WordsInCells,
)
from fdp_engine.outputs.text import numbers_in, words_in
from fdp_engine.outputs.values import Path

_FEW_VALUES = 32  # A numeric column with more distinct values is put in bins before it is combined.
_MOST_COMBINATIONS = 128  # Of each sort. More would find leaks in wider tables, and each costs a pass.
_FEW_COLUMNS = 6  # Up to here, triples of columns are counted and pairs are tried as keys.
_CELLS_TO_JUDGE = 32
_NUMBERS_WITHIN = 2  # Enough for both ends of an interval.
_BIN_EXPONENTS = (-3, -2, 0)  # Bin widths in standard deviations, as powers of two; the last is for pairs.


def proposals(stack: Stack, *, by_position: bool) -> list[TableFamily]:
    """The plainest first."""
    names = stack.names
    if by_position and names == [()] and not stack.cells(())[1]:
        return _for_vectors(stack)
    numeric = [name for name in names if not np.isnan(stack.numbers(name)).all()]
    discrete = [name for name in names if name not in numeric or _is_discrete(stack, name)]
    many = [name for name in names if len(stack.codes(name)[1]) > _FEW_VALUES]
    bins = {name: _bins(stack, name) for name in many if name in numeric}
    coarse: list[View] = [bins[name][-1] if name in bins else name for name in names]
    texts = [name for name in many if name not in numeric]
    key = _key(stack, discrete, numeric)

    found: list[TableFamily] = [Means(key, name, is_key=True) for name in numeric if key and name not in key]
    found += [Counts((name,)) for name in names]
    found += [Size(), *map(Moments, numeric)]
    found += [family for name in texts for family in _within_texts(stack, name)]
    found += [Counts((view,)) for views in bins.values() for view in views]
    found += map(Counts, islice(combinations(coarse, 2), _MOST_COMBINATIONS))
    found += map(Counts, combinations(coarse, 3) if len(coarse) <= _FEW_COLUMNS else ())
    found += [Counts(tuple(views)) for views in (key, discrete, coarse, names) if views]
    groupings = [(name,) for name in names if name not in many] + [
        tuple(n for n in names if n not in numeric)
    ]
    means = (Means(by, name) for by in groupings for name in numeric if by and by != key and name not in by)
    found += islice(means, _MOST_COMBINATIONS)
    found += map(Correlation, islice(combinations(numeric, 2), _MOST_COMBINATIONS))
    found += [Shape(name) for name in numeric]
    found += [Variety((name,)) for name in names] + [Variety(tuple(names))] * bool(names)
    found += [Means((name,), RowNumber(), is_key=(name,) == key) for name in discrete]
    if by_position:
        found += [Means((RowNumber(),), name, is_key=True) for name in numeric]
        found += [Counts((RowNumber(), name)) for name in names if name not in numeric]
    return list(dict.fromkeys(found))


def _for_vectors(stack: Stack) -> list[TableFamily]:
    """Few, since every audit of vectors pays for them, and the coordinates already show most."""
    whole = not (stack.numbers(()) > np.floor(stack.numbers(()))).any()
    views: list[View] = [*_bins(stack, ())[:2], *[()] * whole]
    return [Size(), Moments(()), *(Counts((view,)) for view in views), Means((RowNumber(),), (), is_key=True)]


def _is_discrete(stack: Stack, name: Path) -> bool:
    numbers = stack.numbers(name)
    return not (numbers > np.floor(numbers)).any() or 4 * len(stack.codes(name)[1]) <= len(numbers)


def _bins(stack: Stack, name: Path) -> list[Binned]:
    """Powers of two, so that tables which are measured one at a time mostly agree on them."""
    spread = float(np.nanstd(stack.numbers(name)))
    exponent = round(math.log2(spread)) if 1e-300 < spread < 1e300 else 0
    return [Binned(name, 2.0 ** (exponent + step)) for step in _BIN_EXPONENTS]


def _key(stack: Stack, discrete: list[Path], numeric: list[Path]) -> tuple[Path, ...]:
    """Columns that tell the rows of each table apart, with the fewest distinct values over all tables."""
    options = [(name,) for name in discrete] + [tuple(name for name in discrete if name not in numeric)]
    if len(discrete) <= _FEW_COLUMNS:
        options += [*combinations(discrete, 2), *combinations(discrete, max(len(discrete) - 1, 0))]
    options.append(tuple(discrete))
    rows = len(stack.runs)
    keys = [
        option
        for option in dict.fromkeys(options)
        if option
        and not set(numeric) <= set(option)
        and math.prod(len(stack.codes(name)[1]) for name in option) >= stack.lengths.max(initial=0)
        and len(stack.groups(option)[1]) == rows
    ]
    if len(stack.tables) > 1:
        keys.sort(key=lambda option: len(np.unique(stack.keys(option, np.arange(rows)))))
    return keys[0] if keys else ()


def _within_texts(stack: Stack, name: Path) -> Iterator[TableFamily]:
    cells = [cell for cell in stack.cells(name)[1][:_CELLS_TO_JUDGE] if type(cell) is str]
    for place in range(min(max(map(len, map(numbers_in, cells)), default=0), _NUMBERS_WITHIN)):
        yield Moments(NumberWithin(name, place))
    if any(len(words_in(cell)) > 1 for cell in cells):
        yield WordsInCells(name)
