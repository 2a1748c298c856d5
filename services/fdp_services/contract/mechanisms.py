"""The team's view: each audit name, with how it stands now."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fdp_engine.internal import Caveat, Value, Verdict
from fdp_services.contract.schemas import AuditSummary, Label, Status, one_line

State = Literal["violation", "failed", "inconclusive", "no_violation", "estimate", "unaudited"]
"""In the order in which mechanisms are listed."""


class Outcome(Value):
    """How one audit ended."""

    id: str
    status: Status
    verdict: Verdict | None
    client_run: bool


class Mechanism(Value):
    """The audits that share a name, among those that the filter keeps."""

    name: str
    state: State
    """How its last finished audit ended, except that only `no_violation` ends a `violation`."""
    failing: bool
    """Whether the state is `violation` or `failed`."""
    failing_since: datetime | None
    """When the first audit of the present series of violations, or of failures, was submitted."""
    first_failing: str | None
    """That audit's id."""
    decided_by: Outcome | None
    """The audit that the state comes from."""
    warnings: list[str]
    """That audit's warnings."""
    caveat: Caveat | None
    """That audit's caveat, if the way its samples were recorded could explain the violation."""
    latest: AuditSummary
    """The newest audit, finished or not."""
    recent: list[Outcome]
    """Up to 12 audits that succeeded or failed, newest first."""


class MechanismPage(Value):
    items: list[Mechanism]
    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last."""
    total: int
    """How many mechanisms the filter keeps, on all pages."""
    failing: int
    """How many of them are failing."""


class MechanismFilter(Value):
    """Which mechanisms to list, and which of their audits count."""

    q: Annotated[str, Field(max_length=200), AfterValidator(one_line)] = ""
    """A part of the name, in any letter case."""
    label: list[Label] = Field([], max_length=8)
    """`key:value`. Only audits with this label count. It may be given several times."""
    limit: int = Field(50, ge=1, le=200)
    cursor: str | None = Field(None, pattern="^[0-5]-([0-9a-f]{2})+$", max_length=1602)
    """The previous page's `next_cursor`."""
