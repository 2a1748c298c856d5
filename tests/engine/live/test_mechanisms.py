"""Audits of functions: stopping early, the search for neighbours, and mechanisms that misbehave."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdp_engine as fdp
from fdp_engine.mechanisms import D_PRIME, DP_SNIPER, D, Gaussian, Laplace, TrueCountMean
from fdp_engine.testing import assert_private

METHODS = ("exact", "baybox", "sequential")
PAIRS = [(D, D_PRIME)]
ONE = fdp.DPClaim(epsilon=1)


def counted(run):
    asked = Counter()

    def counting(dataset, n):
        asked[str(dataset)] += n
        return run(dataset, n)

    return counting, asked


def test_the_sequential_audit_stops_asking_once_the_claim_is_refuted():
    used = []
    for seed in range(20):
        run, asked = counted(Gaussian(seed=seed))
        result = fdp.audit_mechanism(
            run, fdp.GaussianClaim(mu=0.5), pairs=PAIRS, method="sequential", seed=seed
        )
        assert (result.verdict, result.e_value >= 20) == ("violation", True)
        assert list(asked.values()) == [result.samples.d, result.samples.d_prime]
        used.append(result.samples.d)
    assert np.mean(used) < 188


def test_a_mean_that_uses_the_true_count_is_caught():
    mean = TrueCountMean(epsilon=1, seed=0)
    result = fdp.audit_mechanism(
        mean, ONE, pairs=[([0], [0, 1])], samples=10_000, method="sequential", seed=0
    )
    assert result.verdict == "violation"


@pytest.mark.parametrize("method", METHODS)
def test_the_search_names_the_worst_pair_within_its_budget(method):
    run, asked = counted(Laplace(seed=0))
    pairs = [([0], [shift]) for shift in (0.2, 1, -0.5, 2, 0.9)]
    result = fdp.audit_mechanism(run, ONE, pairs=pairs, samples=6000, method=method, seed=0)
    assert (result.verdict, result.pair.d_prime) == ("violation", [2])
    assert result.samples.d == asked["[0]"]
    assert result.samples.d + result.samples.d_prime == asked.total()
    assert result.samples.d_prime <= 3 * 6000


def test_searching_many_tight_pairs_raises_no_more_alarms():
    pairs = [([i], [i + 1]) for i in range(0, 12, 2)]
    results = [
        fdp.audit_mechanism(Gaussian(seed=seed), fdp.GaussianClaim(mu=1), pairs=pairs, samples=300, seed=seed)
        for seed in range(12)
    ]
    assert (
        sum(result.verdict == "violation" for result in results) <= 4
    )  # Exceeded once in 5,000 at γ = 0.05.


@pytest.mark.parametrize("name", ["histogram_1", "histogram_2", "noisy_max_1", "sparse_vector_5"])
def test_the_relation_alone_finds_the_fault(name):
    mechanism = DP_SNIPER[name].seeded(0)
    result = fdp.audit_mechanism(
        mechanism, mechanism.claim, neighbours=mechanism.neighbours, samples=3000, seed=0
    )
    assert result.verdict == ("no_violation" if mechanism.private else "violation")


def test_edge_cases_find_a_missing_clamp_and_report_a_crash():
    rng = np.random.default_rng(0)
    neighbours = {"relation": "replace_record", "base": [0, 0], "low": 0, "high": 1}

    def unclamped_sum(records, n):
        return sum(records) + rng.laplace(size=n)

    assert (
        fdp.audit_mechanism(unclamped_sum, ONE, neighbours=neighbours, samples=2000, seed=0).verdict
        == "no_violation"
    )
    result = fdp.audit_mechanism(
        unclamped_sum, ONE, neighbours=neighbours | {"edge_cases": True}, samples=2000, seed=0
    )
    assert result.verdict == "violation"
    assert any("[null, 0]" in warning and "itself a leak" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "replay",
    [
        lambda data, n: np.random.default_rng(sum(map(int, data))).laplace(sum(data), size=n),
        lambda data, n: np.random.default_rng(3).random(n) < 0.3 + 0.4 * sum(data),
        lambda data, n, rng=np.random.default_rng(0): [rng.laplace()] * n,  # noqa: B008
    ],
    ids=["fixed seed", "fixed seed, booleans", "copies"],
)
def test_a_replayed_batch_is_no_verdict(replay, method):
    with pytest.raises(fdp.ReplayError, match="not independent"):
        fdp.audit_mechanism(replay, ONE, pairs=PAIRS, samples=2000, method=method, seed=0)


@pytest.mark.parametrize("method", METHODS)
def test_no_noise_at_all_is_a_violation(method):
    result = fdp.audit_mechanism(
        lambda data, n: [sum(data)] * n, ONE, pairs=PAIRS, samples=2000, method=method, seed=0
    )
    assert result.verdict == "violation"
    assert "adds no noise" in result.warnings[0]


@pytest.mark.parametrize(
    ("run", "error", "words"),
    [
        (lambda data, n: [1 / sum(data)] * n, fdp.OneSidedFailureError, "itself a leak"),
        (lambda data: 0, fdp.MechanismError, r"run\(dataset, n\)"),
        (lambda data, n: [0], fdp.MechanismError, "one output for each"),
        (lambda data, n: 0.5, fdp.MechanismError, "must be a list"),
    ],
)
def test_a_broken_mechanism_gives_its_cause(run, error, words):
    with pytest.raises(error, match=words):
        fdp.audit_mechanism(run, ONE, pairs=PAIRS, samples=100)


numbers = st.integers(-9, 9) | st.floats(-1e6, 1e6)


@settings(derandomize=True, deadline=None)
@given(st.lists(numbers, min_size=1, max_size=6), st.floats(1e-3, 10), st.booleans())
def test_every_generated_pair_satisfies_its_relation(base, step, edge_cases):
    def pairs(relation, **fields):
        found = fdp.Neighbours(relation=relation, base=base, edge_cases=edge_cases, **fields).pairs()
        assert found
        return [(pair.d, pair.d_prime) for pair in found]

    for relation, most in [("one_query", 1), ("all_queries", len(base))]:
        for d, d_prime in pairs(relation, step=step):
            gaps = np.abs(np.subtract(d, d_prime))
            assert gaps.max() <= step
            assert 1 <= np.count_nonzero(gaps) <= most
    for d, d_prime in pairs("replace_record", low=0, high=step):
        assert sum(x != y for x, y in zip(d, d_prime, strict=True)) == 1
    for d, d_prime in pairs("add_remove_record", records=[{"age": 3}, "x"]):
        assert any(d_prime[:i] + d_prime[i + 1 :] == d for i in range(len(d_prime)))


@pytest.mark.parametrize(
    ("keywords", "remedy"),
    [
        ({}, "either pairs"),
        ({"pairs": [[0, 0, 0], [1, 0, 0]]}, "list of pairs"),
        ({"pairs": PAIRS, "samples": 1}, "at least 2"),
        ({"neighbours": {"relation": "replace_record", "base": [0]}}, "low and high"),
        ({"neighbours": {"relation": "replace_record", "base": [0], "records": [0]}}, "no neighbour differs"),
        ({"neighbours": {"relation": "one_query", "base": ["a"]}}, "finite numbers"),
    ],
)
def test_bad_requests_name_their_remedy(keywords, remedy):
    with pytest.raises(fdp.InputError, match=remedy):
        fdp.audit_mechanism(Gaussian(), ONE, **keywords)


def test_assert_private():
    assert assert_private(Laplace(), ONE, pairs=PAIRS, samples=5000).gamma == 1e-9
    with pytest.raises(AssertionError, match=r"Witness +output > [\s\S]*D = \["):
        assert_private(Laplace(scale=0.3, seed=0), ONE, pairs=PAIRS, samples=5000, seed=0)
    with pytest.raises(AssertionError, match=r"takes at least \d+ samples"):
        assert_private([0.0, 1.0], [0.5, 1.5], claim=ONE)
    with pytest.raises(fdp.InputError, match="needs a claim"):
        assert_private([0.0, 1.0], [0.5, 1.5])
