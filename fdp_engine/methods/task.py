"""What a method is given, and what it hands to the report."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.inference.bounds import below_claim
from fdp_engine.learning.estimation import Polygon
from fdp_engine.learning.fitting import Trainer
from fdp_engine.models.evidence import Evidence
from fdp_engine.models.options import Method, Options
from fdp_engine.models.results import Box, Limits, Witness
from fdp_engine.models.values import Bools, Floats, ProgressCallback
from fdp_engine.outputs.rows import Rows


@dataclass(frozen=True)
class Task:
    """One audit's checked settings, its source of randomness, and what it has to tell the user so far."""

    claim: BaseClaim | None
    method: Method
    gamma: float
    seed: int
    options: Options
    trainer: Trainer
    rng: np.random.Generator
    progress: ProgressCallback
    on_evidence: Callable[[float], None] = lambda e_value: None
    """Hears the e-value after each block of a sequential audit."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """How the input was read. Unlike a warning, a note casts no doubt on the verdict."""

    def warn(self, warnings: list[str]) -> None:
        self.warnings.extend(warning for warning in warnings if warning not in self.warnings)

    def refuted_by(self, alpha_high: Floats, beta_high: Floats) -> Bools:
        return below_claim(self.claim, alpha_high, beta_high)


@dataclass(frozen=True)
class Findings:
    """A method's evidence, before it is put into words."""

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
    epsilon_at_claim: float = 0.0
    """For a `dp` claim, one more such bound: on ε at the claim's own δ."""
    evidence: Evidence | None = None
    refuted_if_smooth: bool | None = None
    """Whether a refutation stands if the points of each `curve` claim are joined smoothly. Unset, the
    corners alone tell."""
    samples: tuple[Rows, Rows] | None = None
    """The outputs on D and on D′ in the order they came, without pilot runs, to explain the verdict by."""
