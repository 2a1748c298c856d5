"""The pilot runs of a search, by dataset."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence

from fdp_engine.inference.split import LearningRows
from fdp_engine.models.errors import OneSidedFailureError
from fdp_engine.neighbours.candidates import Candidate
from fdp_engine.neighbours.datasets import Dataset, dataset_key, quoted
from fdp_engine.outputs.keeping import Records
from fdp_engine.outputs.rows import Rows, join
from fdp_engine.sampling.calls import MechanismCalls, Request

# While pairs have few runs, a dataset that many share gets more, which sharpens every comparison with it.
_MOST_SHARING = 8
_AMPLE_RUNS = 100
_FEW_RUNS = 2
_MOST_RUNS = 2**40


class PilotRuns:
    """A dataset's runs count on the side of D if it was D in the first pair that held it."""

    def __init__(self, calls: MechanismCalls) -> None:
        self._calls = calls
        self._rows: dict[str, Rows] = {}
        self._sides: dict[str, int] = {}
        self.warnings: list[str] = []
        self.last_failure: OneSidedFailureError | None = None

    def of(self, pair: Candidate) -> LearningRows[Rows]:
        return LearningRows(self._rows[pair.d.key], self._rows[pair.d_prime.key])

    def size(self, pairs: Sequence[Candidate]) -> int:
        """The runs that every dataset of these pairs has."""
        return min(self._held(dataset) for pair in pairs for dataset in pair.datasets)

    def keep_only(self, pairs: Sequence[Candidate]) -> None:
        keys = {key for pair in pairs for key in pair.key}
        self._rows = {key: rows for key, rows in self._rows.items() if key in keys}

    def affordable(self, pairs: Sequence[Candidate], limit: int, rounds: int = 1) -> int:
        """The size to which `fill` can bring the pairs, if the runs up to `limit` are to last `rounds`."""
        allowed = [max(limit - runs, 0) // rounds for runs in self._calls.runs]

        def too_dear(size: int) -> bool:
            cost = [0, 0]
            for dataset, more in self._missing(pairs, size).items():
                cost[self._sides[dataset.key]] += more
            return cost[0] > allowed[0] or cost[1] > allowed[1]

        return bisect_right(range(1, _MOST_RUNS), False, key=too_dear)

    def fill(
        self, pairs: list[Candidate], size: int, *, only: int | None = None, control: Dataset | None = None
    ) -> list[Candidate]:
        """Brings each dataset to `size` runs, and returns the pairs that the mechanism does not refuse.

        Args:
            only: Run just so many of the first pairs.
            control: A dataset that it has answered on. Run beside new ones, it shows a failure to be theirs.
        """
        one_at_a_time = False
        while missing := self._missing(pairs[:only], size):
            datasets = list(missing)[: 1 if one_at_a_time else None]
            n = min(missing[dataset] for dataset in datasets)
            if control and all(dataset.key != control.key for dataset in datasets):
                datasets.append(control)
            try:
                self._draw(datasets, n, pairs)
            except OneSidedFailureError as failure:
                control = control or next((one for one in datasets if one.given), None)
                pairs = self._without_failing(pairs, datasets, failure)
                # A failure takes the whole draw with it, so further ones must not cost as much.
                one_at_a_time = control is not None and size <= _FEW_RUNS
        return pairs

    def _held(self, dataset: Dataset) -> int:
        return len(self._rows.get(dataset.key, ()))

    def _missing(self, pairs: Sequence[Candidate], size: int) -> dict[Dataset, int]:
        sharing = Counter(key for pair in pairs for key in pair.key)
        datasets: dict[str, Dataset] = {}
        for pair in pairs:
            for side, dataset in enumerate(pair.datasets):
                datasets.setdefault(dataset.key, dataset)
                self._sides.setdefault(dataset.key, side)
        wanted = {
            dataset: max(size, min(size * min(sharing[key], _MOST_SHARING), _AMPLE_RUNS))
            for key, dataset in datasets.items()
        }
        return {one: runs - self._held(one) for one, runs in wanted.items() if runs > self._held(one)}

    def _draw(self, datasets: list[Dataset], n: int, pairs: list[Candidate]) -> None:
        records: defaultdict[str, Records] = defaultdict(tuple)
        for pair in pairs:
            for key in pair.key & {dataset.key for dataset in datasets}:
                records[key] += self._calls.records_of(pair)
        requests = [Request(dataset, records[dataset.key]) for dataset in datasets]
        batches = self._calls.draw(requests, n, [self._sides[dataset.key] for dataset in datasets])
        for dataset, batch in zip(datasets, batches, strict=True):
            self._rows[dataset.key] = join([self._rows[dataset.key], batch]) if self._held(dataset) else batch

    def _without_failing(
        self, pairs: list[Candidate], datasets: list[Dataset], failure: OneSidedFailureError
    ) -> list[Candidate]:
        """A generated dataset may be no possible input, so it is left out. The user's own fail the audit."""
        key = dataset_key(failure.dataset)
        failing = next((one for one in datasets if dataset_key(one.json) == key), None)
        others = [pair for pair in pairs if failing and failing.key not in pair.key]
        if failing is None or failing.given:
            raise failure
        self.last_failure = failure
        self.warnings.append(
            f"The mechanism fails on the dataset {quoted(failure.dataset)} but answers on others. If that is "
            "a possible input, the failure is itself a leak. It was left out of the search and the verdict."
        )
        return others
