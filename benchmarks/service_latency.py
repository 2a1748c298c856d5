"""What the service adds to the engine's time, from submitting two NPY files of 10⁵ outputs to the verdict.

The released version and this one take turns. Each is compared with its own engine in a warm process.
Workers tune the memory allocator, which speeds up the engine itself. So that this does not hide the service's
own time, this version is also compared with an engine that is tuned alike.
"""

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np

from benchmarks.deployment import embedded, production, released_source
from benchmarks.measure import print_table
from tests.jobs import WAIT, gaussians, npy

WARM_UP, ROUNDS = 3, 30
CLAIM = {"type": "gdp", "mu": 0.5}
# Audits the two files for each line that it is sent, and prints the milliseconds.
ENGINE = f"""
import gc, sys, time, numpy, fdp_engine
d, d_prime = map(numpy.load, sys.argv[1:3])
if "tuned" in sys.argv:
    import fdp_worker.preload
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
        kinds = ["plain"] if source else ["plain", "tuned"]
        commands = [[sys.executable, "-c", ENGINE, *paths, kind] for kind in kinds]
        self.engines = [
            stack.enter_context(Popen(command, stdin=PIPE, stdout=PIPE, text=True, cwd=source))
            for command in commands
        ]
        files = {path.stem: (path.name, path.read_bytes()) for path in paths}
        fields = {"request": json.dumps({"claim": CLAIM, "seed": 1})}
        self.request = self.client.build_request("POST", "/v1/audits", data=fields, files=files, headers=WAIT)
        self.request.read()
        self.rounds = []

    def take_turn(self):
        times = []
        for engine in self.engines:
            print(file=engine.stdin, flush=True)
            times.append(float(engine.stdout.readline()))
        start = time.perf_counter()
        reply = self.client.send(self.request)
        self.rounds.append((1000 * (time.perf_counter() - start), *times))
        assert reply.json()["result"]["verdict"] == "violation"

    def added(self):
        """For each engine: its median time, and the median of what the service adds in the same round."""
        service, *engines = np.transpose(self.rounds[WARM_UP:])
        return [(float(np.median(engine)), float(np.median(service - engine))) for engine in engines]


def measure(mode, deploy, paths):
    with contextlib.ExitStack() as stack:
        released, current = (Version(stack, deploy, source, paths) for source in (released_source(), None))
        for _ in range(WARM_UP + ROUNDS):
            released.take_turn()
            current.take_turn()
    rows = [*released.added(), *current.added()]
    for name, (engine, added) in zip(("released", "now", "now, engine tuned alike"), rows, strict=True):
        yield mode, name, engine, added, added / rows[0][1]


def main():
    modes = {"embedded": embedded, "celery": lambda source: production(1, source)}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "d.npy"), Path(folder, "d_prime.npy")]
        for path, side in zip(paths, gaussians(100_000), strict=True):
            path.write_bytes(npy(side))
        print_table(
            f"Submit to verdict in ms, warm, median of {ROUNDS}",
            ["Mode", "Version", "Engine alone", "Added by the service", "Added ÷ released"],
            (row for mode in sys.argv[1:] or modes for row in measure(mode, modes[mode], paths)),
        )


if __name__ == "__main__":
    main()
