"""The last check on a violation: could the way in which the samples were recorded explain it?

It only informs. The verdict and its level are those of the first audit.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fdp_engine.methods.task import Findings
from fdp_engine.models.errors import InputError
from fdp_engine.models.options import Options
from fdp_engine.models.results import AuditResult, Caveat, Verdict
from fdp_engine.outputs.frames import object_column
from fdp_engine.outputs.rows import Rows
from fdp_engine.recording.bookkeeping import is_doubtful_name, rises
from fdp_engine.recording.columns import ColumnPair, assemble
from fdp_engine.recording.comparing import differs_as_constant, listing, mended, words_against_numbers

Causes = dict[str, list[ColumnPair]]
"""For each cause, the columns that show it."""

_ROWS = 1000
_MANY_VALUES = 10  # A side with more distinct values than this is no list of labels.
_APART = 4  # Columns whose medians differ by so many interquartile ranges cannot be one column.


def with_caveat(
    result: AuditResult, columns: list[ColumnPair], options: Options, audit: Callable[[Rows, Rows], Findings]
) -> AuditResult:
    """The result, with a caveat if its witness rests on something that recording could explain.

    `audit` checks two other sides against the same claim.
    """
    sides, causes = _suspects(columns, options)
    if not causes:
        return result
    verdict: Verdict | None = None
    with suppress(InputError):  # What is left may be too little for the method.
        if found := sides and audit(*sides):
            verdict = "violation" if found.refuted else "no_violation" if found.refutable else "inconclusive"
    event = result.witness.event if result.witness else ""
    named = {cause: [pair for pair in pairs if pair.name in event] for cause, pairs in causes.items()}
    named = {cause: names for cause, names in named.items() if names}
    if verdict == "violation" and not named:
        return result
    causes = named if verdict == "violation" else causes
    outcome = {
        None: "nothing is left to audit",
        "violation": "the verdict is still violation",
    }.get(verdict, f"the verdict is {verdict}")
    facts = "; ".join(
        f"in {listing([p.title for p in pairs])}, {cause}" for cause, pairs in list(causes.items())[:4]
    )
    message = f"How the samples were recorded could explain this violation: {facts}. Without that, {outcome}."
    names = list(dict.fromkeys(pair.name for pairs in causes.values() for pair in pairs))
    caveat = Caveat(message=message, columns=names[:20] if columns[0].path else [], verdict_without=verdict)
    return result.model_copy(update={"caveat": caveat, "warnings": [message, *result.warnings]})


def _suspects(columns: list[ColumnPair], options: Options) -> tuple[tuple[Rows, Rows] | None, Causes]:
    """The sides without all that recording could explain, if anything is left of them, and the causes."""
    if len(columns) == 1 and (labelled := _by_labels(columns[0])):
        labels = "one side has only two values, so it may hold the labels of the other side's rows"
        return assemble([labelled]), {labels: [labelled]}
    causes: Causes = {}
    kept = []
    for pair in columns:
        if cause := _no_output(pair, alone=len(columns) == 1, by_name=not options.keep_columns):
            causes.setdefault(cause, []).append(pair)
        elif unordered := _without_order(pair):
            cause = "the sides list their items in another order, as sets do in two processes"
            causes.setdefault(cause, []).append(pair)
            kept.append(unordered)
        else:
            kept.append(pair)
    if swapped := _swapped(kept):
        moved = [new for old, new in zip(kept, swapped, strict=True) if old.d_prime is not new.d_prime]
        causes["the sides seem to have their columns in another order"], kept = moved, swapped
    kept, more = mended(kept, options, loosely=True)
    more.pop("", None)
    return assemble(kept) if kept and (causes or more) else None, causes | more


def _no_output(pair: ColumnPair, *, alone: bool, by_name: bool) -> str | None:
    if words_against_numbers(pair):
        return "one side has text and the other numbers"
    if side := pair.lacking:
        return f"{side} has no such column or key"
    if alone:
        return None
    if differs_as_constant(pair):
        return "each side has one constant value, as a label or a setting would"
    if by_name and is_doubtful_name(pair.path[-1]):
        return "the name is that of a time, an identifier or a label"
    if by_name and all(map(rises, pair.sides)):
        return "the values rise from row to row, as times and row numbers do"
    return None


def _by_labels(pair: ColumnPair) -> ColumnPair | None:
    """One side's rows, parted by the other's two values."""
    if len(pair.d) != len(pair.d_prime):
        return None
    for scores, labels in (pair.sides, pair.sides[::-1]):
        if labels.ndim == 1 and labels.dtype.kind in "fiub" and scores.dtype.kind in "fiu":
            step = len(labels) // _ROWS + 1
            if len(np.unique(labels[::step])) == 2 and len(np.unique(scores[::step])) > _MANY_VALUES:
                first = labels == labels.min()
                if set(np.unique(labels).tolist()) <= {-1, 0, 1, 2} and 1 < first.sum() < len(first) - 1:
                    return replace(pair, d=scores[first], d_prime=scores[~first])
    return None


def _without_order(pair: ColumnPair) -> ColumnPair | None:
    """Sorted lists, if each side keeps to one order of distinct items and the two orders differ."""
    orders = []
    for side in pair.sides:
        lists = side[:_ROWS].tolist() if side.dtype.kind in "OU" else []
        lists = [row for row in lists if type(row) is list]
        if not all(len(row) <= 100 and {str, int} >= set(map(type, row)) for row in lists):
            return None
        orders.append({(a, b) for row in lists for a, b in zip(row, row[1:], strict=False)})  # noqa: RUF007
        if any((a, a) in orders[-1] for a, _ in orders[-1]):
            return None
    if not any((b, a) in other - own for own, other in (orders, orders[::-1]) for a, b in list(own)[:100]):
        return None
    d, d_prime = (
        object_column([sorted(row, key=str) if type(row) is list else row for row in side.tolist()])
        for side in pair.sides
    )
    return replace(pair, d=d, d_prime=d_prime)


def _swapped(columns: list[ColumnPair]) -> list[ColumnPair] | None:
    """Columns that only their positions matched, matched instead by the size of their values."""
    numeric = all(side.ndim == 1 and side.dtype.kind in "fiu" for pair in columns for side in pair.sides)
    if len(columns) < 2 or not (numeric and all(pair.by_position for pair in columns)):
        return None
    with np.errstate(all="ignore"):
        quartiles = [
            [np.quantile(side[:_ROWS], (0.25, 0.5, 0.75)) for side in pair.sides] for pair in columns
        ]
        low, middle, high = np.moveaxis(np.array(quartiles), 2, 0)
        partner = np.argsort(middle[:, 1])[np.argsort(np.argsort(middle[:, 0]))]
        spread = (high - low)[:, 0]
        apart = np.abs(middle[:, 0] - middle[:, 1]) > _APART * spread
        fits = np.abs(middle[:, 0] - middle[partner, 1]) < spread
    if apart.sum() < 2 or not fits[apart].all() or set(partner[apart]) != set(np.flatnonzero(apart)):
        return None
    return [
        replace(pair, d_prime=columns[at].d_prime) if moved else pair
        for pair, at, moved in zip(columns, partner, apart, strict=True)
    ]
