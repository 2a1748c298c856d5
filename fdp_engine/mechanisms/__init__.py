"""Reference mechanisms with known answers, to try an auditor on."""

from fdp_engine.mechanisms.base import Mechanism
from fdp_engine.mechanisms.benchmark import (
    DP_SNIPER,
    BenchmarkMechanism,
    Histogram,
    NoisyMax,
    ParallelSparseVector,
    SparseVector,
    TrueCountMean,
)
from fdp_engine.mechanisms.paper import D_PRIME, PAPER, D, Gaussian, Laplace, SubsampledGaussian, ToySGD

__all__ = [
    "DP_SNIPER",
    "D_PRIME",
    "PAPER",
    "BenchmarkMechanism",
    "D",
    "Gaussian",
    "Histogram",
    "Laplace",
    "Mechanism",
    "NoisyMax",
    "ParallelSparseVector",
    "SparseVector",
    "SubsampledGaussian",
    "ToySGD",
    "TrueCountMean",
]
