"""The engine's speed and memory, each against a baseline measured in the same run."""

import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.stats import gaussian_kde
from sklearn.ensemble import HistGradientBoostingClassifier

import fdp_engine as fdp
from benchmarks.measure import against, best_times, print_table

CLAIM = fdp.GaussianClaim(mu=0.8)


def gaussians(*shape: int) -> tuple[np.ndarray, np.ndarray]:
    """μ = 1, spread evenly over the coordinates."""
    rng = np.random.default_rng(0)
    return rng.normal(0, 1, shape), rng.normal(np.prod(shape[1:]) ** -0.5, 1, shape)


def within(path: str, baseline: str, ours: float, theirs: float, most: float) -> tuple[object, ...]:
    return path, ours, baseline, theirs, ours / theirs, against(f"≤ {most:g}", ours <= most * theirs)


def speed() -> Iterator[tuple[object, ...]]:
    d, d_prime = gaussians(10**5)
    points = np.linspace(-5, 6, 1000)
    times = best_times(
        lambda: fdp.plrt_curve(d, d_prime), lambda: [gaussian_kde(x)(points) for x in (d, d_prime)], repeats=3
    )
    yield within("plrt_curve, 10⁵", "gaussian_kde of both sides", times[0], times[1], 0.01)

    d, d_prime = gaussians(2 * 10**6)
    box, audit, sort = best_times(
        lambda: fdp.baybox_point(d, d_prime, eta=1.0, seed=0),
        lambda: fdp.audit(d, d_prime, CLAIM, seed=0),
        lambda: (np.sort(d), np.sort(d_prime)),
    )
    yield within("baybox_point, 2·10⁶", "np.sort of both sides", box, sort, 10)
    yield within("audit, 2·10⁶", "np.sort of both sides", audit, sort, 10)

    d, d_prime = gaussians(10**5, 20)
    x, y = np.concatenate([d, d_prime]), np.repeat([0, 1], 10**5)
    audit, fit = best_times(
        lambda: fdp.audit(d, d_prime, CLAIM, seed=0),
        lambda: HistGradientBoostingClassifier(random_state=0).fit(x, y),
        repeats=3,
    )
    yield within("audit, 10⁵ vectors of 20", "one default boosted-tree fit", audit, fit, 3)

    sizes = [10**power for power in range(3, 8)]
    samples = [gaussians(n) for n in sizes]
    times = best_times(*(lambda pair=pair: fdp.audit(*pair, CLAIM, seed=0) for pair in samples), repeats=3)
    for n, (tenth, whole) in zip(sizes[1:], pairwise(times), strict=True):
        yield within(f"audit, {n:,}", "a tenth of the samples", whole, tenth, 13)


def peak_bytes() -> int:
    if sys.platform == "linux":  # There ru_maxrss would start from the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def memory(n: int) -> tuple[object, ...]:
    """Run in a new process. The samples themselves count towards the peak."""
    fdp.audit(*gaussians(1000), CLAIM, seed=0)
    idle = peak_bytes()
    d, d_prime = gaussians(n)
    fdp.audit(d, d_prime, CLAIM, seed=0)
    return within(f"audit, {n:,}", "the samples", (peak_bytes() - idle) / 1e6, 2 * d.nbytes / 1e6, 6)


def main() -> None:
    print_table("Speed", ("Path", "Seconds", "Baseline", "Seconds", "Ratio", "Target"), speed())
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = pool.map(memory, (10**5, 10**6, 2 * 10**6, 10**7))
        print_table("Peak memory above idle", ("Path", "MB", "Baseline", "MB", "Ratio", "Target"), rows)


if __name__ == "__main__":
    main()
