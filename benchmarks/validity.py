"""False alarms and the band's coverage on exactly tight claims, for each kind of output and arrangement."""

import argparse
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import fdp_engine as fdp
from benchmarks.measure import against, print_table

Noise = Callable[[np.random.Generator, int, int], Any]
"""`noise(rng, side, n)` gives n outputs on D (side 0) or on D′ (side 1)."""

GAUSSIAN, PURE = fdp.GaussianClaim(mu=1), fdp.DPClaim(epsilon=1)
TRUTHFUL = math.e / (1 + math.e)


def floats(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return rng.normal(side, 1, n)


def integers(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return side + np.subtract(*rng.geometric(1 - 1 / math.e, (n, 2)).T)


def booleans(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return (rng.random(n) < TRUTHFUL) == bool(side)


def vectors(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return rng.normal(size=(n, 4)) + side * np.array([0.5, -0.5, 0.5, 0.5])


def disguised(wrap: Callable[[bool, int], Any]) -> Noise:
    """Randomised response, with the answer hidden in another kind of output among noise of no meaning."""

    def noise(rng: np.random.Generator, side: int, n: int) -> list[Any]:
        return list(map(wrap, booleans(rng, side, n).tolist(), rng.integers(20, size=n).tolist()))

    return noise


# Each claim is the true curve.
KINDS: dict[str, tuple[Noise, fdp.BaseClaim]] = {
    "floats": (floats, GAUSSIAN),
    "integers": (integers, PURE),
    "booleans": (booleans, PURE),
    "strings": (disguised(lambda bit, k: f"town {2 * k + bit}"), PURE),
    "vectors": (vectors, GAUSSIAN),
    "lists": (disguised(lambda bit, k: [k] * (1 + bit)), PURE),
    "objects": (disguised(lambda bit, k: {"common": k} | ({"rare": 1} if bit else {})), PURE),
    "non-finite": (
        disguised(lambda bit, k: [None, math.nan, math.inf, -math.inf][k % 4] if bit else k),
        PURE,
    ),
}
ARRANGEMENTS = ("independent", "sorted", "one seed", "one seed, sorted", "same file", "unequal")


def draw(kind: str, arrangement: str, n: int, seed: int) -> tuple[Any, Any, fdp.BaseClaim]:
    noise, claim = KINDS[kind]
    streams = [np.random.default_rng([seed, 0 if "one seed" in arrangement else side]) for side in (0, 1)]
    d, d_prime = noise(streams[0], 0, n), noise(streams[1], 1, 3 * n if arrangement == "unequal" else n)
    if arrangement == "same file":
        return d, d, fdp.GaussianClaim(mu=0)
    if "sorted" in arrangement:
        d, d_prime = (
            sorted(x, key=repr) if isinstance(x, list) else sorted(x.tolist()) for x in (d, d_prime)
        )
    return d, d_prime, claim


def failures(kind: str, arrangement: str, *, n: int, runs: int, **keywords: Any) -> tuple[int, int]:
    """The runs with a false alarm, and those in which the band dips below the true curve anywhere."""
    alarms = dips = 0
    for seed in range(runs):
        result = fdp.audit(*draw(kind, arrangement, n, seed), seed=seed, **keywords)
        alarms += result.verdict == "violation"
        dips += bool((np.array(result.curves.upper_bound) < np.array(result.curves.claim) - 1e-12).any())
    return alarms, dips


def alarms_after_a_search(kind: str, *, n: int, runs: int, method: str) -> int:
    """The search picks the luckiest of four tight pairs."""
    noise, claim = KINDS[kind]
    pairs = [([0, copy], [1, copy]) for copy in range(4)]

    def verdict(seed: int) -> str | None:
        rng = np.random.default_rng(seed)
        keywords = {"pairs": pairs, "samples": n, "method": method, "seed": seed}
        return fdp.audit_mechanism(lambda data, count: noise(rng, data[0], count), claim, **keywords).verdict

    return sum(verdict(seed) == "violation" for seed in range(runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--method", default="exact")
    given = parser.parse_args()

    def row(kind: str) -> tuple[object, ...]:
        counts = [
            failures(kind, how, n=given.samples, runs=given.runs, method=given.method) for how in ARRANGEMENTS
        ]
        worst = max(map(max, counts)) / given.runs
        return kind, *(f"{alarms} / {dips}" for alarms, dips in counts), against("≤ 0.05", worst <= 0.05)

    title = f"False alarms / band failures in {given.runs} runs at γ = 0.05, by {given.method}"
    print_table(title, ("Outputs", *ARRANGEMENTS, "Target"), map(row, KINDS))

    def searched(kind: str) -> tuple[object, ...]:
        alarms = alarms_after_a_search(kind, n=given.samples, runs=given.runs, method=given.method)
        return kind, alarms, against("≤ 0.05", alarms <= 0.05 * given.runs)

    rows = map(searched, ("floats", "booleans", "vectors"))
    print_table("The same after a search for neighbours", ("Outputs", "False alarms", "Target"), rows)


if __name__ == "__main__":
    main()
