"""Events for leaks that hardly move a scorer's overall merit: one-sided values, and one column's tail."""

import numpy as np
import pytest

import fdp_engine as fdp
from fdp_engine.learning.one_sided import one_sided_values
from fdp_engine.learning.tails import most_lopsided_tail
from fdp_engine.outputs.layout import Layout


def described(d, d_prime):
    layout = Layout(np.array(d, dtype=object), np.array(d_prime, dtype=object))
    return [one.describe(0.5, [layout.d]) for one in one_sided_values(layout.d, layout.d_prime)]


def test_values_that_one_side_repeats_are_pooled_over_all_fields():
    rng = np.random.default_rng(0)
    d, d_prime = ([{"x": x, "town": "York"} for x in side] for side in rng.normal(size=(2, 200)))
    for row in d_prime[:4]:
        row["x"] = 0.25
    for row in d_prime[4:8]:
        row["town"] = "Bath"
    for row in d[:4]:
        row["x"] = 7.0
    of_d, of_d_prime = described(d, d_prime)
    assert of_d.startswith("anything but:")
    assert of_d.endswith("= 7")
    assert "= 0.25" in of_d_prime
    assert "Bath" in of_d_prime


def test_values_that_are_one_sided_by_chance_are_mostly_left_out():
    rng = np.random.default_rng(0)
    found = [described(*rng.integers(400, size=(2, 1000))) for _ in range(20)]
    assert np.mean([len(events) for events in found]) < 0.8


@pytest.mark.parametrize("swapped", [False, True])
def test_a_rare_value_in_one_field_refutes_pure_dp(swapped):
    rng = np.random.default_rng(0)
    d, d_prime = rng.laplace(size=(2, 6000, 3))
    d_prime[:, 0] += 1
    d_prime[rng.random(6000) < 0.008, 2] = 0.25
    result = fdp.audit(*((d_prime, d) if swapped else (d, d_prime)), "dp:epsilon=1", seed=0)
    assert result.verdict == "violation"
    assert "0.25" in result.witness.event


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("heavy", [0, 1])
def test_the_scan_finds_either_tail_of_either_side_among_missing_values(heavy, sign):
    rng = np.random.default_rng(0)
    sides = rng.normal(size=(2, 5000, 8))
    sides[heavy, :60, 5] = sign * rng.uniform(3, 4, 60)
    sides[:, 2500:, 5] = np.nan
    layout = Layout(*sides)
    scorer = most_lopsided_tail(layout.d, layout.d_prime)
    scores = scorer((layout.d, layout.d_prime)[heavy])
    # Higher scores point to D′, so the planted rows lie at the top on D′ and at the bottom on D.
    towards = 1 if heavy else -1
    assert np.mean(towards * scores > (towards * scores[:60]).min()) < 0.015
    cut = float(np.median(scores[:60]))
    words = scorer.describe(cut, [layout.d, layout.d_prime])
    assert f"output[5] {'>' if sign > 0 else '≤'} {'' if sign > 0 else '-'}3." in words
    assert words.startswith("anything but") != bool(heavy)
