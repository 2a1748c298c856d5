"""Generated datasets are well formed, stay in their domain, and remain neighbours when they are varied."""

import datetime
import json
from collections import Counter, namedtuple
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from fdp_engine.models.errors import InputError
from fdp_engine.models.results import Pair
from fdp_engine.neighbours.candidates import Candidate
from fdp_engine.neighbours.datasets import Dataset
from fdp_engine.neighbours.relations import Neighbours, candidates_of

RELATIONS = ["add_remove_record", "replace_record"]
PEOPLE = {
    "user": [1, 2, 1, 3, 4, 5],
    "age": [30, 41, 30, 67, 18, 41],
    "job": ["nurse", "pilot", "nurse", "nurse", "cook", "pilot"],
    "score": [0.05, 0.1, 0.05, None, 0.0, 0.02],
    "paid": [True, True, True, False, True, True],
    "day": [datetime.date(2024, 1, day) for day in (1, 2, 1, 4, 5, 6)],
}
DOMAIN = {
    "age": {"low": 0, "high": 100.0},
    "job": {"values": ["nurse", "pilot", "cook"]},
    "score": {"low": 0, "high": 0.1},
    "day": {"low": "2024-01-01", "high": "2024-12-31"},
}
RECORDS = pl.DataFrame(PEOPLE).to_dicts()
Person = namedtuple("Person", PEOPLE)


@dataclass
class Patient:
    age: int
    ward: str


TABLES = {
    "pandas": pd.DataFrame(PEOPLE),
    "pandas, narrow dtypes": pd.DataFrame(PEOPLE, index=list("abcdef")).astype(
        {"user": "uint8", "age": "Int8", "job": "category", "score": "float32", "day": "datetime64[ns]"}
    ),
    "polars": pl.DataFrame(PEOPLE),
    "polars, narrow dtypes": pl.DataFrame(PEOPLE).cast(
        {"age": pl.UInt8, "job": pl.Enum(["cook", "nurse", "pilot"]), "score": pl.Float32}
    ),
    "records": RECORDS,
    "named tuples": [Person(**record) for record in RECORDS],
}
OTHERS = {
    "matrix": np.arange(12, dtype=np.float32).reshape(6, 2),
    "images": np.zeros((5, 2, 2), np.uint8),
    "vector": np.array([0, 1, 1, 0, 1]),
    "letters": np.array(["a", "b", "a"]),
    "structured": np.array([(1, "ab"), (2, "c")], [("n", "i2"), ("s", "U2")]),
    "pandas series": pd.Series([1.5, 2.5], name="x"),
    "polars series": pl.Series("x", ["a", "b"]),
    "nanoseconds": np.array(["2024-01-01", "2024-02-01"], "M8[ns]"),
    "records with gaps": [{"n": np.float32(1), "x": float("nan")}, {"n": 10**400, "x": 1.0}],
    "lists": [[1, "a"], [2, "b"]],
    "dataclasses": (Patient(3, "east"), Patient(80, "west")),
}


def explored(steps=4, **fields):
    """Many of the first pairs, and a chain of variations from some of them."""
    rng, found = np.random.default_rng(0), list(candidates_of(Neighbours(**fields)))
    found = found[:12] + found[12::3]
    for candidate in found[:4]:
        for _ in range(steps):
            found.append(candidate := candidate.vary(rng))
    return found


def differing(candidate):
    d, d_prime = (Counter(map(json.dumps, side.json)) for side in candidate.datasets)
    return [list(map(json.loads, rows.elements())) for rows in (d - d_prime, d_prime - d)]


def form(dataset):
    if isinstance(dataset, np.ndarray):
        return dataset.dtype, dataset.shape[1:]
    if isinstance(dataset, list | tuple):
        return type(dataset), {type(record) for record in dataset}
    return type(dataset), str(
        dataset.dtypes if hasattr(dataset, "columns") else (dataset.dtype, dataset.name)
    )


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize("name", TABLES | OTHERS)
def test_datasets_keep_their_form_and_differ_in_one_record(name, relation):
    base = (TABLES | OTHERS)[name]
    for candidate in explored(relation=relation, base=base, edge_cases=True):
        assert all(form(side.value) == form(base) for side in candidate.datasets if len(side.value))
        assert len(candidate.d_prime.value) - len(candidate.d.value) == (relation == "add_remove_record")
        only_d, only_d_prime = differing(candidate)
        assert len(only_d) <= (relation == "replace_record")
        assert len(only_d_prime) <= 1
        json.dumps(candidate.d_prime.json, allow_nan=False)


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize("name", TABLES)
def test_with_a_unit_all_that_differs_is_one_users_and_within_the_domain(name, relation):
    most = 0
    for candidate in explored(relation=relation, base=TABLES[name], domain=DOMAIN, unit="user"):
        only_d, only_d_prime = differing(candidate)
        users = {record["user"] for record in only_d + only_d_prime}
        assert len(users) <= 1
        if relation == "add_remove_record":
            assert not users & {record["user"] for record in candidate.d.json}
        else:
            assert len(only_d) == len(only_d_prime)
        for record in only_d_prime:
            assert 0 <= record["age"] <= 100
            assert record["job"] in DOMAIN["job"]["values"]
            assert record["score"] is None or 0 <= record["score"] <= 0.1 + 1e-8
            assert record["day"].startswith("2024")
        most = max(most, len(only_d_prime))
    assert most >= 1000


@pytest.mark.parametrize("name_of", [int, "visit {}".format], ids=["numbers", "text"])
def test_a_users_many_rows_are_tried_early_with_ids_of_their_own(name_of):
    base = [{"visit": name_of(n), "user": n // 2, "page": "abc"[n % 3]} for n in range(12)]
    pages_with_new_ids = set()
    for candidate in explored(relation="add_remove_record", base=base, unit="user")[:4]:
        added = differing(candidate)[1]
        if len({row["visit"] for row in added} - {row["visit"] for row in base}) == len(added) > 50:
            pages_with_new_ids.add(len({row["page"] for row in added}))
    assert pages_with_new_ids == {1, 3}


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.floats(-5, 0), st.floats(0.1, 5), st.sampled_from(["f2", "f4", "f8", "i1", "u1"]), st.integers(1, 3)
)
def test_a_range_holds_in_every_column_of_an_array(low, high, dtype, width):
    for candidate in explored(
        relation="replace_record", base=np.zeros((3, width), dtype), low=low, high=high + 1
    ):
        rows = candidate.d_prime.value
        assert (rows.shape, rows.dtype) == ((3, width), dtype)
        assert low <= float(rows.min()) <= float(rows.max()) <= high + 1


def test_the_first_pairs_hold_the_records_that_expose_faults():
    staff = [("f", "nurse", 30)] * 5 + [("m", "nurse", 40)] * 4 + [("m", "pilot", 50)] * 3
    base = pd.DataFrame(staff, columns=["sex", "job", "age"])
    neighbours = Neighbours(relation="add_remove_record", base=base, domain={"age": {"low": 0, "high": 99}})
    first = list(islice(candidates_of(neighbours), 14))
    added = [differing(candidate)[1][0] for candidate in first]
    assert {0, 99} <= {record["age"] for record in added}
    assert any(record["job"] not in ("nurse", "pilot") for record in added)
    assert any((record["sex"], record["job"]) == ("f", "pilot") for record in added)
    assert {"sex": "f", "job": "nurse", "age": 30} in added
    assert any([(side.value.job == "pilot").sum() for side in one.datasets] == [0, 1] for one in first)


def test_a_median_meets_two_equal_camps():
    first = Neighbours(relation="replace_record", base=np.full(9, 0.5), low=0, high=1).pairs()
    assert max(abs(np.median(pair.d) - np.median(pair.d_prime)) for pair in first) == 1


def test_listed_records_are_put_into_a_table():
    base = pd.DataFrame({"age": [30], "job": ["cook"]})
    pairs = Neighbours(relation="add_remove_record", base=base, records=[{"job": "x", "age": 1}]).pairs()
    assert pairs[0].d_prime == [{"age": 30, "job": "cook"}, {"age": 1, "job": "x"}]


def test_the_json_of_a_relation_gives_the_same_pairs():
    given = Neighbours(relation="replace_record", base=pl.DataFrame(PEOPLE).drop("day"), unit="user")
    assert Neighbours.model_validate_json(given.model_dump_json()).pairs() == given.pairs()


@pytest.mark.parametrize(
    ("fields", "remedy"),
    [
        ({"domain": {"Age": {"low": 0, "high": 1}}}, "base has only user, age"),
        ({"unit": "person"}, "unit names the column 'person'"),
        ({"domain": {"age": {"low": 0, "high": 50}}}, "holds 67 in the column 'age'"),
        ({"domain": {"job": {"values": ["Nurse"]}}}, 'holds "nurse" in the column'),
        ({"domain": {"job": {"low": 0, "high": 1}}}, "list its values"),
        ({"domain": {"age": {"values": [0.5]}}}, "cannot hold 0.5"),
        ({"domain": {"age": {"low": 0}}}, "both low and high, or values"),
        ({"domain": {"day": {"low": 0, "high": 1}}}, "holds dates"),
        ({"records": [{"age": 1}]}, "a value for each column"),
        ({"base": [[1, 2], [3]], "low": 0, "high": 5}, "differ in shape"),
        ({"base": (np.zeros((2, 2)), np.zeros(2))}, "one table"),
        ({"base": {"age": [1]}}, "list of records, got dict"),
        ({"base": pd.DataFrame()}, "no columns"),
        ({"base": [["a"]], "low": 0, "high": 1}, "base has none"),
    ],
)
def test_a_description_that_does_not_fit_names_its_remedy(fields, remedy):
    with pytest.raises(ValidationError, match=remedy):
        Neighbours(**{"relation": "add_remove_record", "base": pd.DataFrame(PEOPLE)} | fields)


@pytest.mark.parametrize(
    ("d", "d_prime", "line"),
    [
        ([1, 2], [1, 2, 7], "D′ adds the record 7"),
        (pd.DataFrame({"a": [1, 2]}), pd.DataFrame({"a": [2]}), 'D′ lacks the record {"a": 1}'),
        (np.zeros(3), np.array([0, np.inf, 0]), 'D′ has "inf" at [1], where D has 0.0'),
        ("a b c", "a x c", 'D′ has "x" at [1], where D has "b"'),
        ({"x": [1], "k": 2}, {"x": [1, 5, 5], "k": 2}, 'in "x", D′ adds 2 copies of the record 5'),
        (["a", "b"], ["b", "a"], "D′ has the records of D in another order"),
        (True, False, "D′ has false where D has true"),
    ],
)
def test_the_difference_is_told_in_a_line(d, d_prime, line):
    assert Candidate.of_datasets(Dataset.of(d), Dataset.of(d_prime)).difference() == line


@pytest.mark.parametrize("name", TABLES | OTHERS)
def test_a_stored_pair_is_rebuilt_in_the_form_of_its_base(name):
    base = (TABLES | OTHERS)[name]
    neighbours = Neighbours(relation="add_remove_record", base=base, edge_cases=True)
    for one in islice(candidates_of(neighbours), 0, 24, 2):
        stored = Pair.model_validate_json(Pair(d=one.d.json, d_prime=one.d_prime.json).model_dump_json())
        for rebuilt, side in zip(stored.like(base), one.datasets, strict=True):
            assert (form(rebuilt), Dataset.of(rebuilt).json) == (form(side.value), side.json)


def test_a_pair_is_not_rebuilt_from_another_table():
    with pytest.raises(InputError, match="do not have the columns user, age"):
        Pair(d=[], d_prime=[{"a": 1}]).like(TABLES["pandas"])
