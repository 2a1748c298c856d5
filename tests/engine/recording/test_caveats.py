import numpy as np
import pytest

from tests.engine.recording.test_comparing import LEAKS, NAN, N, audit, printed

DOUBTFUL = {
    "a constant": (lambda s: s.beside(rows=100 + s.side), ["rows"], "one constant value"),
    "a further column": (
        lambda s: s.beside(**s.either({}, {"note": "rerun"})),
        ["note"],
        "d has no such column",
    ),
    "a duration": (lambda s: s.beside(duration=s.rng.normal(s.side, 0.1, N)), ["duration"], "that of a time"),
    "a rising column": (
        lambda s: s.beside(t=np.sort(s.rng.random(N)) + s.side),
        ["t"],
        "rise from row to row",
    ),
    "labels for a side": (lambda s: s.either(s.floats, s.bits.astype(int)), [], "labels"),
    "swapped columns": (
        lambda s: np.c_[s.floats, s.floats * 0 + s.rng.normal(99, 1, N)][:, :: s.either(1, -1)],
        ["output[0]", "output[1]"],
        "another order",
    ),
    "the order of a set": (LEAKS["an order from the data"], [], "as sets do"),
    "one decimal": (lambda s: s.saved(s.counts / 3, printed("%.1f")), [], "precision"),
    "infinity as null": (lambda s: s.suppressed(s.either(None, -np.inf)), [], "null where d_prime has −∞"),
    "lost accents": (lambda s: s.words("a", s.either("Zürich", "Z?rich")), [], "spelling"),
    "percentages": (lambda s: s.counts / s.either(1, 100), [], "unit 100 times"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_violation_that_recording_could_explain_says_so(case):
    make, columns, reason = DOUBTFUL[case]
    result = audit(make)
    assert (result.verdict, result.caveat.verdict_without) == ("violation", "no_violation")
    assert result.caveat.columns == columns
    assert reason in result.caveat.message
    assert result.warnings[0] == result.caveat.message
    assert "recorded" in result.summary


def test_a_leak_that_stays_without_the_column_says_that_too():
    result = audit(lambda s: s.beside(rows=100 + s.side, total=s.floats + 4 * s.side))
    assert (result.caveat.columns, result.caveat.verdict_without) == (["rows"], "violation")


def test_text_against_numbers_leaves_nothing_to_audit():
    result = audit(lambda s: s.either(s.counts, [f"{n} kg" for n in s.counts]))
    assert result.caveat.verdict_without is None
    assert "text" in result.caveat.message


@pytest.mark.parametrize(
    "make",
    [
        lambda s: s.floats + 5 * s.side,
        lambda s: np.full(N, 40 + s.side),
        lambda s: s.beside(total=s.floats + 5 * s.side, duration=s.rng.random(N)),
        lambda s: s.either(s.counts, s.suppressed(NAN)),
        LEAKS["a grid shifted by a little"],
    ],
)
def test_a_plain_leak_has_no_caveat(make):
    result = audit(make)
    assert (result.verdict, result.caveat) == ("violation", None)
