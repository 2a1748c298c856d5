"""Timing and printing for the benchmarks."""

import json
import math
import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

OUTPUT = Path(__file__).parent / "output"


def best_times(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each job's shortest time in seconds. The jobs take turns, so a busy spell hits them alike."""
    best = [math.inf] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a Markdown table, each row as soon as it is measured."""
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"\n{title} ({machine})\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def against(target: str, met: bool) -> str:
    """A target, marked with whether the measured figure meets it."""
    return f"{target}: {'met' if met else 'MISSED'}"


class Journal:
    """Results of a long benchmark, saved one by one so that `--resume` can carry on where it stopped."""

    def __init__(self, name: str, *, resume: bool) -> None:
        OUTPUT.mkdir(exist_ok=True)
        self._path = OUTPUT / f"{name}.jsonl"
        if not (resume and self._path.exists()):
            self._path.write_text("")
        self._saved = dict(map(json.loads, self._path.read_text().splitlines()))

    def get(self, key: str, measure: Callable[[], Any]) -> Any:
        """The saved result, or else a new one, which must be JSON."""
        if key not in self._saved:
            self._saved[key] = measure()
            with self._path.open("a") as file:
                print(json.dumps([key, self._saved[key]]), file=file)
        return self._saved[key]
