"""Finds a weak correlation between neighbouring rows of numbers, as among the scores of one training run."""

import numpy as np
from scipy.special import ndtri

from fdp_engine.models.values import Floats
from fdp_engine.outputs.rows import Rows, flat

_ROWS = 20_000  # Enough to see a correlation of 0.05, and quick to rank.
_COLUMNS = 4
_FEWEST_ROWS = 200  # Below this the statistic is not near normal, and the exact probe does as well.
_LEVEL = 1e-5  # At 10,000 rows this sees a correlation of 0.07 more than 99 times in 100.


def is_serially_correlated(rows: Rows) -> bool:
    head = rows[:_ROWS]
    if head.dtype.names:
        columns = [head[name] for name in head.dtype.names if head[name].ndim == 1]
    else:
        columns = list(flat(head).T[:_COLUMNS])
    numeric = [column.astype(float) for column in columns if column.dtype.kind in "fiub"][:_COLUMNS]
    if len(head) < _FEWEST_ROWS or not numeric:
        return False
    return max(abs(_lag_one_statistic(column)) for column in numeric) > -ndtri(_LEVEL / 2 / len(numeric))


def _lag_one_statistic(values: Floats) -> float:
    """The lag-one autocorrelation of the values' normal scores, in standard errors."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / len(values))[codes]
    scores -= scores.mean()
    products = scores[1:] * scores[:-1]
    # The observed spread keeps two rare values that meet by chance from counting as a pattern.
    variance = max(np.sum(products**2), len(products) * np.mean(scores**2) ** 2)
    return float(products.sum() / np.sqrt(variance)) if len(counts) > 1 else 0.0
