"""Notices a live mechanism that answers with the same batch again: a cache, or a fixed seed."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln

from fdp_engine.models.errors import ReplayError
from fdp_engine.models.values import Outputs
from fdp_engine.outputs.hashing import Keys, hash_rows
from fdp_engine.outputs.rows import as_rows
from fdp_engine.sampling.probe import is_grouped

_PREFIX = 4096  # Outputs of a batch that are compared. More would cost time, and a replay shows in these.

# In nats. Independent runs repeat an order with probability about e⁻³⁰ in consecutive batches, and e⁻⁴⁵ in
# any given two, of which there are far more. Lower limits catch a replay sooner, and err more often.
_NATS_IN_A_ROW = 30.0
_NATS_ANYWHERE = 45.0

_COPIES = 24  # A shorter batch may well be constant by chance.


def _log_orderings(keys: Keys) -> float:
    """The log of the number of orders of these values. Independent runs take each order equally often."""
    counts = np.unique(keys, return_counts=True)[1]
    if is_grouped(keys) and counts.max() > 1:  # Perhaps sorted by the mechanism, which leaves one order.
        return 0.0
    return float(gammaln(len(keys) + 1) - gammaln(counts + 1).sum())


@dataclass
class _History:
    last: Keys = field(default_factory=lambda: np.zeros(0, np.uint64))
    streak: float = 0.0
    openings: set[bytes] = field(default_factory=set)
    constants: set[int] = field(default_factory=set)


class ReplayGuard:
    """Not thread-safe. A constant output is no replay: it is a mechanism that adds no noise."""

    def __init__(self) -> None:
        self._histories: dict[Hashable, _History] = {}

    def check(self, key: Hashable, batch: Outputs) -> None:
        """Raises ReplayError if the batches for dataset `key` repeat beyond what chance explains."""
        history = self._histories.setdefault(key, _History())
        rows = as_rows(batch, "the mechanism's reply")
        if len(rows) < 2:
            return
        keys = hash_rows(rows[:_PREFIX])
        shared = min(len(keys), len(history.last))
        again = shared > 0 and np.array_equal(keys[:shared], history.last[:shared])
        history.streak = history.streak + _log_orderings(keys[:shared]) if again else 0.0
        history.last = keys

        # Workers that share a seed repeat a batch, but not twice in a row.
        lengths = (
            length for length in 2 ** np.arange(5, 13) if _log_orderings(keys[:length]) > _NATS_ANYWHERE
        )
        opening = keys[: next(lengths, 0)].tobytes()
        if history.streak > _NATS_IN_A_ROW or opening in history.openings:
            raise ReplayError(
                "The mechanism returned the same batch of outputs more than once, so its runs are not "
                "independent and cannot be audited. Turn off its cache, or stop fixing its random seed."
            )
        if opening:
            history.openings.add(opening)

        if len(keys) >= _COPIES and (keys == keys[0]).all():
            history.constants.add(int(keys[0]))
            if len(history.constants) > 2:
                raise ReplayError(
                    "The mechanism returns copies of one output in each batch, so its runs are not "
                    "independent and cannot be audited. Have it draw fresh noise for each of the n outputs."
                )
