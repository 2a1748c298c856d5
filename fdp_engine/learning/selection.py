"""Picks the best scorers on the learning rows, each judged on rows that it was not fitted to.

This is cross-validation (Stone, 1974), in which a more complex scorer must lead by some standard errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from operator import attrgetter
from typing import Literal

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.learning.candidates import Candidate, Replacements, candidates
from fdp_engine.learning.frequencies import has_few_outcomes
from fdp_engine.learning.margins import CAUTIOUS_ERRORS, HOPEFUL_ERRORS, Target, clear_epsilon
from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.models.values import Floats
from fdp_engine.outputs.features import Features

Effort = Literal["simple", "pilot", "full"]
"""`simple` skips the costly models. On a faint leak, only `full` tries them all and names runners-up."""

_Fold = tuple[Features, Features, Features, Features]
"""Both sides' rows to fit on, then both sides' rows to judge on."""

_FOLDS = 3
_CELLS_FOR_TWO_FOLDS = 20_000  # From here two folds judge well enough, and they are slices that need no copy.
# With over twice this many rows, the models are first screened on this many, and only the best are fitted
# to all: so many by their area under the ROC curve, and so many by their margin.
_SCREENING_ROWS = 20_000
_KEPT_BY_AREA, _KEPT_BY_MARGIN = 3, 2
# Screening has found a signal from this area, ten standard errors above chance, or from this margin.
_TELLING_AREA, _TELLING_MARGIN = 0.53, 3.0
_RUNNERS_UP = 3  # Each takes a little of γ, and covers a wrong choice among faint scorers.
_RARER_SCORERS = 2  # Further scorers for the bound on ε. Each costs a pass over the counted rows.
_WORTH_A_SCORER = 1.1  # The gain in ε for which a further scorer is fitted and counted.
_WORTH_COUNTING = 0.5  # A smaller margin is noise, or too small for the counting rows to confirm.
# How strongly a candidate's penalty counts against its area, and against its ε, where its margin has 1.
_AREA_PENALTY, _EPSILON_PENALTY = 1.5, 0.5


@dataclass(frozen=True, eq=False)
class Choice:
    """A scorer, with learning scores that behave like those of fresh outputs."""

    scorer: Scorer
    scores: Floats
    scores_prime: Floats

    @cached_property
    def thresholds(self) -> Thresholds:
        return Thresholds.of(self.scores, self.scores_prime)


@dataclass(frozen=True)
class Selection:
    overall: Choice
    """The scorer that tells the sides apart best overall. The estimate and the bound on μ rest on it."""
    against_claim: Choice
    """The scorer that comes closest to refuting the claim, often the same one."""
    for_epsilon: list[Choice]
    """The scorer that shows the largest ε. With many rows, also some whose rarer events may show more."""
    runners_up: list[Choice]
    """The next best against the claim, where the leak is too faint for the learning rows to rank them."""
    margin: float
    """How close `against_claim` comes, in standard errors of the learning rows."""
    usage: float
    """The largest share of the claim's allowed advantage that any scorer clearly has."""
    separation: float
    """The area under the ROC curve of `overall`."""

    @property
    def choices(self) -> list[Choice]:
        return list(dict.fromkeys([self.against_claim, self.overall]))


@dataclass(frozen=True, eq=False)
class _Trial:
    """A candidate as it was judged. `margin`, `area` and `epsilon` are lowered for its `penalty`."""

    candidate: Candidate
    judged: Choice
    margin: float
    area: float
    epsilon: float
    penalty: float


def select(
    d: Features,
    d_prime: Features,
    target: Target | None,
    rng: np.random.Generator,
    own: Replacements,
    tick: Callable[[float], None] = lambda share: None,
    *,
    effort: Effort = "full",
) -> Selection:
    """The rows must be in random order. `tick` hears the share done."""
    size = min(len(d), len(d_prime))
    pool = list(candidates(d.schema, size, int(rng.integers(2**31)), own, simple=effort == "simple"))
    faint = False
    if size > 2 * _SCREENING_ROWS:
        pool, faint = _screened(pool, d, d_prime, target, effort, lambda share: tick(share / 3))
    trials = _trials(pool, d, d_prime, target, lambda share: tick((1 + 2 * share) / 3))

    overall, against_claim, for_epsilon = (
        max(trials, key=attrgetter(merit)) for merit in ("area", "margin", "epsilon")
    )
    margin = float(against_claim.margin)
    if margin < _WORTH_COUNTING:
        against_claim = overall
    if effort != "full" or for_epsilon.epsilon <= _WORTH_A_SCORER * against_claim.epsilon:
        for_epsilon = against_claim
    rarer = []
    if effort == "full" and size > 2 * _SCREENING_ROWS and not d.schema.is_scalar:
        rarer = _rarer_events(trials, for_epsilon)
    others = []
    if faint and effort == "full" and target and margin < _TELLING_MARGIN:
        others = [trial for trial in trials if trial is not against_claim and trial is not overall]
        others.sort(key=lambda trial: -trial.margin - trial.penalty)

    @cache
    def finished(trial: _Trial) -> Choice:
        """A cross-validated scorer is fitted once more, to all rows."""
        if trial.candidate.fitting != "cross" or (scorer := trial.candidate.learn(d, d_prime)) is None:
            return trial.judged
        return Choice(scorer, scorer.score(d), scorer.score(d_prime))

    return Selection(
        overall=finished(overall),
        against_claim=finished(against_claim),
        for_epsilon=[finished(trial) for trial in (for_epsilon, *rarer)],
        runners_up=[finished(trial) for trial in others[:_RUNNERS_UP]],
        margin=margin,
        usage=max(target.usage(trial.judged.thresholds) for trial in trials) if target else 0.0,
        separation=overall.judged.thresholds.area,
    )


def _rarer_events(trials: list[_Trial], best: _Trial) -> list[_Trial]:
    """Scorers whose ε is less sure than that of `best`, and may well be larger."""
    hoped = {trial: clear_epsilon(trial.judged.thresholds, HOPEFUL_ERRORS) for trial in trials}
    better = [
        trial for trial in trials if hoped[trial] > (hoped[best] + best.epsilon) / 2 and trial is not best
    ]
    return sorted(better, key=lambda trial: -trial.epsilon)[:_RARER_SCORERS]


def _screened(
    pool: list[Candidate],
    d: Features,
    d_prime: Features,
    target: Target | None,
    effort: Effort,
    tick: Callable[[float], None],
) -> tuple[list[Candidate], bool]:
    """The candidates worth fitting to all rows, and whether the leak is faint.

    Plain scorers always stay, since they need all rows to see a rare event.
    """
    first = d[:_SCREENING_ROWS], d_prime[:_SCREENING_ROWS]
    if has_few_outcomes(*first):  # Then a table of their frequencies is as good as any model.
        tables = [candidate for candidate in pool if candidate.tabulates]
        # So small a table hardly fits noise, and pairs are ranked better on all rows than across folds.
        if effort != "full" and tables and tables[0].learn(*first):
            return [replace(tables[0], fitting="none")], False
        pool = [candidate for candidate in pool if not candidate.is_screened] + tables
    models = [candidate for candidate in pool if candidate.is_screened]
    trials = _trials(models, *first, target, tick)
    by_area, by_margin = (sorted(trials, key=attrgetter(merit)) for merit in ("area", "margin"))
    kept = [trial.candidate for trial in by_area[-_KEPT_BY_AREA:] + by_margin[-_KEPT_BY_MARGIN:]]
    # When screening finds no signal its ranking is noise, so fit every candidate.
    faint = all(trial.area < _TELLING_AREA and trial.margin < _TELLING_MARGIN for trial in trials)
    if faint:
        kept = models if effort == "full" else [candidate for candidate in models if candidate.quick]
    return [candidate for candidate in pool if not candidate.is_screened or candidate in kept], faint


def _trials(
    pool: list[Candidate],
    d: Features,
    d_prime: Features,
    target: Target | None,
    tick: Callable[[float], None],
) -> list[_Trial]:
    size = min(len(d), len(d_prime))
    whole = [(d, d_prime, d, d_prime)]
    splits = {"none": whole, "cross": whole, "holdout": whole}
    if size >= _FOLDS:
        if d.schema.width > 1:
            d.matrix, d_prime.matrix  # noqa: B018 - built once here, and shared by the slices
        count = _FOLDS if size * d.schema.width < _CELLS_FOR_TWO_FOLDS else 2
        splits["cross"] = [_fold(d, d_prime, index, count) for index in range(count)]
        splits["holdout"] = [_fold(d, d_prime, 0, _FOLDS)]

    trials = []
    for done, candidate in enumerate(pool):
        tick(done / len(pool))
        if (judged := _judge(candidate, splits[candidate.fitting])) is None:
            continue
        # Fewer judged rows mean more luck, so the penalty grows with the noise.
        penalty = candidate.penalty * np.sqrt(len(d) / len(judged.scores))
        thresholds = judged.thresholds
        margin = target.best_margin(thresholds, len(d), len(d_prime)) if target else -np.inf
        area = thresholds.area
        area_error = np.sqrt((1 / len(d) + 1 / len(d_prime)) * (area * (1 - area) + 0.25 / size) / 3)
        trials.append(
            _Trial(
                candidate,
                judged,
                margin=margin - penalty,
                area=area - _AREA_PENALTY * penalty * area_error,
                epsilon=clear_epsilon(thresholds, CAUTIOUS_ERRORS + _EPSILON_PENALTY * candidate.penalty),
                penalty=penalty,
            )
        )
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
