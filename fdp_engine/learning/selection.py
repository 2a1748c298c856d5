"""Picks the best scorers on the learning part, each judged on rows that it was not fitted to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Literal

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.learning.candidates import Candidate, Replacements, candidates
from fdp_engine.learning.margins import Frontier
from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.models.values import Floats
from fdp_engine.outputs.features import Features

Effort = Literal["simple", "pilot", "full"]
"""`simple` skips the costly models. On a faint leak, only `full` tries them all and names reserves."""

_Fold = tuple[Features, Features, Features, Features]
"""Both sides' rows to fit on, then both sides' rows to judge on."""

_FOLDS = 3
_HEAT = 20_000
_LEARNED = 0.4  # The handicap from which a scorer counts as learned.
_TELLING_AREA = 0.53  # Ten standard errors of the heat above chance.
_TELLING_MARGIN = 3.0
_RESERVES = 3
_WORTH_COUNTING = 0.5  # A smaller margin is noise, or too small for the test part to confirm.


@dataclass(frozen=True, eq=False)
class Choice:
    """A scorer, with learning scores that behave like those of fresh outputs."""

    scorer: Scorer
    scores: Floats
    scores_prime: Floats

    @cached_property
    def ladder(self) -> Thresholds:
        return Thresholds.of(self.scores, self.scores_prime)


@dataclass(frozen=True)
class Selection:
    broad: Choice
    """The scorer that tells the sides apart best overall. The estimate and the bounds rest on it."""
    sharp: Choice
    """The scorer that comes closest to refuting the claim, often the same one."""
    margin: float
    """How close it comes, in standard errors of the learning part."""
    ladders: list[Thresholds]
    """Of every scorer that was tried."""
    separation: float
    """The area under `broad`'s ROC curve."""
    reserves: list[Choice]
    """The next best against the claim, where the leak is too faint for the learning part to rank them."""

    @property
    def choices(self) -> list[Choice]:
        return [self.sharp] if self.sharp is self.broad else [self.sharp, self.broad]


@dataclass(frozen=True)
class _Trial:
    candidate: Candidate
    judged: Choice
    margin: float
    area: float
    handicap: float


def select(
    d: Features,
    d_prime: Features,
    frontier: Frontier | None,
    rng: np.random.Generator,
    own: Replacements,
    tick: Callable[[float], None] = lambda share: None,
    *,
    effort: Effort = "full",
) -> Selection:
    """The rows must be in random order. `tick` hears the share done."""
    size = min(len(d), len(d_prime))
    field = list(candidates(d.schema, size, int(rng.integers(2**31)), own, simple=effort == "simple"))
    faint = False
    if size > 2 * _HEAT:
        # Learned scorers must qualify on some of the rows. Plain ones need all, to see rare events.
        learned = [candidate for candidate in field if candidate.handicap >= _LEARNED]
        heat = _trials(learned, d[:_HEAT], d_prime[:_HEAT], frontier, lambda share: tick(share / 3))
        by_area, by_margin = (sorted(heat, key=attrgetter(key)) for key in ("area", "margin"))
        qualified = [trial.candidate for trial in by_area[-3:] + by_margin[-2:]]
        # If the heat sees next to nothing, its order is luck.
        faint = all(trial.area < _TELLING_AREA and trial.margin < _TELLING_MARGIN for trial in heat)
        if faint:
            qualified = learned if effort == "full" else [one for one in learned if one.scout]
        field = [candidate for candidate in field if candidate not in learned or candidate in qualified]
    trials = _trials(field, d, d_prime, frontier, lambda share: tick((1 + 2 * share) / 3))

    broad = max(trials, key=lambda trial: trial.area)
    sharp = max(trials, key=lambda trial: trial.margin)
    margin = float(sharp.margin)
    if margin < _WORTH_COUNTING:
        sharp = broad
    finished = _finish(broad, d, d_prime)
    sharpest = finished if sharp is broad else _finish(sharp, d, d_prime)
    reserves = []
    if faint and effort == "full" and frontier and margin < _TELLING_MARGIN:
        others = [trial for trial in trials if trial is not sharp and trial is not broad]
        others.sort(key=lambda trial: -trial.margin - trial.handicap)
        reserves = [_finish(trial, d, d_prime) for trial in others[:_RESERVES]]
    ladders = [trial.judged.ladder for trial in trials]
    return Selection(finished, sharpest, margin, ladders, broad.judged.ladder.area, reserves)


def _trials(
    field: list[Candidate],
    d: Features,
    d_prime: Features,
    frontier: Frontier | None,
    tick: Callable[[float], None],
) -> list[_Trial]:
    size = min(len(d), len(d_prime))
    whole = [(d, d_prime, d, d_prime)]
    splits = {"none": whole, "cross": whole, "holdout": whole}
    if size >= _FOLDS:
        if d.schema.width > 1:
            d.matrix, d_prime.matrix  # noqa: B018 - built once here, and shared by the slices
        # Many rows need only two folds, which are slices and cost no copy.
        count = _FOLDS if size * d.schema.width < _HEAT else 2
        splits["cross"] = [_fold(d, d_prime, index, count) for index in range(count)]
        splits["holdout"] = [_fold(d, d_prime, 0, _FOLDS)]

    trials = []
    for done, candidate in enumerate(field):
        tick(done / len(field))
        if (judged := _judge(candidate, splits[candidate.fitting])) is None:
            continue
        # Fewer judged rows mean more luck, so the handicap grows with the noise.
        handicap = candidate.handicap * np.sqrt(len(d) / len(judged.scores))
        margin = frontier.best_margin(judged.ladder, len(d), len(d_prime)) if frontier else -np.inf
        area = judged.ladder.area
        error = np.sqrt((1 / len(d) + 1 / len(d_prime)) * (area * (1 - area) + 0.25 / size) / 3)
        trials.append(_Trial(candidate, judged, margin - handicap, area - 1.5 * handicap * error, handicap))
    return trials


def _fold(d: Features, d_prime: Features, index: int, count: int) -> _Fold:
    def split(side: Features) -> tuple[Features, Features]:
        start, stop = len(side) * index // count, len(side) * (index + 1) // count
        if start == 0 or stop == len(side):
            return side[stop:] if start == 0 else side[:start], side[start:stop]
        rows = np.arange(len(side))
        return side[(rows < start) | (rows >= stop)], side[start:stop]

    (fit, held), (fit_prime, held_prime) = split(d), split(d_prime)
    return fit, fit_prime, held, held_prime


def _judge(candidate: Candidate, folds: list[_Fold]) -> Choice | None:
    scores, scores_prime = [], []
    for fit, fit_prime, held, held_prime in folds:
        if (scorer := candidate.learn(fit, fit_prime)) is None:
            return None
        scores.append(scorer.score(held))
        scores_prime.append(scorer.score(held_prime))
    assert scorer is not None
    return Choice(scorer, np.concatenate(scores), np.concatenate(scores_prime))


def _finish(trial: _Trial, d: Features, d_prime: Features) -> Choice:
    if trial.candidate.fitting != "cross" or (scorer := trial.candidate.learn(d, d_prime)) is None:
        return trial.judged
    return Choice(scorer, scorer.score(d), scorer.score(d_prime))
