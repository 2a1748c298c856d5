"""Labels, printed tables, archives, and the causes that a refusal names."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fdp_engine as fdp
from fdp_services.samples import SampleFileError, read_records
from fdp_services.store.sample_format import read_outputs, write_outputs
from tests.case_names import short_name
from tests.services.samples.writers import jsonl, lines, npy, npz, parquet, plain, spelled

D, D_PRIME = np.random.default_rng(3).normal(size=(2, 40)).round(8).tolist()
SCORES, LABELS = D + D_PRIME, [0] * 40 + [1] * 40
ROWS = list(zip(SCORES, LABELS, strict=True))
SIDES = {"d": pd.DataFrame({"x": D}), "d_prime": pd.DataFrame({"x": D_PRIME})}


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


ONE_FILE = {
    **{
        f"labels under {header}": lines(ROWS, header)
        for header in ("x,y", "V1,V2", "0,1", "a,b", "X1,X2", "p,q")
    },
    "labels first": lines([row[::-1] for row in ROWS], "x,y"),
    "labels of -1 and 1": lines([(score, 2 * label - 1) for score, label in ROWS], "x,y"),
    "labels of 1 and 2": lines([(score, label + 1) for score, label in ROWS], '"V1","V2"'),
    "labels as booleans": lines([(score, bool(label)) for score, label in ROWS], "x,y"),
    "labels beside seeds": lines([(at * 7919 % 10007, *row) for at, row in enumerate(ROWS)], "seed,x,y"),
    "labels in an NPZ": npz(X=SCORES, y=np.array(LABELS, bool)),
    "labels as an array's row": npy([SCORES, LABELS]),
    "labels as an array's column": npy(ROWS),
    "labels in JSON": json.dumps({"x": SCORES, "y": LABELS}),
    "concat": pd.concat(SIDES).to_csv(),
    "concat of series": pd.concat([pd.Series(D), pd.Series(D_PRIME)], keys=["D", "D'"]).to_csv(),
    "concat with other keys": pd.concat(SIDES.values(), keys=["without", "with"]).to_csv(),
    "concat with numbers for keys": pd.concat(SIDES.values(), keys=[0, 1]).to_csv(),
    "concat as JSON": pd.concat(SIDES).to_json(),
    "concat as Parquet": pd.concat(SIDES).to_parquet(),
    "concat read again": pd.read_csv(io.StringIO(pd.concat(SIDES).to_csv())).to_csv(),
    "concat side by side": pd.concat(SIDES, axis=1).to_csv(),
    "concat of numbered columns": pd.concat(
        {"d": pd.DataFrame(D), "d_prime": pd.DataFrame(D_PRIME)}, axis=1
    ).to_csv(),
    "two files in a zip": zipped({"runs/d_prime.csv": lines(D_PRIME), "runs/d.csv": lines(D, "x")}),
    "Spark's partitions": zipped(
        {"o/side=d/part-0.csv": lines(D), "o/side=d_prime/part-0.csv": lines(D_PRIME)}
    ),
}


@pytest.mark.parametrize("form", ONE_FILE)
def test_one_file_is_parted_into_its_sides(read, form):
    d, d_prime, _ = read(ONE_FILE[form], both=True, suffix="")
    assert (plain(d), plain(d_prime)) == (D, D_PRIME)


def test_counts_beside_two_values_are_not_taken_for_two_sides(read):
    with pytest.raises(SampleFileError, match="may be a label"):
        read(lines([(at % 7, at % 2) for at in range(40)], "x,y"), both=True)


def test_a_second_file_of_labels_parts_the_first(read):
    d, d_prime, readings = read(
        npy(SCORES), lines(LABELS), suffix=[".npy", ".csv"], names=["loss", "members"]
    )
    assert (plain(d), plain(d_prime)) == (D, D_PRIME)
    assert "labels in members.csv" in readings[0].notes[0]


def test_a_side_of_two_values_stays_a_side_if_its_name_says_so(read):
    assert plain(read(lines(SCORES), lines(LABELS)).d_prime) == LABELS
    assert plain(read(lines(ROWS, "d,d_prime"), both=True).d_prime) == LABELS


@pytest.mark.parametrize("write", ["to_json", "to_parquet", "to_numpy"])
def test_nulls_that_pad_the_shorter_side_are_no_outputs(read, write):
    content = getattr(pd.DataFrame({"d": pd.Series(D), "d_prime": pd.Series(D_PRIME[:25])}), write)()
    d, d_prime, _ = read(npy(content) if write == "to_numpy" else content, both=True, suffix="")
    assert (plain(d), plain(d_prime)) == (D, D_PRIME[:25])


TABLE = [[1.5, "dark blue"], [None, "a"], [-2.25, "red"]]
DRAWN = {
    "psql": """\
   n   |   word
-------+-----------
   1.5 | dark blue
       | a
 -2.25 | red
(3 rows)

""",
    "psql with a border": """\
+-------+-----------+
|   n   |   word    |
+-------+-----------+
|   1.5 | dark blue |
|       | a         |
| -2.25 | red       |
+-------+-----------+
(3 rows)
""",
    "psql, unaligned": "n|word\n1.5|dark blue\n|a\n-2.25|red\n(3 rows)\n",
    "MySQL": """\
+-------+-----------+
| n     | word      |
+-------+-----------+
|   1.5 | dark blue |
|  NULL | a         |
| -2.25 | red       |
+-------+-----------+
3 rows in set (0.00 sec)
""",
    "DuckDB": """\
┌────────┬───────────┐
│   n    │   word    │
│ double │  varchar  │
├────────┼───────────┤
│    1.5 │ dark blue │
│   NULL │ a         │
│  -2.25 │ red       │
├────────┴───────────┤
│ 3 rows   2 columns │
└────────────────────┘
""",
    "Markdown": """\
|    |     n | word      |
|---:|------:|:----------|
|  0 |   1.5 | dark blue |
|  1 |   nan | a         |
|  2 | -2.25 | red       |
""",
    "Spark": """\
+-----+---------+
|    n|     word|
+-----+---------+
|  1.5|dark blue|
| NULL|        a|
|-2.25|      red|
+-----+---------+

""",
    "polars": str(pl.DataFrame(TABLE, ["n", "word"], orient="row")),
}


@pytest.mark.parametrize("form", DRAWN)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_drawn_tables(read_named, form, line_end):
    d = read_named(DRAWN[form].replace("\n", line_end), suffix=".txt").d
    assert (spelled(d["n"]), plain(d["word"])) == (["1.5", "nan", "-2.25"], ["dark blue", "a", "red"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("  n  \n-----\n 1.5\n    \n   2\n(3 rows)\n", [1.5, np.nan, 2.0]),
        ("    v    \n---------\n {2,1}\n {}\n {3}\n(3 rows)\n", [[2, 1], [], [3]]),
        ('v\n"{2.5,1}"\n"{3,4}"\n', [[2.5, 1.0], [3.0, 4.0]]),
        ("{2.5,1}\n{3,4}\n", [[2.5, 1.0], [3.0, 4.0]]),
        (" [1] 1.5 2.0\n [3]  NA\n", [1.5, 2.0, np.nan]),
        ("Outputs on D:\n[1.5 2.\n 3. ]\n", [1.5, 2.0, 3.0]),
        ("[1.5 2.\n 3. ]\n[4. 5.\n 6. ]\n", [[1.5, 2.0, 3.0], [4.0, 5.0, 6.0]]),
        ("tensor(1.5000, device='cuda:0')\ntensor(2., device='cuda:0')\n", [1.5, 2.0]),
        ("loss\ntensor(1.5000, device='cuda:0')\ntensor(2., device='cuda:0')\n", [1.5, 2.0]),
        ("None\n(1, 'a')\n(2, 'b')\n", [None, [1, "a"], [2, "b"]]),
        ("{'b', 'a'}\nset()\n{'a'}\n", [["a", "b"], [], ["a"]]),
        (pd.Series([1.5, 2.5, 3.25], name="x").__repr__(), [1.5, 2.5, 3.25]),
        (json.dumps(["tensor(1.5)", "tensor(2.)"]), [1.5, 2.0]),
        ("x\n" + "0" * 19 + "1\n" + "1" * 20 + "\n", [[0] * 19 + [1], [1] * 20]),
        (json.dumps(["9" * 400, "0" * 400]), [[9] * 400, [0] * 400]),
    ],
    ids=short_name,
)
def test_printed_outputs(read, text, expected):
    np.testing.assert_equal(plain(read(text, suffix=".txt").d), expected)


PARTS = [D[:15], D[15:]]


@pytest.mark.parametrize(
    "content",
    [
        zipped({"runs.csv": lines(D, "x"), "__MACOSX/._runs.csv": b"\0\5"}),
        zipped(
            {"o/_SUCCESS": "", "o/.part-0.crc": b"\0"}
            | {f"o/part-0000{i}-a1.csv": lines(p, "x") for i, p in enumerate(PARTS)}
        ),
        zipped({f"part-{i}.csv.gz": gzip.compress(lines(p).encode()) for i, p in enumerate([*PARTS, []])}),
        zipped({f"part-{i}.json": jsonl({"x": x} for x in p) for i, p in enumerate(PARTS)}),
        zipped({f"part-{i}.snappy.parquet": parquet(x=p) for i, p in enumerate(PARTS)}),
        pl.DataFrame({"x": D}).write_ipc(None, compression="zstd").getvalue(),
        pl.DataFrame({"x": D}).write_ipc_stream(None).getvalue(),
    ],
    ids=[
        "zipped CSV",
        "CSV parts",
        "gzipped parts",
        "JSON parts",
        "Parquet parts",
        "Feather",
        "Arrow stream",
    ],
)
def test_archives_and_feather(read, content):
    assert plain(read(content, lines(D), suffix="").d) == D


def test_parquet_times_are_read_alike_in_any_unit(read):
    days = np.array(["2024-02-28", "1969-12-31"], "M8[D]")
    d, d_prime, _ = read(parquet(day=days), parquet(day=days.astype("M8[ns]")), suffix="")
    assert plain(d) == plain(d_prime) == [19781, -1]


def test_one_stray_byte_leaves_the_rest_utf8(read):
    d, _, readings = read(b"# M\xe4rz\n" + lines(["Zürich", "Genève"] * 9, "city").encode())
    assert plain(d)[:2] == ["Zürich", "Genève"]
    assert "but for 1 byte" in readings[0].notes[0]


@pytest.mark.parametrize(
    ("words", "sets"),
    [
        (["Größe", "café"], ["cp850", "cp1252"]),
        (["да", "нет"], ["cp1251", "utf-8"]),
        (["はい", "いいえ"], ["utf-8", "cp932"]),
        (["拘既灯笔", "是"], ["utf-8", "gbk"]),
    ],
)
def test_the_same_words_in_two_character_sets(read, words, sets):
    d, d_prime, _ = read(*(lines(words * 9, "x").encode(name) for name in sets))
    assert plain(d) == plain(d_prime) == words * 9


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_long_cell_is_a_word_like_any_other(read, quote):
    words = ["red", "blue"] * 9 + ["x" * 150_000, "red"]
    assert plain(read(lines([f"{quote}{word}{quote}" for word in words], "o")).d) == words


def with_repeated_names():
    pq.write_table(pa.table([D, D], names=["x", "x"]), stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (str(np.zeros(2000)), "shortened with '...'"),
        (pd.DataFrame({"v": [np.zeros(2000)] * 3}).to_csv(), "line 2: .*shortened with '...'"),
        (str(pd.DataFrame({"x": SCORES, "y": SCORES})), "shortened"),
        (str(pd.Series(SCORES)), "shortened"),
        (str(pl.DataFrame({"x": SCORES})), "shortened"),
        ("x\n" + "1" * 400 + "\n" + "2" * 399 + "\n", "400 digits"),
        (lines(["#DIV/0!", *D], "share"), "line 2: '#DIV/0!' is not a number"),
        (lines(["#VALUE!", *D]), "line 1: '#VALUE!'"),
        (lines([("#NAME?", "#REF!"), *ROWS], "a,b"), "line 2: in column 'a', '#NAME"),
        (lines([("a", "timeout"), *(("a", x) for x in D)], "kind,x"), "line 2: .*'timeout'"),
        pytest.param(
            with_repeated_names(),
            "uses a feature that cannot be read",
            marks=pytest.mark.skipif(pl.__version__.startswith("1."), reason="polars 1 reads this file"),
        ),
        (zipped({"a.csv": "1\n2\n", "b.csv": "1\n2\n"}), "'a.csv', 'b.csv'.*columns.sheet"),
    ],
    ids=short_name,
)
def test_a_refusal_names_the_true_cause(read, content, message):
    with pytest.raises(SampleFileError, match=message):
        read(content, suffix="")


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda rows: lines(rows, "n,avg_age"), "avg_age"),
        (lambda rows: jsonl({"n": str(n > 0), "avg_age": age} for n, age in rows), "avg_age"),
        (lambda rows: lines([(at, *row) for at, row in enumerate(rows)]), "column 3"),
        (npy, "column 2"),
        (json.dumps, "column 2"),
    ],
)
def test_the_witness_names_a_column_as_the_settings_do(read_named, tmp_path, write, name):
    rows = np.random.default_rng(0).normal(size=(2, 300, 2))
    rows[1, :, 1] += 9
    contents = [write(side.tolist()) for side in rows]
    stored = []
    for side in read_named(*contents, suffix="")[:2]:
        write_outputs(tmp_path / "stored", side)
        stored.append(read_outputs((tmp_path / "stored").read_bytes()))
    assert fdp.audit(*stored, "dp:epsilon=1", seed=0).witness.event.startswith(f"{name} ")
    picked = read_named(*contents, suffix="", values=int(name[-1]) if name[-1].isdigit() else name).d
    assert np.array_equal(picked.astype(float), rows[0, :, 1])


def test_a_key_on_one_side_only_stays_part_of_the_output(read_named):
    d, d_prime, _ = read_named(
        *(jsonl({"n": x, job: 1} for x in D * 9) for job in ("cook", "pilot")), suffix=""
    )
    result = fdp.audit(d, d_prime, "dp:epsilon=1", seed=0)
    assert (result.verdict, result.caveat.columns) == ("violation", ["cook", "pilot"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            ",id,age,job\n0,1,30,cook\n1,2,,none\n",
            [{"id": 1, "age": 30, "job": "cook"}, {"id": 2, "age": None, "job": "none"}],
        ),
        ('[{"a": 1}, {"a": 2}]', [{"a": 1}, {"a": 2}]),
        ("1.5,2\n2.5,3\n", [[1.5, 2], [2.5, 3]]),
        ("[1, 2]", [1, 2]),
    ],
)
def test_a_dataset_is_read_as_records(tmp_path, content, expected):
    (tmp_path / "base").write_text(content)
    assert read_records(tmp_path / "base") == expected
