"""Reads sample files as people save them."""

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
from fdp_services.samples.named_columns import read_records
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
    "read_records",
    "read_samples",
]
