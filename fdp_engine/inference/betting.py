"""Testing a claim by betting against it (Shafer, "Testing by betting", 2021).

The claim says Q(S) ≤ η·P(S) + δ(η) for every event S and every η > 0. So for a fresh pair (x, y), the
factor 1 + λ·(1[y ∈ S] − η·1[x ∈ S] − δ(η)) has mean at most 1, and is positive if λ < 1/(η + δ(η)). The
mirrored inequalities need no bets of their own: they are those of the complement of S, at 1/η.

The wealth is the product of the factors. If the pairs are independent of each other it is a
supermartingale, and by Ville's inequality (1939) it ever reaches 1/level with probability at most level.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.split import CountingRows, Score, require
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Bets:
    """Bet i stakes `stake[i]` (its λ) at slope `eta[i]` on "score number `scorer[i]` exceeds `cut[i]`"."""

    scorer: Ints
    cut: Floats
    eta: Floats
    stake: Floats


def allowance(claim: BaseClaim, eta: Floats) -> Floats:
    """The claim's δ(η), rounded in the claim's favour."""
    return claim.delta_at(eta) + _ROUNDING


def payoffs(
    bets: Bets, delta: Floats, scores: Sequence[Floats], scores_prime: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """A gain for each output on D′ and a loss for each on D. A pair's factor is its gain less its loss."""
    if not ((bets.stake >= 0).all() and np.sum(bets.stake * (bets.eta + delta)) < 1):
        raise ValueError("these stakes could make the wealth negative")
    gain, loss = np.full(len(scores[0]), 1 - np.sum(bets.stake * delta)), np.zeros(len(scores[0]))
    for index, (x, y) in enumerate(zip(scores, scores_prime, strict=True)):
        mine = bets.scorer == index
        won, lost = (np.append(0.0, np.cumsum(pay[mine])) for pay in (bets.stake, bets.stake * bets.eta))
        gain += won[np.searchsorted(bets.cut[mine], y)]
        loss += lost[np.searchsorted(bets.cut[mine], x)]
    return gain, loss


@dataclass(frozen=True)
class _Block:
    bets: Bets
    delta: Floats
    size: int
    played: int
    """Fewer than `size` if the wealth reached its goal within the block."""


class Wealth:
    """The evidence against `claim`, which is refuted once the wealth reaches 1 / `budget.level`."""

    def __init__(self, claim: BaseClaim, budget: Budget) -> None:
        self._claim = claim
        self.log_goal = -float(np.log(budget.spend([1.0])[0]))
        self.trusts_pairs = True
        self._blocks: list[_Block] = []
        self._log_as_paired = self._log_least = 0.0

    @property
    def log_value(self) -> float:
        return self._log_as_paired if self.trusts_pairs else self._log_least

    @property
    def refutes(self) -> bool:
        return self.log_value >= self.log_goal

    def distrust_pairs(self) -> None:
        """Values every block, past and future, at the least product over all ways to pair its rows.

        That is at most the product over any pairing that is valid, so it is valid without knowing which:
        for independent sides, and for sides that share their noise, in whatever order the rows came.
        """
        self.trusts_pairs = False

    def bet(
        self, bets: Bets, scorers: Sequence[Score], fresh: CountingRows[Features]
    ) -> tuple[list[Floats], list[Floats]]:
        """Settles the bets on one block. Returns its scores, which later bets may learn from."""
        require(fresh, CountingRows)
        scores, scores_prime = ([score(side) for score in scorers] for side in fresh.sides)
        delta = allowance(self._claim, bets.eta)
        gain, loss = payoffs(bets, delta, scores, scores_prime)

        path = self._log_as_paired + np.cumsum(np.log(gain - loss))
        reached = path >= self.log_goal
        played = int(np.argmax(reached)) + 1 if reached.any() else len(path)
        self._log_as_paired = float(path[played - 1])
        # The logarithm is concave, so the product is least when the largest gain meets the smallest loss.
        self._log_least += float(np.log(np.sort(gain) - np.sort(loss)[::-1]).sum())
        self._blocks.append(_Block(bets, delta, len(path), played))
        return scores, scores_prime

    def also_refutes(self, other: BaseClaim) -> bool:
        """The same bets as evidence against another claim: each factor over its largest mean under it."""
        if not self._blocks:
            return False
        eta = np.concatenate([block.bets.eta for block in self._blocks])
        stake = np.concatenate([block.bets.stake for block in self._blocks])
        delta = np.concatenate([block.delta for block in self._blocks])
        pairs = np.array([block.played if self.trusts_pairs else block.size for block in self._blocks])
        which = np.repeat(np.arange(len(pairs)), [len(block.delta) for block in self._blocks])
        excess = np.bincount(which, stake * (allowance(other, eta) - delta), len(pairs))
        return self.log_value - float(np.sum(pairs * np.log1p(excess))) >= self.log_goal
