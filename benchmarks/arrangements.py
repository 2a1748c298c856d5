"""False alarms on true claims when rows come in an order that imitates, or hides, a shared seed."""

import argparse
import math
from collections.abc import Callable
from functools import partial

import numpy as np

import fdp_engine as fdp
from benchmarks.measure import print_table

WORDS = np.array([f"category {index}" for index in range(24)])


def grouped_batches(seed: int, *, samples: int = 50_000, gamma: float = 0.01) -> fdp.AuditResult:
    """Randomised response at ε = 0.05 with 10% abstentions. Each batch is grouped, but not sorted."""
    rng, truthful = np.random.default_rng(seed), 1 / (1 + math.exp(-0.05))

    def run(bit: int, n: int) -> np.ndarray:
        ones = truthful if bit else 1 - truthful
        return np.repeat([1, 0, 2], rng.multinomial(n, [0.9 * ones, 0.9 * (1 - ones), 0.1]))

    return fdp.audit_mechanism(
        run, "dp:epsilon=0.05", pairs=[(0, 1)], samples=samples, method="sequential", gamma=gamma, seed=seed
    )


def batches_from_one_seed(
    seed: int, arrange: Callable[[np.ndarray], np.ndarray], *, samples: int = 2000, gamma: float = 0.05
) -> fdp.AuditResult:
    """Randomised response at ε = 0.5, with the same coins on both datasets."""
    streams = [np.random.default_rng(seed), np.random.default_rng(seed)]

    def run(bit: int, n: int) -> np.ndarray:
        return arrange((streams[bit].random(n) < 1 / (1 + math.exp(0.5))) ^ bool(bit))

    return fdp.audit_mechanism(
        run, "dp:epsilon=0.5", pairs=[(0, 1)], samples=samples, method="sequential", gamma=gamma, seed=seed
    )


def sorted_then_shuffled_alike(
    seed: int, *, samples: int = 50_000, gamma: float = 0.05, method: str = "exact"
) -> fdp.AuditResult:
    """Two independent sides with one law, each sorted and then put in the same random order."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(samples)
    d, d_prime = (np.sort(rng.choice(WORDS, samples))[order] for _ in range(2))
    return fdp.audit(d, d_prime, "dp:epsilon=0", method=method, gamma=gamma, seed=seed)


CASES: dict[str, Callable[[int], fdp.AuditResult]] = {
    "live batches, grouped": grouped_batches,
    "24 words, sorted and shuffled alike": sorted_then_shuffled_alike,
    "live batches from one seed": partial(batches_from_one_seed, arrange=np.asarray),
    "live batches from one seed, sorted": partial(batches_from_one_seed, arrange=np.sort),
    # The guarantee does not cover this one. It shows by how much γ can then be exceeded.
    "live batches from one seed, each shuffled": lambda seed: batches_from_one_seed(
        seed, np.random.default_rng([seed, 1]).permutation
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs

    def row(name: str) -> tuple[object, ...]:
        alarms = 0
        for seed in range(runs):
            result = CASES[name](seed)
            alarms += result.verdict == "violation"
        return name, result.method, result.gamma, alarms

    print_table(f"False alarms in {runs:,} runs", ("Rows", "Method", "γ", "False alarms"), map(row, CASES))


if __name__ == "__main__":
    main()
