"""The wealth's mean under the claim, computed exactly."""

import math
from itertools import product

import numpy as np
import pytest

import fdp_engine as fdp
from fdp_engine.inference.betting import Bets, Wealth, allowance, payoffs
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.split import CountingRows
from fdp_engine.learning.stakes import StakeSizer
from fdp_engine.learning.thresholds import Thresholds

ONE = fdp.DPClaim(epsilon=1)
TRUTHFUL = math.e / (1 + math.e)
BET = Bets(np.array([0]), np.array([0.5]), np.array([math.e]), np.array([0.25]))


@pytest.mark.parametrize("worst_pairing", [False, True])
@pytest.mark.parametrize(
    "claim", ["dp:epsilon=1", "dp:epsilon=3,delta=0.01", "gdp:mu=0.7", "zcdp:rho=0.2", "laplace:epsilon=1"]
)
def test_no_bet_pays_at_any_point_of_the_claim(claim, worst_pairing):
    claim, alpha = fdp.parse_claim(claim), fdp.alpha_grid()
    power = 1 - claim.tradeoff(alpha)
    for hits, hits_prime in [(0, 1000), (1, 300), (100, 900), (700, 999)]:
        seen = Thresholds(np.array([0.5]), np.array([hits]), np.array([hits_prime]), 1000, 1000)
        bets = StakeSizer(claim).bets([seen], worst_pairing=worst_pairing)
        scores = [np.array([0.0, 0, 1, 1])], [np.array([0.0, 1, 0, 1])]
        pay = np.subtract(*payoffs(bets, allowance(claim, bets.eta), *scores))
        mean = pay @ [(1 - alpha) * (1 - power), (1 - alpha) * power, alpha * (1 - power), alpha * power]
        assert pay.min() > 0
        assert mean.max() <= 1 + 1e-13
        assert hits or pay[1] > 1


def wealth_after(x, y, *, trusted, level=1e-9):
    wealth = Wealth(ONE, Budget(level))
    wealth.bet(BET, [np.asarray], CountingRows(np.array(x, float), np.array(y, float)))
    if not trusted:
        wealth.distrust_pairs()
    return wealth


def chance(bits, rate):
    return math.prod(rate if bit else 1 - rate for bit in bits)


@pytest.mark.parametrize("shared_noise", [False, True])
def test_sorted_blocks_would_pay_if_their_pairs_were_trusted(shared_noise):
    """Randomised response is tight, so a valid wealth has mean 1 at most."""
    sides = list(product([0, 1], repeat=4))
    if shared_noise:
        cases = [(x, [1 - bit for bit in x], chance(x, 1 - TRUTHFUL)) for x in sides]
    else:
        cases = [(x, y, chance(x, 1 - TRUTHFUL) * chance(y, TRUTHFUL)) for x, y in product(sides, sides)]

    def mean(trusted):
        return sum(
            p * math.exp(wealth_after(sorted(x), sorted(y), trusted=trusted).log_value) for x, y, p in cases
        )

    assert mean(trusted=True) > 1.01
    assert mean(trusted=False) <= 1 + 1e-12
    assert not shared_noise or mean(trusted=False) == pytest.approx(1)


def test_the_claim_is_refuted_at_one_over_the_level_and_not_before():
    assert not wealth_after([0] * 13, [1] * 13, trusted=True, level=0.05).refutes  # 1.25 ** 13 = 18.2
    wealth = wealth_after([0] * 14, [1] * 14, trusted=True, level=0.05)
    assert wealth.refutes
    assert wealth.also_refutes(fdp.DPClaim(epsilon=0.9))
    assert not wealth.also_refutes(fdp.DPClaim(epsilon=1.2))


def test_stakes_that_could_lose_everything_are_refused():
    reckless = Bets(BET.scorer, BET.cut, BET.eta, np.array([0.4]))
    with pytest.raises(ValueError, match="negative"):
        payoffs(reckless, np.zeros(1), [np.zeros(1)], [np.zeros(1)])
