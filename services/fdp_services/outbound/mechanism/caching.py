"""Notices an endpoint that repeats one run for a while, as a cache with an expiry does."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from fdp_engine import ReplayError
from fdp_engine.internal import as_rows, hash_rows

_WATCHED = 4096
_SURPRISE = 30.0


class CacheGuard:
    """Watches the first outputs on one dataset. With one run per call, nothing can have sorted them."""

    def __init__(self) -> None:
        self._outputs: list[Any] = []

    def check(self, outputs: list[Any]) -> None:
        """Raises ReplayError if equal outputs follow each other far more often than chance allows."""
        if len(self._outputs) == _WATCHED:
            return
        self._outputs += outputs[: _WATCHED - len(self._outputs)]
        keys = hash_rows(as_rows(self._outputs, "the mechanism's reply"))
        counts = np.unique(keys, return_counts=True)[1]
        n, changes = len(keys), int(np.count_nonzero(keys[1:] != keys[:-1]))
        # Independent runs take every order of these values equally often. An order with no more changes
        # than this one is fixed by that many places, and by the value at the start and after each.
        orders = gammaln(n + 1) - gammaln(counts + 1).sum()
        places = gammaln(n) - gammaln(changes + 1) - gammaln(n - changes)
        if orders - places - (changes + 1) * math.log(len(counts)) > _SURPRISE:
            raise ReplayError(
                "The mechanism gives the same output for many calls in a row and then another, so its runs "
                "are not independent. Turn off its cache, or stop seeding it from the clock."
            )
