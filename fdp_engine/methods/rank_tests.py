"""Sets up rank tests, chooses the claims that each one tries, and describes the one that decides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdp_engine.claims import BaseClaim, GaussianClaim
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.numbers import as_numbers
from fdp_engine.inference.ranks import RankedScores, RankStatistic
from fdp_engine.inference.split import CountingRows, LearningRows, Side, Split
from fdp_engine.learning.preview import direction_shares, preview_size
from fdp_engine.learning.rank_statistics import is_worth_testing, mu_candidates, rank_statistic
from fdp_engine.learning.thresholds import count_above, just_below
from fdp_engine.methods.task import Task
from fdp_engine.models.evidence import RankTest
from fdp_engine.models.values import Floats
from fdp_engine.outputs.fields import split_fields
from fdp_engine.outputs.rows import Rows
from fdp_engine.outputs.values import Mark, path_name
from fdp_engine.outputs.words import Ruler

# Rows per side. With more, ranking them would cost more time than the audit's other steps leave.
MOST_RANKED = 10**6
_FEWEST_RANKED = 12  # With fewer, the preview would take more rows than learning does.


@dataclass(frozen=True)
class RankOutcome:
    """What one rank test certifies."""

    mu_lower: float
    refutation: RankTest | None = None
    refuted_if_smooth: bool = False


@dataclass(frozen=True)
class PlannedRankTest:
    """A rank test whose level and statistic are fixed. `describe` puts "score > threshold" into words."""

    name: str
    rank: Callable[[], RankedScores]
    describe: Callable[[float], str]

    def run(self, task: Task, *, try_claim: bool) -> RankOutcome:
        """Tries ever weaker claims, the audited one among them if `try_claim`."""
        ranked, claim = self.rank(), task.claim
        statistic, counts = ranked.statistic, ranked.counts
        tried = [claim] if claim and try_claim and is_worth_testing(statistic, counts) else []
        if claim is None or isinstance(claim, GaussianClaim):
            candidates = mu_candidates(statistic, counts, ranked.level)
            if claim and try_claim:
                # No stricter claim may end the sequence early, and no weaker one fall while this stands.
                candidates = [mu for mu in candidates if (mu > claim.mu if tried else mu < claim.mu)]
            tried += [GaussianClaim(mu=mu) for mu in candidates]
        elif tried and (smooth := claim._lowered()) != claim:
            tried.append(smooth)

        p_values = ranked.refute_in_turn(tried)
        refuted = tried[: len(p_values)]
        mu = max((one.mu for one in refuted if isinstance(one, GaussianClaim)), default=0.0)
        if claim is None or not refuted or refuted[0] is not claim:
            return RankOutcome(mu)
        is_smooth = isinstance(claim, GaussianClaim) or len(refuted) == len(tried)
        return RankOutcome(mu, self._evidence(task, ranked, p_values[0]), is_smooth)

    def _evidence(self, task: Task, ranked: RankedScores, p_value: float) -> RankTest:
        statistic, target = ranked.statistic, task.trainer.target
        assert target
        n, n_prime = statistic.n, statistic.n_prime
        values = ranked.d[n - statistic.ranks]
        cuts = np.append(values, just_below(values))
        hits, hits_prime = count_above(ranked.d, cuts), count_above(ranked.d_prime, cuts)
        best = int(np.argmax(target.margin((hits + 1) / (n + 1), 1 - hits_prime / n_prime, n, n_prime)))
        return RankTest(
            score=self.name,
            n=n,
            n_prime=n_prime,
            ranks=statistic.ranks.tolist(),
            counts=ranked.counts.tolist(),
            weights=statistic.weights.tolist(),
            offsets=statistic.offsets.tolist(),
            p_value=p_value,
            gamma=ranked.level,
            simulations=ranked.simulations,
            seed=ranked.seed,
            event=self.describe(float(cuts[best])),
            hits=int(hits[best]),
            hits_prime=int(hits_prime[best]),
        )


def statistic_for(claim: BaseClaim | None, rows: CountingRows[Side]) -> RankStatistic | None:
    """None where a rank test is not valid, or not worth a share of γ."""
    n, n_prime = len(rows.d), len(rows.d_prime)
    if not rows.assumes_independence or max(n, n_prime) > MOST_RANKED:
        return None
    return rank_statistic(claim, n, n_prime)


def plan_number_tests(task: Task, split: Split, budget: Budget) -> list[PlannedRankTest]:
    """Tests on nearly all rows, upwards and downwards, if the outputs are one number."""
    own, n = task.trainer.own, min(split.sizes)
    replaced = own.density is not None or own.classifier is not None
    if replaced or n < _FEWEST_RANKED or max(split.sizes) > MOST_RANKED:
        return []
    preview, rows = split.preview(preview_size(n))
    if not (shares := direction_shares(preview)) or not (statistic := statistic_for(task.claim, rows)):
        return []
    name = _name_of_the_number(preview)
    ranked_by = "the output" if name == "output" else name
    return [
        PlannedRankTest(
            ranked_by if sign > 0 else f"{ranked_by}, lowest first",
            partial(RankedScores, statistic, partial(_signed, sign), rows, share, task.rng),
            partial(_describe, name, sign, rows),
        )
        for sign, share in zip(shares, budget.divide(list(shares.values())), strict=True)
    ]


def _name_of_the_number(preview: LearningRows[Rows]) -> str:
    names = {
        path_name(path)
        for side in (preview.d, preview.d_prime)
        for path, found in split_fields(side)
        if Mark.LENGTH not in path and np.isfinite(found.numbers).any()
    }
    return "the output's one number" if len(names) > 1 else next(iter(names), "output")


def _signed(sign: int, rows: Rows) -> Floats:
    return np.fmax(sign * as_numbers(rows), -np.inf)


def _describe(name: str, sign: int, rows: CountingRows[Rows], threshold: float) -> str:
    if threshold == -np.inf:
        return f"{name} is a number"
    ruler = Ruler([as_numbers(side) for side in rows.sides])
    return f"{name} > {ruler(threshold)}" if sign > 0 else f"{name} ≤ {ruler(float(just_below(-threshold)))}"
