"""The rank test's level, against real samples that its own simulation had no part in."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binomtest, nhypergeom

import fdp_engine as fdp
from fdp_engine.inference.rank_tails import log_tail_bound
from fdp_engine.inference.ranks import RankStatistic, count_above_ranks, p_value, simulate_counts
from fdp_engine.learning.rank_statistics import rank_statistic
from fdp_engine.mechanisms import D_PRIME, D, ToySGD

TRUTHFUL = np.e / (1 + np.e)
TOY = ToySGD(seed=0)
TIGHT = {
    "gaussian": (lambda rng, side, n: rng.normal(side, 1, n), fdp.GaussianClaim(mu=1)),
    "ties": (lambda rng, side, n: 1.0 * ((rng.random(n) < TRUTHFUL) == side), fdp.DPClaim(epsilon=1)),
    "constant": (lambda rng, side, n: np.zeros(n), fdp.GaussianClaim(mu=0)),
    "asymmetric": (lambda rng, side, n: TOY(D_PRIME if side else D, n), TOY.claim),
    "delta": (lambda rng, side, n: 1.0 * side * (rng.random(n) < 0.2), fdp.DPClaim(epsilon=0, delta=0.2)),
}


def real_counts(kind, statistic, runs):
    noise, rng = TIGHT[kind][0], np.random.default_rng(1)
    sizes = statistic.n, statistic.n_prime
    return np.array(
        [
            count_above_ranks(
                *(np.sort(noise(rng, side, sizes[side])) for side in (0, 1)), statistic.ranks, rng
            )
            for _ in range(runs)
        ]
    )


@pytest.mark.parametrize("kind", TIGHT)
@pytest.mark.parametrize(("n", "n_prime"), [(60, 60), (25, 140)])
def test_a_tight_claim_is_refuted_at_the_level_and_no_more_often(kind, n, n_prime):
    claim, runs, rng = TIGHT[kind][1], 600, np.random.default_rng(2)
    statistic = rank_statistic(claim, n, n_prime)
    alarms = sum(
        p_value(statistic, counts, claim, 9, rng) <= 0.2 for counts in real_counts(kind, statistic, runs)
    )
    assert binomtest(alarms, runs, 0.2, alternative="greater").pvalue > 1e-3
    assert kind == "delta" or alarms > 0.14 * runs


def test_ties_fall_in_a_uniformly_random_order():
    rng, ranks = np.random.default_rng(0), np.array([1, 3, 6, 8])
    d, d_prime = np.array([0.0] + [1.0] * 6 + [2.0]), np.array([1.0] * 9 + [3.0] * 2)
    counts = np.array([count_above_ranks(d, d_prime, ranks, rng) for _ in range(4000)])
    assert (counts[:, [0, 3]] == [2, 11]).all()
    for column, among_tied in ((1, 2), (2, 5)):
        found = np.bincount(counts[:, column] - 2, minlength=10) / len(counts)
        assert found == pytest.approx(nhypergeom.pmf(np.arange(10), 15, 9, among_tied), abs=0.025)


def test_the_tail_bound_holds_over_every_order_of_two_small_equal_sides():
    n, ranks, weights = 8, np.array([2, 4, 7]), np.array([1.0, 0.7, 0.4])
    counts = np.array([np.array(places)[ranks - 1] - (ranks - 1) for places in combinations(range(2 * n), n)])
    sums = counts @ weights
    for row in np.unique(counts, axis=0)[::3]:
        bound = np.exp(log_tail_bound(fdp.GaussianClaim(mu=0), n, n, ranks, weights, row))
        assert bound >= np.mean(sums >= row @ weights - 1e-9)


@pytest.mark.parametrize("kind", TIGHT)
def test_the_tail_bound_is_above_the_simulated_tail_and_near_it(kind):
    claim = TIGHT[kind][1]
    statistic = rank_statistic(claim, 300, 500)
    counts = simulate_counts(statistic, claim, 20_000, np.random.default_rng(0))
    weights = statistic.weights[0]
    hundredth_largest = counts[np.argsort(counts @ weights)[-100]]
    bound = np.exp(log_tail_bound(claim, 300, 500, statistic.ranks, weights, hundredth_largest))
    assert 0.005 * 3 < bound < 0.005 * 30


def test_a_statistic_that_falls_with_a_count_is_refused():
    with pytest.raises(ValueError, match="rise with every count"):
        RankStatistic(9, 9, np.array([2, 5]), np.array([[1.0, -0.1]]), np.zeros(1), np.ones(1))
