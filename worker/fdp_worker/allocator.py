"""Lets a worker reuse the memory of one audit for the next."""

import ctypes
import platform

from fdp_services.settings import MIB

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h; see mallopt(3).
# Memory that an idle slot may hold on to, against the size of audit that runs without page faults.
_KEPT_BYTES = 64 * MIB
_LARGEST_REUSED_BYTES = 16 * MIB


def keep_freed_memory() -> None:
    """glibc returns freed arrays to the system, so an audit of 10⁵ outputs takes thousands of page faults."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
