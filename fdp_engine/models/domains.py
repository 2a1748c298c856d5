"""The values that one column of a table may hold."""

from typing import Self

from pydantic import Field, JsonValue, StrictFloat, StrictInt, StrictStr, model_validator

from fdp_engine.models.values import Value

HUGE = 1e300
"""The largest number in a generated dataset. Sums of a few of them are still finite."""

Number = StrictInt | StrictFloat


class ColumnDomain(Value):
    """Either a range, with both ends included, or a list of values."""

    low: Number | StrictStr | None = None
    """A number, or for a column of dates a date such as 2024-01-31."""
    high: Number | StrictStr | None = None
    values: list[JsonValue] | None = Field(None, min_length=1, max_length=100_000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.low, self.high
        if [low is not None, high is not None] != [self.values is None] * 2:
            raise ValueError("give either both low and high, or values")
        if isinstance(low, str) != isinstance(high, str):
            raise ValueError("low and high must be two numbers or two dates")
        if (
            isinstance(low, int | float)
            and isinstance(high, int | float)
            and not -HUGE <= low <= high <= HUGE
        ):
            raise ValueError(f"low must not be above high, and both must be within ±{HUGE:g}")
        return self
