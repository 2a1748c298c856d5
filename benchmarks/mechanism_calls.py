"""What concurrent calls gain on a slow endpoint: `python -m benchmarks.mechanism_calls`."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial

import numpy as np

from benchmarks.measure import against, best_times, print_table
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism import MechanismLimits, MechanismSource
from fdp_services.outbound.mechanism.endpoint import Endpoint
from fdp_services.outbound.mechanism.sampler import HttpSampler

CALLS = 640
CONCURRENCY = 16


def slow_laplace(dataset: float, n: int) -> np.ndarray:
    time.sleep(0.02)
    return dataset + np.random.default_rng().laplace(size=n)


def collect(url: str, batch_size: int, concurrency: int) -> None:
    """Includes opening the connections."""
    pairs = [{"d": 0, "d_prime": 1}]
    source = MechanismSource(
        type="mechanism", url=url, pairs=pairs, batch_size=batch_size, concurrency=concurrency
    )
    endpoint = Endpoint(source, AddressPolicy(allow_loopback=True), MechanismLimits())
    with closing(HttpSampler(source, endpoint, lambda runs: None, seed=0)) as sampler:
        sampler([0, 1], CALLS // 2 * batch_size)


def rows(url: str) -> Iterator[list[object]]:
    for batch_size in (1, 100):
        one, many = best_times(
            *(partial(collect, url, batch_size, at_once) for at_once in (1, CONCURRENCY)), repeats=2
        )
        yield [batch_size, CALLS / one, CALLS / many, one / many, against("≥ 12", one / many >= 12)]


def main() -> None:
    command = ["mechanism", "benchmarks.mechanism_calls:slow_laplace", "--port=0", f"--threads={CONCURRENCY}"]
    with subprocess.Popen(
        [sys.executable, "-m", "fdp_cli", *command], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            url = server.stdout.readline().split()[-1]
            header = [
                "Runs per call",
                "Calls/s, one at a time",
                f"Calls/s, {CONCURRENCY} at once",
                "Ratio",
                "Target",
            ]
            print_table("A loopback endpoint that takes 20 ms a call", header, rows(url))
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
