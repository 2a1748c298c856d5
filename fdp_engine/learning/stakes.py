"""Sizes the bets of a sequential audit for the fastest growth of the wealth (Kelly, 1956)."""

from collections.abc import Sequence

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.inference.betting import Bets, allowance
from fdp_engine.learning.margins import error_rates
from fdp_engine.learning.thresholds import Thresholds

_MOST_AT_RISK = 0.9  # The share of the wealth that one pair can cost. More gains little and ruins faster.
_LOG_ETA_REACH = 16.0  # Slopes beyond e^±16 would need more runs than any audit makes.
_NEWTON_STEPS = 4
_EVIDENCE_DISCOUNT = 4  # The learning rows flatter the best threshold, so their evidence counts a quarter.
_NEGLIGIBLE_WEIGHT = 1e-4  # Of the largest. Dropping such bets saves time and changes nothing.


class StakeSizer:
    """Chooses bets against one claim."""

    def __init__(self, claim: BaseClaim) -> None:
        # A straight piece of the claim is best attacked at its very slope, such as e^ε.
        alpha = np.concatenate([[0.0], np.logspace(-7, -1, 13), np.linspace(0.15, 0.5, 8)])
        alpha = np.concatenate([alpha, 1 - alpha[-2::-1]])
        slopes = -np.diff(claim.tradeoff(alpha)) / np.diff(alpha)
        slopes = slopes[(slopes > np.exp(-_LOG_ETA_REACH)) & (slopes < np.exp(_LOG_ETA_REACH))]
        spread = np.sinh(np.linspace(-1, 1, 121) * np.arcsinh(2 * _LOG_ETA_REACH)) / 2
        self._eta = np.exp(np.unique(np.concatenate([spread, np.log(slopes)]).round(9)))
        self._delta = allowance(claim, self._eta)
        self._largest = _MOST_AT_RISK / (self._eta + self._delta)

    def bets(self, thresholds: Sequence[Thresholds], *, worst_pairing: bool = False) -> Bets:
        """Gives each threshold the (η, λ) with the best estimated log growth, and a share of the wealth.

        With `worst_pairing`, the stakes suit a wealth that pairs the rows in the least favourable way.
        """
        alpha, beta = (np.concatenate(rates) for rates in zip(*map(error_rates, thresholds), strict=True))
        power = 1 - beta
        both = np.maximum(alpha + power - 1, 0) if worst_pairing else alpha * power

        a, b, covariance = alpha[:, None], power[:, None], (both - alpha * power)[:, None]
        mean = np.maximum(b - self._eta * a - self._delta, 0)
        square = mean**2 + b * (1 - b) + self._eta**2 * a * (1 - a) - 2 * self._eta * covariance
        guess = np.minimum(mean / square, self._largest)
        best = np.argmax(guess * mean - guess**2 * square / 2, axis=1)
        eta, delta, stake = self._eta[best], self._delta[best], guess[np.arange(len(best)), best]

        # The four cases of a pair: only y, neither, both, or only x falls in the event.
        chance = np.stack([power - both, np.maximum(beta - alpha + both, 0), both, alpha - both])
        payoff = np.stack([1 - delta, -delta, 1 - eta - delta, -eta - delta])
        for _ in range(_NEWTON_STEPS):
            slope = payoff / (1 + stake * payoff)
            step = (chance * slope).sum(axis=0) / ((chance * slope**2).sum(axis=0) + 1e-300)
            stake = np.clip(stake + step, 0, self._largest[best])
        growth = np.maximum((chance * np.log1p(stake * payoff)).sum(axis=0), 0)

        # The weights trust the estimates only so far, and least in the tails, where they rest on few values.
        rows = np.concatenate([np.full(len(one.cuts), one.n) for one in thresholds])
        position = np.concatenate([one.position for one in thresholds])
        evidence = (rows * growth - position**2) / _EVIDENCE_DISCOUNT
        weight = growth * np.exp(evidence - evidence.max())
        kept = weight > _NEGLIGIBLE_WEIGHT * weight.max()
        scorer = np.concatenate([np.full(len(one.cuts), index) for index, one in enumerate(thresholds)])
        cut = np.concatenate([one.cuts for one in thresholds])
        return Bets(scorer[kept], cut[kept], eta[kept], stake[kept] * weight[kept] / weight[kept].sum())
