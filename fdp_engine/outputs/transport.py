"""One run's output as JSON, for a mechanism that is served over HTTP."""

from typing import Any

import numpy as np

from fdp_engine.outputs.keeping import read_whole
from fdp_engine.outputs.tables import Table, as_records
from fdp_engine.outputs.values import RAISED_KEY, ObjectType, Raised


def output_as_json(output: Any) -> Any:
    """What `keep_output` would read, with tables as lists of records. Floats may be NaN or infinite.

    Raises InputError if the output holds something that cannot be read.
    """
    return _as_json(read_whole(output))


def _as_json(value: Any) -> Any:
    if isinstance(value, Table):
        return _as_json(as_records(value))
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_as_json(entry) for entry in value]
    if isinstance(value, np.ndarray):
        return value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist()
    if isinstance(value, Raised):
        return {RAISED_KEY: value.name}
    return value.name if isinstance(value, ObjectType) else value
