"""From submitting two NPY files of 10⁵ outputs to holding the verdict, against the engine's call alone."""

import json
import statistics
import time

import fdp_engine
from benchmarks.deployment import embedded, production
from benchmarks.measure import against, print_table
from tests.jobs import WAIT, gaussians, npy

ROUNDS = 30
CLAIM = {"type": "gdp", "mu": 0.5}


def measure(mode, deployment):
    d, d_prime = gaussians(100_000)
    files = {"d": ("d.npy", npy(d)), "d_prime": ("d_prime.npy", npy(d_prime))}
    request = {"request": json.dumps({"claim": CLAIM, "seed": 1})}
    engine_times, service_times = [], []
    with deployment as site:
        for _ in range(5 + ROUNDS):
            start = time.perf_counter()
            verdict = fdp_engine.audit(d, d_prime, CLAIM, seed=1).verdict
            middle = time.perf_counter()
            audit = site.api.client.post("/v1/audits", data=request, files=files, headers=WAIT).json()
            service_times.append(1000 * (time.perf_counter() - middle))
            engine_times.append(1000 * (middle - start))
            assert audit["result"]["verdict"] == verdict
    engine, service = (statistics.median(times[-ROUNDS:]) for times in (engine_times, service_times))
    overhead = service - engine
    return mode, engine, service, max(service_times[-ROUNDS:]), overhead, against("100 ms", overhead <= 100)


def main():
    modes = {"embedded": embedded(), "Postgres, Redis, Celery": production(1)}
    print_table(
        f"Submit to verdict, warm, median of {ROUNDS}",
        ["Mode", "Engine, ms", "Service, ms", "Slowest, ms", "Overhead, ms", "Target"],
        (measure(*mode) for mode in modes.items()),
    )


if __name__ == "__main__":
    main()
