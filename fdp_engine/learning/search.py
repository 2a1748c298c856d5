"""Finds the most revealing pair of datasets.

Successive halving (Karnin, Koren and Somekh, 2013) narrows the pairs down. If they were generated, it is
repeated on variations of the best, whose winner may replace it. Pilot runs are only ever learning rows, so
the search spends none of γ, however it adapts.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from fdp_engine.inference.split import LearningRows
from fdp_engine.learning.fitting import Trainer, most_to_learn, output_width
from fdp_engine.learning.pair_ranking import PairMerit, rank_pairs
from fdp_engine.learning.selection import Effort
from fdp_engine.neighbours.candidates import Candidate, new_pairs
from fdp_engine.outputs.rows import Rows
from fdp_engine.sampling.calls import RUNS_TO_GIVE_UP, MechanismCalls
from fdp_engine.sampling.pilots import PilotRuns
from fdp_engine.sampling.shuffling import shuffle
from fdp_engine.sampling.source import OutOfTimeError

PILOT_BUDGET = 2  # Runs per side, as a multiple of the final audit's budget.

_TRIAL_RUNS = 2  # Datasets that the mechanism refuses drop out at this cost.
_FIRST_LOOK = 40
_MOST_ROWS = 10**6
_RUNS_PER_ROUND = 20  # For each pair. With fewer, a round is mostly luck, so fewer rounds cut deeper.
_RUNNING_SHARE = 0.7  # Of the search's time. The rest is for ranking the pairs.
_TIMING_SHARE = 0.01  # Of the time and of the runs, to learn how long a run takes.

# More variation climbs further, and leaves less with which to tell the first pairs apart.
_VARIATION_SHARE = 0.35
_RUNS_PER_GENERATION = 200
_MOST_GENERATIONS = 4
_FEWEST_VARIATIONS, _MOST_VARIATIONS = 4, 12
_MOST_STEPS = 3
_ATTEMPTS = 10  # For each variation wanted, since a step may lead to a pair that is known.


class Search:
    """A dataset that several pairs share is run once for all, and runs carry over between rounds."""

    def __init__(
        self,
        trainer: Trainer,
        calls: MechanismCalls,
        candidates: Iterable[Candidate],
        samples: int,
        *,
        paired: bool,
    ) -> None:
        self._trainer, self._calls, self._paired = trainer, calls, paired
        self._budget, self._runs = PILOT_BUDGET * samples, PilotRuns(calls)
        self._candidates = iter(candidates)
        self._pairs = list(islice(self._candidates, 2))
        if self._pairs[0].listed:
            self._pairs += self._candidates
        self.listed = [pair for pair in self._pairs if pair.listed]
        self.has_choice = len(self._pairs) > 1
        self.warnings, self.notes = self._runs.warnings, list[str]()
        self._best, self._has_ranked, self._decisive = self._pairs[0], False, False
        self._known: set[frozenset[str]] = set()
        self._progress: Callable[[float], None] = lambda share: None

    def best_pair(self, progress: Callable[[float], None]) -> Candidate:
        """The best so far, if the calls' deadline passes. `progress` hears the share of the budget spent."""
        self._progress = progress
        if not self.has_choice:
            return self._best
        with suppress(OutOfTimeError):
            self._search()
        if self._known:
            on_d, on_d_prime = self._calls.runs
            self.notes.append(
                f"The search compared {len(self._known):,} pairs of datasets. The count of runs includes its "
                f"{on_d:,} on D and {on_d_prime:,} on D′; the rest audited the chosen pair."
            )
        return self._best if self._decisive else next(filter(self._crashes, self.listed), self._best)

    def pilot_of(self, pair: Candidate) -> LearningRows[Rows] | None:
        """Runs that helped to choose the pair. They may be learned from, and must never be counted."""
        if not (size := self._runs.size([pair])):
            return None
        runs = self._runs.of(pair)[:size]
        return runs[: most_to_learn(output_width(runs), _MOST_ROWS)]

    def _search(self) -> None:
        self._progress(0.0)
        self._fit_budget_to_time()
        if not (pairs := self._initial_pairs()):
            return
        varies = self._best.vary is not None and self._budget * _VARIATION_SHARE >= _RUNS_PER_GENERATION / 2
        parents = self._successive_halving(
            pairs, int(self._budget * (1 - _VARIATION_SHARE * varies)), lead=True
        )
        generations = max(1, min(self._left() // _RUNS_PER_GENERATION, _MOST_GENERATIONS)) * varies
        for remaining in range(generations, 0, -1):
            if not self._decisive:
                parents = self._vary(parents, self._left() // remaining)

    def _fit_budget_to_time(self) -> None:
        if math.isinf(self._calls.deadline):
            return
        # The first run may also import and compile, and batches and processes pay only in larger draws.
        start, size = time.monotonic(), 1
        self._pairs = self._runs.fill(self._pairs, size, only=1)
        while True:
            began = time.monotonic()
            self._pairs = self._runs.fill(self._pairs, 2 * size, only=1)
            now, size = time.monotonic(), 2 * size
            fits = int(_RUNNING_SHARE * (self._calls.deadline - now) * size / 2 / max(now - began, 1e-9))
            timed_enough = now - start > _TIMING_SHARE * (self._calls.deadline - start)
            if fits >= self._budget or timed_enough or size > _TIMING_SHARE * self._budget:
                break
        self._budget = min(self._budget, fits)

    def _initial_pairs(self) -> list[Candidate]:
        """Every listed pair, or as many generated ones as the budget can tell apart."""
        most = math.isqrt(max(self._budget, 0)) if self._best.vary else self._budget // (2 * _TRIAL_RUNS)
        pairs = [*self._pairs, *islice(self._candidates, max(most - len(self._pairs), 0))]
        size = self._runs.affordable(pairs, self._budget)
        # A listed pair is run even beyond the budget, since a crash on it must fail the audit.
        if size >= _TRIAL_RUNS or self.listed:
            pairs = self._runs.fill(pairs, _TRIAL_RUNS if size >= _TRIAL_RUNS else 1)
        self._best = self._some(pairs)[0]
        if size < _TRIAL_RUNS:
            self.warnings.append(
                "The budget is too small to compare the pairs, so the first was audited. Raise samples or "
                "seconds."
            )
            return []
        self._known |= {pair.key for pair in pairs}
        return pairs

    def _some(self, pairs: list[Candidate]) -> list[Candidate]:
        """Raises the mechanism's last failure if that has left no pair to audit."""
        if not pairs:
            assert self._runs.last_failure
            raise self._runs.last_failure
        return pairs

    def _left(self) -> int:
        return self._budget - max(self._calls.runs)

    def _successive_halving(self, pairs: list[Candidate], limit: int, *, lead: bool) -> list[Candidate]:
        """The last pairs standing, the best first. Neither side's runs go beyond `limit`.

        With `lead`, the leader is the search's best pair all along, in case the time runs out.
        """
        ranked, first_round = pairs, True
        while len(pairs) > 1:
            halvings = math.ceil(math.log2(len(pairs)))
            spare = limit - max(self._calls.runs)
            rounds = min(halvings, max(1 + first_round, spare // (len(pairs) * _RUNS_PER_ROUND)))
            looks = [self._runs.affordable(pairs + self._crashing(), limit, rounds)]
            # Small looks come first, so that a blatant leak costs few runs.
            while first_round and looks[0] // 6 >= _FIRST_LOOK:
                looks.insert(0, looks[0] // 6)
            for size in looks:
                survivors = self._runs.fill(list(dict.fromkeys(pairs + self._crashing())), size)
                pairs = [pair for pair in pairs if pair in survivors]
                if not (self._some(pairs) if lead else pairs):
                    return []
                pairs = ranked = self._ranked(pairs, "simple" if size < looks[-1] else "pilot")
                self._best = pairs[0] if lead or self._decisive else self._best
                if self._decisive:
                    return pairs
            keep = math.ceil(len(pairs) / 2 if rounds == halvings else len(pairs) ** (1 - 1 / rounds))
            pairs, first_round = pairs[: min(keep, max(len(pairs) - 1, 1))], False
            self._runs.keep_only([*ranked[:2], *pairs, self._best, *self._crashing()])
        return ranked[:2]

    def _vary(self, parents: list[Candidate], runs: int) -> list[Candidate]:
        """One generation. Its winner becomes the best pair only if it beats all the evidence for that."""
        count = min(max(math.isqrt(runs) // 2, _FEWEST_VARIATIONS), _MOST_VARIATIONS)
        offspring = islice(self._variations(parents), _ATTEMPTS * count)
        pairs = list(islice(new_pairs(offspring, self._known), count))
        limit, best = max(self._calls.runs) + runs, self._best
        if not pairs or self._runs.affordable(pairs, limit) < 2 * _TRIAL_RUNS:
            return parents
        pairs = self._runs.fill(pairs, _TRIAL_RUNS, control=best.d)
        winners = self._successive_halving(pairs, limit, lead=False)[:1]
        if not self._decisive:
            parents = self._ranked([best, *winners], "pilot")
            self._best = parents[0]
        return parents

    def _variations(self, parents: list[Candidate]) -> Iterator[Candidate]:
        rng = self._trainer.rng
        while True:
            for pair in chain(parents[:1], parents):  # The best has two turns in three.
                for _ in range(rng.integers(1, _MOST_STEPS + 1)):
                    pair = pair.vary(rng) if pair.vary else pair
                yield pair

    def _ranked(self, pairs: list[Candidate], effort: Effort) -> list[Candidate]:
        # A generated pair on which every run raises can show nothing.
        answered = [pair for pair in pairs if not self._never_answers(pair)]
        if not answered and min(self._calls.runs) >= RUNS_TO_GIVE_UP:
            self._calls.check_that_it_answers(pairs[0])
        for pair in self.listed:
            self._calls.check_that_it_answers(pair, RUNS_TO_GIVE_UP)
        if len(pairs := answered or pairs) < 2:
            return pairs
        merits: list[PairMerit] = []
        try:
            merits.extend(self._merit(pair, effort) for pair in pairs)
        except OutOfTimeError:
            if merits and not self._has_ranked:  # Part of the first ranking is better than none.
                self._best = pairs[rank_pairs(merits)[0][0]]
            raise
        self._has_ranked = True
        order, self._decisive = rank_pairs(merits)
        return [pairs[index] for index in order]

    def _merit(self, pair: Candidate, effort: Effort) -> PairMerit:
        self._progress(min(max(self._calls.runs) / self._budget, 1.0))
        self._calls.check_time()
        trainer, runs = replace(self._trainer, records=self._calls.records_of(pair)), self._runs.of(pair)
        most = most_to_learn(output_width(runs), _MOST_ROWS)
        rows = LearningRows(*shuffle(runs.d, runs.d_prime, self._paired, trainer.rng))[:most]
        return PairMerit.of(trainer.learn(rows, 2 * most, effort=effort)[1])

    def _never_answers(self, pair: Candidate) -> bool:
        return all(self._calls.tally(side).never_answered for side in pair.datasets)

    def _crashes(self, pair: Candidate) -> bool:
        """Whether exceptions fall on one of its datasets only, or fill every run on one."""
        one, other = map(self._calls.tally, pair.datasets)
        return bool(one.raised) != bool(other.raised) or one.never_answered or other.never_answered

    def _crashing(self) -> list[Candidate]:
        """Listed pairs that are run in every round, since a crash on one of them must not be outvoted."""
        return list(filter(self._crashes, self.listed))
