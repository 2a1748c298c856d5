"""Runs in several processes: the same audit as in one, and never a run that another process repeated."""

import itertools
import os
import textwrap
import threading
from importlib import import_module

import joblib
import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor

import fdp_engine as fdp
from fdp_engine.calling.workers import Workers
from fdp_engine.sampling.replay import ReplayGuard

MODULE = """
    import random
    import numpy as np

    seeded, unseeded = np.random.default_rng(0), np.random.default_rng()
    random.seed(0)

    def from_seeded(data):
        return seeded.random() < 0.001

    def from_global(data):
        return random.random() < 0.001

    def from_unseeded(data):
        return unseeded.random()
"""


@pytest.fixture(scope="module", autouse=True)
def module(tmp_path_factory):
    """One that each process imports for itself."""
    folder = tmp_path_factory.mktemp("mechanisms")
    (folder / "seeded_at_import.py").write_text(textwrap.dedent(MODULE))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        get_reusable_executor().shutdown()
        yield import_module("seeded_at_import")
        get_reusable_executor().shutdown()


def audited(function, n_jobs=2, **keywords):
    pairs = [([0], [0, 1])]
    return fdp.audit_function(
        function, "dp:epsilon=1", pairs=pairs, samples=60, seed=0, n_jobs=n_jobs, **keywords
    )


def fell_back(result):
    return any("ran in one process" in warning for warning in result.warnings)


def test_two_processes_give_the_result_of_one():
    def count(data, rng):
        if rng.random() < 0.2:
            raise KeyError("no")
        return len(data) + rng.laplace(scale=0.5)

    assert audited(count) == audited(count, n_jobs=1)
    with joblib.parallel_config("threading"):
        assert audited(count) == audited(count, n_jobs=1)


def test_the_runs_are_made_elsewhere():
    parent = os.getpid()
    assert (
        audited(lambda data, rng: (os.getpid() == parent) * len(data) + rng.random()).verdict != "violation"
    )


def test_a_generator_that_is_pickled_with_the_function_is_noticed_before_any_run_counts():
    """The outputs are nearly constant, so they could not show it."""
    rng, here = np.random.default_rng(), []
    result = audited(lambda data: here.append(1) or rng.random() < 0.001)
    assert fell_back(result)
    assert len(here) == result.samples.d + result.samples.d_prime


def test_a_generator_that_each_process_seeds_alike_is_noticed_however_far_it_has_come(module):
    for _ in range(2):
        assert fell_back(audited(module.from_global))
        assert fell_back(audited(module.from_seeded))
    assert not fell_back(audited(module.from_unseeded))


def hidden_generator():
    counter = itertools.count()
    return lambda data: len(data) + next(counter) ** 2 * 0.618034 % 1


def test_a_generator_out_of_sight_is_noticed_by_its_outputs(monkeypatch):
    assert fell_back(audited(hidden_generator()))
    monkeypatch.setattr(Workers, "trial", lambda self, dataset: None)
    # The check for replayed batches may raise first, depending on which process takes which runs.
    monkeypatch.setattr(ReplayGuard, "check", lambda self, key, batch: None)
    with pytest.raises(fdp.ReplayError, match="n_jobs=1"):
        fdp.audit_function(hidden_generator(), "dp:epsilon=9", pairs=[([], [0])], samples=2000, n_jobs=2)


def test_a_function_that_cannot_be_pickled_runs_here():
    lock = threading.Lock()
    assert fell_back(audited(lambda data, rng: lock.locked() + rng.random()))


def test_a_traceback_comes_back_from_another_process():
    with pytest.raises(fdp.MechanismError, match="IndexError: list index"):
        audited(lambda data: data[5])
