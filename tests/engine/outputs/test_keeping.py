"""What is kept of one run's output."""

import datetime
import enum
import pickle
from collections import namedtuple
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor
from sklearn.naive_bayes import GaussianNB

import fdp_engine as fdp
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.keeping import differing_records, keep_output
from fdp_engine.outputs.notes import what_was_read
from fdp_engine.outputs.rows import as_rows
from fdp_engine.outputs.shrinking import width
from fdp_engine.outputs.transport import output_as_json
from fdp_engine.outputs.values import MAX_WIDTH, Raised


@dataclass(slots=True)
class Release:
    count: int
    bins: tuple


class BudgetAccountant:
    spent = property(lambda self: 1.0)


class Model:
    def __init__(self):
        self.bounds, self._mean, self._data = (0, 9), 2.5, [1, 2]
        self.parent, self.rng, self.ids, self.log = self, np.random.default_rng(), count(), print
        self.accountant, self.refit_time_ = BudgetAccountant(), 0.01

    mean = property(lambda self: self._mean)
    broken = property(lambda self: 1 / 0)


@pytest.mark.parametrize(
    ("output", "read"),
    [
        (Release(3, (1, 2)), {"__class__": "Release", "count": 3, "bins": [1, 2]}),
        (Model(), {"__class__": "Model", "bounds": [0, 9], "mean": 2.5}),
        (namedtuple("Pair", "n total")(1, np.float32(0.5)), {"n": 1, "total": 0.5}),
        ({10, 9, 2.5}, [2.5, 9, 10]),
        (frozenset({"b", ("a", 1)}), [["a", 1], "b"]),
        ({(np.int64(1), np.str_("a")): 2}, {"(1, a)": 2}),
        (pd.Interval(1, 2.5), {"left": 1, "right": 2.5}),
        ([datetime.date(1970, 1, 3), pd.Timestamp("1970-01-01 12:00"), pd.NaT, pd.NA], [2, 0.5, None, None]),
        ([datetime.timedelta(minutes=1), np.timedelta64(2, "m")], [60, 120]),
        (enum.Enum("Level", "LOW HIGH").HIGH, "HIGH"),
        (sparse.eye_array(2).tocsr(), [[1, 0], [0, 1]]),
        ((n for n in range(2)), [0, 1]),
        (b"\xc3\xa9 1", "é 1"),
        (pd.Categorical(["a", "b"]), ["a", "b"]),
        (pl.Series([1, 2]), [1, 2]),
        (pd.Series({"a": 1}, name="n").rename_axis("job"), [{"job": "a", "n": 1}]),
        (
            pd.DataFrame({"n": [1]}, pd.MultiIndex.from_tuples([("f", 2)], names=["sex", None])),
            [{"sex": "f", "index 1": 2, "n": 1}],
        ),
        (
            pd.DataFrame({"bin": pd.cut([1, np.nan], [0, 2])}),
            [
                {"bin": None, "bin.left": 0, "bin.right": 2},
                {"bin": None, "bin.left": None, "bin.right": None},
            ],
        ),
        (pl.LazyFrame({"a": [[1, 2]], "b": [{"c": True}]}), [{"a.0": 1, "a.1": 2, "b.c": True}]),
        (pd.DataFrame({"a": []}), []),
        (Raised.of(KeyError("secret")), {"$raised": "KeyError"}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_read_from_each_type(output, read):
    assert output_as_json(output) == read


def test_an_exception_survives_json():
    for sent in ([Raised("KeyError")] * 2, [Raised("KeyError"), 1.5]):
        assert as_rows([output_as_json(one) for one in sent], "d").tolist() == sent


def test_the_note_says_what_was_read_and_what_was_not():
    assert what_was_read(as_rows([Model(), Model()], "d")) == [
        "Read from Model: bounds, mean. "
        "Left out: parent, rng, ids, log, accountant, refit_time_, _mean, _data, broken."
    ]
    fitted = GaussianNB().fit([[0], [1]], [0, 1])
    assert "classes_, n_features_in_, epsilon_, theta_" in what_was_read(as_rows([fitted], "d"))[0]
    assert what_was_read(as_rows([{"a": [1]}], "d")) == []


class Opaque:
    def __init__(self):
        self._weights, self.predict = [1.0], len


@pytest.mark.parametrize(
    "output", [object(), {"model": lambda: 1}, Opaque()], ids=["object", "function", "private"]
)
def test_an_output_with_nothing_to_read_is_refused(output):
    with pytest.raises(fdp.InputError, match="nothing public to read"):
        keep_output(output)


def test_an_output_that_fails_while_it_is_read_names_the_cause():
    with pytest.raises(fdp.InputError, match="of type generator raised ZeroDivisionError"):
        keep_output(1 / n for n in range(2))


def test_what_is_kept_is_a_copy():
    buffer, frame = np.zeros(2), pd.DataFrame({"x": [0.0, 0.0]})
    outputs = [{"array": buffer, "frame": frame}]
    kept = as_rows([keep_output(outputs[0])], "d")
    before = hash_rows(kept)
    buffer += 1
    frame.iloc[0, 0] = 1.0
    assert hash_rows(kept) == before != hash_rows(as_rows(outputs, "d"))


def forest(rng):
    return RandomForestRegressor(70, random_state=0).fit(rng.random((20, 2)), rng.random(20))


LARGE = {
    "frame": lambda rng: pd.DataFrame(
        {"id": range(10**5), "x": rng.random(10**5), "job": rng.choice(list("ab"), 10**5)}
    ),
    "records": lambda rng: [{"x": x} for x in rng.random(10**5).tolist()],
    "tuples": lambda rng: [(f"k{n}", n) for n in range(30_000)],
    "array": lambda rng: rng.random((10**5, 2)),
    "counts": lambda rng: {f"k{n}": n for n in range(30_000)},
    "weights": lambda rng: {f"layer {n}": rng.random((70, 70)) for n in range(20)},
    "very many layers": lambda rng: {f"layer {n}": rng.random(100 + n) for n in range(500)},
    "sparse": lambda rng: sparse.random_array((10**4, 10**4), density=5e-4, random_state=rng),
    "forest": forest,
}


@pytest.mark.parametrize("name", LARGE)
def test_a_large_output_is_kept_in_little_memory(name):
    kept = keep_output(LARGE[name](np.random.default_rng(0)))
    assert width(kept) <= MAX_WIDTH
    assert len(pickle.dumps(kept)) < 300_000
    assert hash_rows(as_rows([keep_output(kept)], "d")) == hash_rows(as_rows([kept], "d"))


def test_tensors_and_modules():
    torch = pytest.importorskip("torch")
    layer = torch.nn.Linear(2, 1)
    weights = {"weight": layer.weight.tolist(), "bias": layer.bias.tolist()}
    assert output_as_json(layer.state_dict()) == weights
    assert output_as_json(layer) == {"__class__": "Linear", **weights}
    assert output_as_json(
        [torch.ones(1, dtype=torch.bfloat16), torch.eye(1).to_sparse(), layer.bias.sum()]
    ) == [
        [1],
        [[1]],
        weights["bias"][0],
    ]
    assert as_rows(torch.ones(3, 2, requires_grad=True), "d").shape == (3, 2)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, list])
def test_the_records_that_differ(form):
    rows = [{"job": "a", "age": 20}, {"job": "b", "age": 40}]

    def cells(d, d_prime):
        return [
            {cell.column[0]: cell.value for cell in record}
            for record in differing_records(form(d), form(d_prime))
        ]

    assert cells(rows, rows[::-1]) == []
    assert cells(rows, rows + rows[:1]) == rows[:1]
    assert cells(rows, [rows[0], {"job": "c", "age": 40}]) == [{"job": "c", "age": 40}, rows[1]]
    assert cells([], rows[1:]) == rows[1:]


@pytest.mark.parametrize("dataset", ["a sentence", 3, None, object(), {"n": 1}])
def test_datasets_that_are_no_tables_have_no_records(dataset):
    assert differing_records(dataset, dataset) == ()
