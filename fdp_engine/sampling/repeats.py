"""Finds a run of rows that occurs twice in a sample, when chance cannot explain it."""

import numpy as np

from fdp_engine.outputs.hashing import hash_rows, mix
from fdp_engine.outputs.rows import Rows, flat

_MOST_VALUES = 2**20
_SURPRISE = 14.0  # Independent rows are reported with probability about e⁻¹⁴.


def has_repeated_block(rows: Rows) -> bool:
    if rows.ndim > 1:
        rows = flat(rows)[:, :: rows[0].size // 32 + 1]
    keys = hash_rows(rows[: _MOST_VALUES // (8 if rows.dtype.kind in "OU" else 1)])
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
