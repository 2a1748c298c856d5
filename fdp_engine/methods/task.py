"""What a method is given, and what it hands to the report."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.learning.candidates import Replacements
from fdp_engine.learning.estimation import Polygon
from fdp_engine.learning.margins import Frontier
from fdp_engine.models.options import Method, Options
from fdp_engine.models.results import Box, Limits, Witness
from fdp_engine.models.values import Bools, Floats, ProgressCallback

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Task:
    """One audit's checked settings, its source of randomness, and the warnings gathered so far."""

    claim: BaseClaim | None
    method: Method
    gamma: float
    seed: int
    options: Options
    own: Replacements
    rng: np.random.Generator
    progress: ProgressCallback
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def frontier(self) -> Frontier | None:
        return Frontier(self.claim.tradeoff) if self.claim else None

    def refuted_by(self, alpha_high: Floats, beta_high: Floats) -> Bools:
        """Which upper corners lie below the claim, by more than rounding could explain."""
        if self.claim is None:
            return np.zeros(len(alpha_high), bool)
        return beta_high + _ROUNDING < self.claim.tradeoff(alpha_high)


@dataclass(frozen=True)
class Findings:
    used: tuple[int, int]
    estimate: Polygon
    corners: Polygon
    """Points that all lie on or above the true curve, with probability 1 − γ."""
    limits: Limits
    refuted: bool
    refutable: bool
    """Whether perfectly separated outputs would have refuted the claim."""
    box: Box
    witness: Witness
    critical_alpha: float | None
    e_value: float | None = None
    further_bounds: tuple[float, float] = (0.0, 0.0)
    """Lower bounds on μ and ε from elsewhere, which hold together with the corners."""
