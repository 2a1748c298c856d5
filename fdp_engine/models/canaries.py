"""The settings and the findings of an audit of one training run."""

from typing import Literal

from fdp_engine.models.values import Value

Higher = Literal["included", "excluded"]
Adjacency = Literal["add_remove", "replace"]
GuessKind = Literal["both", "top", "bottom"]


class Guesses(Value):
    """One set of guesses at the coins, and how many of them were right."""

    kind: GuessKind
    """`top` guesses "in" for the canaries that look most included, `bottom` "out" for those that look
    least so, and `both` makes half of its guesses at each end."""
    guesses: int
    right: int
    allowed: int | None = None
    """More right guesses than this refute the claim. Null without a claim."""
    gamma: float
    """The set's share of γ."""


class CanaryFindings(Value):
    """What the canaries of one training run showed."""

    count: int
    included: int
    higher: Higher
    """Which canaries were declared to score higher."""
    adjacency: Adjacency
    sets: list[Guesses]
    decisive: int
    """The position in `sets` of the one that tells most against the claim."""
    mu_ceiling: float
    """No scores could have given a larger `bounds.mu_lower`."""
    commitment: str | None = None
    """The plan's commitment. Null if the user drew the coins."""
    seed: str | None = None
    """The plan's 256-bit seed in hexadecimal. Anyone can recompute the coins and the commitment from it."""


class CanaryReach(Value):
    """What a number of canaries could show at best, which is when their scores give every coin away."""

    refutable: bool | None
    """Whether such scores would refute the claim. Null without a claim."""
    canaries_needed: int | None
    """If they would not, about the least number of canaries that could. Null if no practical number can."""
    mu_ceiling: float
    epsilon_ceiling: float
    delta: float
    summary: str
