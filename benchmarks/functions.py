"""`audit_function`: its cost per run, its gain from two processes, and its false alarms."""

import argparse
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import fdp_engine as fdp
from benchmarks.measure import print_table

CLAIM = "dp:epsilon=1"
TRUTHFUL = math.e / (1 + math.e)


def busy_count(data: Any, seconds: float, width: int = 0) -> Any:
    """A correct count that keeps a core busy for so long."""
    end = time.process_time() + seconds
    noise = np.random.default_rng().laplace(scale=max(width, 1), size=width or None)
    while time.process_time() < end:
        pass
    return len(data) + noise


def overhead(samples: int) -> Iterator[list[object]]:
    """CPU time, which other work on the machine does not inflate."""
    table = pd.DataFrame({"age": range(100), "job": "nurse"})
    cases = {
        "a list in, a number out": ([0] * 100, 0),
        "a table in, a number out": (table, 0),
        "a table in, 10 numbers out": (table, 10),
    }
    for name, (data, width) in cases.items():
        pair, params = (data[1:], data), {"seconds": 1e-3, "width": width}
        start = time.process_time()
        for _ in range(samples // 10):
            [busy_count(side, **params) for side in pair]
        loop, start = 10 * (time.process_time() - start), time.process_time()
        result = fdp.audit_function(
            busy_count, CLAIM, pairs=[pair], params=params, samples=samples, gamma=1e-6
        )
        assert result.samples.d == samples
        yield [name, (time.process_time() - start) / loop]


def speed_up(samples: int) -> Iterator[list[object]]:
    def elapsed(n_jobs: int) -> float:
        start = time.perf_counter()
        keywords: Any = {"pairs": [([], [0])], "params": {"seconds": 0.05}, "gamma": 1e-6}
        fdp.audit_function(busy_count, CLAIM, samples=samples, n_jobs=n_jobs, **keywords)
        return time.perf_counter() - start

    alone = elapsed(1)
    yield ["processes started for this audit", alone / elapsed(2)]
    yield ["processes left from an earlier audit", alone / elapsed(2)]


def parity(data: Any, rng: np.random.Generator) -> bool:
    """Randomised response on the parity of the size, so that every pair of neighbours is exactly tight."""
    return bool(rng.random() < TRUTHFUL) == bool(len(data) % 2)


def table(data: Any, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame({"group": [int(parity(data, rng)), 2, 3], "value": rng.normal(size=3)})


def model(data: Any, rng: np.random.Generator) -> LinearRegression:
    fitted = LinearRegression()
    fitted.coef_, fitted.intercept_ = rng.normal(size=2), rng.random() + parity(data, rng)
    return fitted


def text(data: Any, rng: np.random.Generator) -> str:
    return f"About {rng.integers(100)} people, an {'odd' if parity(data, rng) else 'even'} number"


def false_alarms(runs: int, samples: int, gamma: float) -> Iterator[list[object]]:
    base = np.arange(12) % 4
    settings: dict[str, Any] = {
        "an adaptive search": {
            "neighbours": {"relation": "add_remove_record", "base": base, "low": 0, "high": 9}
        },
        "two processes": {"pairs": [(base[1:], base)], "n_jobs": 2},
    }
    for name, keywords in settings.items():
        for function in (table, model, text):
            verdicts = [
                fdp.audit_function(
                    function, CLAIM, samples=samples, gamma=gamma, seed=seed, **keywords
                ).verdict
                for seed in range(runs)
            ]
            yield [name, function.__name__, verdicts.count("violation"), verdicts.count("inconclusive")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["overhead", "parallel", "alarms"])
    parser.add_argument("--samples", type=int, help="runs per side in each audit")
    parser.add_argument("--runs", type=int, default=200, help="audits in each row of `alarms`")
    parser.add_argument("--gamma", type=float, default=0.05)
    arguments = parser.parse_args()
    fdp.warm_up()
    if arguments.part == "overhead":
        samples = arguments.samples or 10_000
        title = f"An audit of a 1 ms function with {samples:,} runs per side"
        print_table(title, ["Function", "CPU time over a plain loop's"], overhead(samples))
    elif arguments.part == "parallel":
        samples = arguments.samples or 300
        title = f"An audit of a 50 ms function with {samples:,} runs per side"
        print_table(title, ["Two", "Speed over one process"], speed_up(samples))
    else:
        samples = arguments.samples or 150
        print_table(
            f"{arguments.runs} audits of a tight claim at γ = {arguments.gamma}, {samples} runs per side",
            ["With", "Output", "False alarms", "Inconclusive"],
            false_alarms(arguments.runs, samples, arguments.gamma),
        )


if __name__ == "__main__":
    main()
