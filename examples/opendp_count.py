"""Audits a count from OpenDP (`pip install opendp`) against the ε that OpenDP itself states for it.

python examples/opendp_count.py
"""

import opendp.prelude as dp

import fdp_engine as fdp

dp.enable_features("contrib")

RECORDS = dp.vector_domain(dp.atom_domain(T=int)), dp.symmetric_distance()


def private_count(scale: float) -> dp.Measurement:
    return RECORDS >> dp.t.then_count() >> dp.m.then_laplace(scale)


def run(dataset: list[int], n: int, scale: float = 1.0) -> list[int]:
    """`n` independent releases on one dataset: the shape that fdp-audit calls."""
    release = private_count(scale)
    return [release(dataset) for _ in range(n)]


if __name__ == "__main__":
    epsilon = private_count(1.0).map(d_in=1)
    for name, scale in (("As designed", 1.0), ("With half the noise", 0.5)):
        result = fdp.audit_mechanism(
            lambda dataset, n, scale=scale: run(dataset, n, scale),
            {"type": "dp", "epsilon": epsilon},
            pairs=[([34, 51], [34, 51, 27])],
            samples=2000,
            gamma=1e-6,
        )
        print(f"{name}: {result.verdict}. {result.summary}")
