"""A test of a claim on the order of two independent sides' scores. docs/guarantee.md has the proofs.

Hₖ counts the scores of D′ above the k-th largest score of D, with ties broken at random. If the claim f
holds, the counts are no larger in law than those of the pair whose trade-off curve is exactly f. So the
tail of any statistic that rises with every count is bounded by its tail under that pair. The tail is
simulated (a Monte Carlo test), or bounded by Chernoff's method where it is too thin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.rank_tails import log_tail_bound
from fdp_engine.inference.split import CountingRows, Side, require
from fdp_engine.models.values import Floats, Ints

# How many simulations may reach the statistic in a refutation. Fewer are quicker, and noisier.
_EXCEEDANCES = 30
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 1_000, 20_000
# Below this level a simulation is too coarse, and the analytic bound takes over.
_SMALLEST_SIMULATED_LEVEL = 2e-4
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RankStatistic:
    """The largest of several sums `weights` · H − `offsets`, over the counts H at `ranks`.

    It must be chosen without the ranked rows. Which one is chosen affects power alone.
    """

    n: int
    n_prime: int
    ranks: Ints
    weights: Floats
    """One row for each sum."""
    offsets: Floats
    shares: Floats
    """Each sum's part of the level, where the tails are bounded one by one."""

    def __post_init__(self) -> None:
        if (self.weights < 0).any() or self.shares.sum() > 1 + _ROUNDING:
            raise ValueError("a rank statistic must rise with every count, and its shares add up to 1")
        if (np.diff(self.ranks, prepend=0, append=self.n + 1) <= 0).any():
            raise ValueError("the ranks must rise from 1 to n")

    def sums(self, counts: Ints | Floats) -> Floats:
        return counts @ self.weights.T - self.offsets


def count_above_ranks(ordered: Floats, ordered_prime: Floats, ranks: Ints, rng: np.random.Generator) -> Ints:
    """The counts H at rising `ranks`, from both sides' sorted scores."""
    values = ordered[len(ordered) - ranks]
    counts = len(ordered_prime) - np.searchsorted(ordered_prime, values, side="right")
    tied_prime = len(ordered_prime) - np.searchsorted(ordered_prime, values) - counts
    for value in np.unique(values[tied_prime > 0]):
        # As if every tied score drew a uniform number, and those numbers settled their order.
        here = values == value
        start, stop = np.searchsorted(ordered, value), np.searchsorted(ordered, value, side="right")
        gaps = np.diff(ranks[here] - (len(ordered) - stop), prepend=0, append=stop - start + 1)
        counts[here] += np.cumsum(rng.multinomial(tied_prime[here][0], rng.dirichlet(gaps)))[:-1]
    return counts


def simulations_for(level: float) -> int:
    """How many data sets a test at `level` simulates; 0 if it takes the analytic bound."""
    if level < _SMALLEST_SIMULATED_LEVEL:
        return 0
    return int(np.clip(np.ceil(_EXCEEDANCES / level), _FEWEST_SIMULATIONS, _MOST_SIMULATIONS)) - 1


def simulate_counts(statistic: RankStatistic, claim: BaseClaim, size: int, rng: np.random.Generator) -> Ints:
    """The counts of `size` data sets from the pair whose curve is the claim."""
    gaps = np.diff(statistic.ranks, prepend=0, append=statistic.n + 1)
    alpha = np.cumsum(rng.dirichlet(gaps, size), axis=1)[:, :-1]
    power = np.maximum.accumulate(1 - claim.tradeoff(alpha), axis=1)
    cells = rng.multinomial(statistic.n_prime, np.diff(power, axis=1, prepend=0.0, append=1.0))
    return np.cumsum(cells, axis=1)[:, :-1]


def p_value(
    statistic: RankStatistic, counts: Ints, claim: BaseClaim, simulations: int, rng: np.random.Generator
) -> float:
    """If the claim holds, this is at most p with probability at most p."""
    sums = statistic.sums(counts)
    if simulations:
        simulated = statistic.sums(simulate_counts(statistic, claim, simulations, rng)).max(axis=1)
        return (1 + int(np.sum(simulated >= sums.max() - _ROUNDING))) / (simulations + 1)
    # A union bound covers every sum, so only the most promising one needs to be worked out.
    best = int(np.argmax(sums))
    log_tail = log_tail_bound(
        claim, statistic.n, statistic.n_prime, statistic.ranks, statistic.weights[best], counts
    )
    return float(min(np.exp(log_tail) / statistic.shares[best], 1.0))


class RankedScores:
    """One score's counts on fresh rows. They refute any true claim with probability `level` at most."""

    def __init__(
        self,
        statistic: RankStatistic,
        score: Callable[[Side], Floats],
        rows: CountingRows[Side],
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        require(rows, CountingRows)
        if not rows.assumes_independence or (statistic.n, statistic.n_prime) != (
            len(rows.d),
            len(rows.d_prime),
        ):
            raise ValueError("a rank test needs independent sides, of the sizes that its statistic is for")
        self.level = float(budget.spend([1.0])[0])
        self.statistic, self.simulations = statistic, simulations_for(self.level)
        self.d, self.d_prime = (np.sort(score(side)) for side in rows.sides)
        self.counts = count_above_ranks(self.d, self.d_prime, statistic.ranks, rng)
        self.seed = int(rng.integers(2**31))
        self._is_used = False

    def refute_in_turn(self, claims: Sequence[BaseClaim]) -> list[float]:
        """The p-values of the claims that are refuted before the first that is not.

        The claims may be chosen by looking at `counts`. Stopping at the first survivor is what makes several
        claims cost no more than one (fixed-sequence testing), so there is no second try.
        """
        if self._is_used:
            raise RuntimeError("a second sequence of claims would spend the level twice")
        self._is_used, rng, p_values = True, np.random.default_rng(self.seed), []
        for claim in claims:
            if (p := p_value(self.statistic, self.counts, claim, self.simulations, rng)) > self.level:
                break
            p_values.append(p)
        return p_values
