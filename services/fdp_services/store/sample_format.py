"""How one side's samples are stored.

An array is NPY, a list is a JSON list, and a table with columns of objects is a JSON object of its columns.
"""

import io
import json
import warnings
from pathlib import Path

import numpy as np

from fdp_engine.internal import Outputs, as_rows, as_values, columns_of, named_rows

_MAX_HEADER_BYTES = 1 << 26  # The header of a table lists its columns.


def write_outputs(path: Path, outputs: Outputs) -> None:
    with path.open("wb") as file:
        if isinstance(outputs, np.ndarray) and not outputs.dtype.hasobject:
            with warnings.catch_warnings(action="ignore"):  # NumPy announces a long or non-Latin header.
                # NumPy's shortcut for real files reports a full disk without its error number.
                np.lib.format.write_array(_Writer(file), outputs, allow_pickle=False)
        elif isinstance(outputs, np.ndarray):
            columns = {name: as_values(column) for name, column in columns_of(outputs).items()}
            file.write(json.dumps(columns or outputs.tolist(), separators=(",", ":")).encode())
        else:
            file.write(json.dumps(outputs, separators=(",", ":")).encode())


def read_outputs(data: bytes) -> Outputs:
    if data[:1] == b"\x93":
        return np.load(io.BytesIO(data), allow_pickle=False, max_header_size=_MAX_HEADER_BYTES)
    document = json.loads(data)
    if isinstance(document, dict):
        return named_rows({name: as_rows(column, name) for name, column in document.items()})
    return document


class _Writer:
    def __init__(self, file: io.BufferedWriter) -> None:
        self.write = file.write
