"""No order of the rows, within a side or a batch, may raise the false alarm rate or hide a leak."""

import math
from itertools import permutations, product

import numpy as np
import pytest
from scipy.signal import lfilter

import fdp_engine as fdp
from benchmarks.arrangements import batches_from_one_seed, sorted_then_shuffled_alike
from fdp_engine.curves.hull import lower_hull
from fdp_engine.inference.betting import Wealth
from fdp_engine.inference.bounds import mu_lower
from fdp_engine.methods import dispatch
from fdp_engine.sampling.arrangement import Arrangement
from fdp_engine.sampling.mechanism import LiveSource
from fdp_engine.sampling.probe import grouping_test, runs_test
from fdp_engine.sampling.serial import is_serially_correlated
from fdp_engine.sampling.source import ArraySource


@pytest.mark.slow
def test_words_that_were_sorted_and_shuffled_alike_are_not_accused():
    """Taken for pairs, these are accused in a third of runs, which passes this test once in 50 times."""
    results = [sorted_then_shuffled_alike(seed, gamma=0.05) for seed in range(16)]
    assert sum(result.verdict == "violation" for result in results) <= 1
    assert "from one seed" in results[0].warnings[0]


@pytest.mark.parametrize("width", [1, 3])
def test_sides_that_look_paired_are_also_shuffled_apart(width):
    rng = np.random.default_rng(0)
    d, d_prime = rng.permutation(np.sort(rng.normal(size=(500, 2, width)), axis=0)).transpose(1, 0, 2)
    assert Arrangement(d, d_prime, None, rng).shuffles == [False, True]
    assert Arrangement(d, d_prime, True, rng).shuffles == [True]
    assert Arrangement(d, d_prime, False, rng).shuffles == [False]
    assert Arrangement(d, rng.permutation(d_prime), None, rng).shuffles == [False]


@pytest.mark.parametrize("as_table", [False, True])
def test_pairing_shows_in_any_one_of_many_columns(as_table):
    rng = np.random.default_rng(0)
    d, d_prime = rng.normal(size=(2, 400, 200))

    def shuffles():
        sides = [np.rec.fromarrays(side.T).view(np.ndarray) if as_table else side for side in (d, d_prime)]
        return Arrangement(*sides, None, rng).shuffles

    assert shuffles() == [False]
    d_prime[:, 101] = -d[:, 101]
    assert shuffles() == [False, True]


def test_sorted_samples_add_analyses_to_the_one_that_always_runs():
    rng = np.random.default_rng(0)
    d, d_prime = rng.normal(size=(2, 400))

    def trusted(*sides):
        return [one.pairs_are_independent() for one in ArraySource(*sides, paired=None, rng=rng).blocks()]

    assert trusted(d, d_prime) == [True]
    assert trusted(np.sort(d), np.sort(d_prime)) == [True, False, False]


def test_only_what_both_analyses_certify_is_reported(monkeypatch):
    analyses, run_exact = [], dispatch.run_exact

    def spy(*arguments):
        analyses.extend(found := run_exact(*arguments))
        return found

    monkeypatch.setattr(dispatch, "run_exact", spy)
    x = np.random.default_rng(0).normal(size=2000)
    result = fdp.estimate(x, 1 - x, seed=0)
    bounds = [max(mu_lower(*one.corners), one.further_bounds[0]) for one in analyses]
    assert 0.5 < result.bounds.mu_lower == pytest.approx(min(bounds))
    assert min(bounds) < max(bounds)
    for one in analyses:
        own = np.interp(result.curves.alpha, *lower_hull(*one.corners))
        assert (np.array(result.curves.upper_bound) >= own - 1e-12).all()


@pytest.mark.parametrize("order", [[1, 0, 2], [0, 1, 2], [2, 0, 1]])
def test_the_pairs_of_a_grouped_batch_are_independent(order):
    rng = np.random.default_rng(0)

    def grouped(n):
        return np.repeat(order, rng.multinomial(n, [1 / 3] * 3))

    (blocks,) = LiveSource(lambda n: (grouped(n), grouped(n)), 10**4, paired=None, rng=rng).blocks()
    for _ in range(3):
        rows = blocks.next(3000)
        assert np.mean(rows.d == rows.d_prime) == pytest.approx(1 / 3, abs=0.04)
    assert not blocks.pairs_are_independent()


@pytest.mark.parametrize("arrange", [np.asarray, np.sort])
def test_batches_that_may_share_their_noise_are_valued_at_their_worst_pairing(arrange, monkeypatch):
    distrusted, distrust = [], Wealth.distrust_pairs
    monkeypatch.setattr(Wealth, "distrust_pairs", lambda wealth: distrusted.append(distrust(wealth)))
    batches_from_one_seed(0, arrange, samples=300)
    assert distrusted


@pytest.mark.parametrize(
    "batch",
    [[False] * 8 + [True] * 2, list("bbbaaaaccc"), np.arange(10.0), np.arange(10.0)[::-1]],
    ids=["booleans", "grouped words", "rising", "falling"],
)
@pytest.mark.parametrize("ordered", [False, True])
def test_order_shows_within_the_three_small_batches_after_which_an_audit_can_stop(batch, ordered):
    rng = np.random.default_rng(0)

    def draw(n):
        return np.array(batch) if ordered else rng.permutation(batch), rng.permutation(batch)

    [blocks] = LiveSource(draw, 1000, paired=None, rng=rng).blocks()
    for _ in range(3):
        blocks.next(10)
    assert blocks.pairs_are_independent() != ordered


@pytest.mark.parametrize("ordered", [False, True])
def test_order_shows_in_the_small_batches_of_a_fixed_sample(ordered):
    rng, batch = np.random.default_rng(0), np.arange(4) > 1

    def draw(n):
        return batch if ordered else rng.permutation(batch), rng.permutation(batch)

    [split] = LiveSource(draw, 32, paired=None, rng=rng).splits()
    assert split.looks_independent != ordered


@pytest.mark.parametrize("ones", [(0, 2), (1, 1), (2, 3), (3, 6), (4, 2)])
def test_the_test_of_grouping_is_exact(ones):
    sizes = [5, 6]
    each = (set(permutations(np.arange(size) < k)) for size, k in zip(sizes, ones, strict=True))
    values = grouping_test(np.array([first + second for first, second in product(*each)]).T, sizes)
    assert all(np.mean(values <= level) <= level + 1e-12 for level in values)
    assert values.min() < 1


@pytest.mark.parametrize("shared_noise", [False, True])
@pytest.mark.parametrize("arrange", [np.asarray, np.sort, lambda rows: np.sort(rows)[::-1]])
def test_no_order_of_a_batch_hides_a_leak(arrange, shared_noise):
    streams = [np.random.default_rng(0), np.random.default_rng(0 if shared_noise else 1)]

    def run(bit, n):
        return arrange(streams[bit].random(n) < 1 / (1 + math.e)) ^ bool(bit)

    result = fdp.audit_mechanism(run, "dp:epsilon=0.5", pairs=[(0, 1)], method="sequential", seed=0)
    assert result.verdict == "violation"
    assert result.samples.d < 2000


@pytest.mark.parametrize("ones", [0, 1, 3, 7])
def test_the_test_of_order_is_exact(ones):
    orders = np.array(sorted(set(permutations([True] * ones + [False] * (7 - ones)))))
    values = runs_test(orders.T)
    assert all(np.mean(values <= level) <= level + 1e-12 for level in values)
    assert runs_test(np.arange(40)[:, None] < 20) < 1e-8


def test_a_weak_serial_correlation_sends_the_user_to_one_run_audits():
    noise = np.random.default_rng(0).normal(size=(100, 10_000))
    correlated = lfilter([1], [1, -0.07], noise)
    assert sum(map(is_serially_correlated, correlated)) >= 97
    assert "audit_one_run" in " ".join(fdp.estimate(noise[1], correlated[0], seed=0).warnings)
    for independent in (noise, noise > 0, noise > 3.5, np.exp(5 * noise)):
        assert not any(map(is_serially_correlated, independent[:40]))
