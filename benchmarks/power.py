"""The default auditor's detection rates, its bound on μ, and the error of its estimated curve."""

import argparse
from collections.abc import Callable, Iterator

import numpy as np

import fdp_engine as fdp
from benchmarks.measure import against, print_table
from fdp_engine.mechanisms import D_PRIME, PAPER, D, Gaussian, Laplace, ToySGD
from fdp_engine.mechanisms.base import Mechanism

Sample = Callable[[int, int], tuple[np.ndarray, np.ndarray]]


def outputs_of(mechanism: Mechanism) -> Sample:
    def sample(seed: int, n: int) -> tuple[np.ndarray, np.ndarray]:
        run = mechanism.seeded(seed)
        return run(D, n), run(D_PRIME, n)

    return sample


def wider(seed: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    return rng.normal(0, 1, n), rng.normal(0, 1.5, n)


def spread(seed: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The shift's signs are random, so that the plain sum of the coordinates does not find it."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 20)), rng.normal(size=(n, 20)) + rng.choice([-1, 1], 20) / np.sqrt(20)


GAUSSIAN = outputs_of(Gaussian())
DETECTION: list[tuple[str, Sample, fdp.BaseClaim, int]] = [
    ("N(0,1), N(1,1)", GAUSSIAN, fdp.GaussianClaim(mu=0.5), 500),
    ("N(0,1), N(1,1)", GAUSSIAN, fdp.GaussianClaim(mu=0.8), 3_500),
    ("N(0,1), N(1,1)", GAUSSIAN, fdp.DPClaim(epsilon=2, delta=1e-5), 22_000),
    ("N(0,1), N(0,1.5²)", wider, fdp.GaussianClaim(mu=0.5), 5_500),
    ("Laplace, ε = 1", outputs_of(Laplace()), fdp.DPClaim(epsilon=0.8), 4_500),
    ("Laplace, ε = 5", outputs_of(Laplace(scale=0.2)), fdp.DPClaim(epsilon=4), 4_500),
    ("Toy DP-SGD, 10 steps", outputs_of(ToySGD()), ToySGD(steps=5).claim, 2_200),
    ("μ = 1 over 20 coordinates", spread, fdp.GaussianClaim(mu=0.8), 10_000),
]
# The largest error of the code of Askin et al., as root mean square, at n = 10³, 10⁴ and 10⁵.
AUTHORS = {
    "gaussian": (0.031, 0.016, 0.014),
    "laplace": (0.043, 0.017, 0.005),
    "subsampled_gaussian": (0.030, 0.011, 0.008),
    "toy_sgd": (0.103, 0.059, 0.044),
}
SIZES = (10**3, 10**4, 10**5)


def detection(runs: int) -> Iterator[tuple[object, ...]]:
    for truth, sample, claim, n in DETECTION:
        verdicts = [fdp.audit(*sample(seed, n), claim, seed=seed).verdict for seed in range(runs)]
        rate = verdicts.count("violation") / runs
        yield truth, claim.describe(), n, rate, against("≥ 0.9", rate >= 0.9)


def certified_mu(runs: int) -> Iterator[tuple[object, ...]]:
    claims = (None, fdp.GaussianClaim(mu=0.5), fdp.GaussianClaim(mu=1))
    for n, target in zip(SIZES, (0.86, 0.93, 0.975), strict=True):
        results = [
            [fdp.audit(*GAUSSIAN(seed, n), claim, seed=seed) for claim in claims] for seed in range(runs)
        ]
        medians = np.median([[result.bounds.mu_lower for result in row] for row in results], axis=0)
        yield n, *(f"{median:.3f}" for median in medians), against(f"≥ {target}", medians.min() >= target)


def curve_error(runs: int) -> Iterator[tuple[object, ...]]:
    alpha = np.linspace(0, 1, 1001)
    for name, mechanism in PAPER.items():
        truth, allowed = mechanism.claim.tradeoff(alpha), 0.5 if name == "toy_sgd" else 1.1
        for n, theirs in zip(SIZES, AUTHORS[name], strict=True):
            curves = (fdp.estimate(*outputs_of(mechanism)(seed, n), seed=seed).curves for seed in range(runs))
            errors = [np.abs(np.interp(alpha, c.alpha, c.estimate) - truth).max() for c in curves]
            ours = float(np.sqrt(np.mean(np.square(errors))))
            yield name, n, ours, theirs, against(f"≤ {allowed} times", ours <= allowed * theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    print_table("Detection at γ = 0.05", ("Truth", "Claim", "Samples", "Caught", "Target"), detection(runs))
    print_table("Median mu_lower", ("Samples", "No claim", "gdp 0.5", "gdp 1", "Target"), certified_mu(runs))
    print_table(
        "Largest error, RMS", ("Mechanism", "Samples", "Ours", "Authors'", "Target"), curve_error(runs // 2)
    )


if __name__ == "__main__":
    main()
