"""Timing and printing for the benchmarks."""

import math
import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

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
