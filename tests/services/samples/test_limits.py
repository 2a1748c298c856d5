import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fdp_services.samples import SampleLimitError, delimited, documents
from tests.case_names import short_name
from tests.services.samples.writers import jsonl, lines, npy, npz, parquet, xlsx

ZEROS = np.zeros((50, 3))
MIB = 2**20


@pytest.mark.parametrize(
    ("content", "limits", "message"),
    [
        (lines(range(50)), {"max_bytes": 100}, "unpacked size"),
        (gzip.compress(b"1\n" * 500), {"max_bytes": 999}, "unpacked size"),
        (npz(x=ZEROS), {"max_bytes": 1000}, "unpacked size"),
        (xlsx(data=[[1], [2]]), {"max_bytes": 6000}, "unpacked size"),
        (parquet(x=["a" * 1000] * 50), {"max_bytes": 20_000}, "unpacked size"),
        (parquet(x=[1.5, 2.5]), {"max_seconds": 0.001}, "time to decode"),
        (lines(range(50)), {"max_outputs": 49}, "outputs per side"),
        (npy(ZEROS), {"max_outputs": 49}, "outputs per side"),
        (json.dumps([1] * 50), {"max_outputs": 49}, "outputs per side"),
        (jsonl([[1]] * 50), {"max_outputs": 49}, "outputs per side"),
        (lines(ZEROS.tolist()), {"max_width": 2}, "width"),
        (npy(ZEROS), {"max_width": 2}, "width"),
        ("[[3, 2, 1], [1, 2, 3]]", {"max_width": 2}, "width"),
        (lines(ZEROS.tolist()), {"max_values": 149}, "number of values"),
        (npy(ZEROS), {"max_values": 149}, "number of values"),
        (json.dumps([1] * 50), {"max_values": 100}, "values in lists"),
        (lines(['"[1,2,3]"'] * 50), {"max_values": 400}, "values in lists"),
        (json.dumps([1] * 50), {"max_json_bytes": 100}, "size as JSON"),
        ("[[[[1]]]]", {"max_json_depth": 3}, "nesting"),
        ("[" * 100_000, {}, "nesting"),
    ],
    ids=short_name,
)
def test_past_a_limit(read, content, limits, message):
    with pytest.raises(SampleLimitError, match=message):
        read(content, suffix="", limits=limits)


@pytest.mark.parametrize(
    "write",
    [
        lambda n: lines([[1, 2]] * n, "a,b"),
        lambda n: json.dumps([['a,"]', 2]] * n, indent=1),
        lambda n: json.dumps({"seed": 1, "outputs": [[1, 2]] * n}),
        lambda n: jsonl([{"a": 1, "b": 2}] * n),
    ],
)
def test_one_output_too_many_is_refused_before_any_is_parsed(read, monkeypatch, write):
    assert len(read(write(2000), suffix="", limits={"max_outputs": 2000}).d) == 2000
    monkeypatch.delattr(documents, "_parsed_quickly")
    monkeypatch.delattr(delimited, "read_quickly")
    with pytest.raises(SampleLimitError, match="outputs per side"):
        read(write(2001), suffix="", limits={"max_outputs": 2000})


def test_one_row_of_values_too_many_is_refused_before_any_is_parsed(read, monkeypatch):
    monkeypatch.delattr(delimited, "read_quickly")
    with pytest.raises(SampleLimitError, match="number of values"):
        read(lines([[1, 2, 3]] * 2001), limits={"max_values": 6000})


def test_at_the_limits(read):
    limits = {"max_outputs": 50, "max_width": 3, "max_values": 150}
    assert read(lines(ZEROS.tolist()), npy(ZEROS), limits=limits).d.shape == (50, 3)
    assert read("[[[1], 2]]", suffix=".json", limits={"max_json_depth": 3}).d.tolist() == [[[1], 2]]


def test_the_widest_vectors_are_read(read):
    rows = np.random.default_rng(0).normal(size=(4, 4096)).round(4)
    assert np.array_equal(read(lines(rows.tolist()), npy(rows)).d, rows)


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def understated(archive, size):
    """The archive with a false size for its first member."""
    at = archive.index(b"PK\x01\x02") + 24
    return archive[:at] + size.to_bytes(4, "little") + archive[at + 4 :]


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def many_booleans():
    """pyarrow writes it, since polars 1.36 fails to."""
    pq.write_table(pa.table({"x": np.ones(30_000_000, bool)}), stream := io.BytesIO())
    return stream.getvalue()


CAPPED_READER = """
import pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from fdp_services.samples import *
for path in sorted(pathlib.Path().iterdir()):
    try:
        files = dict.fromkeys(["d", "d_prime"], SampleFile(path, path.name))
        read_samples(files, None, ReadLimits(max_bytes=2**27))
    except SampleFileError as error:
        print(error)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps on memory")
def test_bombs_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    lying_header = npy(np.zeros(3)).replace(b"(3,), }" + b" " * 12, b"(1000000000000,), }")
    bombs = {
        "a.csv.gz": (gzip.compress(b"1\n" * 4 * MIB) * 1000, "unpacked size"),
        "b.csv.gz": (gzip.compress(b"1\n" * MIB) * 45, "outputs per side"),
        "c.csv": (b"1,2\n" * 2000 + b"," * 20 * MIB, "width"),
        "d.csv": (lines([[1.5] * 4000] * 3).encode() + b"\n" * MIB, "number of values"),
        "e.json.gz": (gzip.compress(b"[") + gzip.compress(b"[]," * MIB) * 20, "outputs per side"),
        "f.npy": (lying_header, "header promises"),
        "g.npy": (b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "header is damaged"),
        "h.npz": (zipped({"x.npy": lying_header}), "header promises"),
        "i.npz": (understated(zipped({"x.npy": npy(np.zeros(MIB))}), 1000), "damaged"),
        "j.parquet": (many_booleans(), "outputs per side"),
        "k.parquet": (
            parquet(x=pl.repeat("a" * MIB, 20_000, dtype=pl.Categorical, eager=True)),
            "over the limit",
        ),
        "l.xlsx": (far_cell(), "over the limit"),
    }
    for name, (content, _) in bombs.items():
        (tmp_path / name).write_bytes(content)

    output = subprocess.check_output([sys.executable, "-c", CAPPED_READER], cwd=tmp_path, text=True)
    *refusals, peak_kib = output.splitlines()
    for refusal, (name, (_, cause)) in zip(refusals, bombs.items(), strict=True):
        assert refusal.startswith(name)
        assert cause in refusal
    assert int(peak_kib) < 700 * 1024
