"""The explanation names the fault, stays small, and leaves the audit as it was."""

import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fdp_engine as fdp
from benchmarks.faulty_algorithms import ALGORITHMS
from benchmarks.faulty_mechanisms import MECHANISMS
from fdp_engine.explanation.diagnosis import explain
from fdp_engine.outputs.rows import as_rows

FAULTY = MECHANISMS | ALGORITHMS
# These fit two causes, or need more runs than a quick test has.
HARD = {"resampled without noise", "bloom filter", "truncated laplace", "rare default", "wide broadcast"}
DP = fdp.parse_claim("dp:epsilon=1")


def explained(faulty, n):
    rng = np.random.default_rng(0)
    sides = (as_rows([faulty.run(rng, side) for _ in range(n)], "d") for side in (0, 1))
    return explain(*sides, fdp.parse_claim(faulty.claim))


@pytest.mark.parametrize("name", sorted(FAULTY.keys() - HARD))
@pytest.mark.slow
def test_the_first_cause_is_the_fault(name):
    faulty = FAULTY[name]
    is_slow = type(faulty.run(np.random.default_rng(0), 0)).__module__.startswith("pandas")
    explanation = explained(faulty, 150 if is_slow else 500)
    assert explanation.causes[0].code == faulty.cause
    assert explanation.fields[0].name == (faulty.field or explanation.fields[0].name)
    assert [field.leak for field in explanation.fields] == sorted(
        (f.leak for f in explanation.fields), reverse=True
    )
    if faulty.factor:
        assert explanation.causes[0].noise_factor == pytest.approx(faulty.factor, rel=0.3)


@pytest.mark.parametrize("noise", ["normal", "laplace", "logistic"])
@pytest.mark.parametrize("n", [200, 5000, 50_000])
def test_a_plain_shift_is_not_taken_for_the_end_of_a_range(noise, n):
    draw, claim = getattr(np.random.default_rng(0), noise), fdp.parse_claim("gdp:mu=0.2")
    causes = [explain(draw(size=n), draw(size=n) + shift, claim).causes[0].code for shift in (1, 2, 4, 8)]
    assert causes == ["too_little_noise"] * 4


def test_a_rare_one_sided_field_ranks_above_a_common_one_that_keeps_the_claim():
    rng = np.random.default_rng(0)
    d, d_prime = rng.laplace([0, 0], 1, (20_000, 2)), rng.laplace([1, 0], 1, (20_000, 2))
    d[:, 1], d_prime[200:, 1] = np.nan, np.nan
    assert [field.name for field in explain(d, d_prime, DP).fields] == ["output[1]", "output[0]"]


def test_gaussian_noise_gets_no_factor_under_a_pure_claim_and_a_huge_gap_points_to_clipping():
    (gaussian,) = explained(FAULTY["gaussian for pure"], 2000).causes
    assert gaussian.noise_factor is None
    assert "δ = 0" in gaussian.message
    assert "not clipped" in explained(FAULTY["no clipping"], 200).causes[0].message
    assert "not clipped" not in explained(FAULTY["half the scale"], 200).causes[0].message


def test_the_noise_factor_is_never_below_the_certified_one():
    rng = np.random.default_rng(0)
    d, d_prime = rng.laplace(0, 0.5, 500), rng.laplace(1, 0.5, 500)
    assert explain(d, d_prime, DP, least_factor=3.14).causes[0].noise_factor == 3.14


def test_the_lowest_bits_are_named():
    rng = np.random.default_rng(0)
    result = fdp.audit(rng.laplace(size=2000), 1 + rng.laplace(size=2000), DP, float_bits=True, seed=0)
    assert "lowest bits" in result.explanation.causes[0].message


def test_the_histogram_holds_both_sides_shares():
    histogram = explained(FAULTY["clipped to the data"], 4000).histogram
    at_seven = len(histogram.edges) - 1 + histogram.categories.index("exactly 7")
    assert (histogram.d[at_seven], histogram.d_prime[at_seven]) == (pytest.approx(0.257, abs=0.03), 0)
    assert (sum(histogram.d), sum(histogram.d_prime)) == pytest.approx((1, 1), abs=0.02)


@pytest.mark.parametrize("method", ["exact", "sequential", "baybox"])
def test_the_audit_is_the_same_if_explaining_fails(method, monkeypatch):
    d, d_prime = np.random.default_rng(0).normal([[0], [2]], 1, (2, 600))
    whole = fdp.audit(d, d_prime, "gdp:mu=0.5", method=method, seed=1)
    monkeypatch.setattr("fdp_engine.reporting.result.explain", lambda *_, **__: 1 / 0)
    bare = fdp.audit(d, d_prime, "gdp:mu=0.5", method=method, seed=1)
    assert (whole.explanation.certified, bare.explanation) == (False, None)
    words = {"explanation", "summary"}
    assert whole.model_dump(exclude=words) == bare.model_dump(exclude=words)


def test_only_a_violation_is_explained():
    d, d_prime = np.random.default_rng(0).normal([[0], [1]], 1, (2, 600))
    assert fdp.audit(d, d_prime, "gdp:mu=2", seed=1).explanation is None


plain = st.one_of(st.floats(), st.integers(), st.booleans(), st.none(), st.text(max_size=4))
nested = st.recursive(
    plain,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3),
    max_leaves=5,
)
pools = st.one_of(
    st.lists(kind, min_size=1, max_size=12)
    for kind in (st.floats(), st.integers(), plain, nested, st.lists(st.floats(), min_size=3, max_size=3))
)
claims = st.sampled_from(
    ["dp:epsilon=1", "dp:epsilon=0", "dp:epsilon=800,delta=0.5", "gdp:mu=0.5", "zcdp:rho=1"]
)


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(pools, pools, st.integers(2, 120), st.integers(2, 120), claims, st.booleans(), st.booleans())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_outputs_get_a_small_explanation(pool, extra, n, n_prime, claim, overlap, float_bits):
    rng, other = np.random.default_rng(n), pool * overlap + extra
    sides = (
        as_rows([one[i] for i in rng.integers(len(one), size=size)], "d")
        for one, size in ((pool, n), (other, n_prime))
    )
    explanation = explain(*sides, fdp.parse_claim(claim), float_bits=float_bits)
    assert explanation.causes
    assert len(json.dumps(explanation.model_dump(), allow_nan=False, ensure_ascii=False).encode()) < 6000


def test_the_count_of_an_exact_fraction_is_no_alternative_cause():
    rng = np.random.default_rng(0)
    variances = [[0.0025, 0.01], [0.0061, 0.0155]], [[1 / 150, 1 / 150], [0.0062, 0.0156]]
    sides = (
        as_rows([{"epsilon_": var[0][0] / 9, "var_": var, "n": rng.laplace()} for _ in range(60)], "d")
        for var in variances
    )
    assert [cause.code for cause in explain(*sides, DP).causes] == ["no_noise"]
