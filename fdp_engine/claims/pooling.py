"""Members of a composition whose parameters add up, so that they need no convolution."""

import math
from collections import Counter

import numpy as np

from fdp_engine.claims.base import BaseClaim
from fdp_engine.claims.closed_forms import GaussianClaim
from fdp_engine.claims.renyi import RDPClaim, ZCDPClaim
from fdp_engine.models.values import Floats

VACUOUS = 1e6
"""A μ or a ρ this large already allows the outputs to be told apart for certain."""


def pool_gaussian_and_zcdp(members: Counter[BaseClaim]) -> Counter[BaseClaim]:
    """μ² adds up exactly under composition, and so does ρ."""
    pooled: Counter[BaseClaim] = Counter()
    mu = rho = 0.0
    for member, times in members.items():
        if isinstance(member, GaussianClaim):
            mu = math.hypot(mu, member.mu * math.sqrt(times))
        elif isinstance(member, ZCDPClaim):
            rho += member.rho * times
        else:
            pooled[member] = times
    if rho:
        pooled[ZCDPClaim(rho=min(rho, VACUOUS))] = 1
    if mu or not pooled:
        pooled[GaussianClaim(mu=min(mu, VACUOUS))] = 1
    return pooled


def pool_rdp(members: Counter[BaseClaim]) -> Counter[BaseClaim]:
    """Rényi bounds add up, order by order, among the claims that list the same orders."""
    pooled: Counter[BaseClaim] = Counter()
    totals: dict[tuple[float, ...], Floats] = {}
    for member, times in members.items():
        if isinstance(member, RDPClaim):
            totals[member.orders] = totals.get(member.orders, 0) + times * np.minimum(
                member.epsilons, VACUOUS
            )
        else:
            pooled[member] = times
    pooled.update(RDPClaim(orders=orders, epsilons=total.tolist()) for orders, total in totals.items())
    return pooled
