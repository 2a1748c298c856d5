"""How fast sample files are read: `python -m benchmarks.reading [npy|csv|words|jsonl|limits]...`."""

import hashlib
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import fdp_engine as fdp
from benchmarks.measure import against, best_times, print_table
from fdp_services.samples import SampleFile, SampleLimitError, read_samples

SIZE = 100_000_000


def tables(rng: np.random.Generator) -> Iterator[tuple[str, pl.DataFrame, dict]]:
    """Each comes to about 100 MB of text."""
    floats = rng.normal(size=SIZE // 19)
    yield "floats", pl.DataFrame({"x": floats}), {}
    yield "floats, with an index", pl.DataFrame({"x": floats[: SIZE // 27]}).with_row_index(""), {}
    gappy = np.where(rng.random(len(floats)) < 0.01, np.nan, floats)
    yield "floats, 1% NA", pl.DataFrame({"x": gappy}, nan_to_null=True), {"null_value": "NA"}
    yield "integers", pl.DataFrame({"x": rng.integers(10**6, 10**7, SIZE // 8)}), {}
    vectors = pl.DataFrame(floats[: len(floats) // 20 * 20].reshape(-1, 20))
    yield "vectors of 20", vectors, {}
    yield "vectors of 20, decimal commas", vectors, {"separator": ";", "decimal_comma": True}
    words = pl.Series([f"category_{number}" for number in range(100)])
    yield "categories", pl.DataFrame({"x": words.gather(rng.integers(0, 100, SIZE // 12))}), {}


def csv_rows(folder: Path, only: str = "") -> Iterator[list[object]]:
    """Both sides are read in one call, so the baseline reads the file twice."""
    path = folder / "outputs.csv"
    files = dict.fromkeys(("d", "d_prime"), SampleFile(path, path.name))
    for name, table, style in tables(np.random.default_rng(0)):
        if only not in name:
            continue
        table.write_csv(path, **style)
        told = {key.replace("null_value", "null_values"): value for key, value in style.items()}
        assert len(read_samples(files).d) == len(table)
        ours, theirs = best_times(
            lambda: read_samples(files),
            lambda told=told: [pl.read_csv(path, **told) for _ in files],
            repeats=3,
        )
        ratio = ours / theirs
        yield [
            name,
            round(path.stat().st_size / 1e6),
            ours / 2,
            theirs / 2,
            ratio,
            against("≤ 3", ratio <= 3),
        ]


def npy_rows(folder: Path) -> Iterator[list[object]]:
    path = folder / "outputs.npy"
    files = dict.fromkeys(("d", "d_prime"), SampleFile(path, path.name))
    for n in (1000, 100_000):
        np.save(path, np.random.default_rng(0).normal(size=n))
        ours, theirs = best_times(
            lambda: read_samples(files), lambda: [np.load(path) for _ in files], repeats=200
        )
        yield [n, 1000 * ours, 1000 * theirs, ours / theirs]


def jsonl_rows(folder: Path, n: int = 1_000_000) -> Iterator[list[object]]:
    """Reading and auditing the same outputs, from CSV and from JSON Lines."""
    rng = np.random.default_rng(0)
    sides = [
        pl.DataFrame({"count": rng.integers(100, size=n), "mean": rng.normal(mu, 1, n)}) for mu in (0, 1)
    ]

    def audit(suffix: str) -> None:
        files = {side: SampleFile(folder / f"{side}.{suffix}", side) for side in ("d", "d_prime")}
        fdp.audit(*read_samples(files)[:2], "gdp:mu=1", seed=0)

    for name, shape in (("flat", pl.all()), ("nested", pl.struct(pl.all()).alias("result"))):
        for side, table in zip(("d", "d_prime"), sides, strict=True):
            table.write_csv(folder / f"{side}.csv")
            table.select(shape).write_ndjson(folder / f"{side}.jsonl")
        as_json, as_csv = best_times(lambda: audit("jsonl"), lambda: audit("csv"), repeats=2)
        yield [name, as_json, as_csv, as_json / as_csv, against("≤ 3", as_json <= 3 * as_csv)]


def limit_rows(folder: Path) -> Iterator[list[object]]:
    """Files just past the default limits, against the time to read their bytes and hash them."""
    path, rows = folder / "outputs", 20_000_001
    contents = {
        "CSV, 200,000,020 values": (b"", b"1," * 19 + b"1\n", 10_000_001, b""),
        "JSON list, 20,000,001 rows": (b"[", b"0.123,", rows - 1, b"1]"),
        "JSON Lines, 20,000,001 rows": (b"", b"0.123\n", rows, b""),
        "JSON object, 20,000,001 rows": (b'{"outputs": [', b'"a,b",', rows - 1, b'"c"]}'),
    }
    for name, (start, row, count, end) in contents.items():
        path.write_bytes(start + row * count + end)
        files = dict.fromkeys(("d", "d_prime"), SampleFile(path, "d.jsonl" if "JSON" in name else "d.csv"))
        (baseline,), began = (
            best_times(lambda: hashlib.sha256(path.read_bytes()), repeats=1),
            time.perf_counter(),
        )
        try:
            read_samples(files)
        except SampleLimitError as error:
            taken = time.perf_counter() - began
            yield [name, taken, taken / baseline, error]


def main() -> None:
    csv_header = ["File", "MB", "Reader, with hash (s)", "polars.read_csv (s)", "Ratio", "Target"]
    parts = {
        "npy": (
            "Reading two NPY files",
            ["Outputs per side", "Reader, with hashes (ms)", "np.load (ms)", "Ratio"],
            npy_rows,
        ),
        "csv": ("Reading a CSV file", csv_header, csv_rows),
        "words": ("Reading a CSV file of words", csv_header, lambda folder: csv_rows(folder, "categories")),
        "jsonl": (
            "10⁶ objects a side, read and audited",
            ["Objects", "JSON Lines (s)", "CSV (s)", "Ratio", "Target"],
            jsonl_rows,
        ),
        "limits": ("Refusing a file", ["File", "Seconds", "Ratio to hashing it", "Message"], limit_rows),
    }
    with tempfile.TemporaryDirectory() as folder:
        for part in sys.argv[1:] or ("npy", "csv", "jsonl", "limits"):
            title, header, rows = parts[part]
            print_table(title, header, rows(Path(folder)))


if __name__ == "__main__":
    main()
