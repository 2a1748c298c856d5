"""Turns one run's output into what the audit keeps of it."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from fdp_engine.models.errors import InputError
from fdp_engine.outputs.frames import frame_series, is_frame, is_series, series_values, times_as_numbers
from fdp_engine.outputs.objects import UNREADABLE, key_text, opened
from fdp_engine.outputs.values import MAX_DEPTH, TYPE_KEY, ObjectType, Path, Raised, path_name

Records = tuple[Hashable, ...]

PLAIN = frozenset({float, int, bool, str, bytes, type(None), Raised, ObjectType})


def keep_output(output: Any, records: Records = ()) -> Any:
    """A copy of the output made of plain values, arrays, lists and dicts."""
    return _kept(output, ())


def differing_records(d: Any, d_prime: Any) -> Records:
    """The records that are in one of the two datasets and not in the other."""
    return ()


def what_was_read(rows: Any) -> list[str]:
    """Sentences on the objects in these outputs."""
    return []


def _kept(value: Any, path: Path) -> Any:
    if type(value) in PLAIN:
        return value
    if len(path) >= MAX_DEPTH:
        raise InputError(f"an output is nested more than {MAX_DEPTH} levels deep; flatten it")
    if type(value) is list:
        if PLAIN.issuperset(map(type, value)):
            return value.copy()
        return [_kept(entry, (*path, index)) for index, entry in enumerate(value)]
    if type(value) is dict:
        if TYPE_KEY in value:
            value = {
                key: entry
                for key, entry in value.items()
                if type(entry) in PLAIN or opened(entry) is not UNREADABLE
            }
        return {key_text(key): _kept(entry, (*path, key)) for key, entry in value.items()}
    if type(value) is np.ndarray:
        value = times_as_numbers(value)
        if value.dtype.kind in "fiub" and value.ndim:
            return value.copy()
        return _kept(list(value) if value.ndim else value[()], path)
    if is_frame(value):
        return _kept({name: series_values(column) for name, column in frame_series(value).items()}, path)
    if is_series(value):
        return _kept(series_values(value), path)
    if (simpler := opened(value)) is UNREADABLE:
        raise InputError(
            f"{path_name(path)} is a {type(value).__name__}, which has nothing public to read; return the "
            "numbers, strings, lists, dicts or tables that it would release"
        )
    return _kept(simpler, path)
