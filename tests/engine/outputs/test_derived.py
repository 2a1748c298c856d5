"""Leaks in tables and texts that columns by position do not show, each beside its repair."""

import json

import numpy as np
import polars as pl
import pytest

import fdp_engine as fdp
from fdp_engine.outputs.keeping import differing_records
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import as_rows
from fdp_engine.outputs.text import json_in, numbers_in

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WORDS = np.array([f"w{n}" for n in range(300)])


def rare_combination(rng, leak, rows=60):
    """Each column on its own hardly changes."""
    cells = rng.choice(4, rows, p=np.array([0.4, 0, 0.3, 0.3]) + 0.04 * leak * np.array([-1, 1, 1, -1]))
    return pl.DataFrame(
        {"sex": np.array(["f", "m"])[cells // 2], "job": np.array(["nurse", "pilot"])[cells % 2]}
    )


def counts_by_key(rng, leak):
    pages = rng.permutation(30)
    return pl.DataFrame(
        {"page": pages, "n": (10 * pages + 12 * leak * (pages == 7) + rng.laplace(size=30)).round()}
    )


def order_of_keys(rng, leak):
    return pl.DataFrame({"job": ["b", "a"] if leak else ["a", "b"], "n": rng.laplace(size=2)})


def correlated(rng, leak):
    x, noise = rng.normal(size=(2, 100))
    return pl.DataFrame({"x": x, "y": (noise + 0.6 * leak * x) / np.hypot(1, 0.6 * leak)})


def sentences_in_any_order(rng, leak):
    parts = [
        f"people: {rng.laplace(50):.1f}",
        f"oldest: {rng.laplace(50 + 8 * leak):.1f}",
        f"rooms: {rng.laplace(50, 30):.1f}",
    ]
    return "; ".join(rng.permutation(parts))


LEAKS = {
    "rare combination": (rare_combination, "the number of rows with (job = "),
    "as records": (
        lambda rng, leak: rare_combination(rng, leak).to_dicts(),
        "the number of rows with (job = ",
    ),
    "as tuples": (
        lambda rng, leak: rare_combination(rng, leak).rows(),
        "the number of rows with (column 0 = ",
    ),
    "as columns": (
        lambda rng, leak: rare_combination(rng, leak).to_dict(as_series=False),
        "rows with (job = ",
    ),
    "long table": (
        lambda rng, leak: rare_combination(rng, leak / 35, 2100),
        "the number of rows with (job = ",
    ),
    "by key": (counts_by_key, "n where (page = 7) > "),
    "order of keys": (order_of_keys, "the row number where (job = "),
    "range": (lambda rng, leak: pl.DataFrame({"age": rng.uniform(0, 60 + leak, 500)}), "age"),
    "correlation": (correlated, "the correlation of x and y > "),
    "number in a label": (
        lambda rng, leak: pl.DataFrame({"bin": [f"(0, {rng.normal(9 * leak):.3f}]"]}),
        "number 1 within bin",
    ),
    "word in a cell": (
        lambda rng, leak: pl.DataFrame(
            {"note": [" ".join(rng.choice(WORDS[: 20 + leak], 9)) for _ in range(12)]}
        ),
        "the count of the word 'w20' in note > 0",
    ),
    "word": (
        lambda rng, leak: " ".join(rng.choice(WORDS[: 20 + leak], 60)),
        "the count of the word 'w20' in output > 0",
    ),
    "place of a word": (
        lambda rng, leak: " ".join(np.insert(rng.choice(WORDS, 9), 3 + leak, "cat")),
        "'cat'",
    ),
    "labelled number": (sentences_in_any_order, "the number after 'oldest' in output > "),
    "embedded JSON": (
        lambda rng, leak: f"Here:\n```json\n{json.dumps({'stats': {'max': rng.laplace(8 * leak)}})}\n```",
        "stats['max'] > ",
    ),
    "string of bits": (
        lambda rng, leak: "".join(map(str, rng.binomial(1, np.where(np.arange(40) == 9, leak, 0.5)))),
        "character 9",
    ),
}


@pytest.mark.parametrize("name", LEAKS)
def test_the_leak_is_found_and_named_and_its_repair_passes(name):
    mechanism, witness = LEAKS[name]
    rng = np.random.default_rng(0)
    d, repaired, leaking = (as_rows([mechanism(rng, leak) for _ in range(100)], "d") for leak in (0, 0, 1))
    result = fdp.audit(d, leaking, fdp.DPClaim(epsilon=1), seed=0)
    assert result.verdict == "violation"
    assert witness in result.witness.event
    assert fdp.audit(d, repaired, fdp.DPClaim(epsilon=0), gamma=1e-3, seed=0).verdict == "no_violation"


def test_many_keys_that_each_leak_a_little():
    rng = np.random.default_rng(0)

    def release(leak):
        pages = rng.permutation(50)
        return list(
            zip(pages.tolist(), rng.normal(9 * pages + 0.3 * leak * (-1) ** pages).tolist(), strict=True)
        )

    d, d_prime = ([release(leak) for _ in range(280)] for leak in (0, 1))
    assert fdp.audit(d, d_prime, fdp.GaussianClaim(mu=0.7), seed=0).verdict == "violation"


@pytest.mark.parametrize("rows", [50, 5000])
def test_the_distance_to_the_record_that_differs(rows):
    base = pl.DataFrame({"job": ["a", "a"], "age": [10.0, 30.0]})
    records = differing_records(base[:1], base)  # Age has the standard deviation of 10, 10 and 30.
    rng = np.random.default_rng(0)
    tables = [
        pl.DataFrame({"age": rng.uniform(0, 20, rows), "job": rng.choice(["a", "b"], rows)}) for _ in range(6)
    ]
    layout = Layout(*(as_rows(side, "d", records) for side in (tables[:3], tables[3:])), records=records)
    column = layout.schema.number_names.index("the distance from (job = 'a', age = 30) to the nearest row")
    nearest = [(30 - table.filter(job="a")["age"].max()) / np.std([10, 10, 30]) for table in tables[:3]]
    assert layout.d.numbers[:, column] == pytest.approx(nearest)
    assert layout.schema.origins[column].columns == ("job", "age")


def test_a_long_group_by_is_read_under_the_key_of_the_record_that_differs():
    def spending(visits, rng):
        totals = np.bincount(visits["page"], visits["spent"], 20_000) + rng.laplace(size=20_000)
        return pl.DataFrame({"page": np.arange(20_000), "spent": totals})

    visits = pl.DataFrame({"page": [3, 777], "spent": [1.0, 12.0]})
    result = fdp.audit_function(spending, "dp:epsilon=1", pairs=[(visits[:1], visits)], samples=60, seed=0)
    assert result.verdict == "violation"
    assert result.witness.event.startswith("spent where (page = 777) ")


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("(-0.5, 1e-3]", [-0.5, 0.001]),
        ("ages 20-30 of w12.", [20, 30]),
        ("$1,234.50 or 12%, −3kg", [1234.5, 12, -3]),
        ("1,2,3", [1, 2, 3]),
    ],
)
def test_numbers_within_text(text, numbers):
    assert numbers_in(text) == numbers


def test_json_within_text():
    assert json_in('[note] {"a": [1]} done') == {"a": [1]}
    assert json_in('{"a": 1}\n{"a": 2}') == [{"a": 1}, {"a": 2}]
    assert json_in("[" * 100_000) is None
