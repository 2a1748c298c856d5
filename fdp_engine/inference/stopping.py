"""Where a sequential audit may stop, and the level that this leaves for the bands counted there."""

from fdp_engine.inference.budget import Budget

# Small blocks waste few runs after the evidence is in; large ones cost fewer calls and less of γ.
_SMALLEST_BLOCK = 10
_GROWTH_DIVISOR = 10

# Audits that find nothing run to their last block, so that one place gets half of the bands' budget.
_SHARE_AT_THE_END = 0.5


def block_ends(most: int) -> list[int]:
    """Each block adds a tenth. The ends depend on `most` alone, which the union bound below needs."""
    ends = [min(_SMALLEST_BLOCK, most // 2)]
    while ends[-1] < most:
        ends.append(min(ends[-1] + max(_SMALLEST_BLOCK, ends[-1] // _GROWTH_DIVISOR), most))
    return ends


def budgets_at_stop(budget: Budget, ends: list[int], drawn: int, bands: int) -> list[Budget]:
    """A budget for each band of an audit that stopped after `drawn` pairs.

    The stop depends on the rows that the bands count, so the union bound covers every possible stop.
    """
    early = [(1 - _SHARE_AT_THE_END) / len(ends)] * (len(ends) - 1)
    at_each_end = budget.divide([*early, _SHARE_AT_THE_END])
    return at_each_end[ends.index(drawn)].divide([1 / bands] * bands)
