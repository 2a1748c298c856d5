"""The DP-Sniper mechanisms (Bichsel et al.), audited from their neighbouring relation alone."""

import argparse
import statistics
import time
from functools import partial
from typing import Any

import fdp_engine as fdp
from benchmarks.measure import Journal, print_table
from fdp_engine.mechanisms import DP_SNIPER

# The ε that DP-Sniper certifies with logistic regression, from the reference results in eth-sri/dp-sniper.
THEIRS = {
    "histogram_1": 0.098,
    "histogram_2": 4.60,
    "noisy_max_1": 0.092,
    "noisy_max_2": 0.098,
    "noisy_max_3": 0.248,
    "noisy_max_4": 0.346,
    "sparse_vector_1": 0.086,
    "sparse_vector_2": 0.086,
    "sparse_vector_3": 0.172,
    "sparse_vector_4": 0.169,
    "sparse_vector_5": 1.76,
    "sparse_vector_6": 0.272,
    "sparse_vector_3_4": 0.261,
}


def audit(name: str, method: str, samples: int, seed: int) -> dict[str, Any]:
    mechanism, start = DP_SNIPER[name], time.process_time()
    keywords = {"neighbours": mechanism.neighbours, "samples": samples, "method": method, "seed": seed}
    result = fdp.audit_mechanism(mechanism.seeded(seed), mechanism.claim, **keywords)
    return {
        "flagged": result.verdict == "violation",
        "epsilon": result.bounds.epsilon_lower,
        "runs": result.samples.d + result.samples.d_prime,
        "seconds": time.process_time() - start,
        "d_prime": result.pair.d_prime,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DP_SNIPER))
    parser.add_argument("--method", default="exact")
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--resume", action="store_true", help="keep the audits of an earlier run")
    given = parser.parse_args()
    journal = Journal("sniper", resume=given.resume)

    def row(name: str) -> tuple[object, ...]:
        settings = [(name, given.method, given.samples, seed) for seed in range(given.runs)]
        audits = [journal.get(str(one), partial(audit, *one)) for one in settings]
        least = min(one["epsilon"] for one in audits)
        return (
            name,
            "yes" if DP_SNIPER[name].private else "no",
            f"{sum(one['flagged'] for one in audits)} of {given.runs}",
            least,
            THEIRS[name],
            least / THEIRS[name],
            statistics.median(one["epsilon"] for one in audits) / THEIRS[name],
            f"{max(one['runs'] for one in audits):,}",
            max(one["seconds"] for one in audits),
        )

    header = ("Mechanism", "Private", "Flagged", "Least ε", "DP-Sniper's", "Ratio", "Median ratio", "Runs")
    title = f"Claims of ε = 0.1 at γ = 0.05, by {given.method}"
    print_table(title, (*header, "CPU seconds"), map(row, given.names))


if __name__ == "__main__":
    main()
