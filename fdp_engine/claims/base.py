"""What every claim offers, and the field types that claims share."""

from abc import abstractmethod
from functools import lru_cache, partial
from typing import Annotated, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, ConfigDict, Field

from fdp_engine.claims.polygon import Lines, Polygon, trace
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats, Value

# Covers the floating-point error of a profile and of the curve that it is compared with.
_DELTA_MARGIN = 1e-14
# Short of where e^ε overflows. A profile falls with ε, so reading it early errs upwards.
_MAX_EPSILON = 670.0


def _plain_number(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _whole_number(value: Any) -> Any:
    """JSON does not tell 1e4 from 10000."""
    value = _plain_number(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


NUMBER = BeforeValidator(_plain_number)
WHOLE_NUMBER = BeforeValidator(_whole_number)
NonNegative = Annotated[float, Field(ge=0, strict=True), NUMBER]
Positive = Annotated[float, Field(gt=0, strict=True), NUMBER]
Probability = Annotated[float, Field(ge=0, le=1, strict=True), NUMBER]


def _require_type(schema: dict[str, Any]) -> None:
    """A class knows its own `type`, but JSON has to state it."""
    schema["required"] = ["type", *(name for name in schema.get("required", ()) if name != "type")]


class BaseClaim(Value):
    """A promise that no test tells M(D) from M(D′) with errors (α, β) below a curve f."""

    model_config = ConfigDict(json_schema_extra=_require_type)

    @overload
    def tradeoff(self, alpha: float) -> float: ...
    @overload
    def tradeoff(self, alpha: ArrayLike) -> Floats: ...
    def tradeoff(self, alpha: ArrayLike) -> Floats | float:
        """The claimed curve f: the least type II error of any test whose type I error is α.

        A curve that is computed numerically is rounded towards less privacy.

        Args:
            alpha: A number or an array. Values outside [0, 1] are clipped.

        Raises:
            InputError: `alpha` holds NaN.
        """
        points = np.clip(_numbers("alpha", alpha), 0, 1)
        with np.errstate(divide="ignore", over="ignore"):
            return _shaped_like(alpha, np.clip(self._beta(points), 0, 1 - points))

    @overload
    def delta_at(self, eta: float) -> float: ...
    @overload
    def delta_at(self, eta: ArrayLike) -> Floats: ...
    def delta_at(self, eta: ArrayLike) -> Floats | float:
        """A δ with Q(S) ≤ η·P(S) + δ for every event S: the largest 1 − f(α) − η·α, rounded up by 10⁻¹⁴.

        Args:
            eta: A number or an array, at least 0. At η = e^ε the result is the δ of (ε, δ)-DP.

        Raises:
            InputError: `eta` is negative or NaN.
        """
        slopes = _numbers("eta", eta)
        if (slopes < 0).any():
            raise InputError(f"eta must be at least 0, but is {slopes.min():g}")
        steep = slopes >= 1
        flat = slopes[~steep]
        delta = np.empty_like(slopes)
        with np.errstate(divide="ignore", over="ignore"):
            epsilon = np.minimum(np.abs(np.log(slopes)) * (1 - 4e-16), _MAX_EPSILON)
            delta[steep] = self._profile(epsilon[steep], swapped=False)
            delta[~steep] = 1 - flat + flat * self._profile(epsilon[~steep], swapped=True)
        return _shaped_like(eta, np.clip(delta + _DELTA_MARGIN, 0, 1))

    @overload
    def chord_gap(self, alpha: float) -> float: ...
    @overload
    def chord_gap(self, alpha: ArrayLike) -> Floats: ...
    def chord_gap(self, alpha: ArrayLike) -> Floats | float:
        """How far below f the claim could lie, were the points of each `curve` in it joined smoothly.

        Args:
            alpha: A number or an array. Values outside [0, 1] are clipped.

        Raises:
            InputError: `alpha` holds NaN.
        """
        with np.errstate(divide="ignore", over="ignore"):
            return _shaped_like(alpha, np.maximum(self._gap(np.clip(_numbers("alpha", alpha), 0, 1)), 0))

    @abstractmethod
    def describe(self) -> str:
        """A short phrase for people."""

    @abstractmethod
    def _beta(self, alpha: Floats) -> Floats:
        """The curve, before it is clipped to [0, 1 − α]."""

    @abstractmethod
    def _profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        """The privacy profile of `_beta`'s curve, or of its inverse, for ε ≥ 0."""

    def _kinks(self) -> Floats:
        """The ε at which the profile is known to bend."""
        return np.empty(0)

    def _build_polygon(self) -> Polygon:
        """A polygon on or just below the curve. A claim that is not symmetric must trace both ways."""
        return Polygon.above(self._traced(swapped=False))

    def _traced_both_ways(self) -> Polygon:
        return Polygon.above(self._traced(swapped=False), self._traced(swapped=True))

    def _traced(self, *, swapped: bool) -> Lines:
        return trace(partial(self._profile, swapped=swapped), self._kinks())

    def _cost(self) -> float:
        """Roughly the milliseconds that `_build_polygon` takes at worst, known without any accounting."""
        return 5

    def _uses(self) -> int:
        """How many mechanisms are composed in the claim. Rounding errors grow with it."""
        return 1

    def _lowered(self) -> "BaseClaim":
        """The claim with each `curve` in it sunk below every convex curve through its points."""
        return self

    def _gap(self, alpha: Floats) -> Floats:
        lowered = self._lowered()
        return np.zeros_like(alpha) if lowered == self else self.tradeoff(alpha) - lowered.tradeoff(alpha)


class NumericalClaim(BaseClaim):
    """A claim with no closed form. Its curve and its profile are read from one polygon."""

    @abstractmethod
    def _build_polygon(self) -> Polygon: ...

    def _beta(self, alpha: Floats) -> Floats:
        return polygon_of(self).beta(alpha)

    def _profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        return polygon_of(self).profile(epsilon, swapped=swapped)


@lru_cache(maxsize=64)
def polygon_of(claim: BaseClaim) -> Polygon:
    with np.errstate(divide="ignore", over="ignore"):
        return claim._build_polygon()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _numbers(name: str, values: ArrayLike) -> Floats:
    numbers = np.asarray(values, dtype=np.float64).ravel()
    if np.isnan(numbers).any():
        raise InputError(f"{name} must be a number, but is NaN")
    return numbers


def _shaped_like(given: ArrayLike, values: Floats) -> Floats | float:
    shape = np.shape(given)
    return values.reshape(shape) if shape else float(values[0])
