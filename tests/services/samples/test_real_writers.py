"""Random samples, saved by one real writer on one side and by another on the other."""

import io
import json
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdp_engine as fdp
from fdp_services.samples import SampleFileError
from tests.services.samples.writers import lines, npy, npz, savetxt, xlsx

N = 400
WORDS = np.array(["café", "New York", "red", "none"])


def steps(rng, shift):
    """Two-sided geometric noise with ε = 1 for a shift of 1."""
    return shift + rng.geometric(1 - np.exp(-1), N) - rng.geometric(1 - np.exp(-1), N)


def response(rng, shift):
    return rng.random(N) < (0.3 if shift == 0 else 0.7 if shift == 1 else 0.999)


# Each satisfies ε = 1 for a shift of 1, and is blatantly broken for a shift of 6.
MECHANISMS = {
    "floats": lambda rng, shift: {"avg_age": rng.laplace(40 + shift, 1, N)},
    "counts": lambda rng, shift: {"n": 100 + steps(rng, shift)},
    "tenths": lambda rng, shift: {"total": 0.1 * (100 + steps(rng, shift))},
    "sevenths": lambda rng, shift: {"share": (100 + steps(rng, shift)) / 7},
    "single tenths": lambda rng, shift: {"total": np.float32(0.1) * np.float32(200 + steps(rng, shift))},
    "clipped": lambda rng, shift: {"mean": rng.laplace(shift, 1, N).clip(-1 / 3, np.pi)},
    "suppressed": lambda rng, shift: {"n": np.where((n := 9 + steps(rng, shift)) < 10, np.nan, n)},
    "booleans": lambda rng, shift: {"flag": response(rng, shift)},
    "words": lambda rng, shift: {"answer": WORDS[2 * response(rng, shift) + rng.integers(2, size=N)]},
    "dates": lambda rng, shift: {
        "first day": (np.datetime64("2024-02-27") + steps(rng, shift)).astype("M8[us]")
    },
    "vectors": lambda rng, shift: {"mean age": rng.laplace(shift, 1, N), "sum": 0.1 * steps(rng, 500)},
    "records": lambda rng, shift: {
        "ok": response(rng, 0),
        "n": 100 + steps(rng, shift),
        "city": rng.choice(WORDS, N),
    },
}


def saved(write, **keywords):
    write(stream := io.BytesIO(), **keywords)
    return stream.getvalue()


def pandas_json(frame, **keywords):
    with warnings.catch_warnings(action="ignore"):  # Its dates as milliseconds are deprecated.
        return frame.to_json(**keywords)


def polars(frame):
    return pl.DataFrame(
        {name: np.asarray(c, None if c.dtype.kind != "O" else str) for name, c in frame.items()}
    )


def polars_printed(frame):
    with pl.Config(tbl_rows=-1):
        return str(polars(frame))


def numbers(frame):
    """The outputs as a plain array. Only numbers and booleans have one."""
    kinds = [dtype.kind for dtype in frame.dtypes]
    if kinds != ["b"] and not set(kinds) <= set("fi"):
        raise NotImplementedError
    return frame.to_numpy().squeeze()


def structured(frame):
    return np.rec.fromarrays(
        [
            polars(frame)[name].to_numpy().astype(str if c.dtype.kind == "O" else c.dtype)
            for name, c in frame.items()
        ],
        names=list(frame),
    )


def numpy_printed(frame, show):
    with np.printoptions(threshold=sys.maxsize):
        return show(numbers(frame))


def records(frame):
    return frame.astype({name: str for name in frame if frame[name].dtype.kind == "M"}).to_dict("records")


def plain_rows(frame):
    return [tuple(row.values()) if len(row) > 1 else next(iter(row.values())) for row in records(frame)]


WRITERS = {
    "pandas csv": (".csv", lambda f: f.to_csv()),
    "pandas csv, NA": (".csv", lambda f: f.to_csv(index=False, na_rep="NA")),
    "pandas csv, six decimals": (".csv", lambda f: f.to_csv(index=False, float_format="%.6f")),
    "pandas csv, seven digits": (".csv", lambda f: f.to_csv(float_format="%.7g")),
    "pandas csv, German": (".csv", lambda f: f.to_csv(sep=";", decimal=",").encode("cp1252")),
    "pandas csv, DOS": (".csv", lambda f: f.to_csv(date_format="%d.%m.%Y").encode("cp850")),
    "pandas csv, zipped": (
        ".zip",
        lambda f: saved(f.to_csv, compression={"method": "zip", "archive_name": "x"}),
    ),
    "pandas csv, respelled": (
        ".csv",
        lambda f: f.iloc[:, ::-1].rename(columns=lambda n: n.upper().replace(" ", ".")).to_csv(),
    ),
    "pandas csv, with a log": (
        ".csv",
        lambda f: f.assign(seed=id(f) % 997, created_at=id(f) + f.index // 50).to_csv(),
    ),
    "pandas json": (".json", pandas_json),
    "pandas json, records": (".json", lambda f: pandas_json(f, orient="records", date_format="iso")),
    "pandas json, split": (".json", lambda f: pandas_json(f, orient="split", date_unit="s")),
    "pandas json, index": (".json", lambda f: pandas_json(f, orient="index")),
    "pandas json, table": (".json", lambda f: pandas_json(f, orient="table")),
    "pandas json, lines": (".jsonl", lambda f: pandas_json(f, orient="records", lines=True)),
    "pandas, printed": (".txt", lambda f: f.to_string()),
    "polars csv": (".csv", lambda f: polars(f).write_csv()),
    "polars json": (".jsonl", lambda f: polars(f).write_ndjson()),
    "polars, printed": (".txt", polars_printed),
    "npy": (".npy", lambda f: npy(numbers(f))),
    "npy, 32 bits": (".npy", lambda f: npy(numbers(f).astype(np.float32))),
    "npy, structured": (".npy", lambda f: npy(structured(f))),
    "npz": (".npz", lambda f: npz(outputs=numbers(f))),
    "savetxt": (".txt", lambda f: savetxt(numbers(f))),
    "savetxt, %g": (".txt", lambda f: savetxt(numbers(f), fmt="%g", delimiter=",")),
    "print(array)": (".txt", lambda f: numpy_printed(f, str)),
    "repr(array)": (".txt", lambda f: numpy_printed(f, repr)),
    "print(list(array))": (".txt", lambda f: str(list(numbers(f)))),
    "print(row)": (".txt", lambda f: lines(map(str, plain_rows(f)))),
    "print(dict)": (".txt", lambda f: lines(map(str, records(f)))),
    "json.dump": (".json", lambda f: json.dumps(plain_rows(f))),
    "json.dump, records": (".json", lambda f: json.dumps(records(f), sort_keys=True, indent=1)),
}
# These are decoded in a child process, which takes longer than all else.
SLOW_WRITERS = {
    "pandas parquet": (".parquet", lambda f: saved(f.to_parquet, index=True)),
    "pandas feather": (".feather", lambda f: saved(f.to_feather)),
    "pandas xlsx": (".xlsx", lambda f: saved(f.to_excel)),
    "polars parquet": (".parquet", lambda f: saved(polars(f).write_parquet)),
    "openpyxl": (".xlsx", lambda f: xlsx(runs=[list(f), *(list(row.values()) for row in records(f))])),
}


def written(seed, names, shift, mechanism=None):
    """The contents and suffixes of both sides, for a mechanism that both writers can save."""
    rng = np.random.default_rng(seed)
    for name in [mechanism] if mechanism else rng.permutation(list(MECHANISMS)):
        frames = [pd.DataFrame(MECHANISMS[name](rng, by)) for by in (0, shift)]
        writers = [(WRITERS | SLOW_WRITERS)[name] for name in names]
        try:
            return [write(frame) for (_, write), frame in zip(writers, frames, strict=True)], [
                s for s, _ in writers
            ]
        except NotImplementedError:
            continue
    return None


def outcome(read_named, contents, suffixes):
    try:
        d, d_prime, _ = read_named(*contents, suffix=suffixes)
    except SampleFileError as error:
        return str(error)
    return fdp.audit(d, d_prime, "dp:epsilon=1", gamma=1e-4, seed=0)


@pytest.mark.parametrize("writer", WRITERS | SLOW_WRITERS)
def test_no_two_writers_decide_the_verdict(read_named, writer):
    rng = np.random.default_rng(list(writer.encode()))
    for shift in (1, 6) if writer in SLOW_WRITERS else (1, 1, 6):
        names = rng.permutation([writer, rng.choice(list(WRITERS))])
        result = outcome(read_named, *written(rng.integers(2**32), names, shift))
        if isinstance(result, str):
            assert "columns." in result, names
        elif shift == 1 and result.caveat:
            assert "columns in another order" in result.caveat.message, names
        else:
            assert result.verdict == ("no_violation" if shift == 1 else "violation"), names
