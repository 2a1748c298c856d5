"""Why symmetric subsampled steps compose more loosely than DP-SGD, and the advice that follows."""

import numpy as np
import pytest

import fdp_engine as fdp
from fdp_engine.claims.advice import looseness_warnings

MU, RATE, STEPS = 2.0, 0.3, 4


def steps(times, base=None, **fields):
    step = {"type": "subsampled", "base": base or {"type": "gdp", "mu": MU}, "rate": RATE} | fields
    return fdp.parse_claim({"type": "composition", "claims": [step], "times": times})


def privacy_loss_of_adaptive_steps(record, n, rng):
    """Each step counts the sampled records equal to 1, or those equal to 0 once the loss is positive."""
    loss = np.zeros(n)
    for _ in range(STEPS):
        counted = np.where(loss > 0, 0, 1)
        output = MU * ((rng.random(n) < RATE) & (record == counted)) + rng.normal(size=n)
        loss += (2 * counted - 1) * np.log(1 - RATE + RATE * np.exp(MU * output - MU**2 / 2))
    return loss


def test_replacing_a_record_breaks_the_accountants_curve_but_not_the_composition():
    rng = np.random.default_rng(0)
    d, d_prime = (privacy_loss_of_adaptive_steps(record, 100_000, rng) for record in (0, 1))
    accountant = fdp.DPSGDClaim(noise_multiplier=1 / MU, sample_rate=RATE, steps=STEPS)
    assert fdp.audit(d, d_prime, accountant, gamma=1e-6, seed=0).verdict == "violation"
    assert fdp.audit(d, d_prime, steps(STEPS), seed=0).verdict == "no_violation"


def test_the_advice_is_a_claim_that_can_be_pasted():
    (warning,) = looseness_warnings(steps(1000))
    advised = fdp.parse_claim(warning.rpartition("claim ")[2].removesuffix("."))
    assert advised == fdp.DPSGDClaim(noise_multiplier=1 / MU, sample_rate=RATE, steps=1000)


def test_other_steps_are_pointed_to_the_one_way_form():
    (warning,) = looseness_warnings(steps(3, base={"type": "dp", "epsilon": 1}))
    assert '"symmetric": false' in warning


@pytest.mark.parametrize("claim", [None, steps(1), steps(9, symmetric=False), steps(9, rate=1.0)])
def test_a_tight_claim_gets_no_advice(claim):
    assert not looseness_warnings(claim)
