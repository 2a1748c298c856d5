"""Causes that show in which values occur: a field with no noise, or a key or a category on one side only."""

from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np

from fdp_engine.explanation.columns import SIDES, Categories, Numbers, rates_in_words
from fdp_engine.explanation.features import Observed, Suspicion
from fdp_engine.explanation.structure import place_of
from fdp_engine.models.explanations import Cause
from fdp_engine.outputs.values import Mark, Path, Raised, outcome_name

# If the other side has the constant this often too, the news is its occasional other value.
_USUAL = 0.8
# A side favours an outcome that it shows this many times as often as any other.
_FAVOURED = 3.0
# With this share of runs in outcomes that came up once, the lack of an outcome says little.
_UNEXPLORED = 0.1

_MISSING = (Mark.NAN, Mark.NULL, Mark.INFINITY, Mark.MINUS_INFINITY)
_CONTAINERS = (Mark.NUMBER, Mark.LIST, Mark.OBJECT, Mark.TABLE)
DOMAIN_ADVICE = (
    "Look for keys or categories that are read from the data, as by a group-by or a list of distinct "
    "values, or for a threshold that is too low for δ. Take them from a public list, or raise the threshold."
)
BRANCH_ADVICE = (
    "Look for a branch on a true count or value, such as `if count >= 3`, that chooses what is said. Branch "
    "on the noisy value instead."
)
_MISSING_ADVICE = (
    "Look for a missing or non-finite input that survives clipping: NaN passes through clip, sum and mean. "
    "Drop or replace such values before clipping. Otherwise look for an empty group, a division by zero, an "
    "overflow, or a value that is suppressed by its true count."
)


def no_noise(seen: Observed) -> Suspicion | None:
    found: list[Numbers | Categories] = [
        *(column for column in seen.numbers if _is_exact(column) and not seen.is_echo(column)),
        *(column for column in seen.categories if _is_exact_category(column) and not seen.is_echo(column)),
    ]
    column = max(found, key=lambda one: (one.origin.kind == "value", seen.leak(one)), default=None)
    if column is None or not seen.leak(column):
        return None
    constant = [SIDES[side] for side in (0, 1) if column.constant_on(side)]
    advice = (
        "Look for a statistic that is released as it is, such as a count, a minimum or bounds read from the "
        "data, and for noise with a fixed seed."
        if len(constant) == 2
        else "Look for a noise scale that becomes zero, as with bounds read from the data, or for a branch "
        "that skips the noise, as for an empty group."
    )
    if isinstance(column, Categories):
        advice += f" {BRANCH_ADVICE}"
    message = f"No noise shows in {column.name} on {' or '.join(constant)}: it is {column.finding}. {advice}"
    return Suspicion(Cause(code="no_noise", message=message), column)


def _is_exact(column: Numbers) -> bool:
    if column.origin.kind in ("length", "bits", "position") or not all(map(len, column.sides)):
        return False
    for side in (0, 1):
        value, other = column.sides[side][0], column.sides[1 - side]
        # A count of zero is a value that this side lacks.
        if not column.constant_on(side) or (column.origin.kind == "count" and 0 in (value, other[-1])):
            continue
        agreeing = np.mean(np.isclose(other, value, rtol=1e-13, atol=0))
        two_valued = agreeing > 0 and len(np.unique(other)) == 2
        if agreeing < _USUAL and not two_valued:
            return True
    return False


def _is_exact_category(column: Categories) -> bool:
    usual = {column.outcomes[code] for code in column.counts.argmax(axis=1)}
    special = any(isinstance(one, Raised) or one in (Mark.ABSENT, *_MISSING) for one in usual)
    return column.constant_on(0) and column.constant_on(1) and len(usual) == 2 and not special


def one_sided_key(seen: Observed) -> Suspicion | None:
    """A key of a dict or a table, or a category of a list's entries, that only one side releases."""
    for column in seen.categories:
        for code in _one_sided_outcomes(seen, column):
            outcome, path = column.outcomes[code], column.origin.path
            rates = rates_in_words(column.counts[:, code], seen.runs)
            keyed = bool(path) and all(type(step) is not int for step in path)
            # A key that is only now and then missing has a count near a threshold, on both sides.
            missing = outcome is Mark.ABSENT and column.shares[:, code].max() >= 0.5
            if keyed and Mark.ABSENT in column.outcomes and (missing or outcome in _CONTAINERS):
                fact = f"The key {column.name} is {column.outcome_in_words(code)} {rates}."
            elif Mark.ANYWHERE in place_of(path)[:-1] and isinstance(outcome, str):
                fact = (
                    f"The output has an entry for {outcome_name(outcome)} on one side only, at {column.name}."
                )
            else:
                continue
            return one_sided(f"{fact} {DOMAIN_ADVICE}", column)
    for cell in seen.numbers:
        present = np.array([[len(side)] for side in cell.sides])
        by_key = cell.origin.kind == "value" and cell.origin.columns and " where " in cell.name
        if by_key and seen.one_sided(present)[0]:
            fact = f"Only one side has a value of {cell.name}: {rates_in_words(present[:, 0], seen.runs)}."
            gap = "If the row is there and holds NaN, look for a missing input that survives clipping."
            return one_sided(f"{fact} {DOMAIN_ADVICE} {gap}", cell)
    return None


def one_sided_category(seen: Observed) -> Suspicion | None:
    for column in seen.categories:
        codes = list(_one_sided_outcomes(seen, column))
        # Where one side has NaN and the other a number, the NaN is the news.
        for code in [code for code in codes if column.outcomes[code] in _MISSING] or codes:
            outcome, rates = column.outcomes[code], rates_in_words(column.counts[:, code], seen.runs)
            fact = f"Only one side shows {outcome_name(outcome)} in {column.name}: {rates}."
            if outcome in _MISSING:
                advice = _MISSING_ADVICE
            elif outcome is Mark.NUMBER and any(mark in column.outcomes for mark in _MISSING):
                advice = (
                    "Look for a value that is released only when the data hold its key, or for a threshold "
                    "that is too low for δ or is applied to the true count."
                )
            elif not _is_no_value(outcome):
                if _each_side_has_a_favourite(column) or seen.differs_where_shared(column.counts[:, 1:]):
                    continue
                advice = (
                    f"{DOMAIN_ADVICE} A message or a flag may come from a branch on a true count or value."
                )
            else:
                continue
            return one_sided(f"{fact} {advice}", column)
    return None


def _one_sided_outcomes(seen: Observed, column: Categories) -> Iterator[int]:
    """Those that the other side has nowhere in the same list, the commonest first."""
    codes = np.flatnonzero(seen.one_sided(column.counts))
    if not len(codes) or seen.is_echo(column):
        return
    anywhere = _counts_anywhere(seen, place_of(column.origin.path))
    for code in sorted(codes.tolist(), key=lambda code: -column.counts[:, code].sum()):
        outcome = column.outcomes[code]
        lacking = int(column.counts[:, code].argmin())
        if not isinstance(outcome, Raised) and (_is_no_value(outcome) or not anywhere[lacking][outcome]):
            yield code


def _is_no_value(outcome: Hashable) -> bool:
    return isinstance(outcome, Mark) and outcome not in (Mark.TRUE, Mark.FALSE)


def _counts_anywhere(seen: Observed, place: Path) -> list[Counter[Hashable]]:
    totals: list[Counter[Hashable]] = [Counter(), Counter()]
    for column in seen.all_categories:
        if place_of(column.origin.path) == place:
            for total, counts in zip(totals, column.counts.tolist(), strict=True):
                total.update(dict(zip(column.outcomes, counts, strict=True)))
    return totals


def _each_side_has_a_favourite(column: Categories) -> bool:
    """Then the output follows the true value too closely, and more runs would show it on both sides."""
    listed = np.pad(column.counts[:, 1:], ((0, 0), (0, 1)))
    ranked, favourites = np.sort(listed, axis=1), listed.argmax(axis=1)
    if favourites[0] == favourites[1] or (column.constant_on(0) and column.constant_on(1)):
        return False
    # Outcomes that came up once show that others are still to come.
    unexplored = (column.shares[:, 0] + ((column.counts == 1) * column.shares)[:, 1:].sum(axis=1)).min()
    return bool((ranked[:, -1] >= _FAVOURED * ranked[:, -2]).all() or unexplored > _UNEXPLORED)


def one_sided(message: str, column: Numbers | Categories) -> Suspicion:
    return Suspicion(Cause(code="one_sided_value", message=message), column)
