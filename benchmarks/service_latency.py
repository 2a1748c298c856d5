"""What the service adds to the engine's time, from submitting two NPY files of 10⁵ outputs to the verdict.

The released version and this one take turns. Each is compared with its own engine, in a warm process.
"""

import contextlib
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path
from subprocess import PIPE, Popen

from benchmarks.deployment import embedded, production, released_source
from benchmarks.measure import print_table
from tests.jobs import WAIT, gaussians, npy

WARM_UP, ROUNDS = 4, 40
CLAIM = {"type": "gdp", "mu": 0.5}
# Audits the two files for each line that it is sent, and prints the milliseconds.
ENGINE = f"""
import gc, sys, time, numpy, fdp_engine
d, d_prime = map(numpy.load, sys.argv[1:])
fdp_engine.warm_up()
gc.freeze()
for _ in sys.stdin:
    start = time.perf_counter()
    fdp_engine.audit(d, d_prime, {CLAIM}, seed=1)
    print(1000 * (time.perf_counter() - start), flush=True)
"""


class Version:
    def __init__(self, stack, deploy, source, paths):
        self.client = stack.enter_context(deploy(source=source)).api.client
        command = [sys.executable, "-c", ENGINE, *paths]
        self.engine = stack.enter_context(Popen(command, stdin=PIPE, stdout=PIPE, text=True, cwd=source))
        files = {
            side: (path.name, path.read_bytes()) for side, path in zip(("d", "d_prime"), paths, strict=True)
        }
        fields = {"request": json.dumps({"claim": CLAIM, "seed": 1})}
        self.request = self.client.build_request("POST", "/v1/audits", data=fields, files=files, headers=WAIT)
        self.request.read()
        self.times = []

    def take_turn(self):
        print(file=self.engine.stdin, flush=True)
        engine = float(self.engine.stdout.readline())
        start = time.perf_counter()
        reply = self.client.send(self.request)
        self.times.append((engine, 1000 * (time.perf_counter() - start)))
        assert reply.json()["result"]["verdict"] == "violation"

    def medians(self):
        """The engine's time, and what the service adds to it in the same round."""
        rounds = self.times[WARM_UP:]
        added = statistics.median(service - engine for engine, service in rounds)
        return statistics.median(engine for engine, _ in rounds), added


def measure(mode, deploy, paths):
    with contextlib.ExitStack() as stack:
        released, current = (Version(stack, deploy, source, paths) for source in (released_source(), None))
        for _ in range(WARM_UP + ROUNDS):
            released.take_turn()
            current.take_turn()
    before, after = released.medians(), current.medians()
    return mode, *before, *after, after[1] / before[1]


def main():
    modes = {"embedded": embedded, "celery": lambda source: production(1, source)}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "d.npy"), Path(folder, "d_prime.npy")]
        for path, side in zip(paths, gaussians(100_000), strict=True):
            path.write_bytes(npy(side))
        print_table(
            f"Submit to verdict in ms, warm, median of {ROUNDS}",
            ["Mode", "Released: engine", "Released: added", "Now: engine", "Now: added", "Ratio of added"],
            (measure(mode, modes[mode], paths) for mode in sys.argv[1:] or modes),
        )


if __name__ == "__main__":
    main()
