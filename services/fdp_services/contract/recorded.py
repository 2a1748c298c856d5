"""The source `result`: an audit that ran on the client, which the server only records."""

from typing import Any, Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from fdp_engine import AuditResult
from fdp_engine.internal import Value

_YEAR_SECONDS = 365 * 24 * 3600
_LARGEST_BOUND = 1e100
"""Far above any bound that an audit can certify, and far enough below overflow to scale a chart."""


class RecordedFailure(Value):
    """Why an audit on the client gave no result."""

    code: str = Field(pattern="^[a-z][a-z0-9_]{0,63}$")
    message: str = Field(min_length=1, max_length=100_000)


class RecordedResult(Value):
    """The outcome of an audit that ran on the client. The server cannot check it, and marks it so."""

    type: Literal["result"]
    result: AuditResult | None = Field(None, repr=False)
    error: RecordedFailure | None = None
    """In place of `result`, for an audit that failed."""
    origin: dict[str, JsonValue] = Field(default_factory=dict)
    """What was audited, such as `{"function": "stats:count"}`. It is shown, so leave secrets out."""
    seconds: float = Field(0.0, ge=0, le=_YEAR_SECONDS)
    """How long the audit took."""

    @field_validator("result")
    @classmethod
    def _could_come_from_an_audit(cls, result: AuditResult | None) -> AuditResult | None:
        if result is not None:
            _check_curves(result)
            _check_figures(result)
        return result

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        if (self.result is None) == (self.error is None):
            raise ValueError("give either result, as the library returned it, or error")
        return self

    def echo(self) -> dict[str, Any]:
        return {"type": self.type, "origin": self.origin}


def _check_curves(result: AuditResult) -> None:
    alpha = result.curves.alpha
    if len(alpha) < 2 or alpha != sorted(alpha):
        raise ValueError("curves.alpha must hold two or more numbers in rising order")
    for name in ("alpha", "estimate", "claim", "upper_bound"):
        curve = getattr(result.curves, name)
        if curve is not None and (len(curve) != len(alpha) or min(curve) < 0 or max(curve) > 1):
            raise ValueError(f"curves.{name} must hold one number from 0 to 1 for each α")


def _check_figures(result: AuditResult) -> None:
    """Lists and charts show these beside other audits' figures, so one record must not spoil them."""
    if not 1e-30 <= result.gamma <= 0.5:
        raise ValueError("gamma must be from 1e-30 to 0.5")
    if not 0 <= result.seed < 2**63:
        raise ValueError("seed must be from 0 to 2^63 - 1")
    if bounds := result.bounds:
        if not 0 < bounds.delta < 1:
            raise ValueError("bounds.delta must lie between 0 and 1")
        if not all(0 <= bound <= _LARGEST_BOUND for bound in (bounds.mu_lower, bounds.epsilon_lower)):
            raise ValueError(f"bounds.mu_lower and bounds.epsilon_lower must be from 0 to {_LARGEST_BOUND:g}")
