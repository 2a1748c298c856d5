"""Reads sample files as people save them, and both sides alike."""

from fdp_services.samples.models import (
    Columns,
    FileReading,
    Layout,
    ReadLimits,
    SampleFile,
    SampleFileError,
    SampleLimitError,
    Samples,
)
from fdp_services.samples.reader import read_samples

__all__ = [
    "Columns",
    "FileReading",
    "Layout",
    "ReadLimits",
    "SampleFile",
    "SampleFileError",
    "SampleLimitError",
    "Samples",
    "read_samples",
]
