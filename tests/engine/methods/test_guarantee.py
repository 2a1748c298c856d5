"""True claims pass and false ones fail, for each method, kind of output and arrangement of rows."""

import numpy as np
import pytest
from scipy import stats

import fdp_engine as fdp
from benchmarks.power import DETECTION, GAUSSIAN
from benchmarks.validity import ARRANGEMENTS, KINDS, draw, failures

METHODS = ("exact", "baybox", "sequential")
GAMMA = 0.1


def allowed(runs, rate):
    """A count that a true rate exceeds once in 10,000 times."""
    return stats.binom.isf(1e-4, runs, rate)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_tight_claims_pass_and_the_band_covers(kind, method):
    """At this γ a single alarm is a fault. test_accounting.py checks the level itself."""
    for how in ARRANGEMENTS:
        assert failures(kind, how, n=200, runs=1, method=method, gamma=1e-4) == (0, 0), how


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.slow
def test_no_arrangement_of_rows_raises_the_false_alarm_rate(arrangement):
    assert max(failures("floats", arrangement, n=400, runs=40, gamma=GAMMA)) <= allowed(40, GAMMA)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_false_claims_fail(kind, method):
    for arrangement in ("independent", "sorted"):
        n, mu = (10_000, 0.1) if kind == "asymmetric" else (2500, 0.3)  # That one leaks less.
        d, d_prime, _ = draw(kind, arrangement, n, seed=0)
        claim = fdp.GaussianClaim(mu=mu)
        assert fdp.audit(d, d_prime, claim, method=method, seed=0).verdict == "violation"


class Memoriser:
    """Recalls its training rows, and gives each the other side: it wins only if twins reach the test part."""

    def fit(self, x, y):
        self.seen = dict(zip(x[:, 0].tolist(), y, strict=True))

    def predict(self, x):
        return np.array([self.seen.get(value) == 0 for value in x[:, 0].tolist()])


@pytest.mark.parametrize(
    ("paired", "verdict"), [(None, "no_violation"), (True, "no_violation"), (False, "violation")]
)
def test_twin_rows_are_kept_out_of_the_test_part(paired, verdict):
    x = np.random.default_rng(0).normal(size=4000)
    result = fdp.audit(x, x, fdp.GaussianClaim(mu=0), classifier=Memoriser(), paired=paired, seed=0)
    assert result.verdict == verdict


@pytest.mark.parametrize(("truth", "sample", "claim", "n"), DETECTION, ids=range(len(DETECTION)))
@pytest.mark.slow
def test_the_stated_sample_sizes_suffice(truth, sample, claim, n):
    runs = 4 if "coordinates" in truth else 12
    missed = sum(fdp.audit(*sample(seed, n), claim, seed=seed).verdict != "violation" for seed in range(runs))
    assert missed <= stats.binom.isf(1e-2, runs, 0.1)


def test_the_bound_on_mu_is_close():
    bounds = [fdp.estimate(*GAUSSIAN(seed, 10_000), seed=seed).bounds.mu_lower for seed in range(15)]
    assert 0.9 < np.median(bounds) < 1
