"""How far a live audit has come."""

from collections.abc import Callable

from fdp_engine.models.values import Value


class Status(Value):
    """A snapshot of an audit that is calling a mechanism."""

    stage: str
    fraction: float
    """The finished share of the audit, as `progress` hears it."""
    runs: int
    """Runs per side so far, pilot runs included. If the sides differ, the larger number."""
    planned_runs: int
    """The most runs per side that the audit may take."""
    evidence: float | None = None
    """The e-value so far. Only `sequential` has one, and only once the pair is chosen."""
    evidence_needed: float | None = None
    """The e-value at which the claim is refuted: 1/γ."""
    seconds_left: float | None = None
    """An estimate of the time until the budget is spent. A violation may end the audit sooner."""


StatusCallback = Callable[[Status], None]
"""Receives each snapshot. An exception from it ends the audit."""
