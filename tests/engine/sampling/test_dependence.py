"""Warnings about samples that break the assumptions, and silence about those that do not."""

import numpy as np
import pytest
from scipy.signal import lfilter

import fdp_engine as fdp
from benchmarks.validity import KINDS, draw
from fdp_engine.sampling.probe import association
from fdp_engine.sampling.repeats import has_repeated_block
from fdp_engine.sampling.replay import ReplayGuard


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def warnings(d, d_prime):
    return " ".join(fdp.estimate(d, d_prime, seed=0).warnings)


@pytest.mark.parametrize(
    ("kind", "arrangement"),
    [(kind, "unequal") for kind in KINDS]
    + [(kind, "sorted") for kind in ("floats", "integers", "strings", "vectors")],
)
def test_honest_samples_get_no_warning(kind, arrangement):
    assert warnings(*draw(kind, arrangement, 600, seed=0)[:2]) == ""


@pytest.mark.parametrize("kind", KINDS)
def test_rows_from_one_seed_are_recognised(kind):
    assert "from one seed" in warnings(*draw(kind, "one seed", 600, seed=0)[:2])


@pytest.mark.parametrize("kind", KINDS)
def test_a_repeated_block_is_reported(kind):
    d, d_prime, _ = draw(kind, "independent", 600, seed=0)
    assert "repeated in d_prime" in warnings(d, [*d_prime, *d_prime[100:500]])


def test_a_short_block_is_found_among_many_floats(rng):
    rows = rng.normal(size=200_000)
    assert not has_repeated_block(rows)
    assert has_repeated_block(np.append(rows, rows[5000:5200]))


def test_serial_correlation_is_reported(rng):
    d, noise = rng.normal(size=(2, 20_000))
    assert "rows of d_prime are correlated" in warnings(d, lfilter([1], [1, -0.4], noise))
    assert "rows of d_prime are correlated" in warnings(d, np.repeat(noise[:10_000], 2))


@pytest.mark.parametrize(
    ("save", "words"),
    [(np.float32, "32-bit floats in d,"), (lambda x: x.round(3), "4 significant digits in d,")],
)
def test_different_precision_is_reported(save, words, rng):
    d, d_prime = rng.normal(size=(2, 1000))
    assert words in warnings(save(d), d_prime)
    assert warnings(save(d), save(d_prime + 20)) == ""


def test_strings_that_never_repeat_are_reported(rng):
    opaque = ([f"id{x:x}" for x in side] for side in rng.integers(2**60, size=(2, 400)))
    assert "submit it as numbers" in warnings(*opaque)


def test_the_association_is_a_p_value(rng):
    first, second = rng.random((2, 30, 200)) < rng.random(200)
    assert np.mean(association(first, second) < 0.01) <= 0.01
    assert association(first, first).min() < 1e-6


@pytest.mark.parametrize("batch", [[0.3, 0.1], [0, 1, 0, 0, 1, 1, 0, 1], ["b", {"a": 1}, None]])
def test_even_a_small_batch_cannot_be_replayed_for_long(batch):
    guard = ReplayGuard()
    with pytest.raises(fdp.ReplayError, match="cache"):
        [guard.check("d", batch) for _ in range(50)]


def test_workers_that_share_a_seed_are_a_replay(rng):
    guard, (first, second) = ReplayGuard(), rng.normal(size=(2, 100))
    guard.check("d", first)
    guard.check("d", second)
    guard.check("d_prime", first)
    with pytest.raises(fdp.ReplayError):
        guard.check("d", first[:80])


@pytest.mark.parametrize("share", [0, 0.001, 0.5])
@pytest.mark.parametrize("size", [2, 5, 200])
@pytest.mark.parametrize("arrange", [np.asarray, np.sort])
def test_chance_repeats_are_no_replay(share, size, arrange, rng):
    guard = ReplayGuard()
    assert all(guard.check("d", arrange(rng.random(size) < share)) is None for _ in range(200))
