import json
import math

import numpy as np
import pytest
from pydantic import ValidationError

from fdp_services.samples import Columns, SampleFile, SampleFileError, read_samples
from tests.case_names import short_name
from tests.services.samples.writers import jsonl, lines, npy, npz, parquet, plain, spelled, xlsx

D, D_PRIME = np.random.default_rng(2).normal(size=(2, 30)).round(9).tolist()
WIDE = list(zip(D, D_PRIME, strict=True))


def long(d, d_prime):
    return [(d_prime, value) for value in D_PRIME] + [(d, value) for value in D]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (lines(WIDE), {}),
        (lines(WIDE, "d,d_prime"), {}),
        (lines([row[::-1] for row in WIDE], "M(D'),M(D)"), {}),
        (lines([(at, *row, "ok") for at, row in enumerate(WIDE)], ",D,D′,status"), {}),
        (lines([(at, *row) for at, row in enumerate(WIDE)], ",0,1"), {}),
        (lines(WIDE, "before,after"), {"d": "before", "d_prime": "after"}),
        (lines(WIDE, "before,after"), {"d_prime": 2}),
        (lines(long("d", "d_prime")), {}),
        (lines(long("D", "D'"), "dataset,output"), {}),
        (lines([row[::-1] for row in long(0, 1)]), {}),
        (lines([(at % 30, *row) for at, row in enumerate(long(0, 1))], "run,side,x"), {}),
        (lines(long("old", "new"), "build,x"), {"d": "old", "d_prime": "new"}),
        (lines([*long("old", "new"), ("other", 1)], "b,x"), {"label": "b", "d": "old", "d_prime": "new"}),
        (lines([(*row, 7) for row in long(5, 6)], "k,x,y"), {"label": 1, "values": "x", "d": 5}),
        (json.dumps({"d_prime": D_PRIME, "d": D}), {}),
        (json.dumps(WIDE), {}),
        (jsonl({"side": side, "output": value} for side, value in long("d", "d_prime")), {}),
        (npy(WIDE), {}),
        (npy([D, D_PRIME]), {}),
        (npz(d_prime=D_PRIME, d=D), {}),
        (parquet(d=D, d_prime=D_PRIME), {}),
        (xlsx(d_prime=[[value] for value in D_PRIME], d=[[value] for value in D]), {}),
    ],
    ids=short_name,
)
def test_one_file_holds_both_sides(read, content, columns):
    d, d_prime, readings = read(content, both=True, suffix="", **columns)
    assert (plain(d), plain(d_prime)) == (D, D_PRIME)
    assert [(reading.part, reading.side) for reading in readings] == [
        ("samples", "d"),
        ("samples", "d_prime"),
    ]


def test_vectors_by_label_or_by_name(read):
    by_label = "side,a,b\nd,1,2.5\nd_prime,3,4.5\nd,5,6.5\nd_prime,7,8.5\n"
    by_name = "d_0,d_1,d_prime_0,d_prime_1\n1,2.5,3,4.5\n5,6.5,7,8.5\n"
    for text in (by_label, by_name):
        d, d_prime, _ = read(text, both=True)
        assert (plain(d), plain(d_prime)) == ([[1, 2.5], [5, 6.5]], [[3, 4.5], [7, 8.5]])


def test_two_columns_of_bits_are_sides_when_named(read):
    d, d_prime, _ = read("d,d_prime\n0,1\n1,1\n0,1\n1,0\n", both=True)
    assert (plain(d), plain(d_prime)) == ([0, 1, 0, 1], [1, 1, 1, 0])


@pytest.mark.parametrize("tail", ["{},\n", "{}\n", "{},NA\n"])
def test_the_empty_end_of_a_shorter_side_is_no_output(read, tail):
    text = lines(WIDE[:10], "d,d_prime") + "".join(map(tail.format, D[10:]))
    d, d_prime, _ = read(text, both=True)
    assert (plain(d), plain(d_prime)) == (D, D_PRIME[:10])
    assert np.isnan(read(text, both=True, blanks="missing").d_prime).sum() == 20


def test_a_side_with_gaps_keeps_its_last_gap(read):
    assert spelled(read("d,d_prime\n1,\n2,5\n3,\n", both=True).d_prime) == spelled([math.nan, 5.0, math.nan])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (lines(D), {}, "one file per side"),
        (lines(WIDE, "count,sum"), {}, "'count', 'sum'.*columns.d and columns.d_prime"),
        (lines(long("old", "new"), "build,x"), {}, "'new', 'old'.*columns.d"),
        (lines([*long("d", "d_prime"), ("dd", 1)], "side,x"), {}, "line 62: .*'dd' is a third label"),
        (lines([(0, 1), (1, 1), (0, 0), (1, 0)]), {}, "columns.label"),
        (lines(WIDE, "a,b"), {"d": "a", "d_prime": "c"}, "columns.d_prime asks for 'c'.*'a', 'b'"),
        (lines(WIDE), {"d": 0, "d_prime": 1}, "positions count from 1"),
        (lines(WIDE), {"d": 1, "d_prime": 1}, "the same column"),
    ],
    ids=short_name,
)
def test_a_file_that_leaves_the_sides_open_says_so(read, text, columns, message):
    with pytest.raises(SampleFileError, match=message) as caught:
        read(text, both=True, **columns)
    assert caught.value.part == "samples"


def test_parts_and_paths_are_checked(tmp_path):
    absent = SampleFile(tmp_path / "absent.csv", "absent.csv")
    with pytest.raises(SampleFileError, match="d and d_prime, or one file samples"):
        read_samples({"d": absent})
    with pytest.raises(SampleFileError, match=r"absent.csv: cannot be opened"):
        read_samples({"samples": absent})


@pytest.mark.parametrize(
    "columns",
    [
        {"encoding": "zlib"},
        {"encoding": "punycode"},
        {"values": "x", "d": "y"},
        {"label": 1, "d": [2]},
        {"heder": 1},
    ],
)
def test_settings_that_make_no_sense_are_refused(columns):
    with pytest.raises(ValidationError):
        Columns(**columns)
