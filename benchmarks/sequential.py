"""The sequential method: samples to reject, a leak in the tails, and false alarms on tight claims."""

import argparse
from collections.abc import Iterator

import numpy as np

import fdp_engine as fdp
from benchmarks.measure import against, print_table
from fdp_engine.mechanisms import D_PRIME, D, Gaussian, Laplace, ToySGD, TrueCountMean
from fdp_engine.sampling.calls import Run

# Mean samples to reject in the published runs of Kutta et al., "Sequential Auditing for f-DP".
APT = [
    ("Gaussian, μ = 1", Gaussian(), fdp.GaussianClaim(mu=0.5), 188),
    ("Gaussian, μ = 1", Gaussian(), fdp.GaussianClaim(mu=0.8), 1453),
    ("Laplace, ε = 1", Laplace(), fdp.LaplaceClaim(epsilon=0.5), 220),
    ("Laplace, ε = 1", Laplace(), fdp.LaplaceClaim(epsilon=0.8), 1700),
    ("Toy DP-SGD, 10 steps", ToySGD(), ToySGD(steps=5).claim, 831),
    ("Toy DP-SGD, 10 steps", ToySGD(), ToySGD(steps=7).claim, 4569),
]


def audit(
    run: Run, claim: fdp.BaseClaim, seed: int, samples: int, pair: tuple = (D, D_PRIME)
) -> fdp.AuditResult:
    return fdp.audit_mechanism(run, claim, pairs=[pair], samples=samples, method="sequential", seed=seed)


def samples_to_reject(runs: int) -> Iterator[tuple[object, ...]]:
    for truth, mechanism, claim, theirs in APT:
        results = [audit(mechanism.seeded(seed), claim, seed, 100_000) for seed in range(runs)]
        caught = sum(result.verdict == "violation" for result in results)
        mean = float(np.mean([result.samples.d for result in results]))
        target = against("≤ 0.8", mean <= 0.8 * theirs and caught == runs)
        yield truth, claim.describe(), f"{caught} of {runs}", round(mean), theirs, mean / theirs, target


def true_count_mean(runs: int) -> Iterator[tuple[object, ...]]:
    mean = TrueCountMean(epsilon=1)
    results = [audit(mean.seeded(seed), mean.claim, seed, 10_000, ([0], [0, 1])) for seed in range(runs)]
    rate = sum(result.verdict == "violation" for result in results) / runs
    yield rate, round(np.mean([result.samples.d for result in results])), against("≥ 0.95", rate >= 0.95)


def randomised_response(seed: int) -> Run:
    rng, answers = np.random.default_rng(seed), np.array(["north", "east", "south", "west"])
    return lambda data, n: rng.choice(answers, n, p=np.roll([3, 1, 1, 1], int(sum(data))) / 6)


def gaussian_vector(seed: int) -> Run:
    rng = np.random.default_rng(seed)
    return lambda data, n: rng.normal(size=(n, 4)) + sum(data) * np.array([0.5, -0.5, 0.5, 0.5])


def false_alarms(runs: int) -> Iterator[tuple[object, ...]]:
    for kind, seeded, claim in [
        ("Scalars", Gaussian().seeded, fdp.GaussianClaim(mu=1)),
        ("Categories", randomised_response, fdp.DPClaim(epsilon=float(np.log(3)))),
        ("Vectors", gaussian_vector, fdp.GaussianClaim(mu=1)),
    ]:
        alarms = sum(audit(seeded(seed), claim, seed, 10_000).verdict == "violation" for seed in range(runs))
        yield kind, f"{alarms} of {runs}", against("≤ 0.05", alarms <= 0.05 * runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--tight-runs", type=int, default=1000)
    arguments = parser.parse_args()
    header = ("Truth", "Claim", "Caught", "Mean samples", "APT", "Ratio", "Target")
    print_table("Samples to reject at γ = 0.05", header, samples_to_reject(arguments.runs))
    print_table(
        "True-count mean, ε = 1", ("Caught", "Mean samples", "Target"), true_count_mean(arguments.runs)
    )
    print_table(
        "Tight claims, 10,000 samples",
        ("Outputs", "False alarms", "Target"),
        false_alarms(arguments.tight_runs),
    )


if __name__ == "__main__":
    main()
