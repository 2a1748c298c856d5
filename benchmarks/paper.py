"""The evaluation of Askin et al., rerun: the curve's error, and detection rates for all three methods."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import fdp_engine as fdp
from benchmarks import paper_plots
from benchmarks.measure import OUTPUT, against, print_table
from benchmarks.power import outputs_of
from fdp_engine.mechanisms import PAPER, ToySGD

METHODS = ("baybox", "exact", "sequential")
ALPHA = np.linspace(0, 1, 1001)
N1 = 10_000
CLAIMS = {
    "Gaussian, true claim": ("gaussian", PAPER["gaussian"].claim),
    "Gaussian, μ = 0.5 claimed": ("gaussian", fdp.GaussianClaim(mu=0.5)),
    "DP-SGD, true claim": ("toy_sgd", PAPER["toy_sgd"].claim),
    "DP-SGD, 5 steps claimed": ("toy_sgd", ToySGD(steps=5).claim),
}


class Plan(NamedTuple):
    """Runs by sample size."""

    estimates: dict[int, int]
    audits: dict[int, int]
    sweeps: int


FULL = Plan(
    {10**2: 500, 10**3: 500, 10**4: 200, 10**5: 50, 10**6: 10}, {10**3: 100, 10**4: 100, 10**5: 25}, 60
)
QUICK = Plan({10**2: 20, 10**3: 20, 10**4: 10, 10**5: 3}, {10**3: 5, 10**4: 3}, 3)


def estimated_curves(name: str, n: int, runs: int) -> dict[str, np.ndarray]:
    """One curve per run on `ALPHA`, from the paper's estimator and from the default one."""
    curves: dict[str, list[np.ndarray]] = {"PLRT": [], "default": []}
    for seed in range(runs):
        sides = outputs_of(PAPER[name])(seed, n)
        curves["PLRT"].append(fdp.plrt_curve(*sides).tradeoff(ALPHA))
        default = fdp.estimate(*sides, seed=seed).curves
        curves["default"].append(np.interp(ALPHA, default.alpha, default.estimate))
    return {estimator: np.array(found) for estimator, found in curves.items()}


def estimation(plan: Plan) -> None:
    spreads: paper_plots.Spreads = {}

    def rows() -> Iterator[Sequence[object]]:
        for name, mechanism in PAPER.items():
            truth = mechanism.claim.tradeoff(ALPHA)
            for n, runs in plan.estimates.items():
                spreads[name, n] = {
                    estimator: paper_plots.Spread.of(curves, truth)
                    for estimator, curves in estimated_curves(name, n, runs).items()
                }
                found = spreads[name, n].values()
                yield name, f"{n:,}", runs, *(one.mse for one in found), *(one.worst for one in found)

    header = ["Mechanism", "n", "Runs", "MSE, PLRT", "MSE, default", "Worst, PLRT", "Worst, default"]
    print_table(
        "The estimated curve's largest error: its mean square, and its worst over all runs", header, rows()
    )
    paper_plots.errors(spreads).savefig(OUTPUT / "paper_mse.png")
    paper_plots.envelopes(spreads, ALPHA).savefig(OUTPUT / "paper_envelopes.png")
    print_table(
        "PLRT's largest error for α in [0.005, 0.995], Gaussian, n = 100,000",
        ["Outputs", "Runs", "Median", "Worst", "Target"],
        plrt_in_other_units(plan.estimates[10**5]),
    )


def plrt_in_other_units(runs: int) -> Iterator[Sequence[object]]:
    inner = ALPHA[(ALPHA >= 0.005) & (ALPHA <= 0.995)]
    truth = PAPER["gaussian"].claim.tradeoff(inner)
    for name, scale, shift in (("as drawn", 1, 0), ("× 10⁻⁶", 1e-6, 0), ("+ 10⁹", 1, 1e9)):
        errors = []
        for seed in range(runs):
            sides = (scale * side + shift for side in outputs_of(PAPER["gaussian"])(seed, 10**5))
            errors.append(np.abs(fdp.plrt_curve(*sides).tradeoff(inner) - truth).max())
        yield name, runs, float(np.median(errors)), max(errors), against("< 0.01", max(errors) < 0.01)


class Detection(NamedTuple):
    rates: list[float]
    """By method."""
    sequential_samples: float


def detection(
    name: str, claim: fdp.BaseClaim, runs: int, *, n2: int, n1: int = N1, gamma: float = 0.05
) -> Detection:
    """Every method gets the same n1 + 2·n2 samples per side: what the paper's auditor consumes."""
    violations, used = np.zeros(len(METHODS)), 0
    for seed in range(runs):
        sides = outputs_of(PAPER[name])(seed, n1 + 2 * n2)
        for index, method in enumerate(METHODS):
            sizes: dict[str, Any] = {"n1": n1, "n2": n2} if method == "baybox" else {}
            result = fdp.audit(*sides, claim, method=method, gamma=gamma, seed=seed, **sizes)
            violations[index] += result.verdict == "violation"
            used += result.samples.d if method == "sequential" else 0
    return Detection((violations / runs).tolist(), used / runs)


def audits(plan: Plan) -> None:
    panels: paper_plots.Panels = {}

    def row(title: str, axis: str, value: float, runs: int, found: Detection) -> Sequence[object]:
        panels.setdefault((title, axis), {})[value] = found.rates
        percentages = (f"{rate:.1%}" for rate in found.rates)
        return title, f"{axis} = {value:,g}", runs, *percentages, f"{found.sequential_samples:,.0f}"

    def by_n2() -> Iterator[Sequence[object]]:
        for title, (name, claim) in CLAIMS.items():
            for n2, runs in plan.audits.items():
                yield row(title, "n2", n2, runs, detection(name, claim, runs, n2=n2))

    def by_gamma_and_n1() -> Iterator[Sequence[object]]:
        # The paper's claim of 0.2 is so far off that every setting refutes it. At 0.8 the settings matter.
        for mu in (0.2, 0.8):
            title, claim = f"Gaussian, μ = {mu} claimed", fdp.GaussianClaim(mu=mu)
            for axis, keyword, values in (("γ", "gamma", (0.001, 0.01, 0.1)), ("n1", "n1", (100, 1000, N1))):
                for value in values:
                    found = detection("gaussian", claim, plan.sweeps, n2=10_000, **{keyword: value})
                    yield row(title, axis, value, plan.sweeps, found)

    header = ["Case", "Setting", "Runs", *METHODS, "Mean samples, sequential"]
    print_table("Share of violations, with n1 = 10,000 and γ = 0.05", header, by_n2())
    print_table("The effect of γ and n1, with n2 = 10,000", header, by_gamma_and_n1())
    paper_plots.detection_rates(panels, METHODS).savefig(OUTPUT / "paper_detection.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, without the largest sizes")
    plan = QUICK if parser.parse_args().quick else FULL
    OUTPUT.mkdir(exist_ok=True)
    with threadpool_limits(1):
        estimation(plan)
        audits(plan)
    print(f"\nThe plots are in {OUTPUT}")


if __name__ == "__main__":
    main()
