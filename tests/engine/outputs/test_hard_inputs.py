"""Inputs that have broken other auditors."""

import numpy as np
import pytest

import fdp_engine as fdp

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

METHODS = ("exact", "baybox", "sequential")
N = 3000
ONE = fdp.DPClaim(epsilon=1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "sides",
    [
        lambda rng: (rng.random(N), 5 + rng.random(N)),
        lambda rng: (np.zeros(N), rng.normal(size=N)),
        lambda rng: (rng.normal(size=N), np.full(N, np.nan)),
        lambda rng: (rng.normal(size=(N, 2)), rng.normal(size=(N, 3))),
        lambda rng: ([2**70] * N, [2**70 + 1] * N),
    ],
    ids=["separated", "one side constant", "one side NaN", "lengths differ", "beyond floats"],
)
def test_sides_with_nothing_in_common_are_a_violation(sides, method, rng):
    result = fdp.audit(*sides(rng), ONE, method=method, seed=0)
    assert result.verdict == "violation"
    if method == "exact":
        assert result.bounds.epsilon_lower == pytest.approx(result.limits.epsilon_ceiling, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [7.5, np.nan, None, "a", [], {"a": [1]}])
def test_equal_constants_leak_nothing(value, method):
    result = fdp.audit([value] * 500, [value] * 500, fdp.DPClaim(epsilon=0), method=method, seed=0)
    assert (result.verdict, result.bounds.epsilon_lower) == ("no_violation", 0)
    assert result.fit.mu < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_identical_sides_certify_nothing(method, rng):
    x = rng.normal(size=N)
    result = fdp.audit(x, x, fdp.DPClaim(epsilon=0), method=method, seed=0)
    assert (result.verdict, result.bounds.epsilon_lower) == ("no_violation", 0)


def test_swapped_sides_give_the_same_epsilon(rng):
    d, d_prime = rng.laplace(0, 1, 20_000), rng.laplace(1, 1, 20_000)
    for sides in [(d, d_prime), (d_prime, d)]:
        assert 0.85 < fdp.estimate(*sides, seed=0).bounds.epsilon_lower <= 1


def test_an_asymmetric_claim_is_about_the_ordered_pair(rng):
    d, d_prime = rng.normal(size=20_000), rng.normal(3.0 * (rng.random(20_000) < 0.3))
    claim = {"type": "subsampled", "base": {"type": "gdp", "mu": 3}, "rate": 0.3, "symmetric": False}
    assert fdp.audit(d, d_prime, claim, seed=0).verdict == "no_violation"
    assert fdp.audit(d_prime, d, claim, seed=0).verdict == "violation"


@pytest.mark.parametrize("method", METHODS)
def test_mostly_ties(method, rng):
    d, d_prime = (rng.normal(size=N) * (rng.random(N) < share) for share in (0.05, 0.2))
    assert (
        fdp.audit(d, d_prime, fdp.DPClaim(epsilon=np.log(4)), method=method, seed=0).verdict == "no_violation"
    )
    if method != "baybox":
        assert fdp.audit(d, d_prime, fdp.DPClaim(epsilon=0.5), method=method, seed=0).verdict == "violation"


@pytest.mark.parametrize("method", METHODS)
def test_250_zeros_and_5_other_values(method, rng):
    d, d_prime = (np.append(np.zeros(250), rng.normal(size=5)) for _ in range(2))
    result = fdp.audit(d, d_prime, ONE, method=method, seed=0)
    assert (result.verdict, result.bounds.epsilon_lower) == ("no_violation", 0)
    assert result.fit.mu < 0.15


@pytest.mark.parametrize(
    "warp",
    [lambda x: 10 ** (4 * x), lambda x: 0.1 * np.tanh(x), lambda x: np.tan(np.pi / 2 * np.tanh(x))],
    ids=["30 orders of magnitude", "a range of 0.2", "heavy tails"],
)
def test_an_increasing_transform_hides_nothing(warp, rng):
    d, d_prime = warp(rng.normal(0, 1, 10_000)), warp(rng.normal(1, 1, 10_000))
    result = fdp.audit(d, d_prime, fdp.GaussianClaim(mu=0.8), seed=0)
    assert result.verdict == "violation"
    assert result.fit.mu == pytest.approx(1, abs=0.05)
    for method in METHODS:
        assert fdp.audit(d, d_prime, fdp.GaussianClaim(mu=1), method=method, seed=0).verdict == "no_violation"


@pytest.mark.parametrize("method", METHODS)
def test_cauchy_noise(method, rng):
    d, d_prime = rng.standard_cauchy(20_000), 1 + rng.standard_cauchy(20_000)
    tight = 2 * np.arcsinh(0.5)
    assert fdp.audit(d, d_prime, fdp.DPClaim(epsilon=tight), method=method, seed=0).verdict == "no_violation"
    assert fdp.audit(d, d_prime, fdp.DPClaim(epsilon=0.3), method=method, seed=0).verdict == "violation"


@pytest.mark.parametrize("width", [2, 12, 300])
def test_reused_noise_puts_vectors_in_a_subspace(width, rng):
    scales, shift = np.linspace(1, 2, width), 0.01 * (np.arange(width) == 1)
    d, d_prime = (rng.laplace(size=(1500, 1)) * scales + side * shift for side in (0, 1))
    result = fdp.audit(d, d_prime, fdp.DPClaim(epsilon=3), seed=0)
    assert result.verdict == "violation"
    assert "output[1]" in result.witness.event


def test_the_widest_vectors(rng):
    d, d_prime = rng.standard_normal((2, 400, 4096), np.float32)
    d_prime[:, 1234] += 3
    result = fdp.audit(d, d_prime, fdp.GaussianClaim(mu=1), seed=0)
    assert result.verdict == "violation"
    assert result.witness.event.startswith("output[1234] > ")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ({"type": "dp", "epsilon": 0.1, "delta": 1e-18}, "violation"),
        ({"type": "dp", "epsilon": 1, "delta": 1e-18}, "no_violation"),
        ({"type": "dp", "epsilon": 50}, "inconclusive"),
        ({"type": "rdp", "orders": [1 + 1e-9], "epsilons": [0.02]}, "violation"),
        ({"type": "rdp", "orders": [1 + 1e-9], "epsilons": [np.tanh(0.5)]}, "no_violation"),
        ({"type": "zcdp", "rho": 0.5}, "no_violation"),
        ({"type": "composition", "claims": [{"type": "dp", "epsilon": 0.1}], "times": 2}, "violation"),
    ],
)
def test_extreme_claims_against_randomised_response(claim, verdict, method, rng):
    d, d_prime = rng.random((2, N)) < np.array([[1], [np.e]]) / (1 + np.e)
    result = fdp.audit(d, d_prime, claim, method=method, delta=1e-18, seed=0)
    assert result.verdict == verdict
    assert np.isfinite(result.fit.epsilon)


def test_a_column_is_the_same_as_scalars(rng):
    d, d_prime = rng.normal(size=(2, 500))
    assert fdp.estimate(d[:, None], d_prime, seed=0) == fdp.estimate(d, d_prime, seed=0)


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 2), (2, 1, 2), (0,)])
def test_arrays_and_lists_of_one_law_are_alike(shape, rng):
    d, d_prime = rng.normal(size=(2, 300, *shape))
    for form in (d_prime.tolist(), list(d_prime)):
        assert fdp.audit(d, form, ONE, seed=0) == fdp.audit(d, d_prime, ONE, seed=0)
