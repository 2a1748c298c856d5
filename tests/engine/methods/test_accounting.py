"""Which rows each method counts, and at what level. These checks are exact, and need no simulation."""

import sys

import numpy as np
import pytest
from scipy import stats
from sklearn.tree import DecisionTreeClassifier

import fdp_engine as fdp
from fdp_engine.inference.band import Band
from fdp_engine.inference.betting import Wealth
from fdp_engine.inference.ranks import RankedScores
from fdp_engine.inference.split import CountingRows, require
from fdp_engine.inference.stopping import block_ends
from fdp_engine.learning.preview import direction_shares
from fdp_engine.outputs.layout import Layout

METHODS = ("exact", "baybox", "sequential")
GAMMA = 0.05


def outputs(rng, shift, n):
    """Two numbers a run. The first never repeats, so it names the run."""
    return rng.normal(shift, 1, (n, 2))


@pytest.fixture
def counted(monkeypatch):
    """For each batch of rows that inference accepts: its runs, and the runs that its columns came from."""
    learned, found, learn = {}, [], Layout.__init__

    def spy_on_learning(layout, d, d_prime, **keywords):
        learn(layout, d, d_prime, **keywords)
        learned[id(layout.schema)] = layout, {*d[:, 0], *d_prime[:, 0]}

    def spy_on_counting(rows, kind):
        require(rows, kind)
        if kind is CountingRows:
            runs = [*rows.d.numbers[:, 0], *rows.d_prime.numbers[:, 0]]
            found.append((runs, learned[id(rows.d.schema)][1]))

    monkeypatch.setattr(Layout, "__init__", spy_on_learning)
    for name, module in list(sys.modules.items()):
        if name.startswith("fdp_engine.inference.") and hasattr(module, "require"):
            monkeypatch.setattr(module, "require", spy_on_counting)
    return found


def assert_fresh(counted):
    assert counted
    for runs, learned in counted:
        assert len(set(runs)) == len(runs) > 0
        assert learned.isdisjoint(runs)


@pytest.mark.parametrize("claim", ["gdp:mu=0.2", "gdp:mu=3"])
@pytest.mark.parametrize("method", METHODS)
def test_no_row_is_counted_by_what_learned_from_it(method, claim, counted):
    rng = np.random.default_rng(0)
    fdp.audit(outputs(rng, 0, 300), outputs(rng, 1, 400), claim, method=method, seed=0)
    assert_fresh(counted)


def test_a_baybox_point_counts_the_half_that_it_did_not_train_on(counted):
    rng = np.random.default_rng(0)
    fdp.baybox_point(outputs(rng, 0, 300), outputs(rng, 1, 300), [0.5, 2], seed=0)
    assert_fresh(counted)


@pytest.mark.parametrize("method", METHODS)
def test_runs_that_chose_the_pair_are_never_counted(method, counted):
    rng, pilots, stage = np.random.default_rng(0), set(), ["searching"]

    def run(dataset, n):
        rows = outputs(rng, dataset, n)
        if stage[-1] == "searching":
            pilots.update(rows[:, 0])
        return rows

    fdp.audit_mechanism(
        run,
        "gdp:mu=3",
        pairs=[(0, 1), (0, 0.5), (0, 0.2)],
        samples=200,
        method=method,
        seed=0,
        progress=lambda name, _: stage.append(name),
    )
    assert len(pilots) > 200
    assert_fresh(counted)
    assert all(pilots.isdisjoint(runs) for runs, _ in counted)


@pytest.mark.parametrize("paired", [None, True])
@pytest.mark.parametrize("method", METHODS)
def test_one_analysis_counts_no_twin_of_a_learned_row(method, paired, counted):
    d = outputs(np.random.default_rng(0), 0, 300)
    fdp.audit(d, -d, "gdp:mu=3", method=method, paired=paired, seed=0)
    runs, learned = counted[-1]
    assert learned.isdisjoint(-np.array(runs))


def spy(monkeypatch, kind):
    made, make = [], kind.__init__

    def record(self, *arguments, **keywords):
        make(self, *arguments, **keywords)
        made.append(self)

    monkeypatch.setattr(kind, "__init__", record)
    return made


def chance_of_a_wrong_corner(bands):
    """The union bound, worked out anew from the counts and the corners alone."""

    def level(count, n, bound):
        return np.where(count < n, stats.binom.cdf(count, n, bound), 0.0)

    total = 0.0
    for band in bands:
        misses = band.n_prime - band.hits_prime
        boxed = [at for at in range(len(misses)) if at not in band.regions]
        total += level(band.hits[boxed], band.n, band.corners[0][: len(boxed)]).sum()
        total += level(misses[boxed], band.n_prime, band.corners[1][: len(boxed)]).sum()
        for at, region in band.regions.items():
            across, up = (
                level(band.hits[at], band.n, region.alpha),
                level(misses[at], band.n_prime, region.beta),
            )
            total += across[-1] + np.sum(-np.diff(across, prepend=1) * up)
    return total


def test_all_corners_of_exact_hold_together(monkeypatch):
    bands, rng = spy(monkeypatch, Band), np.random.default_rng(0)
    fdp.audit(outputs(rng, 0, 2000), outputs(rng, 1, 2000), "gdp:mu=1", paired=True, seed=0)
    assert len(bands[0].hits) > 10
    assert 0.9 * GAMMA < chance_of_a_wrong_corner(bands) <= GAMMA * (1 + 1e-6)


def one_number(rng, shift, n):
    return np.where(rng.random(n) < 0.02 * shift, 0.25, rng.normal(shift, 1, n))


def wider(rng, shift, n):
    return rng.normal(0, 1 + 2 * shift, n)


@pytest.mark.parametrize("gamma", [GAMMA, 1e-9])
@pytest.mark.parametrize("claim", ["gdp:mu=1", "dp:epsilon=2", None])
@pytest.mark.parametrize(("noise", "rank_tests"), [(outputs, {1}), (one_number, {2, 3}), (wider, {3})])
def test_regions_boxes_and_rank_tests_share_gamma(noise, rank_tests, claim, gamma, monkeypatch):
    bands, ranked, rng = spy(monkeypatch, Band), spy(monkeypatch, RankedScores), np.random.default_rng(0)
    fdp.audit(noise(rng, 0, 2000), noise(rng, 1, 1500), claim, gamma=gamma, seed=0)
    assert bands[0].regions
    assert len(ranked) in rank_tests
    spent = chance_of_a_wrong_corner(bands) + sum(test.level for test in ranked)
    assert 0.9 * gamma < spent <= gamma * (1 + 1e-6)


@pytest.mark.parametrize("pairs", [[(0, 1)], [(0, 1), (0, 0.5)]])
def test_numbers_are_ranked_without_the_rows_that_set_the_shares(pairs, monkeypatch):
    rng, pilots, previewed, stage = np.random.default_rng(0), set(), set(), ["searching"]
    bands, ranked = spy(monkeypatch, Band), spy(monkeypatch, RankedScores)
    layouts = spy(monkeypatch, Layout)

    def run(dataset, n):
        rows = rng.normal(dataset, 1, n)
        if stage[-1] == "searching" and len(pairs) > 1:
            pilots.update(rows)
        return rows

    def spy_on_preview(preview):
        previewed.update(preview.d, preview.d_prime)
        return direction_shares(preview)

    monkeypatch.setattr("fdp_engine.methods.rank_tests.direction_shares", spy_on_preview)
    fdp.audit_mechanism(
        run, "gdp:mu=1", pairs=pairs, samples=640, seed=0, progress=lambda at, _: stage.append(at)
    )
    upwards = {*ranked[0].d, *ranked[0].d_prime}
    assert len(previewed) >= 40
    assert len(upwards) >= max(2 * 620, 2 * bands[0].n)
    assert upwards.isdisjoint(previewed | pilots)
    assert previewed - pilots <= {*layouts[-1].d.numbers[:, 0], *layouts[-1].d_prime.numbers[:, 0]}


@pytest.mark.parametrize("how", ["paired", "one seed", "sorted", "grouped"])
def test_sides_that_may_depend_on_each_other_are_refuted_only_if_boxes_agree(how, monkeypatch):
    bands, rng = spy(monkeypatch, Band), np.random.default_rng(0)
    d, d_prime = rng.normal(0, 1, 500), rng.normal(1, 1, 500)
    d_prime = {
        "one seed": d + 1,
        "sorted": np.sort(d_prime),
        "grouped": d_prime[np.argsort(d_prime > 1, kind="stable")],
    }.get(how, d_prime)
    result = fdp.audit(d, d_prime, paired=True if how == "paired" else None, seed=0)
    assert bool(bands[0].regions) == (how != "paired")
    assert not bands[-1].regions
    assert result.bounds.mu_lower <= min(band.mu_lower() for band in bands if not band.regions) + 1e-9
    assert fdp.audit(d, d_prime, paired=False, seed=0).bounds.mu_lower > result.bounds.mu_lower


@pytest.mark.parametrize(("claim", "stops_early"), [("gdp:mu=0.2", True), ("gdp:mu=3", False)])
def test_the_wealth_and_the_bands_at_every_stop_share_gamma(claim, stops_early, monkeypatch):
    bands, wealths, rng = spy(monkeypatch, Band), spy(monkeypatch, Wealth), np.random.default_rng(0)
    result = fdp.audit(outputs(rng, 0, 3000), outputs(rng, 1, 3000), claim, method="sequential", seed=0)
    assert (result.samples.d < 3000, len(bands)) == (stops_early, 2)
    # The last stop stands for half of all stops' share, and each earlier one for an equal part of the rest.
    over_all_stops = chance_of_a_wrong_corner(bands) * (2 * len(block_ends(3000)) if stops_early else 2)
    assert 0.95 * GAMMA < np.exp(-wealths[0].log_goal) + over_all_stops <= GAMMA * (1 + 1e-6)
    assert (result.e_value >= 1 / GAMMA) == stops_early


def test_the_box_of_baybox_is_as_wide_as_the_paper_says():
    rng = np.random.default_rng(0)
    result = fdp.audit(rng.normal(0, 1, 3000), rng.normal(1, 1, 3000), "gdp:mu=0.5", method="baybox", seed=0)
    width = np.sqrt(np.log(4 / GAMMA) / (2 * 1000))
    assert (result.witness.d.n, result.witness.d_prime.n) == (1000, 1000)
    assert result.box.alpha_high - result.box.alpha == pytest.approx(width)
    assert result.box.beta_high - result.box.beta == pytest.approx(width)


@pytest.mark.parametrize(
    "memoriser", [{"classifier": DecisionTreeClassifier()}, {"k": 1}], ids=["tree", "1-nn"]
)
@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_classifier_that_memorises_proves_nothing(method, live, memoriser):
    """On its own training rows it separates the sides perfectly, which would refute this claim at any γ."""
    rng = np.random.default_rng(0)
    keywords = {"method": method, "gamma": 1e-4, "seed": 0, **memoriser}
    if live:
        result = fdp.audit_mechanism(
            lambda _, n: outputs(rng, 0, n), "gdp:mu=0", pairs=[(0, 1), (0, 2)], samples=1500, **keywords
        )
    else:
        result = fdp.audit(outputs(rng, 0, 1500), outputs(rng, 0, 1500), "gdp:mu=0", **keywords)
    assert (result.verdict, result.bounds.mu_lower) == ("no_violation", 0)
