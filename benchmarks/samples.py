"""Samples per side that the default method needs for 90% power, beside the least that any test needs.

Each case is audited once for each seed, at a size that follows the verdicts: up after a miss and down after
a catch (Robbins and Monro, 1951). A probit fit to all the verdicts then gives the size with 90% power.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

import fdp_engine as fdp
from benchmarks.measure import Journal, print_table

Noise = Callable[[np.random.Generator, int, int], Any]
"""`noise(rng, side, n)` gives n outputs on D (side 0) or on D′ (side 1)."""

POWER = 0.9
_TRACKED_POWER = 0.85  # A little below POWER, so that the fit sees enough misses.
_TOWNS = np.array([f"town {index}" for index in range(10)])


def gaussian(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return rng.normal(side, 1, n)


def laplace(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return rng.laplace(side, 1 / 5, n)


def rare_value(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    return np.where(rng.random(n) < 0.002 * side, 0.25, rng.laplace(side, 1, n))


def categories(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    """Randomised response among ten towns, at ε = 1.5."""
    odds = np.where(np.arange(len(_TOWNS)) == side, np.exp(1.5), 1.0)
    return rng.choice(_TOWNS, n, p=odds / odds.sum())


def vectors(rng: np.random.Generator, side: int, n: int) -> np.ndarray:
    """μ = 1 over 20 coordinates, with signs that the plain sum of the coordinates does not find."""
    return rng.normal(size=(n, 20)) + side * np.resize([1, -1], 20) / np.sqrt(20)


def objects(rng: np.random.Generator, side: int, n: int) -> list[dict[str, Any]]:
    """A noisy count and sum with μ = 1 together, beside a field that says nothing."""
    numbers = (rng.normal(size=(n, 2)) + side * np.array([0.6, 0.8])) * [2, 50] + [100, 4000]
    return [
        {"count": count, "sum": total, "town": town}
        for (count, total), town in zip(numbers.tolist(), rng.choice(_TOWNS, n).tolist(), strict=True)
    ]


@dataclass(frozen=True)
class Case:
    truth: str
    noise: Noise
    claim: fdp.BaseClaim
    gamma: float
    first_size: int
    true_mu: float | None = None

    def limit(self) -> int | str:
        """What the z-test needs. It knows both laws' shape, and no test of a Gaussian claim does better."""
        if self.true_mu is None or not isinstance(self.claim, fdp.GaussianClaim):
            return ""
        return int(np.ceil(2 * ((ndtri(POWER) - ndtri(self.gamma)) / (self.true_mu - self.claim.mu)) ** 2))

    def is_caught(self, n: int, seed: int) -> bool:
        rng = np.random.default_rng(seed)
        d, d_prime = self.noise(rng, 0, n), self.noise(rng, 1, n)
        return fdp.audit(d, d_prime, self.claim, gamma=self.gamma, seed=seed).verdict == "violation"


HALF, PURE = fdp.GaussianClaim(mu=0.5), fdp.DPClaim(epsilon=1)
CASES = {
    "gaussian": Case("N(0,1), N(1,1)", gaussian, HALF, 0.05, 130, 1),
    "gaussian-strict": Case("N(0,1), N(1,1)", gaussian, HALF, 1e-6, 500, 1),
    "gaussian-close": Case("N(0,1), N(1,1)", gaussian, fdp.GaussianClaim(mu=0.8), 0.05, 750, 1),
    "laplace": Case("Laplace, ε = 5", laplace, fdp.DPClaim(epsilon=4), 0.05, 1500),
    "laplace-strict": Case("Laplace, ε = 5", laplace, fdp.DPClaim(epsilon=4), 1e-6, 3500),
    "rare-value": Case("Laplace, ε = 1, with 0.2% of D′ at one value", rare_value, PURE, 0.05, 15_000),
    "categories": Case("Ten categories, ε = 1.5", categories, PURE, 0.05, 700),
    "categories-strict": Case("Ten categories, ε = 1.5", categories, PURE, 1e-9, 3500),
    "vectors": Case("Vectors of 20, μ = 1", vectors, HALF, 0.05, 450, 1),
    "vectors-strict": Case("Vectors of 20, μ = 1", vectors, HALF, 1e-9, 1300, 1),
    "objects": Case("Objects, μ = 1", objects, HALF, 0.05, 450, 1),
    "objects-strict": Case("Objects, μ = 1", objects, HALF, 1e-9, 1100, 1),
}
# Sizes at which the power is also measured directly.
STATED = {
    "gaussian": 138,
    "gaussian-strict": 750,
    "gaussian-close": 900,
    "laplace": 1850,
    "rare-value": 18_000,
}


def samples_needed(case: Case, runs: int) -> tuple[int, float]:
    """The size with 90% power, and its relative standard error."""
    log_size, log_sizes, caught = np.log(case.first_size), [], []
    for seed in range(runs):
        log_sizes.append(log_size)
        caught.append(case.is_caught(round(np.exp(log_size)), seed))
        log_size += max(0.08, 3 / (seed + 8)) * (_TRACKED_POWER - caught[-1])
    sizes, signs = np.array(log_sizes), np.where(caught, 1, -1)

    def loss(point: np.ndarray) -> float:
        # A test's z-score grows with √n from its critical value. The prior keeps the slope near that law's.
        log_needed, log_slope = point
        usual_slope = ndtri(POWER) - ndtri(case.gamma / 2)
        z = ndtri(POWER) + usual_slope * np.exp(log_slope) * np.expm1((sizes - log_needed) / 2)
        return float(2 * log_slope**2 - log_ndtr(signs * z).sum())

    fit = minimize(loss, [np.median(sizes), 0.0])
    return round(np.exp(fit.x[0])), float(np.sqrt(fit.hess_inv[0, 0]))


def rows(names: list[str], runs: int, journal: Journal) -> Iterator[tuple[object, ...]]:
    for name in names:
        case = CASES[name]
        needed, error = journal.get(f"{name} {runs}", partial(samples_needed, case, runs))
        yield case.truth, case.claim.describe(), case.gamma, needed, f"{error:.0%}", case.limit()


def caught_at(name: str, n: int, runs: int) -> int:
    """On other seeds than those of `samples_needed`."""
    return sum(CASES[name].is_caught(n, seed) for seed in range(runs, 2 * runs))


def stated_rows(names: list[str], runs: int, journal: Journal) -> Iterator[tuple[object, ...]]:
    for name in names:
        case, n = CASES[name], STATED.get(name)
        if n:
            caught = journal.get(f"{name} {runs} at {n}", partial(caught_at, name, n, runs))
            yield case.truth, case.claim.describe(), case.gamma, n, f"{caught} of {runs}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--resume", action="store_true", help="keep the cases of an earlier run")
    arguments = parser.parse_args()
    header: tuple[str, ...] = ("Truth", "Claim", "γ", "Samples", "Standard error", "The z-test")
    journal = Journal("samples", resume=arguments.resume)
    print_table("Samples per side for 90% power", header, rows(arguments.names, arguments.runs, journal))
    header = ("Truth", "Claim", "γ", "Samples", "Caught")
    print_table("Power at stated sizes", header, stated_rows(arguments.names, arguments.runs, journal))


if __name__ == "__main__":
    main()
