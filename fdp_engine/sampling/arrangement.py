"""Decides how two sides are shuffled, and warns of rows that look like dependent runs.

Shuffling the sides apart is valid when they are independent, in whatever order their rows came. Keeping
the rows together is valid when row i of both sides came from one seed. Samples can't always tell which
case holds: independent sides that were sorted look just like paired ones. So unless the user says which,
the sides are always shuffled apart, and any sign of pairing adds a second analysis that must agree.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import Rows
from fdp_engine.sampling.probe import Probe
from fdp_engine.sampling.repeats import has_repeated_block
from fdp_engine.sampling.serial import is_serially_correlated

# A sign against independence only ever adds a condition to the verdict, so looking for one spends none of γ.
# A false sign costs time and power. With three tests at this level, one audit in a thousand pays that.
_SIGN_LEVEL = 1e-3 / 3
_WARNING_LEVEL = 1e-6  # A false warning costs the user's trust.
# Enough to believe that rows which look sorted or grouped were put so. Only very few rows look so by chance.
_ORDER_LEVEL = 1e-2
_ROWS_TO_COMPARE = 4096


class Arrangement:
    """What the order of the rows shows. `paired` is the user's word on it, if there is one.

    `batch_sizes` are those of the calls that drew the rows, if they came from a live mechanism.
    """

    def __init__(
        self,
        d: Rows,
        d_prime: Rows,
        paired: bool | None,
        rng: np.random.Generator,
        batch_sizes: Sequence[int] | None = None,
    ) -> None:
        self._sides, self._paired, self._batch_sizes = (d, d_prime), paired, batch_sizes
        self._probe = Probe(d, d_prime, rng)

    @cached_property
    def _pairing(self) -> float:
        return self._probe.pairing()

    @cached_property
    def _order(self) -> list[float]:
        return [self._probe.order(side) for side in (0, 1)]

    def _is_sorted(self, side: int) -> bool:
        return self._order[side] < _ORDER_LEVEL and self._probe.is_sorted(side)

    @property
    def shuffles(self) -> list[bool]:
        """For each analysis that is needed, whether it keeps the rows together."""
        if self._paired is not None:
            return [self._paired]
        return [False, True] if self._pairing < _SIGN_LEVEL else [False]

    @property
    def independent(self) -> bool:
        """Whether the sides may be taken as independent. Reordered rows could hide that they are not."""
        if self._paired is not None:
            return not self._paired
        grouping = min(self._probe.grouping(side, self._batch_sizes) for side in (0, 1))
        return min(self._pairing, *self._order) >= _SIGN_LEVEL and grouping >= _ORDER_LEVEL

    def side_warnings(self) -> list[str]:
        """Signs that the runs within a side are not independent."""
        warnings = []
        for side, name in enumerate(("d", "d_prime")):
            if self._is_sorted(side):
                continue
            if self._order[side] < _WARNING_LEVEL or is_serially_correlated(self._sides[side]):
                warnings.append(
                    f"Neighbouring rows of {name} are correlated. That is harmless if they were only "
                    "reordered; if runs share state or noise, they are not independent and the guarantee "
                    "does not hold. Scores of canaries from one training run need audit_one_run instead, "
                    "or the command fdp-audit canaries."
                )
            elif has_repeated_block(self._sides[side]):
                warnings.append(
                    f"A block of rows is repeated in {name}, as from a reused seed or a file joined twice. "
                    "Repeated runs are not independent, so the guarantee does not hold; draw fresh samples."
                )
        return warnings

    def pairing_warnings(self) -> list[str]:
        """Dependence between the sides' rows, unless an order within a side explains it."""
        if self._paired is not None or self._pairing >= _WARNING_LEVEL or min(self._order) < _ORDER_LEVEL:
            return []
        d, d_prime = (hash_rows(side[:_ROWS_TO_COMPARE]) for side in self._sides)
        if np.array_equal(d, d_prime):
            return [
                "d and d_prime begin with the very same outputs. Check that one file was not given for both."
            ]
        return [
            "Row i of d and row i of d_prime depend on each other, as when both come from one seed. The "
            "result holds whether or not they do, which costs some power. Set the option paired to true "
            "or false if you know."
        ]
