"""A one-run function is never taken for a batch one, and released batch functions stay what they were."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import fdp_engine as fdp
from fdp_engine.calling.forms import is_batched
from fdp_engine.calling.serving import as_batch_function

rng = np.random.default_rng(0)
DATA = [0, 1, 1]


def noise(size=None):
    return rng.laplace(size=size)


def histogram(data, epsilon=1.0):
    return np.bincount(data, minlength=2) + noise(2) / epsilon


def synthetic(data, n):
    return rng.normal(np.mean(data) + noise(), size=n)


def undecorated(function):
    return lambda *arguments, **keywords: function(*arguments, **keywords)


class Counter:
    def __call__(self, data, count=1):
        return len(data) + noise(count)


BATCH = {
    "required n": lambda data, n: noise(n),
    "required, any name": lambda data, m: noise(m),
    "count=1": lambda data, count=1: noise(count),
    "an object": Counter(),
    "any name, 1": lambda data, how_many=1: list(noise(how_many)),
    "size=None": lambda data, size=None: noise(size),
    "runs=50, strings": lambda data, runs=50: rng.choice(["a", "b"], runs).tolist(),
    "a generator": lambda data, count=1: (noise() for _ in range(count)),
    "no signature": undecorated(lambda data, n: noise(n)),
    "fails on this dataset": lambda data, count=1: data[7],
}
ONE_RUN = {
    "one argument": lambda data: noise(),
    "epsilon=1.0": histogram,
    "epsilon=1": lambda data, epsilon=1: noise(2) / epsilon,
    "bound by partial": partial(histogram, epsilon=2),
    "seed=0": lambda data, seed=0: np.random.default_rng(seed).random(),
    "rng": lambda data, rng: rng.random(3),
    "rng=None": lambda data, rng=None: np.random.default_rng(rng).random(),
    "keyword only": lambda data, *, n=5: noise(n),
    "bins=5": lambda data, bins=5: noise(bins),
    "k=3": lambda data, k=3: noise(k),
    "rows=200": lambda data, rows=200: pd.DataFrame({"x": noise(rows)}),
    "n is no length": lambda data, n=100: sum(data) / n + noise(),
    "no signature": undecorated(histogram),
    "built in": sum,
}
IN_DOUBT = {
    "rows that share noise": lambda data, n=100: synthetic(data, n),
    "one row that shares noise": lambda data, n=1: synthetic(data, n),
    "a table": lambda data, n=100: pd.DataFrame({"x": noise(n)}),
    "as many as the dataset": lambda data, n=None: noise(n or len(data)),
    "fails on this dataset": lambda data, n=100: data[7],
    "k=1000": lambda data, k=1000: noise(k),
    "k=1": lambda data, k=1: noise(k),
    "an unknown name": lambda data, width=4: noise(width),
}


@pytest.mark.parametrize("name", BATCH)
def test_a_batch_function_is_recognised(name):
    assert is_batched(BATCH[name], {}, DATA.copy)


@pytest.mark.parametrize("name", ONE_RUN)
def test_a_one_run_function_is_recognised(name):
    assert not is_batched(ONE_RUN[name], {}, DATA.copy)


@pytest.mark.parametrize("name", IN_DOUBT)
def test_where_it_could_be_either_the_user_must_say(name):
    with pytest.raises(fdp.InputError, match="Set batched"):
        is_batched(IN_DOUBT[name], {}, DATA.copy)


def test_many_independent_values_by_default_are_a_batch_with_a_warning():
    with pytest.warns(UserWarning, match="Set batched"):
        assert is_batched(lambda data, n=1000: np.sort(noise(n)), {}, DATA.copy)


def test_a_second_argument_is_a_parameter_if_it_is_given_and_missed_if_not():
    assert not is_batched(synthetic, {"n": 10}, DATA.copy)
    with pytest.raises(fdp.InputError, match="missing a required argument: 'epsilon'"):
        is_batched(lambda data, epsilon: histogram(data, epsilon), {}, DATA.copy)


def test_a_served_function_keeps_its_own_epsilon():
    outputs = np.array(as_batch_function(histogram)(DATA, 500))
    assert outputs.shape == (500, 2)
    assert outputs.std(axis=0) == pytest.approx([2**0.5] * 2, rel=0.25)
    assert len(as_batch_function(Counter())(DATA, 7)) == 7


def test_a_served_function_gives_tables_and_exceptions_as_json():
    run = as_batch_function(lambda data, column: pd.DataFrame({column: [1 / len(data)]}))
    assert json.dumps(run([0], 1, column="a") + run([], 1, column="a")) == (
        '[[{"a": 1.0}], {"$raised": "ZeroDivisionError"}]'
    )
