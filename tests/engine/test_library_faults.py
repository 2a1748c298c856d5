"""The kinds of fault that real DP libraries have had, each beside its correct twin, and their witnesses."""

import numpy as np
import opendp.prelude as dp
import pytest

import fdp_engine as fdp

ONE = fdp.DPClaim(epsilon=1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def audit(d, d_prime, claim=ONE, **keywords):
    return fdp.audit(d, d_prime, claim, **{"gamma": 0.01, "seed": 1} | keywords)


def two_sided_geometric(rng, epsilon, shape):
    return np.subtract(*rng.geometric(1 - np.exp(-epsilon), (2, *shape)))


def test_a_tight_gaussian_mechanism(rng):
    d, d_prime = rng.normal([[100], [101]], 2, (2, 30_000))
    assert audit(d, d_prime, fdp.DPClaim(epsilon=2, delta=1e-5)).verdict == "no_violation"


def test_one_seed_for_two_coordinates(rng):
    claim = fdp.DPClaim(epsilon=0.9, delta=1e-5)
    for columns, verdict in [(2, "no_violation"), (1, "violation")]:
        d, d_prime = rng.normal(0, 6, (2, 3000, columns)) + np.array([[[100, 200]], [[101, 200]]])
        result = audit(d, d_prime, claim)
        assert result.verdict == verdict
    assert result.witness.event.startswith("output[0] − output[1] > ")


def test_geometric_noise(rng):
    d, d_prime = np.array([[9], [10]]) + two_sided_geometric(rng, 2, (2, 10_000))
    assert audit(d, d_prime, fdp.DPClaim(epsilon=2)).verdict == "no_violation"
    result = audit(d, d_prime)
    assert (result.verdict, result.witness.event) == ("violation", "output > 9")


def test_a_clamped_histogram(rng):
    counts = np.array([[[5, 3, 9, 0, 1]], [[5, 3, 9, 1, 1]]])
    d, d_prime = np.maximum(counts + two_sided_geometric(rng, 1, (2, 6000, 5)), 0)
    assert audit(d, d_prime).verdict == "no_violation"
    assert audit(d, d_prime, fdp.DPClaim(epsilon=0.5)).witness.event == "output[3] > 0"


def test_textbook_float_noise_leaks_through_its_low_bits(rng):
    d, d_prime = rng.laplace(size=5000), 1 + rng.laplace(size=5000)
    assert audit(d, d_prime).verdict == "no_violation"
    result = audit(d, d_prime, float_bits=True)
    assert result.verdict == "violation"
    assert "bit" in result.witness.event


def test_opendp_is_safe_to_the_last_bit():
    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T=float, nan=False)), dp.l1_distance(T=float)
    laplace = dp.m.make_laplace(*space, scale=1.0)
    # OpenDP cannot be seeded, hence the small γ.
    result = audit(laplace([0.0] * 2000), laplace([1.0] * 2000), float_bits=True, gamma=1e-7)
    assert result.verdict == "no_violation"


def test_a_regression_slope_whose_denominator_gets_no_noise(rng):
    sums = np.array([[1.0], [2.0]])
    numerators = rng.laplace(0, 3, (2, 20_000))
    assert audit(*(numerators / (sums + rng.laplace(0, 3, (2, 20_000))))).verdict == "no_violation"
    assert audit(*(numerators / sums)).verdict == "violation"


def test_bounds_read_from_the_data(rng):
    result = audit(np.full(2000, 5.0), np.clip(rng.laplace(5.1, 0.1, 2000), 5, 6))
    assert (result.verdict, result.witness.event) == ("violation", "output > 5")


def test_noise_divided_by_the_private_batch_size(rng):
    d, d_prime = rng.normal(0, [[[4 / 7]], [[4 / 8]]], (2, 6000, 16)).astype(np.float32)
    result = audit(d, d_prime, fdp.DPClaim(epsilon=0.94, delta=1e-5))
    assert result.verdict == "violation"
    assert "distance" in result.witness.event


def test_randomised_response_over_strings(rng):
    answers = ["north", "east", "south", "west"]
    d, d_prime = (rng.choice(answers, 10_000, p=np.roll([3, 1, 1, 1], truth) / 6) for truth in (0, 2))
    assert audit(d, d_prime, fdp.DPClaim(epsilon=np.log(3))).verdict == "no_violation"
    assert audit(d, d_prime, fdp.DPClaim(epsilon=0.5)).witness.event in (
        "output is 'south'",
        "output is not 'north'",
    )


def test_a_delta_that_omits_the_mass_at_the_threshold(rng):
    def release(rare):
        counts = np.array([20, rare]) + two_sided_geometric(rng, 1, (20_000, 2))
        keep = (counts >= 5) & [True, rare > 0]
        return [
            {key: n for key, n, kept in zip(("common", "rare"), *row, strict=True) if kept}
            for row in zip(counts.tolist(), keep, strict=True)
        ]

    d, d_prime = release(0), release(1)
    right = np.exp(-3) / (1 + np.e)
    assert audit(d, d_prime, fdp.DPClaim(epsilon=1, delta=right)).verdict == "no_violation"
    result = audit(d, d_prime, fdp.DPClaim(epsilon=1, delta=right / np.e))
    assert (result.verdict, result.witness.event) == ("violation", "key 'rare' is present")


def test_keys_that_never_repeat_still_count(rng):
    d = [{"a": x} for x in rng.normal(size=1000)]
    d_prime = [
        {"a": x} | ({f"user {i}": 1} if i % 3 == 0 else {}) for i, x in enumerate(rng.normal(size=1000))
    ]
    assert audit(d, d_prime).verdict == "violation"


def test_one_leaking_key_among_thousands_of_sparse_ones(rng):
    def release(leak):
        return [
            {f"key {k}": 5 + k % 4 for k in keys} | ({"leak": 1} if rng.random() < leak else {})
            for keys in rng.integers(2000, size=(3000, 3)).tolist()
        ]

    result = audit(release(0), release(0.04))
    assert (result.verdict, result.witness.event) == ("violation", "key 'leak' is present")


@pytest.mark.parametrize(
    ("entry", "witness"),
    [
        (lambda k: k, "the count of 101 in output[*] > 0"),
        (lambda k: f"town {k}", "the count of 'town 101' in output[*] > 0"),
        (lambda k: {"town": f"town {k}", "n": 5}, "the count of 'town 101' in output[*]['town'] > 0"),
    ],
)
@pytest.mark.slow
def test_a_released_key_anywhere_in_a_list(rng, entry, witness):
    def release(chance):
        lists = (2 * rng.choice(100, rng.integers(5, 15), replace=False) for _ in range(2000))
        lists = (np.append(keys, 101) if rng.random() < chance else keys for keys in lists)
        return [[entry(key) for key in rng.permutation(keys).tolist()] for keys in lists]

    d, d_prime = release(0), release(0.05)
    result = audit(d, d_prime)
    assert (result.verdict, result.witness.event) == ("violation", witness)
    assert audit(d, d_prime, fdp.DPClaim(epsilon=0, delta=0.05)).verdict == "no_violation"


def test_synthetic_data_that_copies_a_record(rng):
    d, d_prime = rng.normal(size=(2, 3000, 30))
    d_prime[np.arange(150), rng.integers(30, size=150)] = 0.42
    result = audit(d, d_prime)
    assert (result.verdict, result.witness.event) == ("violation", "the count of 0.42 in output[*] > 0")


def test_a_leak_in_the_parity(rng):
    d, d_prime = 2 * two_sided_geometric(rng, 0.02, (2, 5000)) + np.array([[0], [1]])
    assert audit(d, d_prime, fdp.DPClaim(epsilon=2)).verdict == "violation"


def test_a_leak_in_how_two_coordinates_interact(rng):
    d, d_prime = rng.normal(size=(2, 4000, 8))
    d_prime[:, 5] = np.abs(d_prime[:, 5]) * np.sign(d_prime[:, 2])
    result = audit(d, d_prime)
    assert result.verdict == "violation"
    assert {"output[2]", "output[5]"} <= set(result.witness.event.replace(",", "").split())


def test_a_rare_fallback_value_among_continuous_outputs(rng):
    d, d_prime = rng.laplace([[0], [1]], 1, (2, 20_000))
    d_prime[rng.random(20_000) < 0.005] = 0.25
    result = audit(d, d_prime)
    assert result.verdict == "violation"
    assert result.witness.event.startswith("output = 0.25")


def test_a_histogram_whose_sensitivity_ignores_that_all_bins_move(rng):
    d, d_prime = rng.laplace([[[0]], [[0.2]]], 1, (2, 20_000, 10))
    assert audit(d, d_prime, fdp.DPClaim(epsilon=0.7)).verdict == "violation"
    assert audit(d, d_prime, fdp.DPClaim(epsilon=2)).verdict == "no_violation"
