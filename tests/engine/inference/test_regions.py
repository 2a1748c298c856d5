"""The joint region's level, worked out exactly over every possible count."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from fdp_engine.inference.bounds import clopper_pearson_upper
from fdp_engine.inference.regions import JointRegion, miss_probability, staircase_levels


@pytest.mark.parametrize("gamma", [0.5, 0.025, 1e-4, 1e-9, 1e-33])
@pytest.mark.parametrize("weight", [0.0, 0.2, 0.5, 0.9, 1.0])
def test_the_levels_spend_nearly_all_of_gamma_and_no_more(gamma, weight):
    alpha_levels, beta_levels = staircase_levels(gamma, weight)
    assert (np.diff(alpha_levels) <= 0).all()
    assert (np.diff(beta_levels) >= 0).all()
    assert 0.7 * gamma < miss_probability(alpha_levels, beta_levels) <= gamma


def test_the_miss_probability_is_that_of_two_uniform_p_values():
    alpha_levels, beta_levels = staircase_levels(0.1, 0.7)
    first, second = np.random.default_rng(0).random((2, 200_000, 1))
    missed = ~((first > alpha_levels) & (second > beta_levels)).any(axis=1)
    assert missed.mean() == pytest.approx(miss_probability(alpha_levels, beta_levels), abs=0.003)


@pytest.mark.parametrize(("n", "n_prime", "weight"), [(40, 40, 0.5), (15, 90, 0.8)])
def test_the_region_covers_any_true_rates(n, n_prime, weight):
    gamma, counts = 0.05, list(np.ndindex(n + 1, n_prime + 1))
    regions = [JointRegion.around(a, n, b, n_prime, gamma=gamma, alpha_weight=weight) for a, b in counts]
    alphas, betas = np.array([one.alpha for one in regions]), np.array([one.beta for one in regions])
    hits, misses = np.transpose(counts)
    worst = 0.0
    for alpha, beta in np.random.default_rng(0).beta(0.7, 0.7, (150, 2)):
        missed = ~((alphas >= alpha) & (betas >= beta)).any(axis=1)
        worst = max(worst, missed @ (binom.pmf(hits, n, alpha) * binom.pmf(misses, n_prime, beta)))
    assert 0.6 * gamma < worst <= gamma


def test_it_certifies_more_than_the_box_at_the_same_level():
    region = JointRegion.around(310, 1000, 310, 1000, gamma=0.025, alpha_weight=0.5)
    box = -2 * ndtri(clopper_pearson_upper(np.array(310), 1000, 0.0125))
    assert box + 0.05 < region.mu_lower() < -2 * ndtri(0.31)


def test_its_points_and_bounds_allow_a_curve_through_any_one_corner():
    region = JointRegion.around(30, 400, 200, 500, gamma=0.01, alpha_weight=0.6)
    at, points = region.points_above_curve()
    for alpha, beta in zip(region.alpha, region.beta, strict=True):
        mu = max(-ndtri(alpha) - ndtri(beta), 0)
        assert (points >= np.interp(at, [0, alpha, 1], [1, beta, 0]) - 1e-12).all()
        assert ndtr(-ndtri(alpha) - region.mu_lower()) >= ndtr(-ndtri(alpha) - mu) - 1e-12
        assert np.exp(region.epsilon_lower(0.0)) <= max((1 - beta) / alpha, (1 - alpha) / beta, 1) + 1e-9


def test_it_beats_the_box_where_only_one_rate_matters():
    region = JointRegion.around(0, 10**6, 900_000, 10**6, gamma=0.01, alpha_weight=1.0)
    assert region.alpha.max() < clopper_pearson_upper(np.array(0), 10**6, 0.005)
