"""Plans events on the learning rows, has a band count them, and describes the one that decides."""

import numpy as np

from fdp_engine.inference.band import Band, Event
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.split import CountingRows
from fdp_engine.learning.estimation import Polygon, estimate_polygon
from fdp_engine.learning.margins import error_rates
from fdp_engine.learning.planning import plan_events
from fdp_engine.learning.projections import Direct, Ratio
from fdp_engine.learning.selection import Selection
from fdp_engine.methods.task import Task
from fdp_engine.models.results import Box, Tally, Witness
from fdp_engine.models.values import Floats
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import Rows

_VALUES_TO_ESTIMATE = 10**6  # Per side. More would not show in a plot.


class CountedEvents:
    """The band of one selection of scorers. `layout` and `selection` must not have seen `rows`."""

    def __init__(
        self, task: Task, layout: Layout, selection: Selection, rows: CountingRows[Rows], budget: Budget
    ) -> None:
        self._task, self._layout, self._selection = task, layout, selection
        shares = plan_events(selection, task.trainer.target, len(rows.d), len(rows.d_prime))
        self._planned = list(shares)
        self._counted = rows.encoded(layout.encode)
        events = [Event(event.choice.scorer.score, event.cut, share) for event, share in shares.items()]
        self.band = Band(events, self._counted, budget, lambda: task.progress("counting", 0.8))
        self._refuting = task.refuted_by(*self.band.corners)
        self.refutes = bool(self._refuting.any())

    @property
    def critical_alpha(self) -> float:
        main = self._planned[0]
        return float(error_rates(main.choice.thresholds)[0][main.index])

    def margins(self) -> Floats:
        """How far each corner lies below the claim, in standard errors."""
        target, band = self._task.trainer.target, self.band
        assert target
        return target.margin(*band.corners, band.n, band.n_prime)

    def estimate(self) -> Polygon:
        """From all samples where the output is one number, and from held-out scores elsewhere."""
        layout, scorer = self._layout, self._selection.overall.scorer
        h, density = self._task.options.h, self._task.trainer.own.density
        if layout.schema.is_scalar and (isinstance(scorer, Direct | Ratio) or density is not None):
            d, d_prime = (
                np.concatenate([learned.numbers[:, 0], counted.numbers[:_VALUES_TO_ESTIMATE, 0]])
                for learned, counted in zip((layout.d, layout.d_prime), self._counted.sides, strict=True)
            )
            finite = not (np.isnan(d).any() or np.isnan(d_prime).any())
            return estimate_polygon(d, d_prime, h=h, density=density if finite else None)
        return estimate_polygon(*(scorer(side[:_VALUES_TO_ESTIMATE]) for side in self._counted.sides), h=h)

    def decisive(self, estimate: Polygon) -> tuple[Box, Witness]:
        """The main box, unless only another one refutes the claim."""
        index, band = 0, self.band
        if self.refutes and not self._refuting[0]:
            index = int(np.argmax(np.where(self._refuting, self.margins(), -np.inf)))
        box, event = band.box(index), self._planned[index]
        # The event's likelihood-ratio threshold is the estimated curve's slope across the box.
        left, right = np.interp([box.alpha_low, box.alpha_high], *estimate)
        eta = max(float(left - right), 0.0) / (box.alpha_high - box.alpha_low)
        return box.model_copy(update={"eta": eta}), Witness(
            event=event.choice.scorer.describe(event.cut, self._counted.sides),
            d=Tally(hits=int(band.hits[index]), n=band.n),
            d_prime=Tally(hits=int(band.hits_prime[index]), n=band.n_prime),
        )
