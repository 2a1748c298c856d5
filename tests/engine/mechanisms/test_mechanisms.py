"""The reference mechanisms follow their definitions. Each comparison has a level of about 10⁻⁶."""

import numpy as np
import pytest
from scipy import integrate, stats

from fdp_engine.mechanisms import (
    D_PRIME,
    DP_SNIPER,
    PAPER,
    D,
    Histogram,
    NoisyMax,
    SparseVector,
    SubsampledGaussian,
    TrueCountMean,
)
from fdp_engine.models.errors import InputError

N = 200_000
LEVEL = 1e-6
ALL = PAPER | DP_SNIPER | {"true_count_mean": TrueCountMean()}


def assert_follows(sample, cdf):
    assert stats.kstest(sample, cdf).pvalue > LEVEL


def assert_rate(hits, probability):
    assert stats.binomtest(int(hits.sum()), len(hits), probability).pvalue > LEVEL


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_claims_are_tight(name):
    mechanism = PAPER[name].seeded(1)
    d, d_prime = mechanism(D, N), mechanism(D_PRIME, N)
    thresholds = np.quantile(d, np.linspace(0.02, 0.98, 25))
    alpha, beta = (d > thresholds[:, None]).mean(axis=1), (d_prime <= thresholds[:, None]).mean(axis=1)
    width = np.sqrt(np.log(4 / LEVEL) / (2 * N))  # Dvoretzky, Kiefer and Wolfowitz
    assert (mechanism.claim.tradeoff(alpha + width) <= beta + width).all()
    assert (mechanism.claim.tradeoff(alpha - width) >= beta - width).all()


def test_batches_are_drawn_without_replacement():
    sums = SubsampledGaussian(sigma=1e-9, batch_size=2, seed=2)([1, 0, 2, 4], N).round()
    totals, counts = np.unique(sums, return_counts=True)
    assert totals.tolist() == [1, 2, 3, 4, 5, 6]
    assert stats.chisquare(counts).pvalue > LEVEL


def test_true_count_mean():
    mechanism = TrueCountMean(epsilon=0.5, seed=3)
    assert_follows(mechanism([0], N), stats.laplace(0, 4).cdf)
    assert_follows(mechanism([0, 1], N), stats.laplace(0.5, 2).cdf)


@pytest.mark.parametrize(("variant", "scale"), [(1, 10), (2, 0.1)])
def test_histogram(variant, scale):
    noise = Histogram(variant=variant, seed=4)([1, 5, 2], N) - [1, 5, 2]
    assert_follows(noise.ravel(), stats.laplace(0, scale).cdf)
    assert stats.spearmanr(noise[:, 0], noise[:, 1]).pvalue > LEVEL


@pytest.mark.parametrize(("variant", "noise"), [(1, stats.laplace(0, 20)), (2, stats.expon(0, 20))])
def test_noisy_max(variant, noise):
    second_wins = integrate.quad(lambda x: noise.pdf(x) * noise.cdf(x + 10), -600, 600, points=[-10, 0])[0]
    assert_rate(NoisyMax(variant=variant, seed=5)([0, 10], N) == 1, second_wins)
    assert_follows(
        NoisyMax(variant=variant + 2, seed=5)([0, 10], N), lambda x: noise.cdf(x) * noise.cdf(x - 10)
    )


def literal_sparse_vector(variant, c, queries, rng):
    epsilon = 0.1
    rho_scale = {2: 2 * c, 4: 4}.get(variant, 2) / epsilon
    nu_scale = {1: 4 * c, 2: 4 * c, 3: 2 * c, 4: 4 / 3, 5: 0, 6: 2}[variant] / epsilon
    rho, answers, positives = rng.laplace(0, rho_scale), [], 0
    for query in queries:
        noisy = query + rng.laplace(0, nu_scale)
        if noisy < 1 + rho:
            answers.append(0)
            continue
        answers.append(noisy if variant == 3 else 1)
        positives += 1
        if variant == 2:
            rho = rng.laplace(0, rho_scale)
        if variant < 5 and positives == c:
            break
    return answers + [np.nan] * (len(queries) - len(answers))


QUERIES = [-20, 10, 0, 30]


def assert_like_the_literal(rows, variant, cutoff):
    rng = np.random.default_rng(6)
    literal = np.array([literal_sparse_vector(variant, cutoff, QUERIES, rng) for _ in range(20_000)])
    both = np.vstack([rows, literal])
    patterns = np.where(np.isnan(both), 2, both != 0) @ 3 ** np.arange(len(QUERIES))
    table = stats.contingency.crosstab(np.arange(len(both)) < len(rows), patterns).count
    assert stats.chi2_contingency(table).pvalue > LEVEL
    assert stats.ks_2samp(rows[:, 0], literal[:, 0]).pvalue > LEVEL


@pytest.mark.parametrize("cutoff", [1, 2])
@pytest.mark.parametrize("variant", range(1, 7))
def test_sparse_vector(variant, cutoff):
    assert_like_the_literal(SparseVector(variant=variant, cutoff=cutoff, seed=7)(QUERIES, N), variant, cutoff)


def test_two_sparse_vectors_side_by_side():
    left, right = np.hsplit(DP_SNIPER["sparse_vector_3_4"].seeded(8)(QUERIES, N), 2)
    assert_like_the_literal(left, 3, 2)
    assert_like_the_literal(right, 4, 2)


def test_five_of_dp_snipers_thirteen_are_private():
    private = [name for name, mechanism in DP_SNIPER.items() if mechanism.private]
    assert private == ["histogram_1", "noisy_max_1", "noisy_max_2", "sparse_vector_1", "sparse_vector_2"]
    assert [mechanism.claim.epsilon for mechanism in DP_SNIPER.values()] == [0.1] * 13


@pytest.mark.parametrize("name", ALL)
def test_a_seed_fixes_one_stream_that_calls_continue(name):
    mechanism = ALL[name].seeded(9)
    first, second = mechanism(D_PRIME, 200), mechanism(D_PRIME, 200)
    assert len(first) == 200
    assert not np.array_equal(first, second, equal_nan=True)
    assert np.array_equal(mechanism.seeded(9)(D_PRIME, 200), first, equal_nan=True)


@pytest.mark.parametrize("dataset", [None, "abc", {"a": 1}, [[1], [2]], ["a"]])
def test_a_dataset_is_a_list_of_numbers(dataset):
    with pytest.raises(InputError, match="list of numbers"):
        PAPER["gaussian"](dataset, 1)
