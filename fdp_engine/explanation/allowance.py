"""The most that noise of a known family may leak under a claim."""

import numpy as np
from scipy.special import ndtri

from fdp_engine.claims import BaseClaim, DPClaim, LaplaceClaim
from fdp_engine.models.values import Floats

_ALPHA = np.concatenate([np.logspace(-12, -2, 80, endpoint=False), np.linspace(0.01, 0.5, 100)])


def is_pure(claim: BaseClaim) -> bool:
    """Whether the claim bounds the likelihood ratio everywhere, which Gaussian noise never does."""
    return isinstance(claim, LaplaceClaim) or (isinstance(claim, DPClaim) and not claim.delta)


def laplace_epsilon(alpha: Floats, beta: Floats) -> Floats:
    """The ε of the Laplace curve through each point."""
    steep = np.log(np.maximum((1 - beta) / alpha, (1 - alpha) / beta))
    return np.where(np.maximum(alpha, beta) < 0.5, -np.log(4 * alpha * beta), steep)


def gaussian_mu(alpha: Floats, beta: Floats) -> Floats:
    """The μ of the Gaussian curve through each point."""
    return -ndtri(alpha) - ndtri(beta)


class Allowance:
    """The largest shift, in units of the noise's scale, that meets the claim."""

    def __init__(self, claim: BaseClaim) -> None:
        beta = claim.tradeoff(_ALPHA)
        # Where the claim is at 0, it allows anything. Near 1, rounding hides what it allows.
        told = (beta > 0) & (beta < 1 - 1e-11)
        alpha, beta = _ALPHA[told], beta[told]
        self.laplace = float(laplace_epsilon(alpha, beta).min(initial=np.inf))
        self.gaussian = 0.0 if is_pure(claim) else float(gaussian_mu(alpha, beta).min(initial=np.inf))
        self.central = float(gaussian_mu(alpha, beta)[alpha >= 0.01].min(initial=np.inf))
        """The μ that the claim allows away from its tails."""
