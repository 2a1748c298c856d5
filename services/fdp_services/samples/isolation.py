"""Parquet, Feather and xlsx, which `decoder.py` decodes in a child process under caps on memory and time."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import polars as pl

from fdp_services.samples.delimited import read_delimited
from fdp_services.samples.quick import series_rows
from fdp_services.samples.table import Column, Source, Table, quote

_DECODER = Path(__file__).with_name("decoder.py")
_IDLE_MEMORY = 1 << 30


def read_workbook(source: Source, data: bytes, unpacked_size: int) -> Table:
    """A sheet has the same titles, headers and stray cells as a CSV file, and is read as one."""
    facts, text = _decode(source, [data], len(data) + 12 * unpacked_size)
    if "sheet" not in facts:
        raise source.choose_sheet(facts["sheets"], "sheets")
    source.note(f"Read the sheet {quote(facts['sheet'])}.")
    return read_delimited(source, text)


def read_frames(source: Source, parts: list[bytes]) -> Table:
    facts, content = _decode(source, parts, sum(map(len, parts)) + 3 * source.limits.max_bytes)
    for name in facts["left_out"]:
        source.note(f"Left out column {quote(name)}, whose type is no output's.")
    frame = pl.read_ipc(io.BytesIO(content))
    if frame.is_empty():
        raise source.no_outputs()
    return Table(source, [Column.of(source, series_rows(s), s.name, at) for at, s in enumerate(frame, 1)])


def _decode(source: Source, parts: list[bytes], memory: int) -> tuple[dict[str, Any], bytes]:
    """What the decoder learned and what it decoded, given `memory` bytes beyond its own needs."""
    limits, source.unit = source.limits, "row"
    task = {
        "format": source.format,
        "sizes": list(map(len, parts)),
        "sheet": source.layout.sheet,
        "decimal": source.layout.decimal or ".",
        "max_rows": source.max_rows,
        "max_columns": source.max_columns,
        "max_values": limits.max_values,
        "max_bytes": limits.max_bytes,
        "max_memory": _IDLE_MEMORY + memory,
    }
    try:
        child = subprocess.run(
            [sys.executable, "-P", str(_DECODER), json.dumps(task)],
            input=b"".join(parts),
            capture_output=True,
            timeout=limits.max_seconds,
            # Each thread's stack and arena would count against the cap.
            env=os.environ | {"POLARS_MAX_THREADS": "2", "OMP_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        remedy = "Save the outputs as NPY or CSV."
        raise source.too_large("the time to decode it, in seconds,", limits.max_seconds, remedy) from None
    if child.returncode:
        if any(sign in child.stderr for sign in (b"memory allocation", b"MemoryError", b"Cell limit")):
            remedy = "Remove stray cells and unused data, or save the outputs as NPY or CSV."
            raise source.too_large("the memory to decode it, in bytes,", _IDLE_MEMORY + memory, remedy)
        # A file that ends as it should is more often of a newer kind than damaged.
        reason = (
            child.stderr.decode(errors="replace").strip().rpartition("Error: ")[2].partition("\n")[0][:200]
        )
        if source.format == "parquet" and all(part.endswith(b"PAR1") for part in parts):
            raise source.error(
                f"this Parquet file uses a feature that cannot be read here, or was altered: {reason!r}. "
                "Save the outputs again as plain columns of numbers or strings, or as CSV."
            )
        raise source.error(f"this {source.format} file is damaged or cut short. Save and send it again.")
    line, _, content = child.stdout.partition(b"\n")
    facts = json.loads(line)
    source.check_shape(*facts.get("shape", (0, 0)))
    source.check_bytes(facts.get("bytes", 0))
    return facts, content
