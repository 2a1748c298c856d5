"""Calls a live mechanism, counts every run that is asked of it, and checks what comes back."""

import math
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fdp_engine.models.errors import InputError, MechanismError
from fdp_engine.models.failures import Failure
from fdp_engine.models.values import Outputs
from fdp_engine.neighbours.candidates import Candidate
from fdp_engine.neighbours.datasets import Dataset, quoted
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.keeping import Records, differing_records
from fdp_engine.outputs.rows import Rows, as_rows
from fdp_engine.outputs.values import Raised
from fdp_engine.sampling.replay import ReplayGuard
from fdp_engine.sampling.source import OutOfTimeError

Run = Callable[[Any, int], Outputs]
"""`run(dataset, n)` gives the outputs of n independent runs."""

RUNS_TO_GIVE_UP = 100  # On each side of a pair. A mechanism that refuses nine runs in ten is still audited.

_LISTS_HINT = (
    " The datasets are plain lists, as in result.pair. If the function takes a table or an array, pass "
    "pairs=[result.pair.like(base)]."
)


class Request(NamedTuple):
    """A dataset to run on, with the records by which its outputs are read."""

    dataset: Dataset
    records: Records


class Runner(ABC):
    """One kind of mechanism: a function of either form, or a URL."""

    makes_batches = True
    """If so, it could replay a whole batch, which takes further runs to rule out."""

    @abstractmethod
    def run(self, requests: Sequence[Request], n: int, ran: Callable[[int], None]) -> Sequence[Outputs]:
        """n fresh outputs for each request. `ran` may be told the runs so far, and may raise to end them."""

    def failure_on(self, dataset: Dataset) -> Failure | None:
        """The first exception that became an outcome on this dataset."""
        return None

    def check_independence(self, samples: tuple[Rows, Rows]) -> None:
        """Raises ReplayError if the audited runs repeat each other in a way that this runner can cause."""
        return

    def warnings(self) -> list[str]:
        return []


@dataclass
class Tally:
    """The runs on one dataset."""

    runs: int = 0
    raised: int = 0
    first_output: int | None = None

    @property
    def never_answered(self) -> bool:
        return 0 < self.runs == self.raised


class MechanismCalls:
    """`runs` counts by side. Once `deadline` has passed, a draw raises OutOfTimeError and gives no rows."""

    def __init__(self, runner: Runner) -> None:
        self._runner, self._guard = runner, ReplayGuard()
        self._tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self._records: dict[Candidate, Records] = {}
        self.failure_on, self.makes_batches = runner.failure_on, runner.makes_batches
        self.runs = [0, 0]
        self.ever_varied = False
        """Whether any two runs on one dataset have differed."""
        self.deadline = math.inf
        self.on_run: Callable[[], None] = lambda: None

    def tally(self, dataset: Dataset) -> Tally:
        return self._tallies[dataset.key]

    def has_raised(self, dataset: Dataset) -> bool:
        """In any run, even one of a draw that the deadline cut short."""
        return bool(self.tally(dataset).raised or self.failure_on(dataset))

    def records_of(self, pair: Candidate) -> Records:
        """The records in which the pair's datasets differ."""
        if pair not in self._records:
            self._records[pair] = differing_records(pair.d.value, pair.d_prime.value)
        return self._records[pair]

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            self.deadline = math.inf
            raise OutOfTimeError

    def check_that_it_answers(self, pair: Candidate, runs: int = 1) -> None:
        """Raises MechanismError if both datasets have had so many runs, and every one raised."""
        if all(tally.never_answered and tally.runs >= runs for tally in map(self.tally, pair.datasets)):
            failure = self.failure_on(pair.d)
            wrong_type = failure and failure.headline.startswith(("TypeError", "AttributeError"))
            hint = _LISTS_HINT if wrong_type and pair.listed and isinstance(pair.d.value, list) else ""
            raise MechanismError(
                f"Every run on the dataset {quoted(pair.d.json)} and on its neighbour raised an exception, "
                f"so there is nothing to audit.{hint}"
                + (f" The first was:\n{failure.traceback}" if failure else "")
            ) from (failure.error if failure else None)

    def draw_pair(self, pair: Candidate, n: int) -> tuple[Rows, Rows]:
        d, d_prime = self.draw([Request(side, self.records_of(pair)) for side in pair.datasets], n, [0, 1])
        self.check_that_it_answers(pair, RUNS_TO_GIVE_UP)
        return d, d_prime

    def draw(self, requests: Sequence[Request], n: int, sides: Sequence[int]) -> list[Rows]:
        """`sides` says for each request whether its runs count as runs on D, 0, or on D′, 1."""
        self.check_time()
        (before, before_prime), on_d, count = self.runs, sides.count(0), len(requests)

        def count_runs(done: int) -> None:
            self.runs = [before + done * on_d // count, before_prime + done * (count - on_d) // count]

        def ran(done: int) -> None:
            count_runs(done)
            self.on_run()
            if done < n * count:
                self.check_time()

        try:
            answers = self._runner.run(requests, n, ran)
        except MechanismError:
            count_runs(n * count)
            raise
        count_runs(n * count)
        return [
            self._checked(outputs, request, place, n)
            for place, (request, outputs) in enumerate(zip(requests, answers, strict=True))
        ]

    def _checked(self, outputs: Outputs, request: Request, place: int, n: int) -> Rows:
        try:
            rows = as_rows(outputs, "the mechanism's answer", request.records)
        except InputError as error:
            raise MechanismError(str(error)) from None
        if len(rows) != n:
            raise MechanismError(
                f"The mechanism was asked for {n:,} outputs and gave {len(rows):,}; it must return one "
                "output for each of the n runs. For a function that makes one run, use audit_function."
            )
        self._guard.check((place, request.dataset.key), rows)

        tally = self.tally(request.dataset)
        tally.runs += n
        tally.raised += sum(type(row) is Raised for row in rows) if rows.dtype == object else 0
        for part in (rows[:2], rows):  # Most mechanisms vary at once, which spares hashing the rest.
            if not self.ever_varied:
                keys = hash_rows(part)
                tally.first_output = int(keys[0]) if tally.first_output is None else tally.first_output
                self.ever_varied = bool((keys != tally.first_output).any())
        return rows.copy()  # The mechanism may refill the same array next time.
