"""The claims whose curve is a formula (Dong, Roth and Su, "Gaussian Differential Privacy", 2022)."""

from typing import Literal

import numpy as np
from scipy.special import erfcx, expit, ndtr, ndtri

from fdp_engine.claims.base import BaseClaim, NonNegative, Probability
from fdp_engine.models.values import Floats


class GaussianClaim(BaseClaim):
    """Gaussian DP: no easier to tell apart than N(0, 1) and N(μ, 1)."""

    type: Literal["gdp"] = "gdp"
    mu: NonNegative

    def describe(self) -> str:
        return f"Gaussian DP with μ = {self.mu:g}"

    def _beta(self, alpha: Floats) -> Floats:
        return ndtr(-ndtri(alpha) - self.mu) if self.mu else 1 - alpha

    def _profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        if not self.mu:
            return np.zeros_like(epsilon)
        near, far = epsilon / self.mu - self.mu / 2, epsilon / self.mu + self.mu / 2
        # Φ(−near) − e^ε·Φ(−far), with the second term in a form that cannot overflow.
        return np.maximum(ndtr(-near) - np.exp(-(near**2) / 2) * erfcx(far / np.sqrt(2)) / 2, 0)


class DPClaim(BaseClaim):
    """(ε, δ)-DP."""

    type: Literal["dp"] = "dp"
    epsilon: NonNegative
    delta: Probability = 0.0

    def describe(self) -> str:
        if self.delta:
            return f"(ε = {self.epsilon:g}, δ = {self.delta:g})-DP"
        return f"(ε = {self.epsilon:g})-DP"

    def _beta(self, alpha: Floats) -> Floats:
        steep = 1 - self.delta - _times_exp(alpha, self.epsilon)
        return np.maximum(steep, np.exp(-self.epsilon) * (1 - alpha - self.delta))

    def _profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        pure = -np.expm1(np.minimum(epsilon - self.epsilon, 0)) * expit(self.epsilon)
        return self.delta + (1 - self.delta) * pure

    def _kinks(self) -> Floats:
        return np.array([self.epsilon])


class LaplaceClaim(BaseClaim):
    """The Laplace mechanism's own curve, which promises more than ε-DP does."""

    type: Literal["laplace"] = "laplace"
    epsilon: NonNegative

    def describe(self) -> str:
        return f"the Laplace curve with ε = {self.epsilon:g}"

    def _beta(self, alpha: Floats) -> Floats:
        scaled = _times_exp(alpha, self.epsilon)
        left = np.where(scaled < 0.5, 1 - scaled, 0.25 / scaled)
        return np.where(alpha <= 0.5, left, np.exp(-self.epsilon) * (1 - alpha))

    def _profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        return -np.expm1(np.minimum(epsilon - self.epsilon, 0) / 2)

    def _kinks(self) -> Floats:
        return np.array([self.epsilon])


def _times_exp(alpha: Floats, epsilon: float) -> Floats:
    """α·e^ε, in two halves, because e^ε can overflow where the product does not."""
    half = np.where(alpha > 0, np.exp(epsilon / 2), 0)
    return alpha * half * half
