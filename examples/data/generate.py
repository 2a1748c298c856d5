"""Writes d.csv and d_prime.csv: a count of 0 and a count of 1, each plus Gaussian noise with σ = 1.

The mechanism is Gaussian DP with μ = 1 exactly, so a claim of μ = 0.5 is false and one of μ = 1 is true.
"""

from pathlib import Path

import numpy as np

RUNS = 5000

generator = np.random.default_rng(0)
for name, count in (("d.csv", 0), ("d_prime.csv", 1)):
    outputs = generator.normal(count, 1, RUNS)
    np.savetxt(Path(__file__).with_name(name), outputs, fmt="%.4f", header="output", comments="")
