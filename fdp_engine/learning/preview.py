"""What a few rows decide about ranking outputs that are one number: whether to, and in which direction."""

import numpy as np
from scipy.special import expit

from fdp_engine.inference.budget import RANKS, RANKS_OF_TIED_NUMBERS
from fdp_engine.inference.numbers import as_numbers
from fdp_engine.inference.split import LearningRows, require
from fdp_engine.outputs.rows import Rows

# The preview's rows are lost to the rank test, and knowing the direction saves it half its level.
_ROWS_PER_PREVIEW_ROW = 32
_FEWEST_ROWS = 3
# The log odds of a direction for each standard error that the preview leans towards it, and the share that
# the other direction keeps in any case.
_TRUST, _LEAST_SHARE = 2.8, 0.1
_MOSTLY = 0.5


def preview_size(n: int) -> int:
    return max(n // _ROWS_PER_PREVIEW_ROW, _FEWEST_ROWS)


def direction_shares(preview: LearningRows[Rows]) -> dict[int, float]:
    """The share of γ for ranking upwards (1) and downwards (−1). Empty unless most outputs are a number."""
    require(preview, LearningRows)
    d, d_prime = (side[~np.isnan(side)] for side in map(as_numbers, (preview.d, preview.d_prime)))
    if len(d) <= _MOSTLY * len(preview.d) or len(d_prime) <= _MOSTLY * len(preview.d_prime):
        return {}
    # The statistic of Mann and Whitney (1947), in standard errors.
    d = np.sort(d)
    area = np.mean(np.searchsorted(d, d_prime) + np.searchsorted(d, d_prime, side="right")) / (2 * len(d))
    lean = (area - 0.5) / np.sqrt((1 / len(d) + 1 / len(d_prime)) / 12)
    upwards = float(np.clip(expit(_TRUST * lean), _LEAST_SHARE, 1 - _LEAST_SHARE))
    # Numbers that often repeat may be codes of categories, whose order means nothing.
    tied = len(np.union1d(d, d_prime)) <= _MOSTLY * (len(d) + len(d_prime))
    share = RANKS_OF_TIED_NUMBERS if tied else RANKS
    return {1: share * upwards, -1: share * (1 - upwards)}
