"""True claims whose sides were recorded differently, and real leaks that look like them."""

import datetime
import math
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdp_engine as fdp

N = 1000
NAN = math.nan


class Draws:
    """Outputs that satisfy ε = 1 between side 0 and side 1."""

    def __init__(self, side):
        self.side, self.rng = side, np.random.default_rng(side)
        self.floats = self.rng.laplace(10 + side, 1, N)
        self.counts = (
            100 + side + self.rng.geometric(1 - math.exp(-1), N) - self.rng.geometric(1 - math.exp(-1), N)
        )
        self.noise = self.counts - 100 - side
        self.bits = self.rng.random(N) < (0.3, 0.7)[side]
        self.clipped = (self.floats - 10).clip(-1 / 3, 2 / 3)

    def either(self, on_d, on_d_prime):
        return (on_d, on_d_prime)[self.side]

    def saved(self, values, on_d, on_d_prime=None):
        save = self.either(on_d, on_d_prime)
        return save(values) if save else values

    def beside(self, **columns):
        return pd.DataFrame({**columns, "avg_age": self.floats})

    def words(self, *words):
        return [words[bit] for bit in self.bits.tolist()]

    def suppressed(self, mark):
        return [count if count >= 100 else mark for count in self.counts.tolist()]

    def dates(self):
        return np.datetime64("2024-01-28") + self.counts - 100


def printed(form):
    return lambda values: np.array([float(form % value) for value in values])


def audit(make, **options):
    return fdp.audit(make(Draws(0)), make(Draws(1)), "dp:epsilon=1", gamma=1e-3, seed=0, **options)


RECORDED = {
    "columns in another order": (
        lambda s: s.beside(n=s.rng.normal(size=N))[s.either(["n", "avg_age"], ["avg_age", "n"])],
        "",
    ),
    "names as R writes them": (
        lambda s: pl.DataFrame(
            s.either({"95% q": s.floats, "n obs": s.noise * 0}, {"n.obs": s.noise * 0, "X95..q": s.floats})
        ),
        "",
    ),
    "keys in another case": (lambda s: [{s.either("meanAge", "mean_age"): x} for x in s.floats], ""),
    "keys of sparse dicts": (
        lambda s: [{s.either("N", "n"): n} | ({"big": 1} if n > 101 else {}) for n in s.counts],
        "",
    ),
    "a table and an array": (lambda s: s.either(s.beside(seed=7), s.floats), "'seed'"),
    "other names": (lambda s: pd.DataFrame({s.either("old", "new"): s.floats}), "'old' with 'new'"),
    "15 digits": (lambda s: s.saved(0.1 * s.counts, printed("%.15g")), "precision"),
    "cancellation": (lambda s: s.saved(0.1 * s.counts + 1000 - 1010, printed("%.10f")), "precision"),
    "the last bit": (lambda s: s.saved(s.counts / 7, lambda x: np.nextafter(x, 0)), "precision"),
    "32 bits": (lambda s: s.saved(s.counts / 7, np.float32), "32-bit floats in d,"),
    "32 bits, as a list": (
        lambda s: s.saved(s.clipped, None, lambda x: np.float32(x).tolist()),
        "32-bit floats in d_prime",
    ),
    "32 bits, printed": (
        lambda s: s.saved(s.counts / 7, lambda x: np.float32(x).astype(str).astype(float)),
        "32-bit",
    ),
    "32 bits and six decimals": (lambda s: s.saved(s.counts / 7, np.float32, printed("%.6f")), "precision"),
    "16 bits": (lambda s: s.saved(s.counts / 10, np.float16), "16-bit"),
    "six decimals at a bound": (lambda s: s.saved(s.clipped, printed("%.6f")), "6 significant digits in d,"),
    "two decimals at a bound": (lambda s: s.saved(s.clipped, printed("%.2f")), "precision"),
    "four and eight decimals": (
        lambda s: s.saved(s.counts / 3, printed("%.4f"), printed("%.8f")),
        "precision",
    ),
    "a grid with a bound off it": (
        lambda s: s.saved(np.minimum(s.counts / 10, 301 / 30), printed("%g")),
        "precision",
    ),
    "a shifted grid": (lambda s: s.saved(s.counts + math.pi, printed("%.6f")), "precision"),
    "small numbers": (lambda s: s.saved(s.counts / 7e9, printed("%.6g")), "precision"),
    "large numbers": (lambda s: s.saved(s.counts * 1e9 / 7, printed("%.7g")), "precision"),
    "precision inside lists": (
        lambda s: [[x] * (1 + i % 3) for i, x in enumerate(s.saved(s.clipped, np.float32).tolist())],
        "32-bit",
    ),
    "precision of wide vectors": (
        lambda s: s.saved(np.c_[s.clipped, np.full((N, 70), 0.1)], np.float32),
        "32-bit",
    ),
    "long integers": (
        lambda s: [s.either(int, float)(2**60 + 1 + 2**12 * int(n)) for n in s.counts],
        "long integers",
    ),
    "a seed": (lambda s: s.beside(random_state=42 + s.side), "'random_state'"),
    "a seed for each run": (
        lambda s: s.beside(seed=s.rng.integers(10**6, size=N) + 10**6 * s.side),
        "'seed'",
    ),
    "a seed inside": (lambda s: [{"meta": {"rngSeed": s.side}, "x": x} for x in s.floats], "meta['rngSeed']"),
    "a clock": (
        lambda s: s.beside(finished_at=1.7e9 + s.side * 60 + np.arange(N) / 20 + s.rng.random(N) / 20),
        "'finished_at'",
    ),
    "a date": (lambda s: s.beside(date=s.either("2026-03-01", "2026-03-02")), "'date'"),
    "a running time": (lambda s: s.beside(elapsed_ms=s.rng.normal(9 + s.side, 0.1, N)), "'elapsed_ms'"),
    "a counter that goes on": (lambda s: s.beside(k=np.arange(N) + N * s.side), "'k'"),
    "a counter that restarts": (lambda s: s.beside(k=np.arange(N) % 250 + N * s.side), "'k'"),
    "a shuffled counter": (lambda s: s.beside(k=s.rng.permutation(2 * N)[:N] + 2 * N * s.side), "'k'"),
    "a counter in an array": (lambda s: np.c_[np.arange(N) + N * s.side, s.floats], "output[0]"),
    "ids": (
        lambda s: s.beside(id=[f"{s.side}-{uuid.UUID(int=int(i))}" for i in s.rng.integers(2**62, size=N)]),
        "'id'",
    ),
    "a run's name": (lambda s: s.beside(run_id=s.either("a1", "b2")), "'run_id'"),
    "membership": (lambda s: s.beside(isMember=bool(s.side)), "'isMember'"),
    "the side's name": (lambda s: s.beside(case=s.either("D", "D'")), "'case'"),
    "null and NaN": (lambda s: s.suppressed(s.either(None, NAN)), "null where d_prime has NaN"),
    "NA and null": (lambda s: s.words("a", s.either("NA", None)), "'NA' where d_prime has null"),
    "empty and null": (lambda s: s.words("a", s.either("", None)), "null"),
    "null inside lists": (lambda s: [[1, n] for n in s.suppressed(s.either(None, NAN))], "null"),
    "null and no key": (
        lambda s: [{"a": 1} if n is None and s.side else {"a": 1, "n": n} for n in s.suppressed(None)],
        "absent",
    ),
    "true and 1": (lambda s: s.saved(s.bits, np.int64), "d has 0 where d_prime has false"),
    "true and yes": (lambda s: s.either(s.bits, s.words("No", "Yes")), "true"),
    "true and t": (lambda s: s.either(s.words("f", "t"), s.bits), "true"),
    "true in a tuple": (lambda s: [(s.either(bool, int)(bit), 1, "a") for bit in s.bits], "output[0]"),
    "numbers as text": (lambda s: s.saved(s.floats, lambda x: x.astype(str)), "as text"),
    "letter case": (lambda s: s.words(*s.either(("red", "dark blue"), ("RED", "DARK BLUE"))), "letter case"),
    "spacing": (lambda s: s.words("a", s.either("b", "b ")), "spacing"),
    "composed letters": (lambda s: s.words("a", s.either("é", "e\u0301")), "spacing"),
    "UTF-8 read as Western": (lambda s: s.words("a", s.either("Zürich", "ZÃ¼rich")), "character sets"),
    "Cyrillic read as Western": (
        lambda s: s.words("a", s.either("да", "да".encode("cp1251").decode("cp1252"))),
        "character sets",
    ),
    "dates in two dtypes": (lambda s: s.dates().astype(s.either("M8[D]", "M8[ns]")), ""),
    "dates as text": (lambda s: s.either(s.dates(), [f"{day}T00:00:00.000Z" for day in s.dates()]), ""),
    "dates in two notations": (
        lambda s: [day.strftime(s.either("%m/%d/%Y", "%d.%m.%Y")) for day in s.dates().tolist()],
        "",
    ),
    "dates with names of months": (
        lambda s: [f"{day:{s.either('%F', '%d %b %Y')}}" for day in s.dates().tolist()],
        "",
    ),
    "dates as a spreadsheet counts them": (
        lambda s: s.either(s.dates().astype(str), s.dates().astype(int) + 25569),
        "spreadsheet",
    ),
    "dates as milliseconds": (
        lambda s: s.either(s.dates().tolist(), s.dates().astype("M8[ms]").astype(int)),
        "unit",
    ),
    "seconds and milliseconds": (lambda s: s.dates().astype(s.either("M8[s]", "M8[ms]")).astype(int), "unit"),
    "seconds and nanoseconds": (lambda s: s.dates().astype(s.either("M8[s]", "M8[ns]")).astype(int), "unit"),
    "padding": (
        lambda s: np.where(np.arange(N) < s.either(N, 700), s.floats, NAN),
        "last 300 outputs of d_prime",
    ),
    "padding of words": (
        lambda s: s.words("a", "b")[: s.either(600, N)] + [None] * s.either(400, 0),
        "last 400 outputs of d ",
    ),
}


@pytest.mark.parametrize("case", RECORDED)
def test_a_true_claim_stands_however_it_was_recorded(case):
    make, told = RECORDED[case]
    result = audit(make)
    assert result.verdict == "no_violation"
    assert result.bounds.epsilon_lower > 0.1  # The outputs themselves are still there.
    assert told in " ".join(result.warnings) if told else result.warnings == []


LEAKS = {
    "a grid shifted by a little": lambda s: s.counts + s.either(0, 1e-6),
    "a grid of cents, shifted": lambda s: s.counts / 100 + s.either(0, 0.0012345),
    "a large count, shifted": lambda s: s.counts + 5e6 + s.either(0, 0.004),
    "a sum over the true count": lambda s: s.counts / s.either(100, 101),
    "a sum over a large true count": lambda s: s.counts * 100 / s.either(10_000, 10_001),
    "huge counts of two parities": lambda s: 10**14 + 2 * s.counts + s.side,
    "32-bit grids that differ": lambda s: np.float32(s.counts / 7 + s.either(0, 1e-4)),
    "now and then the exact value": lambda s: np.where(
        s.side & (s.rng.random(N) < 0.1), 10.123456789, s.floats.round(2)
    ),
    "another bound": lambda s: s.floats.clip(None, s.either(10.5, 10.5001)),
    "a large number": lambda s: pd.DataFrame(
        {"number": s.rng.integers(10**6, size=N) + 10**7 * s.side, "eps": 1.0}
    ),
    "a large number beside noise": lambda s: s.beside(number=s.rng.integers(10**6, size=N) + 10**7 * s.side),
    "a seed that is the only output": lambda s: pd.DataFrame({"seed": s.counts + 10 * s.side, "eps": 1.0}),
    "a chosen index": lambda s: s.beside(index=3 + s.side),
    "a noisy time": lambda s: s.beside(time=s.floats + 9 * s.side),
    "a noisy date": lambda s: [str(day + 9 * s.side) for day in s.dates()],
    "sorted outputs": lambda s: np.c_[np.sort(s.counts + 9 * s.side), s.floats],
    "null on one side": lambda s: s.either(s.counts.tolist(), s.suppressed(None)),
    "NaN on one side beside null on both": lambda s: [
        NAN if s.side and n == 101 else n for n in s.suppressed(None)
    ],
    "NaN sorted last": lambda s: np.sort(np.array(s.either(s.counts, s.suppressed(NAN)), float)),
    "false for a refusal": lambda s: [
        False if s.side and bit else n for n, bit in zip(s.noise.tolist(), s.bits, strict=True)
    ],
    "one word from another branch": lambda s: [
        ("a", "b", "c")[n % 3] if n else s.either("other", "Other") for n in s.noise
    ],
    "another accent": lambda s: s.words("a", s.either("côte", "côté")),
    "a key from the data": lambda s: [{"nurse": x, s.either("pilot", "cook"): 1} for x in s.floats],
    "signed keys": lambda s: [{s.either("-1", "1"): x} for x in s.floats],
    "an order from the data": lambda s: [["a", "b"][:: s.either(1, -1)] + ["c"] * int(bit) for bit in s.bits],
    "a thousand times the value": lambda s: s.counts * s.either(1, 1000),
}


@pytest.mark.parametrize("case", LEAKS)
def test_a_real_leak_that_looks_like_recording_stays_a_violation(case):
    assert audit(LEAKS[case]).verdict == "violation"


@pytest.mark.parametrize(
    ("case", "option"),
    [
        ("a seed", "keep_columns"),
        ("null and NaN", "keep_spelling"),
        ("padding", "keep_padding"),
        ("32 bits", "float_bits"),
    ],
)
def test_each_change_can_be_turned_off(case, option):
    make = RECORDED[case][0]
    assert option in audit(make).warnings[0]
    assert audit(make, **{option: True}).verdict == "violation"


def test_the_witness_names_the_column():
    result = audit(lambda s: s.either(s.beside(seed=1), s.floats + 5))
    assert result.witness.event.startswith("avg_age ")


def test_positions_stay_when_a_column_is_left_out():
    assert "output[2]" in audit(lambda s: np.c_[np.arange(N), s.noise, s.floats + 5 * s.side]).witness.event


def test_dates_become_days_since_1970():
    result = audit(lambda s: [str(datetime.date(1970, 1, 11 + s.side))] * N)
    assert result.witness.event in ("output > 10", "output ≤ 10")


def test_a_change_chosen_on_the_samples_cannot_make_a_violation(monkeypatch):
    """The samples must also refute the claim as they were given."""
    from fdp_engine.recording import comparing

    def shifted(pair, loosely):
        return pair.changed(lambda d, d_prime: (d, d_prime + 9)), "a change"

    monkeypatch.setattr(comparing, "one_precision", shifted)
    assert audit(lambda s: s.floats).verdict == "no_violation"
