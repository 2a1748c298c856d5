"""The DP-Sniper mechanisms (Bichsel et al.), audited from their neighbouring relation alone."""

import argparse
import time
from collections.abc import Iterator

import fdp_engine as fdp
from benchmarks.measure import against, print_table
from fdp_engine.mechanisms import DP_SNIPER


def rows(names: list[str], method: str, samples: int, seeds: range) -> Iterator[tuple[object, ...]]:
    for name in names:
        mechanism, results, slowest = DP_SNIPER[name], [], 0.0
        for seed in seeds:
            start = time.perf_counter()
            keywords = {
                "neighbours": mechanism.neighbours,
                "samples": samples,
                "method": method,
                "seed": seed,
            }
            results.append(fdp.audit_mechanism(mechanism.seeded(seed), mechanism.claim, **keywords))
            slowest = max(slowest, time.perf_counter() - start)
        flagged = sum(result.verdict == "violation" for result in results)
        right = flagged == (0 if mechanism.private else len(seeds))
        yield (
            name,
            "yes" if mechanism.private else "no",
            f"{flagged} of {len(seeds)}",
            min(result.bounds.epsilon_lower for result in results),
            f"{max(result.samples.d + result.samples.d_prime for result in results):,}",
            slowest,
            against("right, in 120 s", right and slowest <= 120),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DP_SNIPER))
    parser.add_argument("--method", default="exact")
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    header = ("Mechanism", "Private", "Flagged", "Least epsilon_lower", "Most runs", "Most seconds", "Target")
    table = rows(arguments.names, arguments.method, arguments.samples, range(arguments.runs))
    print_table(f"Claims of ε = 0.1 at γ = 0.05, by {arguments.method}", header, table)


if __name__ == "__main__":
    main()
