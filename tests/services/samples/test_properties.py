import csv
import gzip
import io
import json
import math

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from fdp_services.samples import SampleFileError, delimited, quick
from tests.services.samples.writers import jsonl, lines, npy, npz, plain, spelled

seeded = settings(
    max_examples=50,
    derandomize=True,
    phases=[Phase.generate],
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)


def equal(first, second):
    """As the engine compares: 1 is 1.0 but not true, and NaN is NaN."""
    if type(first) is type(second) is list:
        return len(first) == len(second) and all(map(equal, first, second))
    if type(first) is type(second) is dict:
        return first.keys() == second.keys() and all(equal(first[key], second[key]) for key in first)
    if type(first) is type(second) is float and math.isnan(first):
        return math.isnan(second)
    return first == second and (type(first) is bool) == (type(second) is bool)


@seeded
@given(
    rows=st.integers(1, 3).flatmap(
        lambda k: st.lists(st.lists(st.floats(), min_size=k, max_size=k), min_size=2)
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    header=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_floats_come_back_to_the_bit(read, rows, style, header, encoding, newline):
    delimiter, mark = style
    cells = [[f"{value:.17e}".replace(".", mark) for value in row] for row in rows]
    names = delimiter.join(["é", "ö", "ü"][: len(rows[0])]) if header else None
    content = lines(cells, names, delimiter).replace("\n", newline).encode(encoding)
    assert spelled(read(content).d) == spelled([row if len(row) > 1 else row[0] for row in rows])


@seeded
@given(st.lists(st.integers(-(10**40), 10**40), min_size=1))
def test_integers_keep_every_digit(read, values):
    values = [*values, 2]  # Digits 0 and 1 alone may be strings of bits.
    assert spelled(read(lines(values, "x")).d) == spelled(values)


@seeded
@given(st.lists(st.text('ab ,;"\n#é', min_size=1).map(lambda text: f"<{text}>"), min_size=1))
def test_quoted_strings_come_back(read, words):
    csv.writer(stream := io.StringIO(), quoting=csv.QUOTE_ALL).writerows([word] for word in ["x", *words])
    assert plain(read(stream.getvalue(), header=True, delimiter=",").d) == words


@seeded
@given(st.lists(json_values, min_size=2), st.booleans())
def test_json_values_come_back(read_named, outputs, as_lines):
    outputs = [*outputs, "a word"]
    content, suffix = (jsonl(outputs), ".jsonl") if as_lines else (json.dumps(outputs), ".json")
    assert equal(plain(read_named(content, suffix=suffix, kind="mixed").d), outputs)


@seeded
@given(
    arrays.arrays(
        arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.unsigned_integer_dtypes(),
        arrays.array_shapes(min_side=2, max_side=4),
    )
)
def test_arrays_come_back(read, array):
    rows = array.reshape(len(array), -1) if array.ndim > 1 else array
    d, d_prime, _ = read(npy(array), gzip.compress(npz(x=np.asfortranarray(array))))
    assert spelled(d) == spelled(d_prime) == spelled(rows)


PIECES = [
    *'\n\n\n,,;\t "#.-e',
    "\r\n",
    "1",
    "0",
    "2.5",
    "NA",
    "x",
    "true",
    "[",
    "]",
    "{",
    "}",
    "d",
    "d_prime",
    "é",
]
text_files = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)


@settings(seeded, max_examples=150)
@given(text_files, text_files, st.booleans())
def test_any_text_is_read_or_refused(read, d, d_prime, both):
    try:
        samples = read(d, d_prime, both=both, suffix="")
    except SampleFileError:
        return
    assert [len(samples.d), len(samples.d_prime)] == [reading.rows for reading in samples.readings]
    assert len(samples.d) > 0


@seeded
@given(
    st.sampled_from([npy([[1.5, 2], [3, 4]]), npz(x=["a", "b"])]), st.integers(0, 250), st.binary(max_size=3)
)
def test_a_damaged_array_is_read_or_refused(read, content, at, damage):
    try:
        samples = read(content[:at] + damage + content[at + len(damage) :])
    except SampleFileError:
        return
    assert spelled(samples.d) == spelled(samples.d_prime)


@seeded
@given(st.sampled_from(["1", "2.25", "1,2.25", "red,2", "1.5 2", "0,05;2"]), text_files)
def test_the_quick_way_agrees_with_the_careful_way(read, monkeypatch, row, tail):
    def outcome(smallest):
        monkeypatch.setattr(quick, "_SMALLEST_BYTES", smallest)
        monkeypatch.setattr(delimited, "HEAD_ROWS", 100)
        try:
            return plain(read(f"{row}\n" * 100 + tail, kind="mixed").d)[99:]
        except SampleFileError as error:
            return error.line

    assert equal(outcome(0), outcome(10**9))
