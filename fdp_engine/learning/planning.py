"""Chooses, from the learning rows, the events that a band counts and each one's share of γ."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.inference.budget import MAIN_EVENT, OTHER_EVENTS
from fdp_engine.learning.margins import Target
from fdp_engine.learning.selection import Choice, Selection

_SPACING = 0.3  # Between the band's events, in ranks on the normal scale. Closer ones each get less of γ.
_PROMISING = 1.1  # The learning margin from which the main box aims at the claim, not at the bound on μ.
_TEMPERATURE = 1.5  # An event whose margin is this many standard errors lower gets 1/e of the weight.
_BONUS = 1 / 3  # Extra weight for the best event of each further scorer, where the whole band has 1.


@dataclass(frozen=True)
class PlannedEvent:
    """The outputs that `choice` scores above its threshold number `index`."""

    choice: Choice
    index: int

    @property
    def cut(self) -> float:
        return float(self.choice.thresholds.cuts[self.index])


def plan_events(
    selection: Selection, target: Target | None, n: int, n_prime: int
) -> dict[PlannedEvent, float]:
    """Each event's share of γ, the main one first. Only the counting rows' numbers are known here."""
    sharp, broad = selection.against_claim, selection.overall
    informative = Target.gaussian_refuted_by(broad.thresholds)
    main = runner_up = PlannedEvent(broad, int(np.argmax(informative.profile(broad.thresholds, n, n_prime))))
    if target:
        profile = target.profile(sharp.thresholds, n, n_prime)
        runner_up = PlannedEvent(sharp, int(np.argmax(profile)))
        if profile.max() > _PROMISING * np.sqrt(
            (n + n_prime) / (sharp.thresholds.n + sharp.thresholds.n_prime)
        ):
            main, runner_up = runner_up, main

    margins: dict[PlannedEvent, float] = {}
    for choice in selection.choices:
        profile = (target or informative).profile(choice.thresholds, n, n_prime)
        spot = np.round(choice.thresholds.position / _SPACING)
        best_first = np.argsort(-profile, kind="stable")
        for index in best_first[np.unique(spot[best_first], return_index=True)[1]]:
            margins[PlannedEvent(choice, int(index))] = profile[index]
    margins.pop(main, None)
    if not margins:
        return {main: MAIN_EVENT}
    # Half evenly, so that both tails are always watched, and half where the learning part points.
    promise = np.exp((np.array(list(margins.values())) - max(margins.values())) / _TEMPERATURE)
    weights = dict(zip(margins, 0.5 / len(margins) + 0.5 * promise / promise.sum(), strict=True))
    if runner_up != main:
        weights[runner_up] = weights.get(runner_up, 0.0) + _BONUS
    if target and selection.runners_up:
        for choice in [*selection.choices, *selection.runners_up]:
            best = PlannedEvent(choice, int(np.argmax(target.profile(choice.thresholds, n, n_prime))))
            if best != main:
                weights[best] = weights.get(best, 0.0) + _BONUS
    total = sum(weights.values())
    return {main: MAIN_EVENT} | {event: OTHER_EVENTS * weight / total for event, weight in weights.items()}
