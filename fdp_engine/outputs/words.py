"""Events in words."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from functools import cached_property

import numpy as np

from fdp_engine.models.values import Bools, Floats, Ints
from fdp_engine.outputs.features import Label, Schema
from fdp_engine.outputs.values import Mark, outcome_name

_MOST_PHRASES = 5  # More would make a witness too long to read.
_VALUES_TO_BRACKET = 4096


class Ruler:
    """Writes a threshold with the fewest digits that leave each of the given values on its side."""

    def __init__(self, values: Iterable[Floats]) -> None:
        self._values = list(values)

    @cached_property
    def _sides(self) -> list[Floats]:
        return [np.sort(side) for side in self._values]

    def _sorted_near(self, threshold: float) -> list[Floats]:
        """Enough of each side to hold the threshold's two neighbours. It saves sorting a large side."""
        near = []
        for side in self._values:
            first = side[:_VALUES_TO_BRACKET]
            low = np.max(first[first <= threshold], initial=-np.inf)
            high = np.min(first[first > threshold], initial=np.inf)
            near.append(np.sort(np.append(side[(low < side) & (side < high)], [low, high])))
        return near

    def count(self, edges: Floats) -> list[Ints]:
        """Per side, how many numbers each cell holds, where cell i is edges[i − 1] < x ≤ edges[i]."""
        tops = np.append(edges, np.inf)  # NaN sorts past +∞, so it is in no cell.
        return [np.diff(np.searchsorted(side, tops, side="right"), prepend=0) for side in self._sides]

    def __call__(self, threshold: float) -> str:
        low, high = -np.inf, np.inf
        for side in self._sorted_near(threshold):
            above = np.searchsorted(side, threshold, side="right")
            low = max(low, float(side[above - 1])) if above else low
            high = float(np.fmin(high, side[above])) if above < len(side) else high
        if low == -np.inf:
            low = threshold - min(high - threshold, abs(threshold)) if high < np.inf else threshold
        if low <= 0 < high:
            return "0"
        for digits in range(1, 17):
            rounded = float(Context(prec=digits, rounding=ROUND_CEILING).plus(Decimal(repr(float(low)))))
            if rounded < high:
                return number(rounded)
        return number(low)


def number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def interval_phrases(name: str, edges: Floats, chosen: Bools, ruler: Ruler) -> list[str]:
    """Words for the chosen cells. Cells that hold none of the ruler's values join a neighbour."""
    occupied = np.flatnonzero(np.sum(ruler.count(edges), axis=0))
    edges, chosen = edges[occupied[:-1]], chosen[occupied]
    steps = np.diff(chosen.astype(int), prepend=0, append=0)
    phrases: list[str] = []
    for first, end in zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0), strict=True):
        if len(phrases) >= _MOST_PHRASES:
            phrases.append("")  # Only counted, so it needs no digits.
        elif first == 0:
            phrases.append(
                f"{name} ≤ {ruler(edges[end - 1])}" if end <= len(edges) else f"{name} is a number"
            )
        elif end > len(edges):
            phrases.append(f"{name} > {ruler(edges[first - 1])}")
        else:
            phrases.append(f"{ruler(edges[first - 1])} < {name} ≤ {ruler(edges[end - 1])}")
    return phrases


def any_of(phrases: Sequence[str]) -> str:
    if len(phrases) > _MOST_PHRASES:
        return f"{' or '.join(phrases[:_MOST_PHRASES])} or one of {len(phrases) - _MOST_PHRASES:,} more cases"
    return " or ".join(phrases) or "no output"


def label_phrase(label: Label, chosen: Bools) -> str:
    """Words for a set of a label's codes. A set that takes in the unlisted outcomes is told by the rest."""
    inverted = bool(chosen[0])
    outcomes = [label.outcomes[code] for code in np.flatnonzero(chosen != inverted)]
    if not outcomes:
        return "any output" if inverted else "no output"
    present = [Mark.ABSENT] if inverted else [Mark.NUMBER]
    if outcomes == present and Mark.ABSENT in label.outcomes and (inverted or len(label.outcomes) == 3):
        path = label.origin.path
        is_key = len(path) == 1 and isinstance(path[0], str) and label.origin.kind == "value"
        return f"key {outcome_name(path[0])} is present" if is_key else f"{label.name} is present"
    verb = "is" if not inverted else "is not" if len(outcomes) == 1 else "is none of"
    return f"{label.name} {verb} {any_of([outcome_name(outcome) for outcome in outcomes])}"


def learned_phrase(schema: Schema, importance: Floats) -> str:
    """Words for a model that reads many columns: the ones that matter most.

    The model's name and threshold are left out, since nobody can recompute its score.
    """
    order = np.argsort(-importance, kind="stable")
    leading = [int(column) for column in order if importance[column] > 0.2 * importance[order[0]]]
    names = list(dict.fromkeys(schema.matrix_name(column) for column in leading))
    if len(names) < 2:
        return f"{names[0] if names else 'the output'} looks like a run on D′"
    if len(names) > _MOST_PHRASES + 1:
        names[_MOST_PHRASES:] = [f"{len(names) - _MOST_PHRASES:,} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}, taken together, look like a run on D′"
