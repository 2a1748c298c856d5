"""Bets against a claim.

The claim says Q(S) ≤ η·P(S) + δ(η) for every event S and every η > 0. So for a fresh pair (x, y),
1 + λ·(1[y ∈ S] − η·1[x ∈ S] − δ(η)) has mean at most 1, and is positive if λ < 1/(η + δ(η)).
The mirrored inequalities need no bets of their own: they are those of the complement of S, at 1/η.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.learning.margins import error_rates
from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.models.values import Floats, Ints

_MOST_AT_RISK = 0.9  # The share of the wealth that one pair can cost.
_ROUNDING = 1e-14
_LOG_ETA_REACH = 16.0


@dataclass(frozen=True)
class Bets:
    """Bet i is on the event that scorer `scorer[i]` exceeds `cut[i]`. `stake` is λ times its weight."""

    scorer: Ints
    cut: Floats
    eta: Floats
    delta: Floats
    stake: Floats

    def factors(self, scores: Sequence[Floats], scores_prime: Sequence[Floats]) -> Floats:
        """What each fresh pair multiplies the wealth by."""
        factors = np.full(len(scores[0]), 1 - np.sum(self.stake * self.delta))
        for index, (x, y) in enumerate(zip(scores, scores_prime, strict=True)):
            mine = self.scorer == index
            won, lost = (np.append(0.0, np.cumsum(pay[mine])) for pay in (self.stake, self.stake * self.eta))
            factors += won[np.searchsorted(self.cut[mine], y)] - lost[np.searchsorted(self.cut[mine], x)]
        return factors


class Bookmaker:
    """Sizes the bets against one claim."""

    def __init__(self, claim: BaseClaim) -> None:
        # A straight piece of the claim is best attacked at its very slope, such as e^ε.
        alpha = np.concatenate([[0.0], np.logspace(-7, -1, 13), np.linspace(0.15, 0.5, 8)])
        alpha = np.concatenate([alpha, 1 - alpha[-2::-1]])
        slopes = -np.diff(claim.tradeoff(alpha)) / np.diff(alpha)
        slopes = slopes[(slopes > np.exp(-_LOG_ETA_REACH)) & (slopes < np.exp(_LOG_ETA_REACH))]
        spread = np.sinh(np.linspace(-1, 1, 121) * np.arcsinh(2 * _LOG_ETA_REACH)) / 2
        self._eta = np.exp(np.unique(np.concatenate([spread, np.log(slopes)]).round(9)))
        self._delta = claim.delta_at(self._eta) + _ROUNDING
        self._largest = _MOST_AT_RISK / (self._eta + self._delta)

    def place(self, ladders: Sequence[Thresholds]) -> Bets:
        """Gives each cut the (η, λ) with the best estimated log growth, and a share of the wealth."""
        alpha, beta = (np.concatenate(rates) for rates in zip(*map(error_rates, ladders), strict=True))
        a, b = alpha[:, None], 1 - beta[:, None]
        mean = np.maximum(b - self._eta * a - self._delta, 0)
        square = mean**2 + b * (1 - b) + self._eta**2 * a * (1 - a)
        guess = np.minimum(mean / square, self._largest)
        best = np.argmax(guess * mean - guess**2 * square / 2, axis=1)
        eta, delta, stake = self._eta[best], self._delta[best], guess[np.arange(len(best)), best]

        chance = np.stack([(1 - alpha) * (1 - beta), (1 - alpha) * beta, alpha * (1 - beta), alpha * beta])
        payoff = np.stack([1 - delta, -delta, 1 - eta - delta, -eta - delta])
        for _ in range(4):  # Newton's method on the expected log.
            slope = payoff / (1 + stake * payoff)
            step = (chance * slope).sum(axis=0) / ((chance * slope**2).sum(axis=0) + 1e-300)
            stake = np.clip(stake + step, 0, self._largest[best])
        growth = np.maximum((chance * np.log1p(stake * payoff)).sum(axis=0), 0)

        # The weights trust the estimates only so far, and least in the tails, where they rest on few values.
        rows = np.concatenate([np.full(len(one.cuts), one.n) for one in ladders])
        evidence = (rows * growth - np.concatenate([one.position for one in ladders]) ** 2) / 4
        weight = growth * np.exp(evidence - evidence.max())
        kept = weight > 1e-4 * weight.max()
        scorer = np.concatenate([np.full(len(one.cuts), index) for index, one in enumerate(ladders)])
        cut = np.concatenate([one.cuts for one in ladders])
        stake = stake[kept] * weight[kept] / weight[kept].sum()
        return Bets(scorer[kept], cut[kept], eta[kept], delta[kept], stake)


class Ledger:
    """The wealth so far, and the bets that made it."""

    def __init__(self, start: float) -> None:
        self.log_wealth = float(np.log(start))
        self._rounds: list[tuple[Bets, int]] = []

    def settle(self, bets: Bets, factors: Floats, log_goal: float) -> bool:
        """Plays pair by pair, and stops with True at the pair that reaches the goal."""
        path = self.log_wealth + np.cumsum(np.log(factors))
        reached = path >= log_goal
        played = int(np.argmax(reached)) + 1 if reached.any() else len(path)
        self.log_wealth = float(path[played - 1])
        self._rounds.append((bets, played))
        return bool(reached.any())

    def log_wealth_against(self, other: BaseClaim) -> float:
        """The same bets as evidence against another claim: each factor over its largest mean under it."""
        if not self._rounds:
            return self.log_wealth
        eta, delta, stake = (
            np.concatenate([getattr(bets, name) for bets, _ in self._rounds])
            for name in ("eta", "delta", "stake")
        )
        played = np.array([count for _, count in self._rounds])
        which = np.repeat(np.arange(len(played)), [len(bets.eta) for bets, _ in self._rounds])
        excess = np.bincount(which, stake * (other.delta_at(eta) + _ROUNDING - delta), len(played))
        return self.log_wealth - float(np.sum(played * np.log1p(excess)))
