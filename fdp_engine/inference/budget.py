"""The one account of γ. Every test draws its level here, so Bonferroni's inequality covers them all."""

from collections.abc import Sequence

import numpy as np

from fdp_engine.models.values import Floats

# A rank test's share of what is left, where the sides are independent. It is the strongest test of a broad
# leak, and the band keeps the rest for rare events. Numbers that often repeat may have no telling order.
RANKS = 0.55
RANKS_OF_TIED_NUMBERS = 0.25

# Shares of a band's budget. The main event usually decides. The second and the third aim at the bounds on μ
# and ε, and events along the whole curve get what is left.
MAIN_EVENT = 0.5
SECOND_EVENT = 0.1
EPSILON_EVENT = 0.15
# The same three, where the learning rows leave no doubt that the claim will fall.
SETTLED_CLAIM_EVENTS = (0.15, 0.25, 0.45)
# Values that only one side gives take this much first, if there are any.
ONE_SIDED_VALUES = 0.3
# An event that separates the learning rows without error takes this much in place of all those.
SEPARATING_EVENT = 0.9

# The shares of `sequential`. Its wealth usually decides; its bands give the witness and the plot.
WEALTH = 0.9
SEQUENTIAL_BANDS = 0.1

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

    @property
    def left(self) -> float:
        """The share that has not been handed out."""
        return max(1 - self._handed_out, 0.0)

    def rest(self) -> "Budget":
        """A budget of all that is left."""
        return self.divide([self.left])[0]

    def divide(self, shares: Sequence[float]) -> list["Budget"]:
        """A budget of its own for each share."""
        return [Budget(float(level)) for level in self.spend(shares)]
