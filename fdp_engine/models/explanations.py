"""What leaks in a violation, and why. None of it is certified, and none of it bears on the verdict."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from fdp_engine.models.values import Value

CauseCode = Literal[
    "too_little_noise",
    "no_noise",
    "noise_depends_on_data",
    "one_sided_value",
    "shape_or_order",
    "shared_noise",
    "fails_on_one_dataset",
]


class LeakingField(Value):
    """One field of the output, and how much it gives away. An estimate, not certified."""

    name: str
    leak: float
    """What the ranking goes by: roughly the ε that the field shows, read cautiously from some of the runs."""
    finding: str
    """How the field differs between the two sides, in a line."""
    certified: Literal[False] = False


class Cause(Value):
    """A likely cause of the violation. A guess from the samples, not certified."""

    code: CauseCode
    message: str
    """What the samples show, and what to look for in the code."""
    noise_factor: float | None = None
    """For `too_little_noise`, roughly the factor by which the noise's scale must grow to meet the claim."""
    certified: Literal[False] = False


class Histogram(Value):
    """Both sides' distributions of one quantity, as shares of the runs.

    `d` and `d_prime` hold one share for each interval between `edges`, and then one for each of `categories`.
    """

    name: str
    edges: list[float] = Field(max_length=200)
    categories: list[str] = Field(max_length=20)
    d: list[float]
    d_prime: list[float]

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if len(self.edges) == 1 or any(high / 2 - low / 2 <= 0 for low, high in pairwise(self.edges)):
            raise ValueError("edges must be empty, or two or more numbers in rising order")
        bars = max(len(self.edges) - 1, 0) + len(self.categories)
        if any(
            len(side) != bars or not all(0 <= share <= 1 for share in side) for side in (self.d, self.d_prime)
        ):
            raise ValueError(
                "d and d_prime must each hold a share from 0 to 1 for each interval and category"
            )
        return self


class Explanation(Value):
    """Where to start looking for the fault. Read from the samples after the verdict, and not certified."""

    fields: list[LeakingField] = Field(default_factory=list)
    """The fields that give the most away, the worst first."""
    causes: list[Cause] = Field(default_factory=list)
    """The likeliest first."""
    histogram: Histogram | None = None
    """Of the worst field, or of the combination of fields that leaks."""
    certified: Literal[False] = False
