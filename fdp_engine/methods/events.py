"""Plans events on the learning rows, has a band count them, and describes the one that decides."""

from functools import cache, partial

import numpy as np

from fdp_engine.claims import GaussianClaim
from fdp_engine.inference.band import Band, Event
from fdp_engine.inference.budget import RANKS, Budget
from fdp_engine.inference.ranks import RankedScores
from fdp_engine.inference.split import CountingRows
from fdp_engine.learning.estimation import Polygon, estimate_polygon
from fdp_engine.learning.margins import error_rates
from fdp_engine.learning.one_sided import one_sided_values
from fdp_engine.learning.planning import plan_events, separating_threshold
from fdp_engine.learning.projections import Direct, Ratio
from fdp_engine.learning.selection import Choice, Selection
from fdp_engine.methods.rank_tests import PlannedRankTest, statistic_for
from fdp_engine.methods.task import Task
from fdp_engine.models.evidence import DecidingTest, Evidence, Region
from fdp_engine.models.results import Box, Tally, Witness
from fdp_engine.models.values import Floats
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import Rows

_VALUES_TO_ESTIMATE = 10**6  # Per side. More would not show in a plot.
# An event with a smaller share keeps its box, which bounds the plotted curve better and costs less time.
_SHARE_FOR_A_REGION = 0.025
_FEWEST_THRESHOLDS_TO_RANK = 4  # A score with fewer has just one event that tells anything.


class CountedEvents:
    """The band of one selection of scorers. `layout` and `selection` must not have seen `rows`.

    Where the sides are independent, a part of what is left in `budget` goes to `rank_tests`, on the scores of
    the same rows. If `numbers_are_ranked` already, a score that is just that number needs none.
    """

    def __init__(
        self,
        task: Task,
        layout: Layout,
        selection: Selection,
        rows: CountingRows[Rows],
        budget: Budget,
        *,
        numbers_are_ranked: bool = False,
    ) -> None:
        self._task, self._layout, self._selection = task, layout, selection
        self._counted = rows.encoded(layout.encode)
        self._overall_scores = cache(selection.overall.scorer)
        self.rank_tests = self._plan_rank_test(budget, numbers_are_ranked)

        sizes = len(rows.d), len(rows.d_prime)
        one_sided = [
            Choice(scorer, scorer.score(layout.d), scorer.score(layout.d_prime))
            for scorer in one_sided_values(layout.d, layout.d_prime)
        ]
        shares = plan_events(
            selection, one_sided, task.trainer.target, sizes, joint=rows.assumes_independence
        )
        self._planned = list(shares)
        events = [
            Event(
                event.choice.scorer.score,
                event.cut,
                share,
                event.alpha_weight(*sizes)
                if rows.assumes_independence and share >= _SHARE_FOR_A_REGION
                else None,
            )
            for event, share in shares.items()
        ]
        self.band = Band(events, self._counted, budget.rest(), lambda: task.progress("counting", 0.8))
        self._refuting = self.band.refuting(task.claim)
        self.refutes = bool(self._refuting.any())

    def _plan_rank_test(self, budget: Budget, numbers_are_ranked: bool) -> list[PlannedRankTest]:
        claim, selection = self._task.claim, self._selection
        # A Gaussian claim is tested along its whole curve, where the best scorer overall does best.
        broadly = claim is None or isinstance(claim, GaussianClaim)
        choice = selection.overall if broadly else selection.against_claim
        scorer, thresholds = choice.scorer, choice.thresholds
        if numbers_are_ranked and isinstance(scorer, Direct):
            return []
        if len(thresholds.cuts) < _FEWEST_THRESHOLDS_TO_RANK or separating_threshold(thresholds) is not None:
            return []
        if not (statistic := statistic_for(claim, self._counted)):
            return []
        score = self._overall_scores if choice is selection.overall else scorer
        (share,) = budget.divide([RANKS * budget.left])
        return [
            PlannedRankTest(
                "a score that was learned from other outputs",
                partial(RankedScores, statistic, score, self._counted, share, self._task.rng),
                lambda threshold: scorer.describe(threshold, self._counted.sides),
            )
        ]

    @property
    def critical_alpha(self) -> float:
        main = self._planned[0]
        return float(error_rates(main.choice.thresholds)[0][main.index])

    def margins(self) -> Floats:
        """How far each box's corner lies below the claim, in standard errors."""
        target, band = self._task.trainer.target, self.band
        assert target
        return target.margin(*band.box_corners, band.n, band.n_prime)

    def estimate(self) -> Polygon:
        """From all samples where the output is one number, and from held-out scores elsewhere."""
        layout, scorer = self._layout, self._selection.overall.scorer
        h, density = self._task.options.h, self._task.trainer.own.density
        sides = [
            side[:_VALUES_TO_ESTIMATE] if len(side) > _VALUES_TO_ESTIMATE else side
            for side in self._counted.sides
        ]
        if layout.schema.is_scalar and (isinstance(scorer, Direct | Ratio) or density is not None):
            d, d_prime = (
                np.concatenate([learned.numbers[:, 0], counted.numbers[:, 0]])
                for learned, counted in zip((layout.d, layout.d_prime), sides, strict=True)
            )
            finite = not (np.isnan(d).any() or np.isnan(d_prime).any())
            return estimate_polygon(d, d_prime, h=h, density=density if finite else None)
        return estimate_polygon(*map(self._overall_scores, sides), h=h)

    def decisive(self, estimate: Polygon) -> tuple[Box, Witness, Evidence]:
        """The main event, unless only another one refutes the claim."""
        index, band = 0, self.band
        if self.refutes and not self._refuting[0]:
            index = int(np.argmax(np.where(self._refuting, self.margins(), -np.inf)))
        event, region = self._planned[index], band.regions.get(index)
        box = band.box(index)
        box_refutes = self._task.refuted_by(np.array([box.alpha_high]), np.array([box.beta_high])).any()
        if region and box_refutes and not self.refutes:  # The region alone decides, so no box may say more.
            box = band.box(index, around_region=True)
        # The event's likelihood-ratio threshold is the estimated curve's slope across the box.
        left, right = np.interp([box.alpha_low, box.alpha_high], *estimate)
        eta = max(float(left - right), 0.0) / (box.alpha_high - box.alpha_low)
        witness = Witness(
            event=event.choice.scorer.describe(event.cut, self._counted.sides),
            d=Tally(hits=int(band.hits[index]), n=band.n),
            d_prime=Tally(hits=int(band.hits_prime[index]), n=band.n_prime),
        )
        test: DecidingTest = "region" if region else "box"
        evidence = Evidence(
            decided_by=test if self.refutes else None,
            region=Region(
                gamma=region.gamma,
                alpha=region.alpha.tolist(),
                beta=region.beta.tolist(),
                alpha_levels=region.alpha_levels.tolist(),
                beta_levels=region.beta_levels.tolist(),
            )
            if region
            else None,
        )
        return box.model_copy(update={"eta": eta}), witness, evidence
