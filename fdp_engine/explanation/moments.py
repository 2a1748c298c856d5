"""The centre and the spread of every numeric feature, in a form that outliers do not upset."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.models.values import Floats, Ints

# Values are clipped this many widths of their middle 90% from the median. Laplace noise never reaches that
# far, and heavier tails, as of a ratio of noisy sums, are tamed.
_REACH = 3.0


@dataclass(frozen=True)
class Moments:
    """Of one side, with an entry for each column. A column with no finite value has zeros."""

    count: Ints
    mean: Floats
    deviation: Floats
    """The standard deviation."""
    spread: Floats
    """The mean distance from the median, which is the scale of Laplace noise."""
    at_an_end: Floats
    """The share of the values that equal the least or the greatest of them, whichever is more."""

    @classmethod
    def of(cls, ordered: Floats) -> "Moments":
        """`ordered` has a row for each column, sorted, with NaN last."""
        count = np.count_nonzero(~np.isnan(ordered), axis=1)
        divisor = np.maximum(count, 1)

        def quantile(level: float) -> Floats:
            places = np.round(level * (divisor - 1)).astype(int)[:, None]
            return np.nan_to_num(np.take_along_axis(ordered, places, axis=1))

        median, width = quantile(0.5), quantile(0.95) - quantile(0.05)
        reach = np.where(width > 0, _REACH * width, np.inf)
        offsets = np.clip(ordered - median, -reach, reach)
        offsets[np.isnan(offsets)] = 0.0
        mean = offsets.sum(axis=1) / divisor
        variance = np.einsum("ij,ij->i", offsets, offsets) / divisor - mean**2
        ends = np.maximum(*(np.count_nonzero(ordered == quantile(end), axis=1) for end in (0, 1)))
        return cls(
            count=count,
            mean=median[:, 0] + mean,
            deviation=np.sqrt(np.maximum(variance, 0)),
            spread=np.abs(offsets).sum(axis=1) / divisor,
            at_an_end=(ends - 1) / divisor,
        )
