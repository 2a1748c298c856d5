"""A feature's two distributions, in few enough numbers to store with the result."""

import numpy as np

from fdp_engine.explanation.columns import Categories, Column, Numbers, exactly, shown_epsilon
from fdp_engine.models.explanations import Histogram
from fdp_engine.models.values import Floats, Ints

_MOST_BINS = 40
_MOST_CATEGORIES = 8
# The share of each side's tail that is left out of the bins, so that outliers do not squeeze the rest.
_TAIL = 0.005


def histogram(column: Column) -> Histogram:
    edges, names, counts = _of_categories(column) if isinstance(column, Categories) else _of_numbers(column)
    d, d_prime = (
        [float(f"{share:.3g}") for share in side / n] for side, n in zip(counts, column.runs, strict=True)
    )
    return Histogram(name=column.name, edges=edges, categories=names, d=d, d_prime=d_prime)


def _most_telling(counts: Ints, runs: tuple[int, int]) -> Ints:
    """Those that differ most, and then the commonest, in their own order."""
    ranked = np.lexsort((-counts.sum(axis=0), -shown_epsilon(counts, runs, 0.0, 2.0)))
    return np.sort(ranked[counts.sum(axis=0)[ranked] > 0][:_MOST_CATEGORIES])


def _of_categories(column: Categories) -> tuple[list[float], list[str], Ints]:
    chosen = _most_telling(column.counts[:, 1:], column.runs) + 1
    names = [column.outcome_in_words(code) for code in chosen]
    return [], *_with_rest(names, column.counts[:, chosen], column.runs, "anything else")


def _with_rest(names: list[str], counts: Ints, totals: tuple[int, ...], name: str) -> tuple[list[str], Ints]:
    rest = np.array(totals) - counts.sum(axis=1)
    return ([*names, name], np.column_stack([counts, rest])) if rest.any() else (names, counts)


def _of_numbers(column: Numbers) -> tuple[list[float], list[str], Ints]:
    """Bins, with a bar of its own for each value that stands out of a continuous distribution."""
    distinct = np.unique(np.concatenate([np.unique(side) for side in column.sides]))
    values, counts = column.atoms
    present = sum(map(len, column.sides))
    if len(distinct) <= _MOST_CATEGORIES:
        lone = distinct
    elif len(distinct) - len(values) > 0.7 * (present - counts.sum()) and len(values) <= _MOST_CATEGORIES:
        lone = values
    else:
        lone = values[_far_out(column, values) & (shown_epsilon(counts, column.runs, 0.0, 2.0) > 0)][:2]
    rest = [side[~np.isin(side, lone)] for side in column.sides]
    edges = _edges([side for side in rest if len(side)])
    binned = np.array([np.histogram(side, edges)[0] if len(edges) else [] for side in rest], np.int64)
    gap = float(np.diff(lone).min(initial=np.inf))
    names = [f"{'exactly ' if len(edges) else ''}{exactly(value, gap)}" for value in lone.tolist()]
    counts = np.hstack([binned, column.between(lone, lone)])
    outside = np.array(list(map(len, column.sides))) - counts.sum(axis=1)
    if shown_epsilon(outside[:, None], column.runs, 0.0, 2.0)[0] > 1:
        names, counts = [*names, "further out"], np.column_stack([counts, outside])
    missing = np.array(column.runs) - list(map(len, column.sides))
    if missing.any():
        names, counts = [*names, "no number"], np.column_stack([counts, missing])
    return edges.tolist(), names, counts


def _span(sides: list[Floats]) -> tuple[float, float]:
    """All but the tails, and no further than four times the middle 80% from it."""
    lows, highs = [], []
    for side in sides:
        cut, tenth = int(_TAIL * len(side)), len(side) // 10
        reach = 4 * (float(side[-1 - tenth]) - float(side[tenth])) or np.inf
        lows.append(max(float(side[cut]), float(side[tenth]) - reach))
        highs.append(min(float(side[-1 - cut]), float(side[-1 - tenth]) + reach))
    return min(lows), max(highs)


def _far_out(column: Numbers, values: Floats) -> np.ndarray:
    low, high = _span([side for side in column.sides if len(side)])
    margin = high / 4 - low / 4
    return (values < low - margin) | (values > high + margin)


def _edges(sides: list[Floats]) -> Floats:
    """Of equal width. Whole numbers lie in the middle of a bin, and equally many in each."""
    if not sides:
        return np.empty(0)
    low, high = _span(sides)
    bins = int(np.clip(2 * np.sqrt(max(map(len, sides))), 12, _MOST_BINS))
    if all((side == np.round(side)).all() for side in sides) and max(abs(low), abs(high)) < 2**50:
        width = max(np.ceil((high - low + 1) / bins), 1)
        return np.arange(np.floor(low) - 0.5, high + width, width)
    edges = np.unique(2 * np.linspace(low / 2, high / 2, bins + 1))
    return edges if len(edges) > 1 else np.empty(0)
