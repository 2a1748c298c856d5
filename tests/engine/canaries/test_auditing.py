"""`audit_one_run`, from scores to the result."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import fdp_engine as fdp
from benchmarks.one_run_mechanisms import MECHANISMS
from fdp_engine.inference.guesses import Ranking, guess_sets
from fdp_engine.inference.one_run import bound_of

CLAIMS = [
    "gdp:mu=0.4",
    "dp:epsilon=1,delta=1e-5",
    "laplace:epsilon=1",
    "zcdp:rho=0.05",
    "rdp:orders=[2,8],epsilons=[0.1,0.4]",
    "dpsgd:noise_multiplier=2,sample_rate=0.1,steps=50",
    "toy_sgd:steps=5,learning_rate=0.2,sigma=0.5,batch_size=5,records=10",
    "curve:alpha=[0,0.2,1],beta=[1,0.5,0]",
    {"type": "subsampled", "base": {"type": "gdp", "mu": 1}, "rate": 0.3, "symmetric": False},
    {"type": "composition", "claims": [{"type": "dp", "epsilon": 0.2}], "times": 4},
]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def coins(rng):
    return rng.random(1000) < 0.5


def test_perfect_scores_reach_the_ceilings(coins):
    result = fdp.audit_one_run(coins * 1.0 + np.arange(1000) / 1e4, coins, delta=1e-6)
    assert result.verdict is None
    assert result.canaries.mu_ceiling == pytest.approx(1.667, abs=0.002)
    assert result.limits.epsilon_ceiling == pytest.approx(5.048, abs=0.002)
    halves = np.arange(1000) % 2 == 0
    bounds = fdp.audit_one_run(halves, halves, delta=1e-6).bounds
    assert (bounds.mu_lower, bounds.epsilon_lower) == pytest.approx((1.667, 5.048), abs=0.002)


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: fdp.parse_claim(claim).type)
def test_every_type_of_claim_is_refuted_by_a_leak_and_not_by_noise(claim, coins, rng):
    leak, noise = (fdp.audit_one_run(rng.normal(shift * coins), coins, claim) for shift in (2.5, 0))
    assert (leak.verdict, noise.verdict) == ("violation", "no_violation")
    for result in (leak, noise):
        decisive = result.canaries.sets[result.canaries.decisive]
        assert (decisive.right > decisive.allowed) == (result is leak)
        assert f"{decisive.right:,} of {decisive.guesses:,} guesses" in result.summary
        assert fdp.AuditResult.model_validate_json(result.model_dump_json()) == result


@pytest.mark.parametrize("name", MECHANISMS)
def test_dependent_scores_are_accused_at_most_at_the_level(name, rng):
    mechanism, runs = MECHANISMS[name], 1000
    sets = guess_sets(mechanism.canaries, 0.05)
    bound, alarms = bound_of(mechanism.claim), 0
    for _ in range(runs):
        coins = rng.random(mechanism.canaries) < 0.5
        wrong = Ranking(mechanism.scores(coins, rng), coins).wrong_guesses(sets, rng)
        alarms += any(map(bound.is_refuted, sets, wrong))
    assert alarms <= binom.ppf(0.999, runs, 0.05)


def test_scores_that_fool_an_audit_of_independent_runs_do_not_fool_this_one(rng):
    mechanism, verdicts = MECHANISMS["silent in 21% of runs"], []
    for seed in range(8):
        coins = rng.random(20_000) < 0.5
        scores = mechanism.scores(coins, rng)
        as_runs = fdp.audit(scores[~coins], scores[coins], mechanism.claim, seed=seed)
        verdicts.append(
            (as_runs.verdict, fdp.audit_one_run(scores, coins, mechanism.claim, seed=seed).verdict)
        )
    assert verdicts.count(("violation", "no_violation")) >= 4
    assert all(one_run == "no_violation" for _, one_run in verdicts)


def test_epsilon_is_also_stated_at_the_claims_own_delta(coins, rng):
    scores = rng.normal(2.0 * coins)
    result = fdp.audit_one_run(scores, coins, "dp:epsilon=1,delta=1e-3")
    assert result.comparison.lower == fdp.audit_one_run(scores, coins, delta=1e-3).bounds.epsilon_lower
    assert 1 < result.comparison.lower < result.bounds.epsilon_lower


def test_the_verdict_agrees_with_the_bounds(coins, rng):
    scores = rng.normal(1.5 * coins)
    bounds = fdp.audit_one_run(scores, coins).bounds
    for step, verdict in ((-0.001, "violation"), (0.001, "no_violation")):
        epsilon = fdp.DPClaim(epsilon=bounds.epsilon_lower + step, delta=bounds.delta)
        for claim in (fdp.GaussianClaim(mu=bounds.mu_lower + step), epsilon):
            assert fdp.audit_one_run(scores, coins, claim).verdict == verdict


@pytest.mark.parametrize("score", [0.0, np.nan])
def test_the_order_of_the_rows_plays_no_part(score, coins, rng):
    result = fdp.audit_one_run(np.full(1000, score), np.sort(coins), "gdp:mu=0.3", seed=0)
    assert result.verdict == "no_violation"
    assert "the same score" in result.warnings[-1]
    scores, order = rng.integers(3, size=1000) + coins, rng.permutation(1000)
    first, second = (
        fdp.audit_one_run({at: scores[at] for at in rows}, {at: coins[at] for at in rows}, seed=5)
        for rows in (range(1000), order)
    )
    assert first == second


@pytest.mark.parametrize("arrange", [np.asarray, np.sort], ids=["as drawn", "sorted by coin"])
@pytest.mark.slow
def test_the_level_holds_for_tied_scores_under_a_pinned_seed(arrange, rng):
    """With the seed alone behind the ties, this one accused in half of all runs."""
    results = [
        fdp.audit_one_run(np.zeros(5000), arrange(rng.random(5000) < 0.5), "dp:epsilon=0.01", seed=231)
        for _ in range(40)
    ]
    assert sum(result.verdict == "violation" for result in results) <= binom.ppf(0.999, 40, 0.05)
    # Under fresh luck, the 354 guesses of the main set are right as often as coin tosses are.
    right = [result.canaries.sets[0].right for result in results]
    assert (np.mean(right), np.std(right)) == (pytest.approx(177, abs=6), pytest.approx(9.4, abs=4))


@pytest.mark.parametrize("depth", range(4))
def test_one_way_subsampling_is_no_claim_about_replacement(depth):
    def nested(symmetric):
        claim = CLAIMS[8] | {"symmetric": symmetric}
        for level in range(depth):
            composed = {"type": "composition", "claims": [{"type": "gdp", "mu": 0.1}, claim]}
            claim = {"type": "subsampled", "base": claim, "rate": 0.5} if level % 2 else composed
        return claim

    assert fdp.plan_canaries(100, nested(True), adjacency="replace").settings.adjacency == "replace"
    with pytest.raises(fdp.InputError, match="adding or removing"):
        fdp.plan_canaries(100, nested(False), adjacency="replace")


def test_a_loss_is_declared_and_the_wrong_direction_is_warned_of(coins, rng):
    loss = rng.normal(-2.0 * coins)
    declared, mistaken = (
        fdp.audit_one_run(loss, coins, "gdp:mu=0.5", higher=higher) for higher in ("excluded", "included")
    )
    assert (declared.verdict, declared.warnings) == ("violation", [])
    assert mistaken.verdict == "no_violation"
    assert 'higher="excluded"' in mistaken.warnings[0]


def test_too_few_canaries_are_inconclusive_and_the_number_needed_suffices(coins):
    result = fdp.audit_one_run(coins, coins, "dp:epsilon=6")
    needed = result.limits.samples_needed
    assert result.verdict == "inconclusive"
    assert f"{needed:,}" in result.summary
    assert [fdp.plan_canaries(n, "dp:epsilon=6").reach.refutable for n in (needed - 1, needed)] == [
        False,
        True,
    ]


def test_inputs_come_in_many_forms(coins, rng):
    scores = rng.normal(1.0 * coins)
    scores[:3] = np.nan
    expected = fdp.audit_one_run(scores, coins, seed=1)
    forms = [
        ([None] * 3 + scores[3:].tolist(), coins.tolist()),
        (dict(enumerate(scores)), dict(reversed(list(enumerate(coins))))),
        (scores[:, None], 2 * coins - 1),
        (np.ma.masked_invalid(scores), coins * 1.0),
        (pd.Series(scores, dtype="Float64"), pd.Series(coins, dtype="boolean")),
    ]
    assert all(fdp.audit_one_run(*form, seed=1) == expected for form in forms)


@pytest.mark.parametrize(
    ("scores", "included", "keywords", "message"),
    [
        ([1, 2, 3], [0, 1], {}, "3 scores but 2 coins"),
        ([1], [1], {}, "at least 2 canaries"),
        ([1, "x"], [0, 1], {}, r"scores\[1\] is 'x'"),
        ([[1, 2], [3, 4]], [0, 1], {}, r"shape \(2, 2\)"),
        ([[1, 2], [3]], [0, 1], {}, "flat list"),
        ({"a": 1, "b": 2}, [0, 1], {}, "flat list"),
        ([1, 2], [0, 7], {}, r"included\[1\] is 7"),
        ([1, 2], [True, None], {}, r"included\[1\] is None"),
        ([1, 2], ["yes", "no"], {}, r"included\[0\] is 'yes'"),
        ([1, 2, 3], [-1, 0, 1], {}, r"included\[1\] is 0"),
        (range(1000), [1] * 600 + [0] * 400, {}, "600 of 1,000 .* fair coins"),
        (pd.Series([1, 2], ["a", "b"]), pd.Series([0, 1], ["b", "a"]), {}, "different indexes"),
        ([1, 2], [0, 1], {"higher": "lower"}, "higher"),
        ([1, 2], [0, 1], {"gamma": 0.9}, "gamma"),
        ([1, 2], [0, 1], {"seed": -1}, "seed"),
        ([1, 2], [0, 1], {"claim": CLAIMS[5], "adjacency": "replace"}, "adding or removing"),
    ],
)
def test_bad_input_names_its_cause(scores, included, keywords, message):
    with pytest.raises(fdp.InputError, match=message):
        fdp.audit_one_run(scores, included, **keywords)


@pytest.mark.parametrize(("heads", "warning"), [(500, "Exactly half"), (560, "rare for fair coins")])
def test_doubtful_coins_are_warned_of(heads, warning, rng):
    assert warning in fdp.audit_one_run(rng.random(1000), np.arange(1000) < heads).warnings[0]


def test_audit_has_no_method_one_run():
    with pytest.raises(fdp.InputError, match="method"):
        fdp.audit([0, 1], [1, 2], method="one_run")
