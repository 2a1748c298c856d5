"""Numbers that only one side takes: a repeated value, a range, a count of zero, a pattern of bits.

Any strong shift also carries a side to where the other was never seen, so each test here asks for more.
"""

import re

import numpy as np
from scipy.special import fdtr, ndtri

from fdp_engine.explanation.columns import SIDES, Numbers, exactly, rates_in_words
from fdp_engine.explanation.features import Observed, Suspicion
from fdp_engine.explanation.support import BRANCH_ADVICE, DOMAIN_ADVICE, one_sided
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.values import Mark

# The chance, over all columns, at which a range is taken to end at a bound. Lower misses more real bounds.
_BOUND_LEVEL = 3e-5
# The outermost gaps must be this much narrower than a Gaussian's, or many runs would find an end in any light
# tail. Only at the chance `_CROWDED` or less does the other side's evidence count too.
_NARROW_GAPS = 0.45
_CROWDED = 0.01
# Under a shift, the chance of each further value of one side among the other's last ones.
_SCARCE = 0.8
_MOST_ATOMS = 8
_COUNTS_WORDS = re.compile(r"the count of the (word|words|line) ('[^'\d]*'|\"[^\"\d]*\")")


def one_sided_word(seen: Observed) -> Suspicion | None:
    """A word, a phrase or a line that the texts of only one side hold."""
    for column in seen.numbers:
        if all(map(len, column.sides)) and _COUNTS_WORDS.match(column.name):
            advice = (
                f"{BRANCH_ADVICE} Or the words may be copied from the data: take them from a public list."
            )
            if not seen.is_echo(column) and (message := _count(seen, column, advice)):
                return one_sided(message, column)
    return None


def one_sided_number(seen: Observed) -> Suspicion | None:
    for column in seen.numbers:
        if not all(map(len, column.sides)) or seen.is_echo(column):
            continue
        match column.origin.kind:
            case "value":
                message = _atom(seen, column) or _range(seen, column)
            case "count":
                message = _count(seen, column, DOMAIN_ADVICE)
            case "bits":
                message = _bits(seen, column)
            case _:
                message = None
        if message:
            return one_sided(message, column)
    return None


def _count(seen: Observed, column: Numbers, advice: str) -> str | None:
    hits = column.between(np.array([0.5]), np.array([np.inf]))
    if not seen.one_sided(hits)[0] or _is_only_likelier(seen, column):
        return None
    rates = rates_in_words(hits[:, 0], seen.runs)
    return f"Only on one side is {column.name} ever above 0: {rates}. {advice}"


def _is_only_likelier(seen: Observed, column: Numbers) -> bool:
    """Whether the side that lacks what is counted would show it too, given more runs.

    So it is with a combination of cells that both sides have, and with a word that is swapped for another
    in a text, or in a list of fixed length, that is otherwise random.
    """
    origin = column.origin
    if origin.columns:
        return len(origin.columns) > 1
    within = origin.path[: origin.path.index(Mark.ANYWHERE)] if Mark.ANYWHERE in origin.path else None
    if any(one.origin.kind == "length" and one.origin.path == within for one in seen.numbers):
        return False
    own = _share_above_zero(column)
    side = int(own.argmax())
    rivals = (
        _share_above_zero(one)
        for one in seen.numbers
        if one.origin.path == origin.path and one.origin.kind == "count"
    )
    return own[side] < 1 and any(rival[1 - side] > max(own[side] / 2, 5 * rival[side]) for rival in rivals)


def _share_above_zero(column: Numbers) -> Floats:
    return column.between(np.array([0.5]), np.array([np.inf]))[:, 0] / column.runs


def _bits(seen: Observed, column: Numbers) -> str | None:
    plain = [seen.leak(one) for one in seen.numbers if one.origin.kind != "bits"]
    if not seen.one_sided(column.events).any() or seen.leak(column) <= max(plain, default=0.0):
        return None
    return (
        f"The lowest bits of {column.origin.field} take patterns on one side that they never take on the "
        "other. Noise that is drawn and added in floating point does this. Use a sampler that is exact on a "
        "grid, such as the discrete Laplace or the discrete Gaussian."
    )


def _atom(seen: Observed, column: Numbers) -> str | None:
    values, counts = column.atoms
    if not len(values) or seen.differs_where_shared(counts):
        return None
    candidates = np.flatnonzero(seen.one_sided(counts))
    for index in sorted(candidates, key=lambda index: -counts[:, index].sum())[:_MOST_ATOMS]:
        owner = int(counts[:, index].argmax())
        if _stands_out(values[index], column.sides[owner], column.sides[1 - owner]):
            return (
                f"Only on one side is {column.name} ever exactly {exactly(values[index])}: "
                f"{rates_in_words(counts[:, index], seen.runs)}. Look for a default or a true value that is "
                "returned without noise, for clipping to bounds read from the data, or for a grid of "
                "possible values that moves with the data."
            )
    return None


def _stands_out(value: float, own: Floats, other: Floats) -> bool:
    """Whether a value that only `own` repeats is more than the tail of discrete noise, or a clamp."""
    tenth, rest = len(other) // 10, own[own != value]
    if other[tenth] < value < other[-1 - tenth]:
        return True
    if len(rest) < 4:
        return False
    continuous = np.count_nonzero(np.diff(rest)) > 0.9 * (len(rest) - 1) or not _is_discrete(rest)
    if continuous and min(rest[0], other[0]) < value < max(rest[-1], other[-1]):
        return True
    # Otherwise it must have few neighbours, while the rest is much the same on both sides.
    steps = np.diff(np.unique(rest))
    reach = max(rest[-1 - len(rest) // 4] - rest[len(rest) // 4], 1.5 * steps.min() if len(steps) else 0.0)
    neighbours = np.count_nonzero(np.abs(rest - value) <= reach)
    return bool(other[0] <= rest[len(rest) // 2] <= other[-1] and 4 * neighbours < len(own) - len(rest))


def _is_discrete(values: Floats) -> bool:
    """Whether most of the sorted values lie on a grid, as whole or rounded numbers do."""
    counts = np.unique(values, return_counts=True)[1]
    return bool((values == np.round(values)).all() or np.count_nonzero(counts > 1) > max(2, len(counts) / 10))


def _range(seen: Observed, column: Numbers) -> str | None:
    for side in (0, 1):
        for sign, beyond in ((1, "above"), (-1, "below")):
            own, other = (sign * column.sides[which][::sign] for which in (side, 1 - side))
            hits: Ints = np.zeros((2, 1), np.int64)
            hits[1 - side] = len(other) - np.searchsorted(other, own[-1], "right")
            if seen.one_sided(hits)[0] and _chance_of_a_tail(own, other) * seen.schema.width < _BOUND_LEVEL:
                return (
                    f"On {SIDES[side]}, {column.name} never goes {beyond} {exactly(sign * own[-1])}, but on "
                    f"{SIDES[1 - side]} it does in {hits.sum():,} of {seen.runs[1 - side]:,} runs. Look for "
                    "bounds or a domain read from the data, or for noise that is bounded, truncated or of "
                    "one sign."
                )
    return None


def _chance_of_a_tail(own: Floats, other: Floats) -> float:
    """Roughly a p-value for the greatest of `own` being just the furthest that unbounded noise went."""
    inside = int(np.searchsorted(other, own[-1], "right"))
    beyond = len(other) - inside
    distinct, counts = np.unique(own, return_counts=True)
    if len(distinct) == 1:
        return float(inside < len(other) / 2)
    if _is_discrete(own) or counts[-1] > 3:
        # A tail would go on, thinning out step by step. A shift leaves most of the other's values behind.
        thinning = min(counts[-1] / min(counts[-2], np.median(counts)), 1.0)
        return float(np.exp(-counts[-1] * thinning)) if inside >= len(other) / 2 else 1.0

    crowded = _chance_of_crowding(own)
    if crowded > _CROWDED or inside < len(other) / 4 or np.searchsorted(other, own[0]) > beyond / 3:
        return crowded  # Any end looks sudden if the two sides hardly meet, or if the other is simply wider.
    # In a tail, `own` is already scarce over the stretch before its end that holds as many of the other's.
    start = other[max(inside - beyond, 0)]
    return crowded * _SCARCE ** int(len(own) - np.searchsorted(own, start))


def _chance_of_crowding(values: Floats) -> float:
    """Tests whether the gaps between the greatest values are narrower than in a Gaussian tail."""
    gaps = -np.diff(values[::-1][: len(values) // 2 + 1])
    ranks = np.arange(1, len(gaps) + 1)
    # Gap i from the end is exponential, with a mean that is inverse to the density there.
    scaled = gaps * np.exp(-(ndtri((ranks + 0.2) / (len(values) + 1)) ** 2) / 2)
    chance, outer = 1.0, 8
    while 3 * outer <= len(gaps):
        inner = scaled[outer : 16 * outer]
        if (ratio := scaled[:outer].mean() / inner.mean()) < _NARROW_GAPS:
            chance = min(chance, float(fdtr(2 * outer, 2 * len(inner), ratio)))
        outer *= 2
    return chance
