"""A band of exact binomial boxes: events chosen on the learning part, counted on the test part."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.inference.bounds import clopper_pearson_lower, clopper_pearson_upper
from fdp_engine.learning.estimation import Polygon, estimate_polygon
from fdp_engine.learning.margins import Frontier, error_rates
from fdp_engine.learning.projections import Direct, Ratio
from fdp_engine.learning.selection import Choice, Selection
from fdp_engine.learning.thresholds import count_above
from fdp_engine.methods.task import Task
from fdp_engine.models.results import Box, Tally, Witness
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.layout import Layout

MAIN_SHARE = 0.5
_BAND_SHARE = 0.499  # The last thousandth of γ covers the recognition of paired rows.
_VALUES_TO_ESTIMATE = 10**6  # Per side. More would not show in a plot.
_RUNG = 0.3  # The band's spacing, in ranks on the normal scale.
_PROMISING = 1.1  # The learning margin from which the main box aims at the claim, not at the bound on μ.


@dataclass(frozen=True)
class Event:
    """The outputs that `choice` scores above its ladder's cut number `rung`."""

    choice: Choice
    rung: int

    @property
    def cut(self) -> float:
        return float(self.choice.ladder.cuts[self.rung])


def plan_events(selection: Selection, frontier: Frontier | None, n: int, n_prime: int) -> dict[Event, float]:
    """Each event's share of γ, the main one first. Only the test part's sizes are known here."""
    sharp, broad = selection.sharp, selection.broad
    informative = Frontier.just_refuted_by(broad.ladder)
    main = runner_up = Event(broad, int(np.argmax(informative.profile(broad.ladder, n, n_prime))))
    if frontier:
        profile = frontier.profile(sharp.ladder, n, n_prime)
        runner_up = Event(sharp, int(np.argmax(profile)))
        if profile.max() > _PROMISING * np.sqrt((n + n_prime) / (sharp.ladder.n + sharp.ladder.n_prime)):
            main, runner_up = runner_up, main

    rungs: dict[Event, float] = {}
    for choice in selection.choices:
        profile = (frontier or informative).profile(choice.ladder, n, n_prime)
        spot = np.round(choice.ladder.position / _RUNG)
        best_first = np.argsort(-profile, kind="stable")
        for rung in best_first[np.unique(spot[best_first], return_index=True)[1]]:
            rungs[Event(choice, int(rung))] = profile[rung]
    rungs.pop(main, None)
    if not rungs:
        return {main: MAIN_SHARE}
    # Half evenly, so that both tails are always watched, and half where the learning part points.
    promise = np.exp((np.array(list(rungs.values())) - max(rungs.values())) / 1.5)
    weights = dict(zip(rungs, 0.5 / len(rungs) + 0.5 * promise / promise.sum(), strict=True))
    if runner_up != main:
        weights[runner_up] = weights.get(runner_up, 0.0) + 1 / 3
    if frontier and selection.reserves:
        for choice in [*selection.choices, *selection.reserves]:
            best = Event(choice, int(np.argmax(frontier.profile(choice.ladder, n, n_prime))))
            if best != main:
                weights[best] = weights.get(best, 0.0) + 1 / 3
    total = sum(weights.values())
    return {main: MAIN_SHARE} | {event: _BAND_SHARE * weight / total for event, weight in weights.items()}


class Band:
    """Boxes whose upper corners all lie on or above the true curve, with probability 1 − `gamma`."""

    def __init__(
        self, task: Task, layout: Layout, selection: Selection, test: tuple[Features, Features], gamma: float
    ) -> None:
        self._task, self._layout, self._selection, self._test = task, layout, selection, test
        self.n, self.n_prime = map(len, test)
        shares = plan_events(selection, task.frontier, self.n, self.n_prime)
        self._events = list(shares)
        self._gammas = gamma * np.array(list(shares.values()))
        self._hits, self._hits_prime = (self._count(side) for side in test)
        self.corners: Polygon = (
            clopper_pearson_upper(self._hits, self.n, self._gammas / 2),
            clopper_pearson_upper(self.n_prime - self._hits_prime, self.n_prime, self._gammas / 2),
        )
        self._refuting = task.refuted_by(*self.corners)
        self.refutes = bool(self._refuting.any())

    def _count(self, side: Features) -> Ints:
        hits = np.zeros(len(self._events), np.int64)
        for chunk in side.chunks():
            self._task.progress("counting", 0.8)
            for choice in dict.fromkeys(event.choice for event in self._events):
                scores = np.sort(choice.scorer.score(chunk))
                mine = [index for index, event in enumerate(self._events) if event.choice is choice]
                hits[mine] += count_above(scores, np.array([self._events[index].cut for index in mine]))
        return hits

    @property
    def critical_alpha(self) -> float:
        main = self._events[0]
        return float(error_rates(main.choice.ladder)[0][main.rung])

    def margins(self) -> Floats:
        """How far each corner lies below the claim, in standard errors."""
        assert self._task.frontier
        return self._task.frontier.margin(*self.corners, self.n, self.n_prime)

    def estimate(self) -> Polygon:
        """From all samples where the output is one number, and from held-out scores elsewhere."""
        task, layout, scorer = self._task, self._layout, self._selection.broad.scorer
        if layout.schema.is_scalar and (isinstance(scorer, Direct | Ratio) or task.own.density is not None):
            d, d_prime = (
                np.concatenate([learned.numbers[:, 0], counted.numbers[:_VALUES_TO_ESTIMATE, 0]])
                for learned, counted in zip((layout.d, layout.d_prime), self._test, strict=True)
            )
            finite = not (np.isnan(d).any() or np.isnan(d_prime).any())
            return estimate_polygon(
                d, d_prime, h=task.options.h, density=task.own.density if finite else None
            )
        return estimate_polygon(
            *(scorer(side[:_VALUES_TO_ESTIMATE]) for side in self._test), h=task.options.h
        )

    def decisive(self, estimate: Polygon) -> tuple[Box, Witness]:
        """The main box, unless only another one refutes the claim."""
        index = 0
        if self.refutes and not self._refuting[0]:
            index = int(np.argmax(np.where(self._refuting, self.margins(), -np.inf)))
        event, gamma = self._events[index], float(self._gammas[index])
        hits, hits_prime = int(self._hits[index]), int(self._hits_prime[index])
        alpha_low, alpha_high = clopper_pearson_lower(hits, self.n, gamma / 2), float(self.corners[0][index])
        fall = np.interp([alpha_low, alpha_high], *estimate)
        box = Box(
            eta=max(float(fall[0] - fall[1]), 0.0) / (alpha_high - alpha_low),
            alpha=hits / self.n,
            beta=1 - hits_prime / self.n_prime,
            gamma=gamma,
            alpha_low=alpha_low,
            alpha_high=alpha_high,
            beta_low=clopper_pearson_lower(self.n_prime - hits_prime, self.n_prime, gamma / 2),
            beta_high=float(self.corners[1][index]),
        )
        words = event.choice.scorer.describe(event.cut, self._test)
        return box, Witness(
            event=words, d=Tally(hits=hits, n=self.n), d_prime=Tally(hits=hits_prime, n=self.n_prime)
        )
