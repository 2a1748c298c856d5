"""A result is coherent, repeatable, checkable by hand, and blind to units and spelling."""

import json
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import fdp_engine as fdp
from benchmarks.power import AUTHORS, GAUSSIAN, outputs_of
from fdp_engine.mechanisms import PAPER

METHODS = ("exact", "baybox", "sequential")
HALF = {"type": "gdp", "mu": 0.5}


def assert_coherent(result):
    json.dumps(result.model_dump(), allow_nan=False, ensure_ascii=False).encode()
    alpha, estimate, upper = map(
        np.array, (result.curves.alpha, result.curves.estimate, result.curves.upper_bound)
    )
    for curve in (estimate, upper):
        assert (np.diff(curve) <= 1e-12).all()
        assert ((curve >= 0) & (curve <= 1 - alpha + 1e-12)).all()
        weight = (alpha[1:-1] - alpha[:-2]) / (alpha[2:] - alpha[:-2])
        assert (curve[1:-1] <= (1 - weight) * curve[:-2] + weight * curve[2:] + 1e-9).all()
    assert (estimate <= upper + 1e-12).all()
    assert result.box.alpha_low <= result.box.alpha <= result.box.alpha_high
    assert result.box.beta_low <= result.box.beta <= result.box.beta_high
    assert result.bounds.epsilon_lower <= result.limits.epsilon_ceiling + 1e-9


plain = st.one_of(st.floats(), st.integers(), st.booleans(), st.none(), st.text(st.characters(), max_size=3))
nested = st.recursive(
    plain,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3),
    max_leaves=5,
)
pools = st.one_of(
    st.lists(kind, min_size=1, max_size=12)
    for kind in (st.floats(), st.integers(), plain, nested, st.lists(st.floats(), min_size=3, max_size=3))
)


@settings(max_examples=100, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(pools, pools, st.integers(3, 160), st.integers(3, 160), st.sampled_from(METHODS), st.booleans())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_outputs_give_a_coherent_result(pool, extra, n, n_prime, method, float_bits):
    rng, both = np.random.default_rng(n), pool + extra
    d = [pool[i] for i in rng.integers(len(pool), size=n)]
    d_prime = [both[i] for i in rng.integers(len(both), size=n_prime)]
    assert_coherent(fdp.audit(d, d_prime, HALF, method=method, float_bits=float_bits, seed=0))


def test_anyone_can_recompute_the_box():
    result = fdp.audit(*GAUSSIAN(0, 2000), HALF, seed=0)
    box, d, d_prime = result.box, result.witness.d, result.witness.d_prime
    across = stats.binomtest(d.hits, d.n).proportion_ci(1 - box.gamma)
    up = stats.binomtest(d_prime.n - d_prime.hits, d_prime.n).proportion_ci(1 - box.gamma)
    assert (box.alpha_low, box.alpha_high, box.beta_low, box.beta_high) == pytest.approx((*across, *up))
    assert 0 < box.gamma < result.gamma
    assert d.n == 1500


@pytest.mark.parametrize("method", ["exact", "sequential"])
@pytest.mark.parametrize("mu", [0.5, 0.8, 0.85, 0.9, 1.2])
def test_the_verdict_agrees_with_the_bounds(method, mu):
    result = fdp.audit(*GAUSSIAN(1, 3000), {"type": "gdp", "mu": mu}, method=method, seed=0)
    assert_coherent(result)
    assert (result.verdict == "violation") == (result.bounds.mu_lower > mu - 1e-5)
    if method == "sequential":
        assert (result.verdict == "violation") == (result.e_value >= 20)


@pytest.mark.parametrize("method", METHODS)
def test_the_reported_seed_repeats_the_result(method):
    d, d_prime = np.random.default_rng(0).normal([[[0, 0]], [[1, 0]]], 1, (2, 1000, 2))
    first = fdp.audit(d, d_prime, HALF, method=method)
    assert fdp.audit(d.tolist(), d_prime.tolist(), HALF, method=method, seed=first.seed) == first


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(2000,), (2000, 3)])
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1, 1e7), (1e200, -1e201)])
def test_unit_and_offset_change_nothing(method, shape, scale, offset):
    rng = np.random.default_rng(0)
    d, d_prime = rng.laplace(0, 1, shape), rng.laplace(1, 1, shape)
    plain = fdp.audit(d, d_prime, HALF, method=method, seed=0)
    moved = fdp.audit(d * scale + offset, d_prime * scale + offset, HALF, method=method, seed=0)
    assert (moved.witness.d, moved.witness.d_prime) == (plain.witness.d, plain.witness.d_prime)
    assert moved.curves.estimate == pytest.approx(plain.curves.estimate, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_spelling_of_categories_changes_nothing(method):
    rng = np.random.default_rng(0)
    d, d_prime = rng.integers(6, size=900), np.minimum(rng.integers(10, size=900), 5)
    first, second = (
        fdp.audit(names[d], names[d_prime], HALF, method=method, seed=0)
        for names in (np.array(list("abcdef")), np.array(["z", "1", "", "NaN", "a" * 99, "\ud800"], object))
    )
    assert (first.box, first.curves) == (second.box, second.curves)


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.slow
def test_the_estimate_is_as_close_as_the_authors(name):
    alpha, errors = np.linspace(0, 1, 1001), []
    for seed in range(15):
        curves = fdp.estimate(*outputs_of(PAPER[name])(seed, 10_000), seed=seed).curves
        errors.append(
            np.abs(np.interp(alpha, curves.alpha, curves.estimate) - PAPER[name].claim.tradeoff(alpha)).max()
        )
    assert np.sqrt(np.mean(np.square(errors))) < AUTHORS[name][1] * (0.5 if name == "toy_sgd" else 1.1)


@pytest.mark.parametrize("method", METHODS)
def test_without_a_claim_there_is_a_curve_and_no_verdict(method):
    result = fdp.estimate(*GAUSSIAN(0, 20_000), method=method, seed=0)
    assert (result.verdict, result.curves.claim) == (None, None)
    assert result.fit.mu == pytest.approx(1, abs=0.05)


def test_a_wide_perturbation_blunts_the_estimate():
    sharp, blunt = (fdp.estimate(*GAUSSIAN(0, 5000), h=h, seed=0).fit.mu for h in (0.01, 30))
    assert blunt < sharp == pytest.approx(1, abs=0.06)


def test_a_pass_says_what_could_not_have_been_seen():
    result = fdp.audit(*GAUSSIAN(0, 10_000), {"type": "gdp", "mu": 1.5}, seed=0)
    assert 3 / 10_000 < result.limits.rarest_event < 10 / 10_000
    assert f"rarer than about {result.limits.rarest_event:.2g}" in result.summary


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [3, 12, 25, 60, 150, 400, 2000])
def test_perfect_separation_is_never_a_pass(method, n):
    result = fdp.audit([0] * n, [1] * n, {"type": "dp", "epsilon": 2}, method=method, seed=0)
    assert result.verdict in {3: ["inconclusive"], 2000: ["violation"]}.get(n, ["inconclusive", "violation"])


def test_a_violation_within_the_gap_of_the_chords_is_flagged():
    alpha = [0, 0.05, 0.75, 1]
    coarse = {"type": "curve", "alpha": alpha, "beta": fdp.GaussianClaim(mu=1).tradeoff(alpha).tolist()}
    for mu, flagged in [(1, True), (4, False)]:
        d, d_prime = GAUSSIAN(0, 10_000)
        result = fdp.audit(d, d_prime + mu - 1, coarse, seed=0)
        assert result.verdict == "violation"
        assert any("give more points" in warning for warning in result.warnings) == flagged


@pytest.mark.parametrize("method", METHODS)
def test_progress_rises_and_can_cancel(method):
    seen = []
    fdp.audit(*GAUSSIAN(0, 500), HALF, method=method, progress=lambda stage, share: seen.append(share))
    assert seen == sorted(seen)
    assert 0 <= seen[0] < seen[-1] <= 1
    with pytest.raises(ZeroDivisionError):
        fdp.audit(*GAUSSIAN(0, 500), HALF, method=method, progress=lambda stage, share: 1 / 0)


@pytest.mark.parametrize(
    ("d", "keywords", "remedy"),
    [
        ([], {}, "at least 2 outputs"),
        ("0.1, 0.2", {}, "must be a list or an array"),
        (np.zeros((5, 4097)), {}, "limit is 4,096"),
        ([object(), object()], {}, "nothing public to read"),
        (np.zeros(5, complex), {}, "convert it"),
        ([0, 1], {"gamma": 0}, "gamma"),
        ([0, 1], {"gamma": math.nan}, "gamma"),
        ([0, 1], {"method": "best"}, "'exact', 'baybox' or 'sequential'"),
        ([0, 1], {"detla": 0.1}, "detla"),
        ([0, 1] * 9, {"method": "baybox", "n2": 100}, "lower n1 or n2"),
        ([0, 1] * 9, {"classifier": "svm"}, "LogisticRegression"),
    ],
)
def test_bad_input_names_its_remedy(d, keywords, remedy):
    with pytest.raises(fdp.InputError, match=remedy):
        fdp.audit(d, [0, 1] * 9, HALF, **keywords)


def test_a_bound_in_words_never_exceeds_the_certified_one():
    rng = np.random.default_rng(0)
    for seed in range(10):
        result = fdp.estimate(rng.normal(0, 1, 500), rng.normal(1, 1, 500), seed=seed)
        shown = float(result.summary.split("at least ")[1].split()[0])
        assert result.bounds.mu_lower - 0.01 < shown <= result.bounds.mu_lower


def test_slips_that_would_pass_unnoticed_give_a_warning():
    rng = np.random.default_rng(0)
    d, d_prime = rng.normal(size=(2, 500))

    def run(dataset, n):
        return sum(dataset) + rng.normal(size=n)

    assert fdp.audit(d, d_prime, HALF, seed=1, eta_max=15.0).warnings == []
    assert fdp.audit(d, d_prime, HALF, seed=1, method="baybox", n1=100).warnings == []
    assert "had no effect: n1." in fdp.audit(d, d_prime, HALF, seed=1, n1=100).warnings[0]
    assert "one file" in fdp.audit(d, d, HALF, seed=1).warnings[0]
    assert "are equal" in fdp.audit_mechanism(run, HALF, pairs=[([1], [1])], samples=200, seed=1).warnings[0]


@pytest.mark.parametrize("shape", [(600,), (600, 3)])
def test_an_array_of_strings_is_audited_like_lists_of_them(shape):
    rng, words = np.random.default_rng(0), ["", "a", "ab", "ba", "é" * 40]
    d, d_prime = rng.choice(words, shape), rng.choice(words, shape, p=[0.1, 0.1, 0.1, 0.6, 0.1])
    result = fdp.audit(d, d_prime, HALF, seed=1)
    assert result.verdict == "violation"
    assert result == fdp.audit(d.tolist(), d_prime.tolist(), HALF, seed=1)
