"""Calls a live mechanism, counts every run that is asked of it, and checks what comes back."""

from collections.abc import Callable, Sequence
from copy import deepcopy

from pydantic import JsonValue

from fdp_engine.models.errors import AuditError, InputError, MechanismError, OneSidedFailureError
from fdp_engine.models.neighbours import dataset_key
from fdp_engine.models.results import Pair
from fdp_engine.models.values import Outputs
from fdp_engine.outputs.rows import Rows, as_rows
from fdp_engine.sampling.replay import ReplayGuard

Run = Callable[[JsonValue, int], Outputs]
"""`run(dataset, n)` gives the outputs of n independent runs."""

Sampler = Callable[[Sequence[JsonValue], int], Sequence[Outputs]]
"""`sampler(datasets, n)` gives n fresh outputs for each dataset."""


def quoted(dataset: JsonValue) -> str:
    text = dataset_key(dataset)
    return text if len(text) <= 120 else f"{text[:120]}…"


def function_sampler(run: Run) -> Sampler:
    def sample(datasets: Sequence[JsonValue], n: int) -> list[Outputs]:
        outputs, failures = [], []
        for dataset in datasets:
            try:
                outputs.append(run(deepcopy(dataset), n))  # A copy, in case the function edits its input.
            except AuditError:
                raise
            except Exception as error:
                failures.append((dataset, error))
        if not failures:
            return outputs
        dataset, cause = failures[0]
        message = f"The mechanism raised {type(cause).__name__}: {cause} on the dataset {quoted(dataset)}"
        if not outputs:
            raise MechanismError(
                f"{message}. It is called as run(dataset, n) and must return n outputs."
            ) from cause
        raise OneSidedFailureError(
            f"{message}, but not on its neighbour. Failing on one dataset only is itself a leak.", dataset
        ) from cause

    return sample


class MechanismCalls:
    """`runs` counts by side. A dataset that is D in any pair counts as D, unless it is drawn as one pair."""

    def __init__(self, sampler: Sampler, pairs: Sequence[Pair]) -> None:
        self._sampler, self._guard = sampler, ReplayGuard()
        self._on_d = {dataset_key(pair.d) for pair in pairs}
        self.runs = [0, 0]

    def cost(self, datasets: Sequence[JsonValue]) -> list[int]:
        """The runs by side when each dataset is run once."""
        on_d = sum(dataset_key(dataset) in self._on_d for dataset in datasets)
        return [on_d, len(datasets) - on_d]

    def draw(self, datasets: Sequence[JsonValue], n: int) -> list[Rows]:
        return self._draw(datasets, n, self.cost(datasets))

    def draw_pair(self, pair: Pair, n: int) -> tuple[Rows, Rows]:
        d, d_prime = self._draw([pair.d, pair.d_prime], n, [1, 1])
        return d, d_prime

    def _draw(self, datasets: Sequence[JsonValue], n: int, cost: list[int]) -> list[Rows]:
        self.runs = [runs + n * count for runs, count in zip(self.runs, cost, strict=True)]
        batches = []
        for place, (dataset, outputs) in enumerate(zip(datasets, self._sampler(datasets, n), strict=True)):
            try:
                rows = as_rows(outputs, "the mechanism's answer")
            except InputError as error:
                raise MechanismError(str(error)) from None
            if len(rows) != n:
                raise MechanismError(
                    f"The mechanism was asked for {n:,} outputs and gave {len(rows):,}; "
                    "it must return one output for each of the n runs."
                )
            self._guard.check((place, dataset_key(dataset)), rows)
            batches.append(rows.copy())  # The mechanism may refill the same array next time.
        return batches
