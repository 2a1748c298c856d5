"""Causes that show in the form of the output: an exception, a length, an order."""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from fdp_engine.explanation.columns import Categories, Column, Numbers, rates_in_words
from fdp_engine.explanation.features import Observed, Suspicion
from fdp_engine.models.explanations import Cause
from fdp_engine.outputs.values import Mark, Path, Raised, path_name

# Entries have only changed places if ignoring their places leaves less than this share of the difference.
_LEFT_OVER = 0.35


def place_of(path: Path) -> Path:
    """The path with any position in place of each of its own."""
    return tuple(Mark.ANYWHERE if type(step) is int else step for step in path)


def exception(seen: Observed) -> Suspicion | None:
    for column in seen.categories:
        raised = [code for code, outcome in enumerate(column.outcomes) if isinstance(outcome, Raised)]
        if not raised:
            continue
        code = max(raised, key=lambda code: abs(column.shares[0, code] - column.shares[1, code]))
        hits, outcome = column.counts[:, code], column.outcomes[code]
        if isinstance(outcome, Raised) and seen.breaks_claim(hits):
            message = (
                f"The mechanism raised {outcome.name} {rates_in_words(hits, seen.runs)}, and a failure is an "
                "output too. Look for a check, a division or an index that depends on the data, as with an "
                "empty group or a value out of range. Clip or impute such records instead of raising."
            )
            return Suspicion(Cause(code="fails_on_one_dataset", message=message), column)
    return None


def length(seen: Observed) -> Suspicion | None:
    """A length that is fixed on a side. One that is random on both is a noisy number like any other."""
    for column in seen.numbers:
        if column.origin.kind != "length" or not all(map(len, column.sides)) or not seen.leak(column):
            continue
        d, d_prime = column.sides
        if (column.constant_on(0) or column.constant_on(1)) and (d[0], d[-1]) != (d_prime[0], d_prime[-1]):
            message = (
                f"The dataset shows in {column.name}: it is {column.finding}. Look for "
                "a set of labels, groups or bins that is taken from the data, or for one output row for each "
                "input row. Fix the shape in advance, from public information."
            )
            return Suspicion(Cause(code="shape_or_order", message=message), column)
    return None


def order(seen: Observed) -> Suspicion | None:
    lists: dict[tuple[Path, type], list[Column]] = defaultdict(list)
    columns: list[Column] = [*seen.categories, *seen.numbers]
    for column in columns:
        place = place_of(column.origin.path)
        if Mark.ANYWHERE in place and column.origin.kind in ("value", "position") and seen.leak(column):
            lists[place, type(column)].append(column)
    for (place, _), entries in lists.items():
        if _categories_swapped([one for one in entries if isinstance(one, Categories)]) or _numbers_swapped(
            [one for one in entries if isinstance(one, Numbers)]
        ):
            return _reordered(place[: place.index(Mark.ANYWHERE)], entries[0])
    for placed in seen.numbers:
        if placed.origin.kind == "position" and _has_moved(seen, placed):
            return _reordered(placed.origin.path, placed)
    return None


def _has_moved(seen: Observed, column: Numbers) -> bool:
    """Whether something has its own place on each side of a table or a text, while no count of it leaks."""
    path = column.origin.path
    counts = (one for one in seen.numbers if one.origin.kind == "count" and one.origin.path == path)
    if seen.is_echo(column) or not all(map(len, column.sides)) or not seen.leak(column):
        return False
    fixed = column.constant_on(0) or column.constant_on(1)
    moved = abs(column.sides[0].mean() - column.sides[1].mean()) > 0.45
    return (
        fixed
        and moved
        and not any(seen.leak(one) for one in counts if not one.origin.columns or not seen.is_echo(one))
    )


def _reordered(path: Path, column: Column) -> Suspicion:
    message = (
        f"Both sides hold much the same entries in {path_name(path)}, but in a different order. Look for a "
        "group-by, a dict or a set that keeps the order of the data, or for a sort by the true values. Sort "
        "by a public key or by the noisy values, or shuffle."
    )
    return Suspicion(Cause(code="shape_or_order", message=message), column)


def _categories_swapped(entries: list[Categories]) -> bool:
    """An order that is random on both sides is a noisy ranking, and is not meant here."""
    moved = [one for one in entries if one.constant_on(0) or one.constant_on(1)]
    net: dict[Hashable, float] = Counter()  # type: ignore[assignment]
    gross = 0.0
    for column in moved:
        for outcome, change in zip(column.outcomes, column.shares[1] - column.shares[0], strict=True):
            net[outcome] += change
            gross += abs(change)
    return len(moved) > 1 and sum(map(abs, net.values())) < _LEFT_OVER * gross


def _numbers_swapped(entries: list[Numbers]) -> bool:
    moved = [one for one in entries if all(map(len, one.sides)) and _apart(one)]
    if len(moved) < 2:
        return False
    d, d_prime = np.array([[side[len(side) // 2] for side in one.sides] for one in moved]).T
    change = np.abs(d - d_prime)
    # A record that moves from one bin to another swaps two counts that differ by 1, or empties its bin.
    if len(moved) == 2 and (change.max() < 1.5 or np.abs(d).min() < change.max() / 10):
        return False
    return bool(np.abs(np.sort(d) - np.sort(d_prime)).sum() < _LEFT_OVER * change.sum())


def _apart(column: Numbers) -> bool:
    """Whether the middle 80% of the two sides do not meet."""
    (low, high), (low_prime, high_prime) = (
        side[[len(side) // 10, -1 - len(side) // 10]] for side in column.sides
    )
    return bool(high < low_prime or high_prime < low)
