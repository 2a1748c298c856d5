"""Picks the best scorers on the learning part, each judged on rows that it was not fitted to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdp_engine.outputs.features import Features
from fdp_engine.scorers.base import Scorer
from fdp_engine.scorers.candidates import Candidate, Replacements, candidates
from fdp_engine.scorers.ladder import Ladder
from fdp_engine.scorers.margins import Frontier
from fdp_engine.values import Floats

_FOLDS = 3
_WORTH_COUNTING = 0.5  # A smaller margin is noise, or too small for the test part to confirm.


@dataclass(frozen=True, eq=False)
class Choice:
    """A scorer, with learning scores that behave like those of fresh outputs."""

    scorer: Scorer
    scores: Floats
    scores_prime: Floats

    @cached_property
    def ladder(self) -> Ladder:
        return Ladder.of(self.scores, self.scores_prime)


@dataclass(frozen=True)
class Selection:
    broad: Choice
    """The scorer that tells the sides apart best overall. The estimate and the bounds rest on it."""
    sharp: Choice
    """The scorer that comes closest to refuting the claim, often the same one."""
    margin: float
    """How close it comes, in standard errors of the learning part."""
    separation: float
    """The area under `broad`'s ROC curve."""

    @property
    def choices(self) -> list[Choice]:
        return [self.sharp] if self.sharp is self.broad else [self.sharp, self.broad]


@dataclass(frozen=True)
class _Trial:
    candidate: Candidate
    judged: Choice
    margin: float
    area: float


def select(
    d: Features,
    d_prime: Features,
    frontier: Frontier | None,
    rng: np.random.Generator,
    own: Replacements,
    tick: Callable[[float], None] = lambda share: None,
) -> Selection:
    """The rows must be in random order. `tick` hears the share of the work done."""
    size = min(len(d), len(d_prime))
    everything = (d, d_prime)
    folds = [_fold(everything, index) for index in range(_FOLDS)] if size >= _FOLDS else [everything * 2]
    area_error = np.sqrt((1 / len(d) + 1 / len(d_prime)) / 12)

    trials = []
    field = list(candidates(d.schema, size, int(rng.integers(2**31)), own))
    for done, candidate in enumerate(field):
        tick(done / len(field))
        used = {"none": [everything * 2], "cross": folds, "holdout": folds[:1]}[candidate.fitting]
        if (judged := _judge(candidate, used)) is None:
            continue
        # Fewer judged rows mean more luck, so the handicap grows with the noise.
        handicap = candidate.handicap * np.sqrt(len(d) / len(judged.scores))
        margin = frontier.profile(judged.ladder, len(d), len(d_prime)).max() if frontier else -np.inf
        area = judged.ladder.area
        error = area_error * np.sqrt(4 * area * (1 - area) + 1 / size)
        trials.append(_Trial(candidate, judged, margin - handicap, area - 1.5 * handicap * error))

    broad = max(trials, key=lambda trial: trial.area)
    sharp = max(trials, key=lambda trial: trial.margin)
    margin = float(sharp.margin)
    if margin < _WORTH_COUNTING:
        sharp = broad
    finished = _finish(broad, d, d_prime)
    sharpest = finished if sharp is broad else _finish(sharp, d, d_prime)
    return Selection(finished, sharpest, margin, broad.judged.ladder.area)


def _fold(sides: tuple[Features, Features], index: int) -> tuple[Features, ...]:
    """Both sides' rows to fit on, then both sides' rows to judge on."""
    held = [np.arange(len(side)) % _FOLDS == index for side in sides]
    return sides[0][~held[0]], sides[1][~held[1]], sides[0][held[0]], sides[1][held[1]]


def _judge(candidate: Candidate, folds: list[tuple[Features, ...]]) -> Choice | None:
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
