"""The result of an audit. Attributes mirror the JSON, and every number is finite."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, JsonValue

from fdp_engine.models.canaries import CanaryFindings
from fdp_engine.models.evidence import Evidence
from fdp_engine.models.explanations import Explanation
from fdp_engine.models.options import Method
from fdp_engine.models.values import Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Verdict = Literal["violation", "no_violation", "inconclusive"]


class Pair(Value):
    """Two neighbouring datasets. Each is any JSON value."""

    d: JsonValue
    d_prime: JsonValue

    def like(self, base: Any) -> tuple[Any, Any]:
        """Both datasets in the type, columns and dtypes of `base`, as an entry of `pairs`.

        Args:
            base: The table, series, array or list of records that the audit started from.

        Raises:
            InputError: `base` cannot hold these datasets.
        """
        from fdp_engine.reporting.rebuilding import rebuilt  # It builds on this module.

        return rebuilt(self.d, base), rebuilt(self.d_prime, base)


class SampleCounts(Value):
    """Outputs used per side; for a mechanism, every run that was asked of it."""

    d: int
    d_prime: int


class Curves(Value):
    """Trade-off curves on one grid of α, dense in both tails."""

    alpha: list[float]
    estimate: list[float]
    claim: list[float] | None = None
    upper_bound: list[float] | None = None
    """The true curve lies on or below this one everywhere, with probability 1 − γ."""
    critical_alpha: float | None = None
    """Where the learning samples put the claim's weakest point: the plot's critical line."""


class Box(Value):
    """A confidence box for the error rates α = P(S) and β = 1 − Q(S) of one event S."""

    eta: float
    """The likelihood-ratio threshold that the event stands for."""
    alpha: float
    beta: float
    gamma: float
    """The probability that the upper corner (`alpha_high`, `beta_high`) fails to bound both rates."""
    alpha_low: float
    alpha_high: float
    beta_low: float
    beta_high: float


class Tally(Value):
    """How many of `n` outputs fell in an event."""

    hits: int
    n: int


class Witness(Value):
    """The box's event in words, and its counts on samples that played no part in choosing it."""

    event: str
    d: Tally
    d_prime: Tally


class Bounds(Value):
    """Lower bounds on the privacy loss that hold together with probability 1 − γ."""

    mu_lower: float
    epsilon_lower: float
    delta: float


class Comparison(Value):
    """The claim beside the audit's lower bound, in the claim's own terms."""

    claim: str
    """The claim in words."""
    parameter: Literal["epsilon", "mu", "rho"]
    """A claim that has no single parameter is stated as its ε at `delta`."""
    delta: float | None = None
    """The δ at which an ε is stated."""
    claimed: float | None
    """Null if the claim implies no finite ε at `delta`."""
    lower: float | None
    """A lower bound on the true value, with probability 1 − γ. It is at least `claimed` for a violation and
    at most `claimed` otherwise. Null if this parameter does not show what the audit found."""


class Fit(Value):
    """The Gaussian curve nearest the estimate in ℓ1, and its ε at `options.delta`. No guarantee."""

    mu: float
    epsilon: float


class Limits(Value):
    """What this many samples could not have seen."""

    epsilon_ceiling: float
    """No outputs, however well separated, could have given a larger `epsilon_lower`."""
    rarest_event: float | None
    """An event less likely than this may well have gone unseen. Null for `one_run`."""
    samples_needed: int | None = None
    """For `inconclusive`, the least number of samples per side (for `one_run`, of canaries in all) that
    could refute the claim. Null if no feasible number could."""


class Caveat(Value):
    """Something in a violation's samples that the way they were recorded could explain."""

    message: str
    """The column, the reason, and the verdict without it. It is also the first of the result's warnings."""
    columns: list[str] = Field(default_factory=list)
    """Empty for an output that is one value."""
    verdict_without: Verdict | None = None
    """Null if nothing is left to audit without it."""


class AuditResult(Value):
    """What an audit found. `no_violation` means not refuted, which is never proof of privacy."""

    verdict: Verdict | None
    summary: str
    method: Literal[Method, "one_run"]
    gamma: float
    seed: int
    engine_version: str
    samples: SampleCounts
    curves: Curves
    box: Box | None = None
    witness: Witness | None = None
    bounds: Bounds | None = None
    comparison: Comparison | None = None
    fit: Fit | None = None
    limits: Limits | None = None
    pair: Pair | None = None
    """For a mechanism, the pair of datasets that was audited."""
    difference: str | None = None
    """How the two datasets of `pair` differ, in a line."""
    e_value: float | None = None
    """For `sequential`, the evidence against the claim: 1/γ or more is a violation."""
    evidence: Evidence | None = None
    """Which test refuted the claim, and the figures from which to recompute it."""
    caveat: Caveat | None = None
    """For a violation that the way the samples were recorded could explain."""
    canaries: CanaryFindings | None = None
    """For `one_run`, the guesses at the canaries' coins."""
    explanation: Explanation | None = None
    """For a violation, what leaks and the likely causes. It is not certified."""
    warnings: list[str] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    """Facts about how the outputs were read, which cast no doubt on the verdict."""

    # The views below live in `reporting`, which builds on this module, so each imports it when called.

    def describe(self) -> str:
        """The verdict, its evidence, the warnings and the explanation, as the lines that `print` shows."""
        from fdp_engine.reporting.account import describe

        return describe(self)

    def plot(
        self,
        part: Literal["all", "curves", "field"] = "all",
        *,
        theme: Literal["light", "dark"] = "light",
        layout: Literal["wide", "tall"] = "wide",
    ) -> "Figure":
        """A matplotlib figure, which a notebook shows and `savefig` writes.

        Args:
            part: `"curves"` for the evidence, `"field"` for the two distributions of the field that leaks
                most, or `"all"` for whichever of the two the result has.
            theme: The colours.
            layout: `"tall"` stacks the panels for a narrow page.

        Raises:
            ImportError: matplotlib is not installed.
            InputError: `part` is `"field"`, and the result has no explanation.
        """
        from fdp_engine.reporting.plots import draw

        return draw(self, part=part, theme=theme, layout=layout)

    def _repr_html_(self) -> str:
        from fdp_engine.reporting.notebook import as_html

        return as_html(self)

    def __repr_args__(self) -> Iterator[tuple[str, object]]:
        """The curves alone would fill several screens."""
        yield from (("verdict", self.verdict), ("summary", self.summary))
        if self.warnings:
            yield "warnings", self.warnings

    def __str__(self) -> str:
        return self.describe()
