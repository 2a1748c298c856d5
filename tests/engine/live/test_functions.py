"""Functions that make one run: what they are given, their exceptions, and the budget of time."""

import io
import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdp_engine as fdp
from fdp_engine import testing
from fdp_engine.testing import AuditWarning, assert_private

ONE = "dp:epsilon=1"
PAIR = [([0], [0, 1])]


def count(data, rng, scale=1.0):
    return len(data) + rng.laplace(scale=scale)


def mean(data, rng):
    return (sum(data) + rng.laplace()) / len(data)


def audited(function, claim=ONE, **keywords):
    where = {} if {"pairs", "neighbours"} & set(keywords) else {"pairs": PAIR}
    return fdp.audit_function(
        function, claim, **{"samples": 200, "gamma": 1e-3, "seed": 0} | where | keywords
    )


@pytest.mark.parametrize(
    ("dataset", "spoil"),
    [
        (np.zeros(2), lambda x: x.fill(9)),
        (([0], {"a": [0]}), lambda x: x[1]["a"].append(9)),
        (pd.DataFrame({"a": [0, 0]}), lambda x: x.insert(0, "b", 9)),
        (pd.DataFrame({"a": [[0], [0]]}), lambda x: x.a[0].append(9)),
        (pl.DataFrame({"a": [0, 0]}), lambda x: x.extend(x)),
    ],
)
def test_each_run_gets_a_fresh_copy_of_its_own_type(dataset, spoil):
    seen, original = set(), (type(dataset), repr(dataset))

    def function(data, rng):
        seen.add((type(data), repr(data)))
        spoil(data)
        return rng.random()

    result = audited(function, pairs=[(dataset, dataset)], samples=4)
    assert seen == {original}
    assert "are equal" in result.warnings[-1]
    assert fdp.AuditResult.model_validate_json(result.model_dump_json()).pair == result.pair


def test_an_array_stays_one_unless_the_function_is_a_released_batch_one():
    def doubled(x, n, rng=np.random.default_rng(0)):  # noqa: B008
        return max(x * 2) + rng.laplace(size=n)

    keywords = {"pairs": [(np.zeros(3), np.array([1.0, 0, 0]))], "samples": 2000, "seed": 0}
    assert audited(doubled, batched=True, **keywords).verdict == "violation"
    with pytest.warns(AuditWarning, match="as a list"):
        assert_private(doubled, ONE, **keywords)


def test_the_seed_replays_an_audit_whose_function_takes_rng():
    first, again, other = (audited(count, seed=seed, params={"scale": 0.2}) for seed in (1, 1, 2))
    assert first.verdict == "violation"
    assert first == again
    assert first.e_value != other.e_value


def test_a_default_seed_is_left_alone_and_named():
    def coin(data, rng=0):
        return np.random.default_rng(rng).random() < len(data) / 100

    def noisy(data, seed=0):
        return count(data, np.random.default_rng(seed))

    same, different = audited(coin), audited(noisy)
    assert (same.verdict, different.verdict) == ("inconclusive", "violation")
    assert different.samples.d < 100  # It has no batches, so none are drawn to rule out a replay.
    assert "fixed seed" in same.summary
    assert "fixed seed" in different.warnings[0]


def test_exceptions_are_outcomes_by_their_type():
    def refusing(data, rng, odds):
        if rng.random() < 0.5:
            raise (KeyError if rng.random() < odds[len(data)] else ValueError)(len(data))
        return 0

    fair = audited(refusing, params={"odds": {1: 0.4, 2: 0.6}})
    assert fair.verdict == "no_violation"
    assert "raised an exception in" in fair.warnings[0]
    assert audited(refusing, params={"odds": {1: 0, 2: 1}}).verdict == "violation"


@pytest.mark.parametrize(
    "where", [{"pairs": PAIR}, {"neighbours": {"relation": "replace_record", "base": [0]}}]
)
def test_if_every_run_raises_the_error_holds_the_traceback(where):
    def broken(data):
        return data.colums

    with pytest.raises(fdp.MechanismError, match=r"in broken\n\s+return data.colums") as caught:
        audited(broken, samples=10**5, **where)
    assert isinstance(caught.value.__cause__, AttributeError)


HARMLESS = [([0] * size, [0] * (size + 1)) for size in range(50, 54)]


def test_a_crash_on_a_listed_pair_fails_the_audit_in_every_form():
    pairs = [*HARMLESS, ([], [0])]
    assert audited(mean, pairs=pairs).verdict == "violation"
    for samples in (2, 200):
        with pytest.raises(fdp.OneSidedFailureError):
            fdp.audit_mechanism(
                lambda data, n: np.zeros(n) + 0 / len(data), ONE, pairs=pairs, samples=samples
            )
    with pytest.raises(fdp.MechanismError, match="Every run on the dataset"):
        audited(mean, pairs=[*HARMLESS, (["a"], ["a", "b"])])


def test_a_crash_too_rare_to_refute_the_claim_does_not_pass_either():
    calls = Counter()

    def once(data, rng):
        calls[len(data)] += 1
        if len(data) == 7 and calls[7] == 1:
            raise OverflowError("too large")
        return rng.random()

    result = audited(once, pairs=[*HARMLESS, ([0] * 6, [0] * 7)])
    assert (result.verdict, len(result.pair.d)) == ("inconclusive", 6)
    assert "OverflowError: too large" in result.summary


@pytest.fixture
def clock(monkeypatch):
    """Time passes only when a mechanism says so."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def slow_when_high(clock, outputs):
    def function(data, rng):
        outputs.append(count(data, rng))
        clock[0] += 0.01 + 0.05 * (outputs[-1] > 2)
        return outputs[-1]

    return function


@pytest.mark.parametrize("method", ["sequential", "exact", "baybox"])
@pytest.mark.parametrize("pairs", [PAIR, HARMLESS])
def test_seconds_end_an_audit_and_the_result_says_how_far_it_got(clock, method, pairs):
    outputs = []
    result = audited(slow_when_high(clock, outputs), pairs=pairs, samples=None, seconds=40, method=method)
    assert 25 < clock[0] < (40.1 if method == "sequential" else 50)
    assert result.verdict == "no_violation"
    assert "40 s allowed" in result.summary
    assert 0 <= len(outputs) - result.samples.d - result.samples.d_prime <= 1


def test_the_block_that_time_cut_short_is_not_counted(clock):
    """Its size would depend on its outputs, since they decide how long a run takes."""
    cut = audited(slow_when_high(clock, []), samples=10**4, seconds=20)
    evidence = {}
    audited(count, samples=10**4, on_status=lambda status: evidence.update({status.runs: status.evidence}))
    whole_blocks = max(runs for runs in evidence if runs <= cut.samples.d)
    assert whole_blocks < cut.samples.d
    assert cut.e_value == evidence[whole_blocks]


@pytest.mark.parametrize("method", ["sequential", "exact"])
def test_too_little_time_is_inconclusive(clock, method):
    result = audited(slow_when_high(clock, []), seconds=0.05, method=method, pairs=HARMLESS)
    assert result.verdict == "inconclusive"
    assert "Raise seconds" in result.summary
    assert clock[0] < 0.3
    assert result.summary in result.describe()


def test_only_without_samples_is_there_a_default_time(clock):
    audited(slow_when_high(clock, []), samples=None)
    assert 60 < clock[0] < 60.1
    assert audited(slow_when_high(clock, []), samples=1500).samples.d == 1500


def test_the_status_tells_runs_evidence_and_time_left(clock):
    statuses, fractions = [], []
    result = audited(
        slow_when_high(clock, []),
        on_status=statuses.append,
        progress=lambda _, share: fractions.append(share),
    )
    last, middle = statuses[-1], next(status for status in statuses if status.runs >= 100)
    assert (last.runs, last.planned_runs, last.evidence, last.evidence_needed) == (
        200,
        200,
        result.e_value,
        1000,
    )
    assert middle.seconds_left == pytest.approx(clock[0] / 2, rel=0.3)
    assert fractions == sorted(fractions) == [status.fraction for status in statuses]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_shows_a_line_that_is_wiped_at_the_end(clock, monkeypatch, terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr("sys.stderr", stream := Stream())
    audited(slow_when_high(clock, []))
    lines = stream.getvalue().split("\r")
    assert any("runs per side, evidence" in line for line in lines) == terminal
    assert not "".join(lines[-2:]).strip()


def test_a_warning_at_every_run_is_passed_on_once():
    def warning(data, rng):
        warnings.warn("bounds were read from the data", RuntimeWarning, stacklevel=1)
        return count(data, rng)

    with warnings.catch_warnings(action="always"):
        assert audited(warning).warnings == [
            "The function warned: RuntimeWarning: bounds were read from the data"
        ]


def test_assert_private_takes_both_forms_and_tells_its_observers(monkeypatch):
    def histogram(data, epsilon=1.0, rng=np.random.default_rng(0)):  # noqa: B008
        return np.bincount(data, minlength=2) + rng.laplace(scale=1 / epsilon, size=2)

    heard = []
    monkeypatch.setattr(testing, "observers", [lambda result, claim: heard.append((result.method, claim))])
    assert_private(histogram, ONE, pairs=PAIR, samples=300)
    assert_private(
        run=lambda data, count=1: np.random.default_rng().random(count), claim=ONE, pairs=PAIR, samples=300
    )
    with pytest.raises(AssertionError, match="violated"):
        assert_private(histogram, ONE, pairs=PAIR, params={"epsilon": 9}, seed=0)
    assert heard == [(method, fdp.DPClaim(epsilon=1)) for method in ("sequential", "exact", "sequential")]


@pytest.mark.parametrize(
    ("function", "keywords", "remedy"),
    [
        (lambda data, n: 0, {}, "set batched"),
        (count, {"params": {"sacle": 1}}, "unexpected keyword argument 'sacle'"),
        (count, {"params": [1]}, "params must be a dict"),
        (count, {"seconds": 0}, "positive number"),
        (count, {"n_jobs": 0}, "number of processes"),
        (count, {"pairs": ([0], [0, 1, 1])}, "list of pairs"),
        (count, {"pairs": [(iter([0]) for _ in range(2))]}, "list of pairs"),
        (count, {"pairs": [((x for x in [0]), [1])]}, "cannot be copied"),
        (lambda data: object(), {}, "nothing public to read"),
        ("count", {}, "must be a function"),
    ],
)
def test_bad_input_names_its_remedy(function, keywords, remedy):
    with pytest.raises(fdp.InputError, match=remedy):
        audited(function, **keywords)
