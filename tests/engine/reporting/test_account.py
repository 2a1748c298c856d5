"""A result speaks in the claim's own terms, and shows itself in a terminal and in a notebook."""

import io
import re
import sys
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import fdp_engine as fdp
from fdp_engine.models.evidence import Evidence, RankTest
from fdp_engine.models.explanations import Histogram
from fdp_engine.models.results import Caveat
from fdp_engine.reporting.account import Account
from fdp_engine.reporting.comparison import claimed_epsilon, compare
from fdp_engine.reporting.plots import render_plot

NAME = "<img src=x>$\\frac{$ 年齢\x1b"


@cache
def audited(claim, noise="normal", n=4000, method="exact"):
    draw = getattr(np.random.default_rng(0), noise)
    return fdp.audit(draw(size=n), draw(size=n) + 1, claim, method=method, seed=1)


@cache
def named(name="avg_age"):
    rng = np.random.default_rng(0)
    sides = ([{"n": rng.laplace(), name: shift + rng.laplace()} for _ in range(500)] for shift in (0, 3))
    return fdp.audit(*sides, "dp:epsilon=1", seed=1)


def words(result, **looks):
    svg = ElementTree.fromstring(render_plot(result, None, "svg", **looks))
    return [node.text for node in svg.iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize(
    ("claim", "noise", "symbol", "truth"),
    [
        ("dp:epsilon=1", "laplace", "ε", 1),
        ("dp:epsilon=0.6", "laplace", "ε", 1),
        ("laplace:epsilon=1", "laplace", "ε", 1),
        ("dp:epsilon=1.3,delta=0.1", "normal", "ε", 1.16),
        ("dp:epsilon=0.5,delta=0.1", "normal", "ε", 1.16),
        ("gdp:mu=1", "normal", "μ", 1),
        ("gdp:mu=0.7", "normal", "μ", 1),
        ("zcdp:rho=0.5", "normal", "ρ", 0.5),
        ("zcdp:rho=0.1", "normal", "ρ", 0.5),
    ],
)
def test_the_one_bound_shown_is_in_the_claims_terms_and_agrees_with_the_verdict(claim, noise, symbol, truth):
    result = audited(claim, noise)
    ((shown, bound),) = re.findall(r"([εμρ]) [≥>≈] ([\d.]+)", result.describe())
    assert shown == symbol
    assert 0.5 * truth < float(bound) <= truth
    assert (float(bound) > result.comparison.claimed) == (result.verdict == "violation")


def test_a_claim_with_no_single_parameter_is_stated_as_its_epsilon():
    claim = fdp.parse_claim({"type": "composition", "claims": [{"type": "gdp", "mu": 0.1}], "times": 4})
    result = audited(claim)
    assert result.comparison.claimed == pytest.approx(0.7255, abs=0.005)  # That of μ = 0.2 at δ = 10⁻⁵.
    assert re.search(r"ε is at least [\d.]+ at δ = 10⁻⁵, where the claim allows 0\.72", result.summary)
    assert claimed_epsilon(fdp.parse_claim("dp:epsilon=1,delta=0.1"), 1e-5) is None


def test_a_bound_that_does_not_show_the_violation_is_left_out():
    claim = fdp.parse_claim("dpsgd:noise_multiplier=2,sample_rate=0.1,steps=100")
    result = audited(claim, n=600)
    assert (result.verdict, result.comparison.lower) == ("violation", None)
    assert "ε ≥" not in result.describe()


def test_a_sequential_violation_does_not_look_slight():
    result = audited("gdp:mu=0.3", method="sequential")
    assert "μ is above 0.3." in result.summary
    assert "may be far larger" in result.describe()


def test_an_earlier_versions_result_is_compared_from_its_curves():
    claim = fdp.parse_claim("dp:epsilon=1.3,delta=0.1")
    result = audited(claim)
    stored = result.model_copy(update={"comparison": None, "evidence": None})
    assert 0.85 * result.comparison.lower < compare(claim, stored).lower <= result.comparison.lower
    assert Account(stored, claim).bounds[0].note.startswith("at δ = 0.1")


def test_inconclusive_says_how_many_samples_are_needed():
    result = audited("dp:epsilon=5", n=20)
    assert f"at least {result.limits.samples_needed:,} samples per side" in result.summary


def test_the_account_names_the_field_and_the_cause_and_is_marked_as_not_certified():
    result = named()
    assert re.search(r"too little noise \(by a factor of about [23].*\), seen in avg_age", result.summary)
    assert re.search(r"not certified.*Leaks +avg_age: .*Cause +too_little_noise: ", str(result), re.DOTALL)


def test_a_caveat_comes_first_and_once():
    caveat = Caveat(message="Column t is a clock.")
    result = named().model_copy(update={"caveat": caveat, "warnings": ["Other.", caveat.message]})
    assert result.describe().splitlines()[1:3] == ["  Warning   Column t is a clock.", "  Warning   Other."]
    assert "Violation, but check the recording" in words(result, part="field")


def test_the_repr_is_short_and_the_json_is_whole():
    result = named()
    assert repr(result) == f"AuditResult(verdict='violation', summary={result.summary!r})"
    assert fdp.AuditResult.model_validate_json(result.model_dump_json()) == result


def test_users_names_stay_text_in_a_notebook_and_in_the_plot():
    def tags(result):
        found, parser = [], HTMLParser()
        parser.handle_starttag = lambda tag, _: found.append(tag)
        parser.feed(result._repr_html_())
        return found

    assert tags(named(NAME)) == tags(named())
    assert tags(named()).count("img") == 1
    assert "\x1b" not in named(NAME).describe()
    assert f"Distribution of {NAME!r}" in words(named(NAME), part="field")


def test_plot_gives_a_figure_that_can_be_saved():
    figure, file = named().plot(theme="dark"), io.BytesIO()
    figure.savefig(file, format="png", dpi=20)
    assert file.getvalue().startswith(b"\x89PNG")
    assert len(figure.axes) == 4
    with pytest.raises(fdp.InputError, match="no field"):
        audited("gdp:mu=1").plot("field")


def test_without_matplotlib_only_the_plot_is_missing(monkeypatch):
    for name in [
        name for name in sys.modules if name.startswith(("matplotlib.", "fdp_engine.reporting.plots."))
    ]:
        monkeypatch.delitem(sys.modules, name)
        monkeypatch.delattr(fdp.reporting.plots, name.rpartition(".")[2], raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "avg_age" in named()._repr_html_()
    with pytest.raises(ImportError, match="pip install matplotlib"):
        named().plot()


def test_the_evidence_that_decided_is_shown():
    result = audited("gdp:mu=0.7")
    assert result.evidence.decided_by == "region"
    assert "Confidence region" in words(result, part="curves")

    counts = {
        "ranks": [5, 20, 50],
        "counts": [25, 55, 85],
        "hits": 20,
        "hits_prime": 55,
        "n": 100,
        "n_prime": 100,
    }
    test = RankTest.model_construct(score="output", p_value=0.002, gamma=0.0125, event="output > 1", **counts)
    by_ranks = result.model_copy(
        update={"evidence": Evidence.model_construct(decided_by="ranks", rank_test=test)}
    )
    assert {"Rank test", "p = 0.002; 0.013 refutes"} <= set(words(by_ranks, part="curves"))
    assert "chosen on the same runs" in by_ranks.describe()


@pytest.mark.parametrize(
    "edges", [[-1.7e308, 0, 1.7e308], [1e-300, 2e-300, 3e-300], [1e15, 1e15 + 1, 1e15 + 2]]
)
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_any_scale_of_output_is_drawn(edges):
    histogram = Histogram(name="x", edges=edges, categories=["NaN"], d=[0.5, 0.5, 0], d_prime=[0, 0.5, 0.5])
    result = named().model_copy(update={"explanation": fdp.Explanation(histogram=histogram)})
    shown = words(result, part="field", layout="tall", titled=False)
    ticks = [word for word in shown if re.fullmatch(r"-?\d[^%]*", word)]
    assert len(set(ticks)) == len(ticks) > 0
