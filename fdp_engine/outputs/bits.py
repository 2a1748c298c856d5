"""What a float's bit pattern gives away (Mironov, 2012): sums of floats land on a lattice."""

from dataclasses import replace

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.values import Origin

_ZERO = 1025.0  # Zero is a multiple of every power of two, so it ranks above them all.
_SEPARATE_COLUMNS = 16


def bit_columns(numbers: Floats) -> Floats:
    """Per column, the exponent of the lowest set bit and the number of significant bits.

    Wide vectors get the least and the mean over their coordinates instead.
    """
    missing = np.isnan(numbers)
    fraction, exponent = np.frexp(np.where(missing, 0.0, numbers))
    mantissa = np.abs(fraction * 2.0**53).astype(np.int64)
    trailing_zeros = np.frexp((mantissa & -mantissa).astype(float))[1] - 1
    lowest = np.where(mantissa == 0, _ZERO + np.signbit(numbers), exponent - 53 + trailing_zeros)
    significant = np.where(mantissa == 0, 0.0, 53.0 - trailing_zeros)
    if numbers.shape[1] > _SEPARATE_COLUMNS:
        return np.column_stack([lowest.min(axis=1), significant.mean(axis=1)])
    return np.where(np.tile(missing, 2), np.nan, np.hstack([lowest, significant]))


def bit_names(named: list[tuple[str, Origin]]) -> list[tuple[str, Origin]]:
    """The name and the origin of each of `bit_columns`, from those of the numbers."""
    if len(named) > _SEPARATE_COLUMNS:
        whole = Origin((), "output", "bits")
        return [
            ("the least exponent of a set bit in output", whole),
            ("the mean number of significant bits in output", whole),
        ]
    return [
        (f"the {measure} of {name}", replace(origin, kind="bits"))
        for measure in ("exponent of the lowest set bit", "number of significant bits")
        for name, origin in named
    ]
