"""Puts samples in random order, so that any cut of them is a fair one."""

import numpy as np

from fdp_engine.outputs.rows import Rows


def shuffle(d: Rows, d_prime: Rows, paired: bool, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """Each side gets its own permutation, unless the rows are `paired`: those keep their partners."""
    if not paired:
        return _permuted(d, rng), _permuted(d_prime, rng)
    order = rng.permutation(min(len(d), len(d_prime)))
    d, d_prime = (np.concatenate([side[order], _permuted(side[len(order) :], rng)]) for side in (d, d_prime))
    return d, d_prime


def _permuted(rows: Rows, rng: np.random.Generator) -> Rows:
    return rng.permutation(rows) if rows.ndim == 1 else rows[rng.permutation(len(rows))]
