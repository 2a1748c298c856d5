"""Canary plans: the coins of a one-run audit, which the server draws, commits to and later reveals."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field, StrictInt, StrictStr, model_validator

from fdp_engine import CanaryPlan, Claim, plan_canaries
from fdp_engine.internal import Adjacency, CanaryId, CanaryReach, Gamma, Higher, Value
from fdp_services.contract.ids import ID_PATTERN
from fdp_services.contract.schemas import LabelKey, LabelValue, Name

MAX_CANARIES = 2_000_000
"""The API process draws the coins whenever they are asked for, at about two seconds a million."""


class PlanOptions(Value):
    delta: float = Field(1e-5, gt=0, lt=1, strict=True)
    """The δ at which `bounds.epsilon_lower` is stated."""


class PlanTerms(Value):
    """What is fixed before training, besides the canaries."""

    name: Name | None = None
    """The audit's name, unless its request gives another."""
    labels: dict[LabelKey, LabelValue] = Field({}, max_length=32)
    """The audit gets these, and those of its request."""
    claim: Claim | None = None
    """Unset, the audit gives bounds and no verdict."""
    gamma: Gamma = 0.05
    """A true claim is called a violation with at most this probability."""
    higher: Higher = "included"
    """Which canaries are expected to score higher: `excluded` for a loss."""
    adjacency: Adjacency = "add_remove"
    """`add_remove` if a coin includes or omits its canary, `replace` if it picks one of two records."""
    options: PlanOptions = PlanOptions()

    def draw(self, canaries: int | list[CanaryId], seed: str | None = None) -> CanaryPlan:
        """The engine's plan: a new one, or that of an earlier seed. Raises `InputError`."""
        return plan_canaries(
            canaries,
            self.claim,
            higher=self.higher,
            adjacency=self.adjacency,
            gamma=self.gamma,
            delta=self.options.delta,
            seed=seed,
        )


class CanaryPlanRequest(PlanTerms):
    """The canaries of one training run, and the claim to check."""

    count: int | None = Field(None, ge=2, le=MAX_CANARIES, strict=True)
    """The number of canaries, which get the ids 0, 1, 2 and so on."""
    ids: list[StrictInt | StrictStr] | None = Field(None, min_length=2, max_length=MAX_CANARIES, repr=False)
    """In place of `count`. Ids are told apart by their text, so 7 and "7" are the same."""

    @model_validator(mode="after")
    def _counted_or_named(self) -> Self:
        if (self.count is None) == (self.ids is None):
            raise ValueError("give either count, the number of canaries, or the list of their ids")
        return self


class StoredPlan(PlanTerms):
    """A plan as the server keeps it."""

    id: str
    count: int
    commitment: str
    """The SHA-256 of the seed, the ids and the settings."""
    reach: CanaryReach
    """What so many canaries could refute at best."""
    status: Literal["open", "scored"]
    """A plan accepts scores once."""
    created_at: datetime
    scored_at: datetime | None = None
    audit_id: str | None = None
    """The audit of its scores. It stays here even if that audit is deleted."""
    seed: str | None = None
    """The seed of the coins, which is revealed once the scores are accepted."""


class CanaryPlanPage(Value):
    items: list[StoredPlan]
    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last."""


class PlanFilter(Value):
    limit: int = Field(50, ge=1, le=200)
    cursor: str | None = Field(None, pattern=f"^{ID_PATTERN}$")
    """The previous page's `next_cursor`."""
