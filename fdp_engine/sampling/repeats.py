"""Finds a run of rows that occurs twice in a sample, when chance cannot explain it."""

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.hashing import hash_rows, mix
from fdp_engine.outputs.rows import Rows, flat

# More rows or columns would cost as much time as the audit itself. Text and objects are slow to hash.
_MOST_ROWS, _MOST_OBJECTS, _MOST_COLUMNS = 2**20, 2**17, 32
_FEWEST_TO_SAMPLE = 2**16
_SAMPLED_BITS = np.uint64(0xF)  # One value in 16 is sampled, so a block of 200 rows is all but never missed.
_SURPRISE = 14.0  # Independent rows are reported with probability about e⁻¹⁴.


def has_repeated_block(rows: Rows) -> bool:
    if rows.ndim > 1:
        rows = flat(rows)[:, :: rows[0].size // _MOST_COLUMNS + 1]
    if rows.dtype == np.float64 and rows.ndim == 1 and _few_repeat(rows[:_MOST_ROWS]):
        return False
    keys = hash_rows(rows[: _MOST_OBJECTS if rows.dtype.kind in "OUV" else _MOST_ROWS])
    ordered = np.sort(keys)
    new = ordered[1:] != ordered[:-1]
    if new.all() or not new.any():
        return False
    commonest = np.diff(np.flatnonzero(new), prepend=-1, append=len(new)).max() / len(keys)

    # Two given runs of this length agree with probability at most commonest ** length.
    needed, length = (2 * np.log(len(keys)) + _SURPRISE) / -np.log(commonest), 1
    while length < needed:
        if 2 * length > len(keys):
            return False
        keys = mix(keys[:-length]) + keys[length:]
        length *= 2
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _few_repeat(numbers: Floats) -> bool:
    """A quick look at many floats, sampled by their last bits so that a copy comes with its original."""
    if len(numbers) < _FEWEST_TO_SAMPLE:
        return False
    sampled = np.sort(numbers[np.ascontiguousarray(numbers).view(np.uint64) & _SAMPLED_BITS == 0])
    return len(sampled) > len(numbers) // 32 and bool((sampled[1:] > sampled[:-1]).all())
