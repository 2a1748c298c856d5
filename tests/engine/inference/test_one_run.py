"""The bound on wrong guesses, against reference values and against the worst mechanism there is."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog
from scipy.stats import binom

import fdp_engine as fdp
from fdp_engine.inference.guesses import GuessSet, Ranking, guess_sets
from fdp_engine.inference.one_run import bound_of
from tests.engine.claims.strategies import plain_claims


def least_level(claim, canaries, top, bottom, wrong):
    """The least share of γ at which the guesses refute the claim."""
    bound = bound_of(fdp.parse_claim(claim))

    def side(log_level):
        return bound.is_refuted(GuessSet(canaries, top, bottom, math.exp(log_level)), wrong) - 0.5

    return math.exp(brentq(side, -30, 0, xtol=1e-9)) if side(0) > 0 else 1.0


LN3 = f"dp:epsilon={math.log(3)}"


@pytest.mark.parametrize(
    ("claim", "canaries", "top", "bottom", "wrong", "level"),
    [
        (LN3, 10, 5, 5, 0, 0.75**10),
        (LN3, 10, 5, 5, 1, 0.271379),
        ("dp:epsilon=0,delta=0.01", 100, 50, 50, 0, 0.01),
        ("gdp:mu=0.5", 1000, 50, 50, 0, 8.84965e-7),
        ("gdp:mu=0.5", 1000, 50, 50, 10, 0.0104591),
        ("gdp:mu=0.5", 1000, 100, 0, 10, 0.00549931),
        ("dp:epsilon=1,delta=1e-4", 1000, 50, 50, 10, 0.00161985),
    ],
)
def test_reference_values(claim, canaries, top, bottom, wrong, level):
    assert least_level(claim, canaries, top, bottom, wrong) == pytest.approx(level, rel=1e-5)


def test_one_guess_at_one_canary_is_right_as_often_as_the_best_test():
    class EitherWay(GuessSet):
        kind = "both"

    bound = bound_of(fdp.GaussianClaim(mu=1))
    assert [bound.is_refuted(EitherWay(1, 1, 0, level), 0) for level in (0.691462, 0.691464)] == [False, True]


def worst_case(alpha, beta, canaries, top, bottom, wrong):
    """The most that P(K ≤ wrong) can be, by a linear program over all mechanisms that meet the curve."""
    coins = list(itertools.product((0, 1), repeat=canaries))
    outputs = set(itertools.permutations([1] * top + [0] * bottom + [None] * (canaries - top - bottom)))
    few_wrong = [
        sum(guess not in (None, coin) for guess, coin in zip(output, row, strict=True)) <= wrong
        for row in coins
        for output in outputs
    ]
    slopes = -np.diff(beta) / np.diff(alpha)
    edges = [(a, b) for a, b in itertools.combinations(range(len(coins)), 2) if (a ^ b).bit_count() == 1]
    lines = list(itertools.product(edges, zip(slopes, 1 - beta[:-1] - slopes * alpha[:-1], strict=True)))

    # The unknowns are P(output | coins), and for each line the excess of Q over η·P at each output.
    each, pick = np.eye(len(outputs)), np.eye(len(coins) + len(lines))
    rows, limits = [], []
    for at, ((without, within), (eta, delta)) in enumerate(lines, len(coins)):
        rows += [np.kron(pick[within] - eta * pick[without] - pick[at], each), np.kron(pick[at], each.sum(0))]
        limits += [0] * len(outputs) + [delta]
    gain = np.append(few_wrong, np.zeros(len(lines) * len(outputs))) / len(coins)
    totals = np.kron(pick[: len(coins)], each.sum(0))
    return -linprog(-gain, np.vstack(rows), limits, totals, np.ones(len(coins))).fun


@pytest.mark.parametrize("seed", range(6))
def test_no_mechanism_beats_the_bound_for_a_lopsided_curve(seed):
    rng = np.random.default_rng(seed)
    corner, start = rng.uniform(0.1, 0.4, 2), 1 - rng.uniform(0, 0.15) * (seed % 2)
    alpha, beta = np.array([0, corner[0], 1]), np.array([start, corner[1], 0])
    claim = fdp.CurveClaim(alpha=alpha.tolist(), beta=beta.tolist())
    ratios = [
        worst_case(alpha, beta, 4, top, bottom, wrong) / least_level(claim, 4, top, bottom, wrong)
        for top, bottom, wrong in [(2, 0, 0), (0, 2, 0), (1, 1, 0), (2, 2, 0), (2, 2, 1), (3, 0, 1)]
    ]
    assert 0.8 < max(ratios) <= 1 + 1e-6


@settings(max_examples=20, deadline=None, derandomize=True)
@given(plain_claims, st.integers(1, 200), st.floats(0, 1))
def test_the_bound_is_never_below_what_independent_tests_on_the_curve_achieve(claim, canaries, alpha):
    """Each canary gets its own test with the errors (α, f(α)), and those that it flags are guessed in."""
    claim = fdp.parse_claim(claim)
    power, guesses = 1 - claim.tradeoff(alpha), 1 + canaries // 4
    flagged = (alpha + power) / 2
    if flagged:
        enough = binom.sf(guesses - 1, canaries, flagged)
        none_wrong = enough * (power / 2 / flagged) ** guesses
        assert not bound_of(claim).is_refuted(GuessSet(canaries, guesses, 0, none_wrong * (1 - 1e-9)), 0)


@pytest.mark.parametrize("canaries", [2, 3, 31, 64, 1000, 123_457])
def test_the_sets_share_gamma_and_never_guess_a_canary_twice(canaries):
    sets = guess_sets(canaries, 0.05)
    assert sum(one.level for one in sets) == pytest.approx(0.05, rel=1e-12)
    assert all(0 < one.size <= canaries for one in sets)


def test_a_thousand_canaries_have_16_sets():
    main, *others = guess_sets(1000, 0.05)
    assert (main.top, main.bottom, main.level, len(others)) == (80, 80, 0.025, 15)


def test_wrong_guesses_are_counted_with_nan_in_the_middle():
    scores = np.array([np.inf, np.nan, 2, np.nan, -np.inf, -3])
    coins = np.array([False, True, True, True, True, False])
    sets = [GuessSet(6, *ends, 0.1) for ends in [(1, 0), (2, 0), (4, 0), (0, 1), (0, 2), (0, 4), (3, 3)]]
    assert Ranking(scores, coins).wrong_guesses(sets, np.random.default_rng(0)) == [1, 1, 1, 1, 1, 3, 3]


def test_ties_are_broken_as_a_random_order_would_break_them():
    rng = np.random.default_rng(0)
    scores = np.repeat([0, 1, 2, np.nan], [5, 20, 9, 6])
    coins = np.arange(40) % 10 < 4
    ranks = [3, 8, 15, 19, 27, 36]
    ranking = Ranking(scores, coins)
    drawn = np.array([list(map(ranking.included_below(set(ranks), rng).get, ranks)) for _ in range(3000)])

    def shuffled():
        order = np.lexsort((rng.random(40), scores))
        return np.cumsum(coins[np.concatenate([order[:17], order[34:], order[17:34]])])[np.array(ranks) - 1]

    expected = np.array([shuffled() for _ in range(3000)])
    assert drawn.mean(axis=0) == pytest.approx(expected.mean(axis=0), abs=0.12)
    assert np.cov(drawn.T) == pytest.approx(np.cov(expected.T), abs=0.18)
