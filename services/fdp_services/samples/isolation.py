"""Runs `decoder.py` under caps on memory and time."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from fdp_services.samples.table import Source

_DECODER = Path(__file__).with_name("decoder.py")
_IDLE_MEMORY = 1 << 30


def decode_apart(source: Source, data: bytes, memory: int) -> tuple[dict[str, Any], bytes]:
    """What the decoder learned and what it decoded, given `memory` bytes beyond its own needs."""
    limits = source.limits
    task = {
        "format": source.format,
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
            input=data,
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
        raise source.error(f"this {source.format} file is damaged or cut short. Save and send it again.")
    line, _, content = child.stdout.partition(b"\n")
    facts = json.loads(line)
    source.check_shape(*facts.get("shape", (0, 0)))
    source.check_bytes(facts.get("bytes", 0))
    return facts, content
