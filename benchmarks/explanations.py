"""How often the first cause of an explanation is the true one, and what explaining costs.

Each faulty mechanism is audited sequentially, so the explanation has only the few runs that the verdict took.
"""

import argparse
import time
from collections import Counter, defaultdict

import numpy as np

import fdp_engine as fdp
from benchmarks.faulty_algorithms import ALGORITHMS
from benchmarks.faulty_mechanisms import MECHANISMS, Faulty
from fdp_engine.explanation.diagnosis import explain

BUDGET = 6000


def audited(faulty: Faulty, seed: int) -> fdp.AuditResult:
    rng = np.random.default_rng(seed)

    def run(side: int, n: int) -> list:
        return [faulty.run(rng, side) for _ in range(n)]

    settings = {"method": "sequential", "gamma": 1e-3, "seed": seed, "paired": False}
    return fdp.audit_mechanism(run, faulty.claim, pairs=[(0, 1)], samples=BUDGET, **settings)


def accuracy(mechanisms: dict[str, Faulty], seeds: range) -> None:
    tally: dict[str, Counter] = defaultdict(Counter)
    fields, factors, runs = [], [], []
    for name, faulty in mechanisms.items():
        for seed in seeds:
            try:
                result = audited(faulty, seed)
            except fdp.AuditError as error:
                print(f"  {name}: not audited ({str(error)[:60]}…)")
                continue
            if result.verdict != "violation":
                print(f"  {name}: {result.verdict}")
                continue
            causes = [cause.code for cause in result.explanation.causes]
            tally[faulty.cause].update(
                audits=1, first=causes[0] == faulty.cause, listed=faulty.cause in causes
            )
            runs.append(result.samples.d)
            if causes[0] != faulty.cause:
                print(f"  {name}: {causes[0]} in place of {faulty.cause}, after {result.samples.d} runs")
            if faulty.field:
                fields.append([one.name for one in result.explanation.fields[:1]] == [faulty.field])
            if faulty.factor and (factor := result.explanation.causes[0].noise_factor):
                factors.append(factor / faulty.factor)
    print(f"{'True cause':24}{'audits':>8}{'first':>8}{'listed':>8}")
    for cause, counts in [*tally.items(), ("all", sum(tally.values(), Counter()))]:
        print(f"{cause:24}{counts['audits']:8}{counts['first']:8}{counts['listed']:8}")
    print(f"Median runs per side: {np.median(runs):.0f}. First field right: {sum(fields)} of {len(fields)}.")
    if factors:
        low, median, high = np.quantile(factors, [0.05, 0.5, 0.95])
        print(f"{len(factors)} noise factors over the true one: {median:.2f}, 90% in {low:.2f}–{high:.2f}")


def cost() -> None:
    """In CPU time, as a share of the whole audit, which includes it."""
    claim, rng = fdp.parse_claim("gdp:mu=0.5"), np.random.default_rng(0)
    for shape in [(1000,), (10**6,), (10**4, 20), (2000, 1000)]:
        d, d_prime = rng.normal(size=shape), rng.normal(2 / np.sqrt(np.prod(shape[1:])), size=shape)
        times = []
        for work in (explain, lambda *given: fdp.audit(*given, seed=1)) * 3:
            start = time.process_time()
            work(d, d_prime, claim)
            times.append(time.process_time() - start)
        print(f"{shape!s:14} explaining takes {min(times[::2]) / min(times[1::2]):.0%} of the audit")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["mechanisms", "algorithms", "cost"])
    parser.add_argument("--seeds", type=int, nargs=2, default=(10, 12), metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    for part in arguments.parts:
        print(f"\n{part}")
        if part == "cost":
            cost()
        else:
            accuracy({"mechanisms": MECHANISMS, "algorithms": ALGORITHMS}[part], range(*arguments.seeds))
