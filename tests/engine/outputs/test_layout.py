"""What the promise needs of a layout: a run's features depend on that run alone, in whatever form it came."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdp_engine.outputs.frames import object_column
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.keeping import differing_records, keep_output
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.notes import what_was_read
from fdp_engine.outputs.rows import as_rows, join
from fdp_engine.outputs.transport import output_as_json
from fdp_engine.outputs.values import Raised

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RECORDS = differing_records([{"job": "a", "age": 30}], [{"job": "a", "age": 30}, {"job": "c", "age": 3.5}])


def people(rng, shift, rows):
    return {
        "job": rng.choice(list("abc"), rows, p=[0.5, 0.5 - shift / 3, shift / 3]),
        "age": rng.normal(shift, 1, rows),
        "visits": rng.integers(3 + shift, size=rows),
    }


MECHANISMS = {
    "frame": lambda rng, shift: pd.DataFrame(people(rng, shift, rng.integers(30))),
    "now and then long": lambda rng, shift: pl.DataFrame(people(rng, shift, rng.choice([20, 20, 2100]))),
    "records": lambda rng, shift: pl.DataFrame(people(rng, shift, rng.integers(12, 22))).to_dicts(),
    "columns": lambda rng, shift: people(rng, shift, 20),
    "matrix": lambda rng, shift: rng.permutation(
        np.column_stack([range(20), rng.normal(size=20) + 9 * shift * np.eye(20)[3]])
    ),
    "text": lambda rng, shift: (
        f"{rng.choice(['Dear', 'Hi'])} {json.dumps({'n': rng.normal(shift)})} age {rng.normal(9 * shift):.3f}"
    ),
}


def assert_same(one, other):
    np.testing.assert_array_equal(one.numbers, other.numbers)
    np.testing.assert_array_equal(one.codes, other.codes)


def assert_rows_stand_alone(layout, outputs):
    """Alone, together, and among outputs that deny them every fast path, the runs get the same features."""
    together = layout.encode(as_rows(outputs, "d", RECORDS))
    among_others = as_rows([Raised("KeyError"), [[1], "x"], *outputs], "d", RECORDS)
    assert_same(layout.encode(among_others)[2:], together)
    kept = [pickle.loads(pickle.dumps(keep_output(output, RECORDS))) for output in outputs]
    assert_same(layout.encode(object_column(kept)), together)
    singles = [as_rows([output], "d") for output in kept]
    assert_same(layout.encode(join(singles)), together)
    for run, single in enumerate(singles):
        assert_same(layout.encode(single), together[run : run + 1])


@pytest.mark.parametrize("name", MECHANISMS)
def test_derived_features_depend_on_one_run_alone(name):
    rng = np.random.default_rng(0)
    d, d_prime = ([MECHANISMS[name](rng, shift) for _ in range(30)] for shift in (0, 1))
    layout = Layout(as_rows(d, "d", RECORDS), as_rows(d_prime, "d", RECORDS), records=RECORDS)
    assert layout._derived
    assert_same(layout.encode(as_rows(d, "d", RECORDS)), layout.d)
    assert_rows_stand_alone(layout, [MECHANISMS[name](rng, run % 2) for run in range(8)])


def test_a_table_is_the_same_in_every_library_and_order_of_columns():
    rng = np.random.default_rng(0)
    tables = [people(rng, run % 2, 40) | {"ok": rng.random(40) < 0.5} for run in range(40)]
    frames = [pd.DataFrame(table) for table in tables]
    layout = Layout(as_rows(frames[::2], "d"), as_rows(frames[1::2], "d"), records=RECORDS)
    expected = layout.encode(as_rows(frames, "d"))
    forms = [
        pl.DataFrame,
        lambda table: pl.DataFrame(table).to_arrow(),
        lambda table: pd.DataFrame(dict(reversed(table.items()))).astype(
            {"job": "category", "visits": float}
        ),
        lambda table: pd.DataFrame(table).to_records(index=False),
        lambda table: json.loads(json.dumps(output_as_json(pl.DataFrame(table)))),
    ]
    for form in forms:
        assert_same(layout.encode(as_rows([form(table) for table in tables], "d")), expected)


def test_a_record_that_one_side_was_not_measured_against_is_no_feature():
    rng = np.random.default_rng(0)
    d, d_prime = (
        as_rows([pl.DataFrame(people(rng, 0, 2100)) for _ in range(8)], "d", told) for told in (RECORDS, ())
    )
    assert not any("distance" in name for name in Layout(d, d_prime, records=RECORDS).schema.number_names)
    assert any("distance" in name for name in Layout(d, d, records=RECORDS).schema.number_names)


CELLS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-2, 2),
    st.integers(),
    st.floats(),
    st.sampled_from(["a", "b 1", "[1, 2]", '{"a": 1e999}', "\ud800", "", 10**400]),
    st.text(max_size=6),
)
KEYS = st.sampled_from(["job", "age", "", "$raised", "__class__"])
VALUES = st.recursive(
    CELLS,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.dictionaries(KEYS, inner, max_size=3),
        st.lists(inner, min_size=1, max_size=3).map(lambda entries: entries * 17),
    ),
    max_leaves=8,
)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(VALUES, min_size=1, max_size=4))
def test_any_json_is_encoded_run_by_run(outputs):
    d, d_prime = (as_rows(side, "d", RECORDS) for side in (outputs * 6, outputs[:1] * 20))
    layout = Layout(d, d_prime, records=RECORDS, float_bits=True)
    assert np.isfinite(layout.d.matrix).all()
    assert len(set(hash_rows(d))) <= len(outputs)
    what_was_read(d)
    assert_rows_stand_alone(layout, outputs)
