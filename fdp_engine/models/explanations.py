"""What leaks in a violation, and why. None of it is certified, and none of it bears on the verdict."""

from typing import Literal

from pydantic import Field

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
    """One field of the output, and how much it gives away on its own. An estimate, not certified."""

    name: str
    leak: float
    """The total variation distance between the two sides: 0 if they look alike, 1 if they never do."""
    certified: Literal[False] = False


class Cause(Value):
    """A likely cause of the violation. A guess from the samples, not certified."""

    code: CauseCode
    message: str
    """What the samples show, and what to look for in the code."""
    noise_factor: float | None = None
    """For `too_little_noise`, roughly the factor by which the noise's scale must grow to meet the claim."""
    certified: Literal[False] = False


class Explanation(Value):
    """Where to start looking for the fault. Read from the samples after the verdict, and not certified."""

    fields: list[LeakingField] = Field(default_factory=list)
    """The fields that give the most away, the worst first."""
    causes: list[Cause] = Field(default_factory=list)
    """The likeliest first."""
    certified: Literal[False] = False
