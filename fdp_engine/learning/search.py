"""Finds the most revealing of several pairs by successive halving (Karnin, Koren and Somekh, 2013).

Pilot runs are only ever learning rows, so the search spends none of γ.
"""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import JsonValue

from fdp_engine.inference.split import LearningRows
from fdp_engine.learning.fitting import Trainer, most_to_learn, output_width
from fdp_engine.learning.selection import Effort
from fdp_engine.models.errors import OneSidedFailureError
from fdp_engine.models.neighbours import dataset_key
from fdp_engine.models.results import Pair
from fdp_engine.models.values import ProgressCallback
from fdp_engine.outputs.rows import Rows, join
from fdp_engine.sampling.calls import MechanismCalls, quoted
from fdp_engine.sampling.shuffling import shuffle

PILOT_BUDGET = 2  # Runs per side, as a multiple of the final audit's budget.
_TRIAL_RUNS = 2
_FIRST_LOOK = 40
_MOST_ROWS = 10**6
_LUCK = 1.5  # The margin that the best of many rare events has by chance.
_DECISIVE = 5.0  # A pilot margin that luck does not give.


class Search:
    """A dataset that several pairs share is run once for all, and runs carry over between rounds."""

    def __init__(
        self,
        trainer: Trainer,
        calls: MechanismCalls,
        pairs: Sequence[Pair],
        samples: int,
        *,
        paired: bool,
        progress: ProgressCallback,
    ) -> None:
        self._trainer, self._calls, self._field = trainer, calls, list(pairs)
        self._paired, self._progress = paired, progress
        self.warnings: list[str] = []
        self._budget = PILOT_BUDGET * samples
        self._outputs: dict[str, Rows] = {}
        self._size = 0

    def best_pair(self) -> Pair:
        if len(self._field) > 1 and self._affordable(1) < _TRIAL_RUNS:
            self.warnings.append(
                f"The budget is too small to compare {len(self._field)} pairs, so the first was audited. "
                "Raise samples."
            )
            del self._field[1:]
        if len(self._field) > 1:
            self._extend(_TRIAL_RUNS)  # Datasets that the mechanism refuses drop out at little cost.
        first_round = True
        while len(self._field) > 1:
            looks = [self._size + self._affordable(math.ceil(math.log2(len(self._field))))]
            # Small looks come first, so that a blatant leak costs few runs.
            while first_round and looks[0] // 6 >= _FIRST_LOOK:
                looks.insert(0, looks[0] // 6)
            if any(self._look(size, "simple" if size < looks[-1] else "pilot") for size in looks):
                break
            del self._field[math.ceil(len(self._field) / 2) :]
            first_round = False
        return self._field[0]

    def pilot_of(self, pair: Pair) -> LearningRows[Rows] | None:
        """Runs that helped to choose the pair. They may be learned from, and must never be counted."""
        if not self._size:
            return None
        runs = self._runs_of(pair)
        return runs[: most_to_learn(output_width(runs), _MOST_ROWS)]

    def _runs_of(self, pair: Pair) -> LearningRows[Rows]:
        return LearningRows(self._outputs[dataset_key(pair.d)], self._outputs[dataset_key(pair.d_prime)])

    def _datasets(self) -> dict[str, JsonValue]:
        return {dataset_key(dataset): dataset for pair in self._field for dataset in (pair.d, pair.d_prime)}

    def _affordable(self, rounds: int) -> int:
        """Further runs per dataset, if what is left of the budget is to last so many rounds."""
        cost = self._calls.cost(list(self._datasets().values()))
        left = (self._budget - runs for runs in self._calls.runs)
        return min(runs // (rounds * count) for runs, count in zip(left, cost, strict=True) if count)

    def _extend(self, size: int) -> None:
        while len(self._field) > 1 and (more := min(size - self._size, self._affordable(1))) > 0:
            datasets = self._datasets()
            self._progress("searching", 0.5 * max(self._calls.runs) / self._budget)
            try:
                batches = self._calls.draw(list(datasets.values()), more)
            except OneSidedFailureError as failure:
                self._drop(failure)
                continue
            self._outputs = {
                key: join([self._outputs[key], batch]) if self._size else batch
                for key, batch in zip(datasets, batches, strict=True)
            }
            self._size += more

    def _drop(self, failure: OneSidedFailureError) -> None:
        key = dataset_key(failure.dataset)
        others = [pair for pair in self._field if key not in (dataset_key(pair.d), dataset_key(pair.d_prime))]
        if not 0 < len(others) < len(self._field):
            raise failure
        self._field = others
        self.warnings.append(
            f"The mechanism fails on the dataset {quoted(failure.dataset)} but answers on others. If that is "
            "a possible input, the failure is itself a leak. It was left out of the search and the verdict."
        )

    def _look(self, size: int, effort: Effort) -> bool:
        """Ranks the pairs on `size` runs each, and says whether the best is beyond doubt."""
        self._extend(size)
        if len(self._field) == 1 or not self._size:
            return True
        trials = [self._try(pair, effort) for pair in self._field]
        # The margin is the first to show a rare, stark leak. A faint one drowns in its noise, and shows
        # first in how near the pair comes to the claim. So a pair stands by the better of its two ranks.
        stark = np.array([max(margin, 0.0) + apart for margin, _, apart in trials])
        steady = np.array([max(margin - _LUCK, 0.0) + usage + apart for margin, usage, apart in trials])
        ranks = [np.argsort(np.argsort(-merits, kind="stable")) for merits in (stark, steady)]
        self._field = [self._field[index] for index in np.lexsort((ranks[1], np.minimum(*ranks)))]
        return self._trainer.frontier is not None and stark.max() > _DECISIVE

    def _try(self, pair: Pair, effort: Effort) -> tuple[float, float, float]:
        """The pair's best margin, its best usage of the claim, and its separation."""
        self._progress("searching", 0.0)
        trainer, runs = self._trainer, self._runs_of(pair)
        most = most_to_learn(output_width(runs), _MOST_ROWS)
        rows = LearningRows(*shuffle(runs.d, runs.d_prime, self._paired, trainer.rng))[:most]
        _, selection = trainer.learn(rows, 2 * most, effort=effort)
        usage = max(map(trainer.frontier.usage, selection.ladders)) if trainer.frontier else 0.0
        return selection.margin, usage, selection.separation
