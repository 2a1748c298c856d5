"""Tables, models and text as outputs: the runs that a leak takes, false alarms, time and memory."""

import argparse
import math
import pickle
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

import fdp_engine as fdp
from benchmarks.measure import best_times, print_table
from fdp_engine.outputs.keeping import differing_records, keep_output

CLAIM = "dp:epsilon=1"
TRUTHFUL = math.e / (1 + math.e)
CELLS = np.array([(sex, job) for sex in "fm" for job in ("nurse", "pilot")], [("sex", "U1"), ("job", "U5")])
STAFF = CELLS[np.repeat([0, 2, 3], [33, 33, 34])]
WITH_PILOT = np.append(CELLS[1:2], STAFF[1:])
WORDS = np.array([f"w{n}" for n in range(50)])


def synthesise(table: np.ndarray, rng: np.random.Generator, scale: float) -> np.ndarray:
    """200 rows drawn from a noisy histogram. A replaced record needs a scale of 2."""
    counts = (table[:, None] == CELLS).sum(axis=0)
    weights = np.maximum(counts + rng.laplace(scale=scale, size=len(CELLS)), 1e-9)
    return CELLS[rng.choice(len(CELLS), 200, p=weights / weights.sum())]


def ideal_count(table: np.ndarray, rng: np.random.Generator, scale: float) -> int:
    return int((synthesise(table, rng, scale) == CELLS[1]).sum())


def runs_needed(seeds: int) -> Iterator[list[object]]:
    most = 5000
    for scale in (0.02, 0.3, 0.5):
        medians = []
        for function in (synthesise, ideal_count):
            audit = partial(fdp.audit_function, function, CLAIM, pairs=[(STAFF, WITH_PILOT)], gamma=1e-3)
            results = [audit(params={"scale": scale}, samples=most, seed=seed) for seed in range(seeds)]
            medians.append(np.median([r.samples.d if r.verdict == "violation" else np.inf for r in results]))
        yield [scale, *(f"{median:.0f}" for median in medians), medians[0] / medians[1]]


def _answer(data: np.ndarray, rng: np.random.Generator) -> bool:
    """Randomised response on whether the pilot is in the data, whose true ε is exactly 1."""
    return bool((data == CELLS[1]).any()) == (rng.random() < TRUTHFUL)


def tight_rows(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return CELLS[rng.permutation(np.append(rng.choice([0, 2, 3], 30), int(_answer(data, rng))))]


def tight_group_by(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of the published groups, the datasets differ in one."""
    groups = rng.permutation(CELLS[1:])
    counts = (data[:, None] == groups).sum(axis=0) + rng.laplace(size=len(groups))
    return np.rec.fromarrays([groups["sex"], groups["job"], counts], names="sex,job,n")


class Pilots(BaseEstimator):
    def fit(self, data: np.ndarray, rng: np.random.Generator) -> "Pilots":
        self.classes_, self.coef_ = np.array(["nurse", "pilot"]), rng.normal(size=(2, 3))
        self.count_ = (data["job"] == "pilot").sum() + rng.laplace()
        return self


def tight_model(data: np.ndarray, rng: np.random.Generator) -> Pilots:
    return Pilots().fit(data, rng)


def tight_text(data: np.ndarray, rng: np.random.Generator) -> str:
    words = [*rng.choice(WORDS, 8), "pilot" if _answer(data, rng) else "nurse", f"aged {rng.normal(40):.2f}"]
    return " ".join(rng.permutation(words))


TIGHT: dict[str, Callable[..., Any]] = {
    "synthetic rows": tight_rows,
    "group-by": tight_group_by,
    "fitted model": tight_model,
    "text": tight_text,
}


def false_alarms(audits: int) -> Iterator[list[object]]:
    """The last column shows that these audits do see the mechanism's true ε."""

    def refuted(function: Callable[..., Any], claim: str, count: int) -> str:
        audit = partial(fdp.audit_function, function, claim, pairs=[(STAFF, WITH_PILOT)], samples=200)
        results = (audit(method=("exact", "sequential")[seed % 2], seed=seed) for seed in range(count))
        return f"{sum(result.verdict == 'violation' for result in results)} of {count}"

    for name, function in TIGHT.items():
        yield [name, refuted(function, CLAIM, audits), refuted(function, "dp:epsilon=0.1", audits // 10)]


def keeping() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for words, numbers in ((2, 0), (1, 2), (9, 6)):
        for rows in (10**4, 10**5, 10**6)[: 3 if words < 9 else 2]:
            columns = {f"c{n}": rng.choice(WORDS[: 2 + 2 * n], rows) for n in range(words)}
            table = pd.DataFrame(columns | {f"x{n}": rng.normal(size=rows) for n in range(numbers)})
            records = differing_records(table[:99], table[:100])
            start = time.process_time()
            kept = keep_output(table, records)
            seconds = time.process_time() - start
            sizes = (f"{len(pickle.dumps(value)) / 1000:,.0f}" for value in (table, kept))
            yield [f"{words} of words, {numbers} of floats", f"{rows:,}", *sizes, f"{1000 * seconds:,.0f}"]


def containers() -> Iterator[list[object]]:
    arrays = np.random.default_rng(0).laplace(size=(2, 10**5, 5))
    forms = {
        "array": arrays,
        "pandas table": [pd.DataFrame(side, columns=list("abcde")) for side in arrays],
        "list of dicts": [[dict(zip("abcde", row, strict=True)) for row in side] for side in arrays.tolist()],
    }
    times = best_times(*(partial(fdp.audit, *sides, CLAIM, seed=0) for sides in forms.values()))
    return ([name, seconds, seconds / times[0]] for name, seconds in zip(forms, times, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=["runs", "alarms", "memory", "dicts"])
    parser.add_argument("--repeats", type=int, help="audits for each row of runs (15) or alarms (200)")
    arguments = parser.parse_args()
    if arguments.figure == "runs":
        header = ["Noise scale", "The table", "The ideal count", "Ratio"]
        print_table("Median runs per side to refute ε = 1", header, runs_needed(arguments.repeats or 15))
    elif arguments.figure == "alarms":
        header = ["Output", "True claim of ε = 1 refuted", "False claim of ε = 0.1 refuted"]
        print_table("False alarms at γ = 0.05", header, false_alarms(arguments.repeats or 200))
    elif arguments.figure == "memory":
        header = ["Columns", "Rows", "Table, kB", "Kept, kB", "CPU, ms"]
        print_table("What is kept of one run's table", header, keeping())
    else:
        print_table(
            "An audit of 10⁵ runs of five floats", ["Form", "Seconds", "Against the array"], containers()
        )


if __name__ == "__main__":
    main()
