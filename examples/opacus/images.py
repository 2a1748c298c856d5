"""The training images: scikit-learn's digits, or CIFAR-10 from a folder."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Labelled = tuple[NDArray[np.float32], NDArray[np.int64]]
"""Images as (record, channel, row, column) with pixels in [0, 1], and their labels."""

_CIFAR_SHAPE = (3, 32, 32)
_CIFAR_RECORD_BYTES = 1 + 3 * 32 * 32


def load_digits(records: int) -> Labelled:
    from sklearn import datasets

    digits = datasets.load_digits()
    if records > len(digits.target):
        raise ValueError(f"there are only {len(digits.target)} digits: lower --records")
    return (digits.images[:records, None] / 16).astype(np.float32), digits.target[:records].astype(np.int64)


def load_cifar10(folder: Path, records: int) -> Labelled:
    """Reads the binary version, a label byte and 3,072 pixel bytes per image. The Python one is a pickle."""
    files = sorted([*folder.glob("data_batch_*.bin"), *folder.glob("cifar-10-batches-bin/data_batch_*.bin")])
    if not files:
        raise ValueError(f"{folder} has no data_batch_1.bin: unpack cifar-10-binary.tar.gz there")
    batches = []
    for file in files:
        raw = np.fromfile(file, dtype=np.uint8)
        if len(raw) % _CIFAR_RECORD_BYTES or (raw[::_CIFAR_RECORD_BYTES] > 9).any():
            raise ValueError(f"{file} is cut short or is not in CIFAR-10's binary format: unpack it again")
        batches.append(raw.reshape(-1, _CIFAR_RECORD_BYTES))
    rows = np.concatenate(batches)[:records]
    if len(rows) < records:
        raise ValueError(f"{folder} holds only {len(rows)} images: lower --records")
    return (rows[:, 1:].reshape(-1, *_CIFAR_SHAPE) / 255).astype(np.float32), rows[:, 0].astype(np.int64)
