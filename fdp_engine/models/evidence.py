"""The evidence behind a verdict, in enough detail to recompute it. docs/guarantee.md shows how."""

from typing import Literal

from fdp_engine.models.values import Value

DecidingTest = Literal["box", "region", "ranks", "e_value"]


class Region(Value):
    """A joint confidence region for the error rates (α, β) of the witness's event.

    It is a staircase: the true rates lie below and to the left of at least one corner. It refutes a claim
    when every corner lies below the claimed curve.
    """

    gamma: float
    """The probability that the region misses the true rates."""
    alpha: list[float]
    """The corners' α, rising."""
    beta: list[float]
    """The corners' β, falling."""
    alpha_levels: list[float]
    """The level at which each `alpha` is the one-sided Clopper–Pearson bound on the witness's hits on D."""
    beta_levels: list[float]
    """The same for each `beta` and the witness's misses on D′."""


class RankTest(Value):
    """A test of the claim on the order of both sides' scores. It refutes when `p_value` ≤ `gamma`.

    The points (`ranks` / (`n` + 1), 1 − `counts` / `n_prime`) are the observed trade-off curve.
    """

    score: str
    """In words, what the outputs were ranked by."""
    n: int
    n_prime: int
    ranks: list[int]
    counts: list[int]
    """How many outputs on D′ score above the output on D of each rank. Rank 1 is the highest score."""
    weights: list[list[float]]
    offsets: list[float]
    """The statistic is the largest of `weights[i]` · `counts` − `offsets[i]`."""
    p_value: float
    gamma: float
    """This test's share of the audit's γ."""
    simulations: int
    """How many simulated data sets the p-value rests on; 0 if it is an analytic bound."""
    seed: int
    """The seed of the simulation."""
    event: str
    """The most telling threshold. It was chosen on the rows that it counts, so it flatters the leak."""
    hits: int
    hits_prime: int


class Evidence(Value):
    """The tests that an audit ran besides its box, and which test refuted the claim."""

    decided_by: DecidingTest | None = None
    """Unset unless the verdict is `violation`."""
    region: Region | None = None
    """Unset where the sides may depend on each other, since only the box is valid then."""
    rank_test: RankTest | None = None
    """Set where the verdict rests on it."""
