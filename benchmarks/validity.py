"""False alarms and the band's coverage on exactly tight claims, for each kind of output and arrangement."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fdp_engine as fdp
from benchmarks.measure import Journal, print_table

Noise = Callable[[np.random.Generator, int, int], Any]
"""`noise(rng, side, n)` gives n outputs on D (side 0) or on D′ (side 1)."""

GAUSSIAN, PURE = fdp.GaussianClaim(mu=1), fdp.DPClaim(epsilon=1)
TRUTHFUL = math.e / (1 + math.e)
ONE_WAY = fdp.SubsampledClaim(base=fdp.GaussianClaim(mu=2), rate=0.3, symmetric=False)


def floats(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return rng.normal(side, 1, n)


def integers(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return side + np.subtract(*rng.geometric(1 - 1 / math.e, (n, 2)).T)


def booleans(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return (rng.random(n) < TRUTHFUL) == bool(side)


def ties(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    """Clipping puts two atoms beside a continuous part, and leaves the Laplace curve as it is."""
    return np.clip(rng.laplace(side, 1, n), 0, 1)


def asymmetric(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return rng.normal(size=n) + 2 * side * (rng.random(n) < ONE_WAY.rate)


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
    "ties": (ties, fdp.LaplaceClaim(epsilon=1)),
    "asymmetric": (asymmetric, ONE_WAY),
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
_RUNS_PER_STEP = 100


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


def failures(
    kind: str, arrangement: str, *, n: int, runs: int, first_seed: int = 0, **keywords: Any
) -> tuple[int, int]:
    """The runs with a false alarm, and those in which the verdict, the band or a bound is wrong."""
    alarms = errors = 0
    for seed in range(first_seed, first_seed + runs):
        d, d_prime, claim = draw(kind, arrangement, n, seed)
        result = fdp.audit(d, d_prime, claim, seed=seed, **keywords)
        alarms += result.verdict == "violation"
        errors += result.verdict == "violation" or _overstates(result)
    return alarms, errors


def _overstates(result: fdp.AuditResult) -> bool:
    """Whether the band, or the curve of a bound on μ or ε, is wrong about the claim, which is the truth."""
    alpha, truth, bounds = result.curves.alpha, np.array(result.curves.claim), result.bounds
    refuted = [fdp.GaussianClaim(mu=bounds.mu_lower)] * (bounds.mu_lower > 0)
    refuted += [fdp.DPClaim(epsilon=bounds.epsilon_lower, delta=bounds.delta)] * (bounds.epsilon_lower > 0)
    dips = (np.array(result.curves.upper_bound) < truth - 1e-12).any()
    return bool(dips or any((claim.tradeoff(alpha) <= truth + 1e-12).all() for claim in refuted))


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
    parser.add_argument("arrangements", nargs="*", default=[*ARRANGEMENTS, "search"])
    parser.add_argument("--runs", type=int, default=1000, help=f"a multiple of {_RUNS_PER_STEP}")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--method", default="exact")
    parser.add_argument("--resume", action="store_true", help="keep the audits of an earlier run")
    given = parser.parse_args()
    journal, settings = Journal("validity", resume=given.resume), {"n": given.samples, "method": given.method}
    arrangements = [how for how in given.arrangements if how != "search"]

    def cell(kind: str, how: str) -> str:
        steps = [
            journal.get(
                str((kind, how, seed, settings)),
                partial(failures, kind, how, runs=_RUNS_PER_STEP, first_seed=seed, **settings),
            )
            for seed in range(0, given.runs, _RUNS_PER_STEP)
        ]
        return " / ".join(map(str, np.sum(steps, axis=0)))

    title = f"False alarms / errors of any kind in {given.runs} runs at γ = 0.05, by {given.method}"
    rows = ((kind, *(cell(kind, how) for how in arrangements)) for kind in KINDS)
    print_table(title, ("Outputs", *arrangements), rows)

    def searched(kind: str) -> tuple[str, int]:
        measure = partial(alarms_after_a_search, kind, runs=given.runs, **settings)
        return kind, journal.get(str((kind, "search", given.runs, settings)), measure)

    if "search" in given.arrangements:
        rows = map(searched, ("floats", "booleans", "vectors"))
        print_table("The same after a search for neighbours", ("Outputs", "False alarms"), rows)


if __name__ == "__main__":
    main()
