import numpy as np
import pytest
from scipy.stats import binom

from fdp_engine.claims import ToySGDClaim
from tests.engine.claims import literal

PAPER = {"steps": 10, "learning_rate": 0.2, "sigma": 0.2, "batch_size": 5, "records": 10}


def over_all_subsets(steps, learning_rate, sigma, batch_size, records):
    decay, rate = 1 - learning_rate, batch_size / records
    deviation = learning_rate * sigma * np.sqrt((1 - decay ** (2 * steps)) / (1 - decay**2))
    subsets = (np.arange(2**steps)[:, None] >> np.arange(steps)) & 1
    means = subsets @ (learning_rate * decay ** np.arange(steps) / batch_size)
    return np.where(subsets, rate, 1 - rate).prod(axis=1) @ literal.gaussian(means[:, None] / deviation)


def test_the_papers_values():
    assert ToySGDClaim(**PAPER).tradeoff([0.01, 0.1, 0.5]) == pytest.approx(
        [0.8091, 0.4768, 0.1145], abs=5e-5
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"steps": 1},
        {"steps": 14},
        {"records": 1000},
        {"records": 5},
        {"learning_rate": 1},
        {"sigma": 0.01},
        {"sigma": 1e-9},
        {"sigma": 1e4},
    ],
    ids=str,
)
def test_lies_just_below_the_sum_over_all_subsets(changes):
    settings = PAPER | changes
    literal.assert_just_below(ToySGDClaim(**settings), over_all_subsets(**settings), 1e-5)


def test_many_equal_steps_give_a_binomial_mixture():
    claim = ToySGDClaim(steps=2000, learning_rate=1e-15, sigma=1, batch_size=5, records=50)
    hits = np.arange(2001)
    truth = binom.pmf(hits, 2000, 0.1) @ literal.gaussian(hits[:, None] / 5 / np.sqrt(2000))
    literal.assert_just_below(claim, truth, 1e-4)


def test_the_most_steps_with_rare_draws_stay_tight_and_round_downwards():
    claim = ToySGDClaim(steps=10_000, learning_rate=1e-18, sigma=0.5, batch_size=1, records=3000)
    hits = np.arange(100)
    weights = binom.pmf(hits, 10_000, 1 / 3000)
    literal.assert_just_below(claim, weights @ literal.gaussian(hits[:, None] / 50) / weights.sum(), 5e-5)
