"""Claims built from other claims: subsampling, composition, and DP-SGD, which is both.

They can hold any claim, themselves included, so the union `Claim` is defined here too. The subsampled curve
and the tensor product are those of Dong, Roth and Su, "Gaussian Differential Privacy" (2022).
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from fdp_engine.claims.base import (
    WHOLE_NUMBER,
    BaseClaim,
    NumericalClaim,
    Positive,
    Probability,
    counted,
    polygon_of,
)
from fdp_engine.claims.closed_forms import DPClaim, GaussianClaim, LaplaceClaim
from fdp_engine.claims.convolution import compose
from fdp_engine.claims.curve import CurveClaim
from fdp_engine.claims.faults import readable_faults
from fdp_engine.claims.polygon import MAX_LOSS, Polygon
from fdp_engine.claims.pooling import VACUOUS, pool_gaussian_and_zcdp, pool_rdp
from fdp_engine.claims.renyi import RDPClaim, ZCDPClaim
from fdp_engine.claims.toy_sgd import ToySGDClaim
from fdp_engine.models.values import Floats

# These limits keep the first use of any accepted claim within a few seconds. A cost is in milliseconds.
MAX_DEPTH = 8
MAX_PARTS = 1_000
MAX_USES = 10**7
MAX_COST = 4_000
Uses = Annotated[int, Field(ge=1, le=MAX_USES, strict=True), WHOLE_NUMBER]

# Roughly the milliseconds that a convolution takes, and that each distinct member adds to it.
_CONVOLUTION_COST, _COST_PER_MEMBER = 200, 15
_MAX_KINKS = 1_000  # More kinks make a subsampled curve a little more exact, and slower to trace.


class _NestedClaim(BaseClaim):
    """A claim that holds others, within the limits that bound the cost of evaluating it."""

    @model_validator(mode="before")
    @classmethod
    def _is_small_enough(cls, fields: Any) -> Any:
        level, parts = [fields], 0
        for _ in range(MAX_DEPTH):
            level = [inner for outer in level for inner in _inner_claims(outer)]
            parts += len(level)
            if parts > MAX_PARTS:
                raise ValueError(f"holds more than {MAX_PARTS:,} claims: state repeated ones with `times`")
        if level:
            raise ValueError(f"is nested more than {MAX_DEPTH} claims deep: flatten it")
        return fields

    @model_validator(mode="after")
    def _is_cheap_enough(self) -> Self:
        if self._uses() > MAX_USES:
            raise ValueError(
                f"composes {self._uses():,} mechanisms, but at most {MAX_USES:,} can be accounted for: "
                "state the total as one gdp, zcdp or rdp claim"
            )
        if self._cost() > MAX_COST:
            raise ValueError(
                f"would take {math.ceil(100 * self._cost() / MAX_COST)}% of the allowed work to evaluate: "
                "use fewer different claims, or state the total as one gdp, zcdp, rdp or curve claim"
            )
        return self


class SubsampledClaim(_NestedClaim):
    """A mechanism that meets `base`, run on a random part of the records."""

    type: Literal["subsampled"] = "subsampled"
    base: "Claim"
    """For the part without the differing record against the part with it, in that order."""
    rate: Probability
    """The probability that the differing record is in the part."""
    symmetric: bool = Field(True, strict=True)
    """Whether either dataset may be D. If not, it is rate·f + (1 − rate)·(1 − α)."""

    def describe(self) -> str:
        one_way = "" if self.symmetric else " (not symmetrised)"
        return f"{self.base.describe()}, subsampled at rate {self.rate:g}{one_way}"

    def _beta(self, alpha: Floats) -> Floats:
        if self.symmetric:
            return polygon_of(self).beta(alpha)
        return self.rate * self.base.tradeoff(alpha) + (1 - self.rate) * (1 - alpha)

    def _profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        if self.symmetric:
            return polygon_of(self).profile(epsilon, swapped=swapped)
        if not self.rate:
            return np.zeros_like(epsilon)
        # Q is now rate·Q + (1 − rate)·P, so Q(S) − e^ε·P(S) is a multiple of the base's at a larger ε.
        excess = np.expm1(epsilon)
        weight = self.rate - (1 - self.rate) * excess if swapped else np.full_like(excess, self.rate)
        delta, live = np.zeros_like(excess), weight > 0
        base_epsilon = np.minimum(np.log1p(excess[live] / weight[live]), 700)
        delta[live] = weight[live] * self.base._profile(base_epsilon, swapped=swapped)
        return delta

    def _kinks(self) -> Floats:
        # Their number doubles with each level. Tracing finds the rest, only less exactly.
        losses = np.minimum(self.base._kinks()[:_MAX_KINKS], MAX_LOSS)
        return np.abs(np.log1p(self.rate * np.expm1(np.append(losses, -losses))))

    def _build_polygon(self) -> Polygon:
        if self.symmetric:
            return polygon_of(self.model_copy(update={"symmetric": False})).symmetrized()
        return self._traced_both_ways()

    def _cost(self) -> float:
        return self.base._cost() + (25 if self.symmetric else 10)

    def _uses(self) -> int:
        return self.base._uses()

    def _lowered(self) -> BaseClaim:
        return self.model_copy(update={"base": self.base._lowered()})


class DPSGDClaim(NumericalClaim):
    """DP-SGD with Poisson sampling, for datasets that differ by adding or removing one record."""

    type: Literal["dpsgd"] = "dpsgd"
    noise_multiplier: Positive
    sample_rate: Probability
    steps: Uses

    def describe(self) -> str:
        return (
            f"DP-SGD with noise multiplier {self.noise_multiplier:g}, sample rate {self.sample_rate:g} "
            f"and {counted(self.steps, 'step')}"
        )

    def _build_polygon(self) -> Polygon:
        noise = GaussianClaim(mu=min(1 / self.noise_multiplier, VACUOUS))
        step = SubsampledClaim(base=noise, rate=self.sample_rate, symmetric=False)
        # The record is added in every step or removed in every step, so symmetry comes last.
        return _product(Counter({step: self.steps})).symmetrized()

    def _cost(self) -> float:
        return _CONVOLUTION_COST

    def _uses(self) -> int:
        return self.steps


class CompositionClaim(_NestedClaim, NumericalClaim):
    """Mechanisms that meet `claims`, all run on the same data, `times` times over."""

    type: Literal["composition"] = "composition"
    claims: tuple["Claim", ...] = Field(min_length=1, max_length=MAX_PARTS, fail_fast=True)
    times: Uses = 1

    def describe(self) -> str:
        parts = "; ".join(claim.describe() for claim in self.claims)
        if len(parts) > 120:
            parts = counted(len(self.claims), "claim")
        return f"the {f'{self.times:,}-fold ' if self.times > 1 else ''}composition of {parts}"

    def _members(self) -> Counter[BaseClaim]:
        """Each distinct claim with its number of uses, inner compositions unpacked."""
        members: Counter[BaseClaim] = Counter()
        for claim in self.claims:
            inner = claim._members() if isinstance(claim, CompositionClaim) else {claim: 1}
            members.update({member: times * self.times for member, times in inner.items()})
        return members

    def _accountings(self) -> tuple[list[Counter[BaseClaim]], float]:
        """Ways to account for the members, and their cost. Each is valid, so the best counts at every α."""
        members = pool_gaussian_and_zcdp(self._members())
        # Adding Rényi bounds is the tighter at low orders, and composing their curves at high ones.
        pooled = pool_rdp(members)
        cost = _product_cost(pooled)
        if pooled != members and (both := cost + _product_cost(members)) <= MAX_COST:
            return [members, pooled], both
        return [pooled], cost

    def _build_polygon(self) -> Polygon:
        first, *others = (_product(members) for members in self._accountings()[0])
        return first.highest(others[0]) if others else first

    def _cost(self) -> float:
        return self._accountings()[1]

    def _uses(self) -> int:
        return self.times * sum(claim._uses() for claim in self.claims)

    def _lowered(self) -> BaseClaim:
        return self.model_copy(update={"claims": tuple(claim._lowered() for claim in self.claims)})


_AnyClaim = (
    GaussianClaim
    | DPClaim
    | LaplaceClaim
    | SubsampledClaim
    | ToySGDClaim
    | CurveClaim
    | ZCDPClaim
    | RDPClaim
    | DPSGDClaim
    | CompositionClaim
)
Claim = Annotated[_AnyClaim, Field(discriminator="type"), readable_faults(get_args(_AnyClaim))]
"""Any claim, told apart by its `type`."""

SubsampledClaim.model_rebuild()
CompositionClaim.model_rebuild()


def _inner_claims(fields: Any) -> list[Any]:
    """What stands in a claim's `base` or `claims`, whether or not it has been validated."""
    if isinstance(fields, BaseClaim):
        fields = vars(fields)
    if not isinstance(fields, Mapping):
        return []
    claims = fields.get("claims")
    listed = list(claims[: MAX_PARTS + 1]) if isinstance(claims, list | tuple) else []
    return [fields["base"], *listed] if "base" in fields else listed


def _product(members: Counter[BaseClaim]) -> Polygon:
    polygons = [(polygon_of(member), times) for member, times in members.items()]
    return polygons[0][0] if members.total() == 1 else compose(polygons)


def _product_cost(members: Counter[BaseClaim]) -> float:
    return _CONVOLUTION_COST + sum(member._cost() + _COST_PER_MEMBER for member in members)
