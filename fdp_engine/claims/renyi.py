"""Rényi DP and zCDP, turned into all that they imply about tests and no more.

A test with errors (α, β) turns the pair into two coins, whose Rényi divergences can be no larger than the
pair's. The coins are a pair themselves, so that condition is all there is (Zhu, Dong and Wang, "Optimal
Accounting of Differential Privacy via Characteristic Function", 2022). Each order's condition is convex in
(α, β), so its linearisation at any point is a valid line: the searches below only make the lines tight.
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expit

from fdp_engine.claims.base import NUMBER, NonNegative, NumericalClaim, counted
from fdp_engine.claims.polygon import MAX_LOSS, Polygon
from fdp_engine.models.values import Floats, Ints

MAX_ORDERS = 1_000
Order = Annotated[float, Field(gt=1, le=1e12, strict=True), NUMBER]

# Where lines touch the curve, from α = ½ into the tail. Symmetry gives the other half.
_ALPHA = expit(1 - np.geomspace(1, MAX_LOSS, 2000))
# A divergence this large already allows the outputs to be told apart for certain.
_VACUOUS = 1e4
_PERFECT = (np.zeros(1), np.zeros(1))


class ZCDPClaim(NumericalClaim):
    """Zero-concentrated DP: the Rényi divergence of every order is at most ρ times the order."""

    type: Literal["zcdp"] = "zcdp"
    rho: NonNegative

    def describe(self) -> str:
        return f"zCDP with ρ = {self.rho:g}"

    def _build_polygon(self) -> Polygon:
        if not self.rho:
            return Polygon.above(_PERFECT)
        rho = min(self.rho, _VACUOUS)
        # Each α has its own best order: zoom in on log(order − 1).
        centre, reach = np.full(len(_ALPHA), 2.0), 16.0
        for _ in range(6):
            candidates = centre[:, None] + np.linspace(-reach, reach, 9)
            powers = np.exp(candidates)
            log_odds, best = _boundary(powers, rho * (1 + powers))
            centre, reach = candidates[np.arange(len(best)), best], reach / 4
        return _tangents(log_odds, np.exp(centre), rho * (1 + np.exp(centre)))

    def _cost(self) -> float:
        return 80


class RDPClaim(NumericalClaim):
    """Rényi DP: the divergence of each order, in both directions, is at most its ε."""

    type: Literal["rdp"] = "rdp"
    orders: tuple[Order, ...] = Field(min_length=1, max_length=MAX_ORDERS, fail_fast=True)
    epsilons: tuple[NonNegative, ...] = Field(min_length=1, max_length=MAX_ORDERS, fail_fast=True)

    @model_validator(mode="after")
    def _has_one_epsilon_per_order(self) -> Self:
        if len(self.orders) != len(self.epsilons):
            raise ValueError(
                f"orders has {len(self.orders)} values but epsilons has {len(self.epsilons)}: "
                "give one epsilon per order"
            )
        return self

    def describe(self) -> str:
        if len(self.orders) == 1:
            return f"Rényi DP of order {self.orders[0]:.12g} with ε = {self.epsilons[0]:g}"
        return f"Rényi DP at {counted(len(self.orders), 'order')}"

    def _build_polygon(self) -> Polygon:
        if not min(self.epsilons):
            return Polygon.above(_PERFECT)
        powers, epsilons = np.array(self.orders) - 1, np.minimum(self.epsilons, _VACUOUS)
        log_odds, best = _boundary(powers, epsilons)
        return _tangents(log_odds, powers[best], epsilons[best])

    def _cost(self) -> float:
        return 10 + 1.5 * len(self.orders)


def _log_ratios(log_odds: Floats) -> tuple[Floats, Floats]:
    """log Q/P of rejecting and of accepting, for a test whose odds of rejecting rise by e^log_odds."""
    accept = -np.log1p(_ALPHA * np.expm1(log_odds))
    return accept + log_odds, accept


def _boundary(powers: Floats, epsilons: Floats) -> tuple[Floats, Ints]:
    """For each α, the log odds ratio at which a test first breaks a bound, and which bound that is.

    `powers` holds the orders less one, on its last axis.
    """

    def share_of_bound(log_odds: Floats) -> Floats:
        """The coins' Rényi divergence of each order, over what the claim allows."""
        reject, accept = (ratio[:, None] for ratio in _log_ratios(log_odds))
        alpha, exponent = _ALPHA[:, None], powers * reject
        moment = alpha * np.exp(reject) * np.expm1(np.minimum(exponent, 600))
        moment += (1 - alpha) * np.exp(accept) * np.expm1(powers * accept)
        return (np.log1p(moment) + np.maximum(exponent - 600, 0)) / powers / epsilons

    low, high = np.full(len(_ALPHA), 1e-10), np.full(len(_ALPHA), 2 * MAX_LOSS)
    for _ in range(28):
        middle = np.sqrt(low * high)
        broken = share_of_bound(middle).max(axis=1) > 1
        low, high = np.where(broken, low, middle), np.where(broken, middle, high)
    return high, share_of_bound(high).argmax(axis=1)


def _tangents(log_odds: Floats, power: Floats, epsilon: Floats) -> Polygon:
    """The lines that q^a·p^(1−a) ≥ a·r^(a−1)·q − (a−1)·r^a·p gives, with each outcome's own ratio r."""
    reject, accept = _log_ratios(log_odds)
    spread = -(1 + power) * np.expm1(-power * log_odds)
    slope = reject + np.log(-power * np.expm1(-(1 + power) * log_odds) / spread)
    budget = -np.exp(power * (epsilon - reject)) * np.expm1(-power * epsilon)
    shortfall = -np.exp(-power * reject) * np.expm1(power * accept + np.log1p(-power * np.expm1(accept)))
    delta = (budget + shortfall) / spread
    # A line flatter than −1 still holds at ε = 0.
    return Polygon.above((np.maximum(slope, 0) * (1 + 1e-14), delta * (1 + 1e-14)))
