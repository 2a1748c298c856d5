"""How fast sample files are read: `python -m benchmarks.reading`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import against, best_times, print_table
from fdp_services.samples import SampleFile, read_samples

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


def csv_rows(folder: Path) -> Iterator[list[object]]:
    """Both sides are read in one call, so the baseline reads the file twice."""
    path = folder / "outputs.csv"
    files = dict.fromkeys(("d", "d_prime"), SampleFile(path, path.name))
    for name, table, style in tables(np.random.default_rng(0)):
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


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        header = ["Outputs per side", "Reader, with hashes (ms)", "np.load (ms)", "Ratio"]
        print_table("Reading two NPY files", header, npy_rows(Path(name)))
        header = ["File", "MB", "Reader, with hash (s)", "polars.read_csv (s)", "Ratio", "Target"]
        print_table("Reading a CSV file", header, csv_rows(Path(name)))


if __name__ == "__main__":
    main()
