"""The default method's power, and that its verdict, bounds and evidence agree with each other."""

import numpy as np
import pytest
from scipy import stats

import fdp_engine as fdp
from benchmarks.samples import CASES


@pytest.mark.parametrize(
    ("name", "n"), [("gaussian", 138), ("gaussian-strict", 600), ("laplace", 1850), ("objects-strict", 1400)]
)
@pytest.mark.slow
def test_few_samples_suffice(name, n):
    missed = sum(not CASES[name].is_caught(n, seed) for seed in range(12))
    assert missed <= stats.binom.isf(1e-2, 12, 0.1)


@pytest.mark.parametrize("claim", ["gdp:mu=0.8", "dp:epsilon=1.5,delta=0.001"])
def test_near_the_limit_nothing_certified_contradicts_a_pass(claim):
    claim, deciders = fdp.parse_claim(claim), set()
    for seed in range(20):
        rng = np.random.default_rng(seed)
        result = fdp.audit(rng.normal(0, 1, 400), rng.normal(1, 1, 400), claim, delta=0.001, seed=seed)
        evidence, box, curves = result.evidence, result.box, result.curves
        bound, claimed = (
            (result.bounds.mu_lower, 0.8) if claim.type == "gdp" else (result.bounds.epsilon_lower, 1.5)
        )
        deciders.add(evidence.decided_by)
        assert (evidence.decided_by is not None) == (result.verdict == "violation") == (bound >= claimed)
        assert (evidence.rank_test is not None) == (evidence.decided_by == "ranks")
        if evidence.decided_by is None:
            assert box.beta_high >= claim.tradeoff(box.alpha_high)
            assert (np.array(curves.upper_bound) >= np.array(curves.claim) - 1e-12).all()
        elif evidence.decided_by == "ranks":
            assert evidence.rank_test.p_value <= evidence.rank_test.gamma < 0.05
    assert deciders >= {None, "ranks"}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_threshold_of_a_rank_test_is_told_in_either_direction(sign):
    results = []
    for seed in range(6):
        d, d_prime = sign * (np.random.default_rng(seed).normal(size=(2, 100)) + np.array([[0], [1]]))
        results.append((d, d_prime, fdp.audit(d, d_prime, "gdp:mu=0.5", seed=seed).evidence.rank_test))
    d, d_prime, test = next(entry for entry in results if entry[2])
    _, relation, threshold = test.event.split()
    assert relation == (">" if sign > 0 else "≤")
    for side, hits in ((d, test.hits), (d_prime, test.hits_prime)):
        assert 0 <= np.sum(sign * side > sign * float(threshold)) - hits <= 100 - test.n


@pytest.mark.parametrize("method", ["exact", "sequential", "baybox"])
@pytest.mark.parametrize("paired", [None, True])
def test_the_samples_needed_are_just_enough_for_separated_outputs(method, paired):
    def audit(n):
        # Bets are spread over many thresholds unless the outputs are constant.
        d, d_prime = np.random.default_rng(0).random((2, n)) * (method != "sequential")
        return fdp.audit(d, 9 + d_prime, "dp:epsilon=3", method=method, paired=paired, seed=0)

    needed = audit(30).limits.samples_needed
    assert audit(int(0.9 * needed)).verdict == "inconclusive"
    enough = audit(needed)
    assert (enough.verdict, enough.limits.samples_needed) == ("violation", None)


def test_a_loose_composition_is_pointed_out_in_the_result():
    claim = {
        "type": "composition",
        "claims": [{"type": "subsampled", "base": "gdp:mu=1", "rate": 0.5}],
        "times": 2,
    }
    result = fdp.audit(*np.random.default_rng(0).normal(size=(2, 100)), claim, seed=0)
    assert any("dpsgd:noise_multiplier=1,sample_rate=0.5,steps=2" in warning for warning in result.warnings)


def test_one_named_number_is_ranked_like_a_bare_one():
    forms = [
        lambda side: side,
        lambda side: side.astype([("age", float)]),
        lambda side: [{"age": value} for value in side.tolist()],
    ]
    named = []
    for seed in range(3):
        sides = np.random.default_rng(seed).normal(size=(2, 100)) + np.array([[0], [1]])
        results = [fdp.audit(*map(form, sides), "gdp:mu=0.5", seed=seed) for form in forms]
        assert results[0].bounds == results[1].bounds == results[2].bounds
        named += [result.evidence.rank_test for result in results[1:] if result.evidence.rank_test]
    assert {(test.score, test.event.split()[0], test.n) for test in named} == {("age", "age", 97)}
