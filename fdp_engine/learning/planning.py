"""Chooses, from the learning rows, the events that a band counts and each one's share of its budget."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from fdp_engine.inference.budget import (
    EPSILON_EVENT,
    MAIN_EVENT,
    ONE_SIDED_VALUES,
    SECOND_EVENT,
    SEPARATING_EVENT,
    SETTLED_CLAIM_EVENTS,
)
from fdp_engine.learning.margins import (
    CAUTIOUS_ERRORS,
    HOPEFUL_ERRORS,
    Target,
    clear_epsilon,
    credible,
    error_rates,
)
from fdp_engine.learning.selection import Choice, Selection
from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.models.values import Floats

_SPACING = 0.3  # Between the band's events, in ranks on the normal scale. Closer ones each get less of γ.
_PROMISING = 1.1  # The learning margin from which the main event aims at the claim, not at the bound on μ.
_SETTLED = 4.0  # The learning margin from which the claim will fall at any share, so the bounds get more.
_PLENTY = 100  # With this many learning rows of one side and none of the other, only the rare rate is unsure.
_TEMPERATURE = 1.5  # An event whose margin is this many standard errors lower gets 1/e of the weight.
_RUNNER_UP_WEIGHT = 0.4  # For the best event of each runner-up, where all the spaced events together have 1.


@dataclass(frozen=True)
class PlannedEvent:
    """The outputs that `choice` scores above its threshold number `index`."""

    choice: Choice
    index: int
    aim: Target = field(compare=False)
    """The curve that it is meant to refute."""

    @property
    def cut(self) -> float:
        return float(self.choice.thresholds.cuts[self.index])

    def alpha_weight(self, n: int, n_prime: int) -> float:
        """The weight of α in its joint region."""
        learned, at = self.choice.thresholds, [self.index]
        if self.index == separating_threshold(learned):
            return separating_weight(n, n_prime)
        hits, hits_prime = learned.hits[self.index], learned.hits_prime[self.index]
        if hits == 0 and hits_prime >= _PLENTY:
            return 1.0
        if hits_prime == learned.n_prime and learned.n - hits >= _PLENTY:
            return 0.0
        alpha, beta = learned.hits[at] / learned.n, 1 - learned.hits_prime[at] / learned.n_prime
        return float(self.aim.alpha_weight(alpha, beta, n, n_prime)[0])


def plan_events(
    selection: Selection,
    one_sided: list[Choice],
    target: Target | None,
    sizes: tuple[int, int],
    *,
    joint: bool,
) -> dict[PlannedEvent, float]:
    """Shares that add up to 1, the main event's first.

    Of the counting rows, only their numbers `sizes` are known here, and whether they allow `joint` regions.
    """

    def profile(choice: Choice, aim: Target) -> Floats:
        margins = aim.profile(choice.thresholds, *sizes)
        if not joint:
            return margins
        # A joint region gains most over a box where both rates are about equally unsure.
        weight = aim.alpha_weight(*error_rates(choice.thresholds), *sizes)
        return np.where(margins > 0, margins / np.hypot(weight, 1 - weight), margins)

    def best(choice: Choice, aim: Target) -> PlannedEvent:
        return PlannedEvent(choice, int(np.argmax(profile(choice, aim))), aim)

    def best_for_epsilon(choice: Choice, errors: float) -> PlannedEvent:
        aim = Target.pure_dp(clear_epsilon(choice.thresholds, errors))
        margins = np.where(credible(choice.thresholds), profile(choice, aim), -np.inf)
        return PlannedEvent(choice, int(np.argmax(margins)), aim)

    for_mu = Target.gaussian_refuted_by(selection.overall.thresholds)
    main = second = best(selection.overall, for_mu)
    margin = 0.0
    if target:
        second, learned = best(selection.against_claim, target), selection.against_claim.thresholds
        if (margin := target.profile(learned, learned.n, learned.n_prime).max()) > _PROMISING:
            main, second = second, main
    aim = target or for_mu

    shares: dict[PlannedEvent, float] = defaultdict(float)
    if (gap := separating_threshold(main.choice.thresholds)) is not None:
        shares[PlannedEvent(main.choice, gap, aim)] = SEPARATING_EVENT
    else:
        leading = SETTLED_CLAIM_EVENTS if margin > _SETTLED else (MAIN_EVENT, SECOND_EVENT, EPSILON_EVENT)
        rare = [best_for_epsilon(selection.for_epsilon[0], CAUTIOUS_ERRORS)]
        rare += [best_for_epsilon(choice, HOPEFUL_ERRORS) for choice in selection.for_epsilon]
        planned = [(main, leading[0]), (second, leading[1]), *((one, leading[2] / len(rare)) for one in rare)]
        for event, share in planned:
            shares[event] += share * (1 - ONE_SIDED_VALUES * bool(one_sided))
        for choice in one_sided:
            between = int(np.searchsorted(choice.thresholds.cuts, 1.0)) - 1
            shares[PlannedEvent(choice, between, aim)] += ONE_SIDED_VALUES / len(one_sided)

    weights = _spaced_events({choice: profile(choice, aim) for choice in selection.choices}, aim)
    for choice in [*selection.choices, *selection.runners_up] if selection.runners_up else []:
        weights[best(choice, aim)] += _RUNNER_UP_WEIGHT
    left = (1 - sum(shares.values())) / sum(weights.values())
    for event, weight in weights.items():
        shares[event] += left * weight
    return dict(shares)


def separating_threshold(thresholds: Thresholds) -> int | None:
    """The threshold with all of D below it and all of D′ above, if there is one."""
    separates = (thresholds.hits == 0) & (thresholds.hits_prime == thresholds.n_prime)
    return int(np.argmax(separates)) if separates.any() else None


def separating_weight(n: int, n_prime: int) -> float:
    """The weight of α where neither side has an error. The larger side's rate can be bounded lower."""
    return n**2 / (n**2 + n_prime**2)


def _spaced_events(profiles: dict[Choice, Floats], aim: Target) -> dict[PlannedEvent, float]:
    """The best event in each stretch of each scorer's thresholds, with weights that add up to 1."""
    margins = {}
    for choice, profile in profiles.items():
        stretch = np.round(choice.thresholds.position / _SPACING)
        best_first = np.argsort(-profile, kind="stable")
        for index in best_first[np.unique(stretch[best_first], return_index=True)[1]]:
            margins[PlannedEvent(choice, int(index), aim)] = profile[index]
    # Half evenly, so that both tails are always watched, and half where the learning rows point.
    promise = np.exp((np.array(list(margins.values())) - max(margins.values())) / _TEMPERATURE)
    return defaultdict(float, zip(margins, 0.5 / len(margins) + 0.5 * promise / promise.sum(), strict=True))
