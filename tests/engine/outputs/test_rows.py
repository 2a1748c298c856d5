"""Samples in every container, and the names that reach the witness."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdp_engine as fdp
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import as_rows, as_values, join, named_rows

ONE = fdp.DPClaim(epsilon=1)
FORMS = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "structured": named_rows,
    "dicts": lambda columns: pd.DataFrame(columns).to_dict("records"),
    "reordered": lambda columns: pd.DataFrame(dict(reversed(columns.items()))),
}


def columns(seed, shift=0.0, n=600):
    rng = np.random.default_rng(seed)
    return {
        "count": rng.integers(100, 110, n),
        "town": rng.choice(["Oslo", "Bern"], n),
        "avg_age": rng.laplace(40 + shift, 1, n),
        "flag": rng.random(n) < 0.5,
    }


@pytest.mark.parametrize("form", FORMS)
def test_the_witness_names_the_column(form):
    result = fdp.audit(FORMS[form](columns(0)), FORMS[form](columns(1, shift=9)), ONE, seed=0)
    assert result.verdict == "violation"
    assert "avg_age" in result.witness.event
    assert "output[" not in result.witness.event


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_a_side_is_no_leak(form):
    result = fdp.audit(pd.DataFrame(columns(0)), FORMS[form](columns(1)), fdp.DPClaim(epsilon=0.1), seed=0)
    assert result.verdict == "no_violation"


def test_a_side_without_names_is_matched_by_position():
    d, d_prime = np.random.default_rng(0).normal([0, 50], size=(2, 500, 2))
    assert fdp.audit(pd.DataFrame(d, columns=["a", "b"]), d_prime, ONE, seed=0).verdict == "no_violation"
    assert as_rows(pd.DataFrame(d), "d").shape == (500, 2)


def test_a_table_means_the_same_as_its_dicts():
    values = [{"": n, "a": {"b": [n, 2.5], "c": None if n else "x"}, "d": [1] * n} for n in range(3)]
    table = as_rows(values, "d")
    assert table.dtype.names == ("", "a", "d")
    assert as_values(table) == values
    assert len(set(hash_rows(table))) == 3


def test_tables_join_by_name_and_with_anything_else():
    one, other = as_rows([{"a": 1, "b": 2}], "d"), as_rows([{"b": "x", "a": 3}], "d")
    assert as_values(join([one, other])) == [{"a": 1, "b": 2}, {"a": 3, "b": "x"}]
    assert as_values(join([one, as_rows([{"c": 1}], "d"), np.zeros(1)])) == [{"a": 1, "b": 2}, {"c": 1}, 0]


def test_dates_are_the_same_in_every_unit():
    days = np.array(["1970-01-03", "2024-02-29"], "M8[D]")
    for column in (
        days,
        days.astype("M8[ns]"),
        days.tolist(),
        pl.Series(days),
        pd.Series(days).dt.tz_localize("UTC"),
    ):
        assert as_rows(column, "d").tolist() == [2, 19782]


def test_columns_of_one_name_are_refused():
    with pytest.raises(fdp.InputError, match="several columns named 'a'"):
        as_rows(pd.DataFrame([[1, 2]], columns=["a", "a"]), "d")
