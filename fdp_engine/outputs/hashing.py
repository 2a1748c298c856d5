"""A 64-bit key per row, for finding rows that are equal."""

import json
import math
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.uint64]


def mix(keys: Keys) -> Keys:
    """A bijection that spreads every bit over the whole word."""
    mixed = keys >> np.uint64(31)
    mixed ^= keys
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return mixed


@lru_cache(maxsize=2**16)
def text_key(text: str) -> int:
    """Unlike `hash`, the same in every process."""
    return int.from_bytes(blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest())


def hash_columns(columns: Iterable[NDArray[Any]], count: int) -> Keys:
    keys = np.ones(count, np.uint64)
    for column in columns:
        values = np.add(column, 0.0, dtype=float)  # −0 becomes 0.
        values[np.isnan(values)] = np.nan
        keys += values.view(np.uint64)
        keys = mix(keys)
    return keys


def hash_rows(rows: NDArray[Any]) -> Keys:
    """Keys of strings and objects are comparable within one process only."""
    if names := rows.dtype.names:
        keys = np.ones(len(rows), np.uint64)
        for name in sorted(names):
            keys = mix(keys + hash_rows(rows[name]))
        return keys
    if rows.dtype.kind in "fiub":
        return hash_columns(rows.reshape(len(rows), math.prod(rows.shape[1:])).T, len(rows))
    return np.fromiter(map(hash, map(_frozen, rows.tolist())), np.int64, len(rows)).view(np.uint64)


def _beyond_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else repr(value)


_written = json.JSONEncoder(default=_beyond_json, check_circular=False).encode


def _frozen(value: Any) -> str:
    if isinstance(value, str):
        return value
    try:
        return _written(value)
    except ValueError:  # An integer too long to print.
        return str(id(value))
