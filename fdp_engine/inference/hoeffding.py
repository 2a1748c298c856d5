"""The confidence box of the BayBox estimator (Askin et al., Algorithm 1), from Hoeffding's inequality."""

from collections.abc import Callable

import numpy as np

from fdp_engine.inference.budget import BAYBOX_SIDE, Budget
from fdp_engine.inference.split import CountingRows, require
from fdp_engine.models.results import Box, Tally
from fdp_engine.models.values import Bools
from fdp_engine.outputs.features import Features


class HoeffdingBox:
    """The error rates of the test `rejects`, which says of each row on its own whether it points to D′."""

    def __init__(
        self, rejects: Callable[[Features], Bools], rows: CountingRows[Features], budget: Budget
    ) -> None:
        require(rows, CountingRows)
        self._gamma = budget.level
        levels = budget.spend([BAYBOX_SIDE, BAYBOX_SIDE])
        self.d, self.d_prime = (
            Tally(hits=sum(int(rejects(chunk).sum()) for chunk in side.chunks()), n=len(side))
            for side in rows.sides
        )
        self.half_widths = np.sqrt(np.log(1 / levels) / (2 * np.array([self.d.n, self.d_prime.n])))
        """The paper's w(γ), for α and for β."""

    def box(self, eta: float) -> Box:
        alpha, beta = self.d.hits / self.d.n, 1 - self.d_prime.hits / self.d_prime.n
        across, up = self.half_widths.tolist()
        return Box(
            eta=eta,
            alpha=alpha,
            beta=beta,
            gamma=self._gamma,
            alpha_low=max(alpha - across, 0.0),
            alpha_high=min(alpha + across, 1.0),
            beta_low=max(beta - up, 0.0),
            beta_high=min(beta + up, 1.0),
        )
