"""The one account of γ. Every test draws its level here, so Bonferroni's inequality covers them all."""

from collections.abc import Sequence

import numpy as np

from fdp_engine.models.values import Floats

# Every method first sets this share aside, for the check that decides whether the sides are independent.
DEPENDENCE_CHECK = 0.001

# A band's shares. The main event usually decides; the others watch the rest of the curve.
MAIN_EVENT = 0.5
OTHER_EVENTS = 0.499

# The shares of `sequential`. Its wealth usually decides; its bands give the witness and the plot.
WEALTH = 0.9
SEQUENTIAL_BANDS = 0.099

# The paper gives a quarter to each side of its box. Only the two upper sides bear on the verdict.
BAYBOX_SIDE = 0.25

_ROUNDING = 1e-9


class OverspentError(RuntimeError):
    """A fault in the engine: its tests together would have had a level above γ."""


class Budget:
    """A probability of error, `level`, to be handed out in shares that add up to at most 1."""

    def __init__(self, level: float) -> None:
        self.level = level
        self._handed_out = 0.0

    def spend(self, shares: Sequence[float] | Floats) -> Floats:
        """The levels of tests that get these shares."""
        shares = np.asarray(shares, dtype=float)
        total = self._handed_out + float(shares.sum())
        if not ((shares >= 0).all() and total <= 1 + _ROUNDING):
            raise OverspentError(f"shares must be positive and add up to at most 1, but add up to {total}")
        self._handed_out = total
        return self.level * shares

    def divide(self, shares: Sequence[float]) -> list["Budget"]:
        """A budget of its own for each share."""
        return [Budget(float(level)) for level in self.spend(shares)]
