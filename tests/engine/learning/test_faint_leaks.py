"""Leaks near the limit of what the samples can show: ranking pairs, reusing pilots, counting runners-up."""

import math

import numpy as np
import pytest

import fdp_engine as fdp
from fdp_engine.inference.split import LearningRows
from fdp_engine.learning.gaussian import Discriminant
from fdp_engine.learning.margins import Target
from fdp_engine.learning.planning import plan_events
from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.methods.preparation import prepare

ONE = fdp.DPClaim(epsilon=1)


@pytest.mark.parametrize("leaks_afterwards", [False, True])
def test_pilot_runs_are_learned_from_and_never_counted(leaks_afterwards):
    rng, stages = np.random.default_rng(0), set()

    def run(dataset, n):
        leaks = leaks_afterwards or "sampling" not in stages
        return rng.normal(size=n) + 1.5 * dataset * leaks

    result = fdp.audit_mechanism(
        run,
        fdp.GaussianClaim(mu=0),
        pairs=[(0, 1), (0, 0.5)],
        samples=400,
        gamma=0.001,
        seed=0,
        progress=lambda stage, _: stages.add(stage),
    )
    assert (result.verdict == "violation") == leaks_afterwards
    # With no pilots, a quarter of the 400 would go to learning.
    assert 300 < result.witness.d.n < 400


@pytest.mark.slow
def test_a_rare_leak_is_not_lost_among_pairs_that_are_tight():
    def seeded(seed):
        rng = np.random.default_rng(seed)
        return lambda data, n: np.where(rng.random(n) < 0.015 * data[1], 25, data[0] + rng.laplace(size=n))

    pairs = [*(([i, 0], [i + 1, 0]) for i in range(6)), ([0, 0], [0, 1])]
    results = [fdp.audit_mechanism(seeded(k), ONE, pairs=pairs, samples=10_000, seed=k) for k in range(10)]
    assert sum(result.verdict == "violation" for result in results) >= 8


@pytest.mark.parametrize(("epsilon", "share"), [(0, 0), (0.5, math.expm1(-0.5) / math.expm1(-1)), (2, 1)])
def test_usage_is_the_share_of_the_allowed_advantage(epsilon, share):
    rng = np.random.default_rng(0)
    thresholds = Thresholds.of(rng.laplace(size=200_000), rng.laplace(epsilon, size=200_000))
    assert Target(ONE.tradeoff).usage(thresholds) == pytest.approx(share, abs=0.03)


def selection_at(mu, seed):
    rng = np.random.default_rng(seed)
    d, d_prime = rng.normal(size=(2, 45_000, 6))
    task = prepare(fdp.GaussianClaim(mu=0.04), seed=seed)
    shift = mu * np.array([1, -1, 1, -1, 1, -1]) / np.sqrt(6)
    return task, task.trainer.learn(LearningRows(d, d_prime + shift), 10**6)[1]


@pytest.mark.parametrize("seed", range(2))
def test_runners_up_are_counted_on_a_faint_leak_within_the_same_gamma(seed):
    task, selection = selection_at(0.06, seed)
    shares = plan_events(selection, [], task.trainer.target, (10**6, 10**6), joint=True)
    counted = {event.choice for event in shares}
    assert len(selection.runners_up) == 3
    assert counted >= set(selection.runners_up)
    assert any(isinstance(choice.scorer, Discriminant) for choice in counted)
    assert sum(shares.values()) == pytest.approx(1)


def test_a_plain_leak_needs_no_runners_up():
    assert selection_at(0.5, 0)[1].runners_up == []
