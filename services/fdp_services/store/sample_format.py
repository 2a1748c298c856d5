"""How one side's samples are stored: NPY for an array, JSON for a list."""

import io
import json
from pathlib import Path

import numpy as np

from fdp_engine.internal import Outputs


def write_outputs(path: Path, outputs: Outputs) -> None:
    with path.open("wb") as file:
        if isinstance(outputs, np.ndarray) and not outputs.dtype.hasobject:
            # NumPy's shortcut for real files reports a full disk without its error number.
            np.lib.format.write_array(_Writer(file), outputs, allow_pickle=False)
        else:
            values = outputs.tolist() if isinstance(outputs, np.ndarray) else outputs
            file.write(json.dumps(values, separators=(",", ":")).encode())


def read_outputs(data: bytes) -> Outputs:
    return np.load(io.BytesIO(data), allow_pickle=False) if data[:1] == b"\x93" else json.loads(data)


class _Writer:
    def __init__(self, file: io.BufferedWriter) -> None:
        self.write = file.write
