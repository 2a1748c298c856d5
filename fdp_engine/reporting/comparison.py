"""The audit's lower bound in the claim's own terms, so that no figure seems to contradict the verdict."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

from fdp_engine.claims import BaseClaim, DPClaim, GaussianClaim, LaplaceClaim, ZCDPClaim
from fdp_engine.explanation.allowance import laplace_epsilon
from fdp_engine.inference.bounds import epsilon_lower, rounded_down
from fdp_engine.models.results import AuditResult, Comparison
from fdp_engine.models.values import Bools, Floats
from fdp_engine.wording import lower_bound, number

SYMBOLS = {"epsilon": "ε", "mu": "μ", "rho": "ρ"}

_LARGEST_EPSILON = 600.0
_RENYI_ORDERS = 1 + np.geomspace(1e-3, 1e3, 60)[:, None]


def compare(
    claim: BaseClaim, result: AuditResult, epsilon_at: Callable[[float], float] | None = None
) -> Comparison | None:
    """The claim's parameter beside the result's bound on it. None if the result has no bounds.

    Args:
        claim: The claim that was audited.
        result: It may be a stored result, or one without its curves.
        epsilon_at: The certified ε at a given δ, if the audit can say more than its stored figures do.
    """
    if result.bounds is None:
        return None
    bounds, (alpha, beta) = result.bounds, _certified_points(result)
    parameter: Literal["epsilon", "mu", "rho"] = "epsilon"
    delta: float | None = None
    claimed: float | None
    if isinstance(claim, GaussianClaim):
        parameter, claimed, lower = "mu", claim.mu, bounds.mu_lower
    elif isinstance(claim, ZCDPClaim):
        parameter, claimed, lower = "rho", claim.rho, _rho_lower(alpha, beta)
    elif isinstance(claim, LaplaceClaim):
        claimed = claim.epsilon
        lower = max(bounds.epsilon_lower, float(laplace_epsilon(alpha, beta).max(initial=0.0)))
    elif isinstance(claim, DPClaim):
        claimed, delta = claim.epsilon, claim.delta
        # A bound at one δ holds at every smaller δ too.
        lower = max(
            epsilon_lower(alpha, beta, delta),
            bounds.epsilon_lower if delta <= bounds.delta else 0.0,
            epsilon_at(delta) if epsilon_at else 0.0,
        )
    else:
        delta, claimed, lower = bounds.delta, claimed_epsilon(claim, bounds.delta), bounds.epsilon_lower

    agreeing: float | None = lower
    if claimed is not None and result.verdict != "violation":
        agreeing = min(lower, claimed)
    elif isinstance(claim, GaussianClaim | ZCDPClaim | LaplaceClaim | DPClaim) and claimed is not None:
        agreeing = max(lower, claimed)  # The verdict itself says that the true value is larger.
    elif result.verdict == "violation" and (claimed is None or lower <= claimed):
        agreeing = None  # The claim's curve is broken somewhere that this δ does not show.
    return Comparison(
        claim=claim.describe(), parameter=parameter, delta=delta, claimed=claimed, lower=agreeing
    )


@lru_cache(maxsize=1024)
def claimed_epsilon(claim: BaseClaim, delta: float) -> float | None:
    """The least ε at which the claim implies (ε, δ)-DP, in both directions. None if there is none."""

    def holds(epsilon: Floats) -> Bools:
        eta = np.exp(epsilon)
        # The reverse direction multiplies the rounding of δ by η, so it is read only where that is small.
        reverse = np.where(eta * 1e-13 < delta, 1 - eta + eta * claim.delta_at(1 / eta), 0.0)
        return np.maximum(claim.delta_at(eta), reverse) <= delta + 1e-13

    low, high = 0.0, _LARGEST_EPSILON
    for _ in range(4):
        grid = np.linspace(low, high, 100)
        failing = np.flatnonzero(~holds(grid))
        if not len(failing):
            return low
        if failing[-1] == len(grid) - 1:
            return None
        low, high = float(grid[failing[-1]]), float(grid[failing[-1] + 1])
    return high


def bound_in_words(
    comparison: Comparison, *, violated: bool, sequential: bool = False
) -> tuple[str, str] | None:
    """As ("ε is at least", "1.83"). In a violation, one that rounds to the claimed value is "above" it.

    So is that of a `sequential` audit, which stops just past the claim and would make any leak look slight.
    """
    if comparison.lower is None:
        return None
    symbol, claimed = SYMBOLS[comparison.parameter], comparison.claimed
    if violated and claimed is not None and (sequential or rounded_down(comparison.lower) <= claimed):
        return f"{symbol} is above", number(claimed, 4)
    return f"{symbol} is at least", lower_bound(comparison.lower)


def delta_in_words(comparison: Comparison) -> str:
    return f" at δ = {number(comparison.delta)}" if comparison.delta else ""


def _certified_points(result: AuditResult) -> tuple[Floats, Floats]:
    """Points on or above the true curve, strictly inside the triangle of all curves."""
    alpha, beta = ([result.box.alpha_high], [result.box.beta_high]) if result.box else ([], [])
    if (curves := getattr(result, "curves", None)) and curves.upper_bound:
        alpha, beta = alpha + curves.alpha, beta + curves.upper_bound
    points = np.array([alpha, beta], float)
    inside = points[:, (points.min(axis=0, initial=1) > 0) & (points.sum(axis=0) < 1)]
    return inside[0], inside[1]


def _rho_lower(alpha: Floats, beta: Floats) -> float:
    """No test has a larger Rényi divergence than the mechanism, whose own is at most ρ times the order."""
    p, q = np.log([alpha, 1 - alpha]), np.log([1 - beta, beta])
    rho = 0.0
    for first, second in ((p, q), (q, p)):
        terms = [_RENYI_ORDERS * first[k] + (1 - _RENYI_ORDERS) * second[k] for k in (0, 1)]
        divergence = np.logaddexp(*terms) / (_RENYI_ORDERS - 1)
        rho = max(rho, float((divergence / _RENYI_ORDERS).max(initial=0.0)))
    return rho
