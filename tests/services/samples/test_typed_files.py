import gzip
import hashlib
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from fdp_engine.internal import as_values
from fdp_services.samples import SampleFileError, documents
from tests.services.samples.writers import jsonl, lines, npy, npz, parquet, plain, spelled, xlsx

NAN = math.nan
VALUES = np.random.default_rng(1).normal(size=40).round(12).tolist()
ROWS = np.reshape(VALUES, (20, 2)).tolist()


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        (".npy", npy(VALUES)),
        (".npy", npy(np.array(VALUES, ">f8")[:, None])),
        (".npy", npy([VALUES])),
        (".npy", npy(np.array(list(enumerate(VALUES)), [("run", int), ("größe €", float)]))),
        ("", gzip.compress(npy(VALUES))),
        (".npz", npz(outputs=VALUES, seed=7)),
        (".npz", npz(d=np.zeros(3), d_prime=VALUES)),
        (".json", json.dumps(VALUES)),
        (".json", json.dumps(VALUES, indent=2).encode("utf-16")),
        (".json", json.dumps([str(value) for value in VALUES])),
        (".json", json.dumps([[value] for value in VALUES])),
        (".json", json.dumps({"outputs": VALUES, "seed": 7})),
        (".json", json.dumps(dict(enumerate(VALUES)))),
        (".json", json.dumps({"x": dict(enumerate(VALUES))})),
        (".json", json.dumps({"columns": ["x"], "index": list(range(40)), "data": [[v] for v in VALUES]})),
        (".txt", json.dumps(VALUES)),
        (".jsonl", json.dumps(VALUES)),
        (".jsonl", jsonl(VALUES) + "\n"),
        (".jsonl.gz", gzip.compress(jsonl({"run": at, "x": v} for at, v in enumerate(VALUES)).encode())),
        (".parquet", parquet(x=VALUES, __index_level_0__=[at * 7 % 41 for at in range(40)])),
        (
            ".xlsx",
            xlsx(empty=[], data=[["Title"], [], [None, "x"], *([at, v] for at, v in enumerate(VALUES))]),
        ),
    ],
    ids=lambda value: value if len(value) < 10 else "",
)
def test_every_format_reads_as_a_clean_csv(read, suffix, content):
    d, d_prime, readings = read(lines(VALUES), content, suffix=[".csv", suffix])
    assert d.tolist() == d_prime.ravel().tolist() == VALUES
    raw = content.encode() if isinstance(content, str) else content
    assert (readings[1].rows, readings[1].sha256) == (40, hashlib.sha256(raw).hexdigest())


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        (".npy", npy(np.asfortranarray(ROWS))),
        (".json", json.dumps(ROWS)),
        (".jsonl", jsonl({"b": b, "a": a} for a, b in ROWS)),
        (".parquet", parquet(v=ROWS)),
        (".json", json.dumps({at: dict(enumerate(row[at] for row in ROWS)) for at in (0, 1)})),
    ],
    ids=["npy", "json", "jsonl", "parquet", "pandas json"],
)
def test_vectors_agree_across_formats(read, suffix, content):
    d, d_prime, _ = read(lines(ROWS, "a,b"), content, suffix=[".csv", suffix])
    assert d.tolist() == d_prime.tolist() == ROWS


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "i8", "u8", "?", "U3"])
def test_arrays_keep_their_type(read_named, dtype):
    array = np.array([[1, 0], [0, 1], [1, 1]]).astype(dtype)
    d = read_named(npy(array)).d
    assert d.dtype == [("column 1", array.dtype), ("column 2", array.dtype)]
    assert d["column 2"].tolist() == array[:, 1].tolist()


def test_printed_single_precision_agrees_with_the_stored(read):
    grid = np.float32([0.1, 0.2, NAN, 1 / 3])
    d, d_prime, _ = read(npy(grid), lines(grid), suffix=[".npy", ".csv"])
    assert spelled(d) == spelled(d_prime) == spelled(grid)


def test_single_precision_is_taken_for_both_sides(read):
    d, d_prime, _ = read(npy(np.float32(ROWS)), lines(ROWS), suffix=[".npy", ".csv"])
    assert d.tolist() == d_prime.tolist() == np.float32(ROWS).tolist()


@pytest.mark.parametrize(
    "outputs",
    [
        [0.1, None, NAN, math.inf, -math.inf],
        [2**53 + 1, -(2**70), 3],
        [True, False, None],
        ["a", "NA", "", " 7", "\ud800"],
        [False, 1.5, "below"],
        [[], [1], [1.5, None, "a"]],
        [[1], [2], [1, 2]],
        [{"a": 1}, {"a": 2, "rare": 1}, {}],
        [{"a": 1, "b": 5}, {"a": 1, "b": 2}, {"a": 4, "b": 2}],
    ],
)
@pytest.mark.parametrize("suffix", [".json", ".jsonl"])
def test_json_outputs_come_back_exactly(read_named, outputs, suffix):
    samples = read_named(json.dumps(outputs) if suffix == ".json" else jsonl(outputs), suffix=suffix)
    assert spelled(as_values(pickle.loads(pickle.dumps(samples)).d)) == spelled(outputs)


@pytest.mark.parametrize(("suffix", "other"), [(".json", '[{"a": 1}, null]'), (".csv", "x\n{'a': 1}\nNA\n")])
def test_objects_stay_objects_beside_a_side_that_also_has_nulls(read_named, suffix, other):
    d, d_prime, _ = read_named('[{"a": 1}, {"a": 2}]', other, suffix=[".json", suffix])
    assert (as_values(d), as_values(d_prime)) == ([{"a": 1}, {"a": 2}], [{"a": 1}, None])


def test_vectors_against_one_column_of_text_are_a_slip(read):
    with pytest.raises(SampleFileError, match=r"it has 1 column.*has vectors of 2"):
        read(npy(ROWS), lines(VALUES), suffix=[".npy", ".csv"])


def test_lists_of_one_stay_lists_beside_longer_ones(read):
    d, d_prime, _ = read("[[1], [2]]", "[[1], [1, 2]]", suffix=".json")
    assert (d.tolist(), d_prime.tolist()) == ([[1], [2]], [[1], [1, 2]])


@pytest.mark.parametrize(
    ("d", "d_prime", "suffixes", "expected"),
    [
        ("[1.5, null]", "1.5\nNA\n", [".json", ".csv"], [1.5, NAN]),
        ("[1.5, null]", npy([1.5, NAN]), [".json", ".npy"], [1.5, NAN]),
        ("[[1.5, null], [1, 2]]", npy([[1.5, NAN], [1, 2]]), [".json", ".npy"], [[1.5, NAN], [1.0, 2.0]]),
        ('[1.5, "NA", "Inf"]', "[1.5, NaN, Infinity]", ".json", [1.5, NAN, math.inf]),
        ("[true, false]", npy([1, 0]), [".json", ".npy"], [1, 0]),
        ("[true, false]", "TRUE\nFALSE\n", [".json", ".csv"], [True, False]),
        ('["NA", "EU", "EU"]', "x\nNA\nEU\nEU\n", [".json", ".csv"], ["NA", "EU", "EU"]),
        (npy([b"a", b"b"]), npy(["a", "b"]), ".npy", ["a", "b"]),
        (
            jsonl([{"a": "1.5", "k": "e\u0301"}] * 3),
            jsonl([{"a": 1.5, "k": "é"}] * 3),
            ".jsonl",
            [[1.5, "é"]] * 3,
        ),
        ('[["1.5", "2.5"]]', "[[1.5, 2.5]]", ".json", [[1.5, 2.5]]),
    ],
    ids=range(10),
)
def test_formats_do_not_tell_the_sides_apart(read, d, d_prime, suffixes, expected):
    samples = read(d, d_prime, suffix=suffixes)
    assert spelled(samples.d) == spelled(samples.d_prime) == spelled(expected)


def test_parquet_types(read):
    columns = {
        "single": pl.Series([0.5, 1.5], dtype=pl.Float32),
        "long": [2**53 + 1, None],
        "word": pl.Series(["a", "b"], dtype=pl.Categorical),
        "list": [[1, 2], []],
        "object": [{"k": 1}, {"k": None}],
    }
    content = parquet(**columns)
    assert read(content, "[1]", values=None, d=list(columns), d_prime=1, suffix=["", ".json"]).d.tolist() == [
        [0.5, 2**53 + 1, "a", [1, 2], {"k": 1}],
        [1.5, None, "b", [], {"k": None}],
    ]


@pytest.mark.skipif(not hasattr(pl, "Map"), reason="this polars has no type for maps")
def test_a_parquet_map_is_an_object(read):
    maps = [{"a": 1}, {"a": 2, "rare": 1}]
    content = parquet(number=[1, 2], map=pl.Series(maps, dtype=pl.Map(pl.String, pl.Int64)))
    samples = read(content, "[1]", values=None, d=["number", "map"], d_prime=1, suffix=["", ".json"])
    assert samples.d.tolist() == [[1, maps[0]], [2, maps[1]]]


def test_workbook_cells_keep_their_types_and_rows(read):
    book = xlsx(data=[["a", "b"], [1.234, True], [987, False], ["#N/A", True]])
    assert spelled(read(book, "1,1\n2.5,0\n").d) == spelled([[1.234, 1.0], [987.0, 0.0], [NAN, 1.0]])
    with pytest.raises(SampleFileError, match="row 5: '#DIV/0!' is not a number"):
        read(xlsx(data=[[], ["x"], [1.5], [2.5], ["#DIV/0!"], [3.5]]), "1\n2\n")


def test_a_workbook_with_several_sheets_asks_which(read):
    book = xlsx(notes=[["hello"]], data=[[1.5], [2.5]])
    with pytest.raises(SampleFileError, match=r"'notes', 'data'.*columns.sheet"):
        read(book)
    assert plain(read(book, "1\n2\n", d_file={"sheet": "data"}).d) == [1.5, 2.5]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".npy", npy(np.array([Trap()]), allow_pickle=True), "pickled"),
        (".npz", npz(x=np.array([Trap()])), "pickled"),
        (".csv", pickle.dumps(Trap()), "pickle"),
        (".pkl", pickle.dumps(Trap(), protocol=0), "pickle"),
        (".npy", npy(VALUES)[:-1], "cut short"),
        (".npy", npy(VALUES) * 2, "called twice"),
        (".npy", npy(VALUES)[:20], "header is damaged"),
        (".npy", npy(1.5), "single value"),
        (".npy", npy([]), "empty"),
        (".npy", npy([1j, 2j]), "complex"),
        (".npy", b"garbage", "no .npy file"),
        (".npz", npz(a=VALUES, b=VALUES), "'a', 'b'.*columns.values"),
        (".npz", npz(a=VALUES)[:-9], "damaged"),
        (".parquet", parquet(x=VALUES)[:-9], "damaged"),
        (".json", "[1,\n2,\n,]", "line 3: this is not valid JSON"),
        (".json", "[]", "no outputs"),
        (".json", "7", "single value"),
        (".json", '{"a": 1}', "no list"),
        (".json", f"[{'9' * 5000}]", "too many digits"),
        (".jsonl", '[1]\n\n[2\n{"a": 1}\n', "line 3: this is not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_broken_file_names_the_cause(read, suffix, content, message):
    with pytest.raises(SampleFileError, match=message):
        read(content, suffix=suffix)


@pytest.mark.parametrize(
    ("d", "d_prime"), [('["a", "b"]', "[1, 2]"), ('[{"x": 1}, {"x": 2}]', '[{"y": 1}, {"y": 2}]')]
)
def test_sides_of_different_kinds_need_confirming(read, d, d_prime):
    with pytest.raises(SampleFileError, match=r"columns.kind to mixed"):
        read(d, d_prime, suffix=".json")
    assert plain(read(d, d_prime, suffix=".json", kind="mixed").d_prime) == json.loads(d_prime)


def test_reading_arrays_starts_no_thread_pool(tmp_path):
    """polars' threads would not survive a later fork."""
    (tmp_path / "d.npy").write_bytes(npy(VALUES))
    script = (
        "import sys, pathlib, fdp_services.outbound.mechanism, fdp_services.outbound.webhooks\n"
        "import fdp_services.samples as s\n"
        "s.read_samples(dict.fromkeys(['d', 'd_prime'], s.SampleFile(pathlib.Path('d.npy'), 'd.npy')))\n"
        "print({'polars', 'python_calamine', 'httpx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "set()\n"


@pytest.mark.parametrize(
    "last",
    [
        {"n": 1, "word": "a", "in": {"v": [1, 2]}},
        {"n": None, "word": None, "in": {"v": [1, 2, 3]}},
        {"n": 1, "word": 7, "in": {"v": [1, 2]}},
        {"n": 1, "word": "a", "in": {"v": [1, 2]}, "rare": 1},
        {"rare": 1, "word": "a", "in": {"v": [1, 2]}},
        {"n": 1, "word": "a", "in": {"rare": [1, 2]}},
        {"n": 2**60 + 1, "word": "a", "in": {"v": [1, 2]}},
        {"n": True, "word": "a", "in": {"v": [1, 2]}},
    ],
)
def test_the_quick_way_through_json_lines_loses_nothing(read_named, monkeypatch, last):
    monkeypatch.setattr(documents, "_MANY_BYTES", 0)
    d = read_named(jsonl([{"n": 1.5, "word": "b", "in": {"v": [3, 4]}}] * 9 + [last]), kind="mixed").d
    found = as_values(d)[-1]
    assert {key: None if value != value else value for key, value in found.items()} == last
    assert (found.get("n") is True) == (last.get("n") is True)
