"""Puts samples in random order, so that any split of them is a fair one."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import Rows
from fdp_engine.sampling.probe import Probe
from fdp_engine.sampling.repeats import has_repeated_block

_PAIRING_SHARE = 1e-3  # Of γ. Every method leaves this much unspent.
_WARNING_LEVEL = 1e-6
_ROWS_TO_COMPARE = 4096
_ORDER_LEVEL = 1e-2  # Lenient: one permutation for two sorted sides is the mistake to avoid.


@dataclass(frozen=True)
class Shuffled:
    d: Rows
    d_prime: Rows
    paired: bool
    """If so, rows that were twins stand at the same index, and both sides must be cut alike."""


def shuffle(d: Rows, d_prime: Rows, paired: bool, rng: np.random.Generator) -> Shuffled:
    """Each side gets its own permutation, unless the rows are `paired`."""
    if not paired:
        return Shuffled(_permuted(d, rng), _permuted(d_prime, rng), paired)
    order = rng.permutation(min(len(d), len(d_prime)))
    d, d_prime = (np.concatenate([side[order], _permuted(side[len(order) :], rng)]) for side in (d, d_prime))
    return Shuffled(d, d_prime, paired)


def _permuted(rows: Rows, rng: np.random.Generator) -> Rows:
    return rng.permutation(rows) if rows.ndim == 1 else rows[rng.permutation(len(rows))]


def _dependent(probe: Probe, gamma: float) -> bool:
    """Dependence between the sides' rows, with no order within a side that could explain it."""
    dependent = probe.pairing() < min(gamma * _PAIRING_SHARE, _WARNING_LEVEL)
    return dependent and min(probe.order(0), probe.order(1)) > _ORDER_LEVEL


def looks_paired(probe: Probe, gamma: float) -> bool:
    return _dependent(probe, gamma) and not probe.matched_by_rank()


def inspect(
    d: Rows, d_prime: Rows, paired: bool | None, gamma: float, rng: np.random.Generator
) -> tuple[bool, list[str]]:
    """Whether to treat the rows as paired, and warnings about dependence."""
    probe = Probe(d, d_prime, rng)
    order = [probe.order(side) for side in (0, 1)]
    warnings = []
    for side, (name, rows) in enumerate((("d", d), ("d_prime", d_prime))):
        if order[side] < _ORDER_LEVEL and probe.is_sorted(side):
            continue
        if order[side] < _WARNING_LEVEL:
            warnings.append(
                f"Neighbouring rows of {name} are correlated. That is harmless if they were only reordered; "
                "if runs share state or noise, they are not independent and the guarantee does not hold."
            )
        elif has_repeated_block(rows):
            warnings.append(
                f"A block of rows is repeated in {name}, as from a reused seed or a file joined twice. "
                "Repeated runs are not independent, so the guarantee does not hold; draw fresh samples."
            )

    if paired is None and _dependent(probe, gamma):
        paired = not probe.matched_by_rank()
        treatment = "so they were kept together"
        if not paired:
            treatment = "or were sorted and then shuffled together. They were shuffled apart"
        warnings.append(
            "d and d_prime begin with the very same outputs. Check that one file was not given for both."
            if np.array_equal(hash_rows(d[:_ROWS_TO_COMPARE]), hash_rows(d_prime[:_ROWS_TO_COMPARE]))
            else "Row i of d and row i of d_prime depend on each other, as when both come from one seed, "
            f"{treatment}. Set the option paired to true or false to decide this yourself."
        )
    return bool(paired), warnings
