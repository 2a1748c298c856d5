"""One-run audits: their bounds beside the published ones, their false alarms, and their speed."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

import fdp_engine as fdp
from benchmarks.measure import best_times, print_table
from benchmarks.one_run_mechanisms import MECHANISMS
from benchmarks.one_run_published import Published

GAMMA, DELTA = 0.05, 1e-6
# The number of canaries, the shift of the included ones' scores, and the share of them that is shifted.
SETTINGS = [(count, mu, 1.0) for count in (2_000, 20_000, 200_000) for mu in (0.5, 1, 2)]
SETTINGS += [(20_000, 4, 1.0), (20_000, 3, 0.1)]


def bounds(runs: int, rng: np.random.Generator) -> Iterator[tuple[object, ...]]:
    for count, mu, share in SETTINGS:
        found = []
        for _ in range(runs):
            coins = rng.random(count) < 0.5
            scores = rng.normal(mu * (coins & (rng.random(count) < share)))
            ours = fdp.audit_one_run(scores, coins, gamma=GAMMA, delta=DELTA, seed=0).bounds
            theirs = Published(scores, coins, GAMMA, DELTA)
            mus = ours.mu_lower, theirs.mahloujifar_mu()
            found.append((*mus, ours.epsilon_lower, theirs.mahloujifar_epsilon(), theirs.steinke_epsilon()))
        shift = f"{mu}" if share == 1 else f"{mu}, for {share:.0%} of them"
        yield f"{count:,}", shift, *(f"{median:.2f}" for median in np.median(found, axis=0))


def false_alarms(runs: int, rng: np.random.Generator) -> Iterator[tuple[object, ...]]:
    for name, mechanism in MECHANISMS.items():
        verdicts = []
        for seed in range(runs):
            coins = rng.random(mechanism.canaries) < 0.5
            scores = mechanism.scores(coins, rng)
            verdicts.append(fdp.audit_one_run(scores, coins, mechanism.claim, gamma=GAMMA, seed=seed).verdict)
        alarms = verdicts.count("violation")
        yield (
            name,
            mechanism.claim.describe(),
            f"{mechanism.canaries:,}",
            f"{alarms} ({alarms / runs:.2%})",
            verdicts.count("inconclusive"),
        )


def speed(rng: np.random.Generator, count: int = 1_000_000, few: int = 1_000) -> Iterator[tuple[object, ...]]:
    coins = rng.random(count) < 0.5
    scores = rng.normal(coins * 1.0)
    for claim in ("gdp:mu=1", "dp:epsilon=1", "dpsgd:noise_multiplier=1.5,sample_rate=0.1,steps=100"):
        sort, fixed, whole = best_times(
            partial(np.sort, scores),
            partial(fdp.audit_one_run, scores[:few], coins[:few], claim),
            partial(fdp.audit_one_run, scores, coins, claim),
        )
        yield claim, 1e3 * sort, 1e3 * fixed, 1e3 * whole, (whole - fixed) / sort


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="bounds, false-alarms or speed; default all")
    parser.add_argument("--runs", type=int, help="default: 101 for bounds, and 2,000 for false alarms")
    arguments = parser.parse_args()
    parts = {
        "bounds": (
            f"Median lower bounds for Gaussian scores, at γ = {GAMMA} and δ = {DELTA}",
            ["Canaries", "Shift", "μ, ours", "μ, Mahloujifar", "ε, ours", "ε, Mahloujifar", "ε, Steinke"],
            partial(bounds, arguments.runs or 101),
        ),
        "false-alarms": (
            f"True claims that were called violations, at γ = {GAMMA}",
            ["Mechanism", "Claim", "Canaries", "Violations", "Inconclusive"],
            partial(false_alarms, arguments.runs or 2_000),
        ),
        "speed": (
            "A million canaries, in milliseconds",
            ["Claim", "np.sort", "1,000 canaries", "A million", "Their difference, in sorts"],
            speed,
        ),
    }
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    for name in arguments.parts or parts:
        title, header, rows = parts[name]
        print_table(title, header, rows(np.random.default_rng(0)))


if __name__ == "__main__":
    main()
