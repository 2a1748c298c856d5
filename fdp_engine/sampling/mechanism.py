"""A live mechanism on one pair of datasets, as a source of rows."""

from collections.abc import Callable, Iterator

import numpy as np

from fdp_engine.inference.split import Blocks, LearningRows, Split
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import Rows, join
from fdp_engine.sampling.arrangement import Arrangement
from fdp_engine.sampling.shuffling import shuffle
from fdp_engine.sampling.source import ArraySource, Source

_CALLS = 8  # A fixed number of samples is drawn in several calls, so that a replayed batch shows.
_CALLS_TO_SHOW_A_REPLAY = 3
_RUNS_TO_SHOW_A_REPLAY = 64
_ROWS_TO_SEE_VARIATION = 100


class LiveSource(Source):
    """Draws up to `most` outputs of each side.

    Args:
        draw: Gives so many fresh outputs on D and on D′. Each batch may come in any order.
        paired: The option of that name.
        pilots: Runs that chose the pair of datasets. They are learned from and never counted.
        may_replay: Whether the mechanism makes whole batches, and so could give the same one again.
        on_progress: Hears the share that is drawn, where all rows are drawn at once.
    """

    def __init__(
        self,
        draw: Callable[[int], tuple[Rows, Rows]],
        most: int,
        *,
        paired: bool | None,
        rng: np.random.Generator,
        pilots: LearningRows[Rows] | None = None,
        may_replay: bool = True,
        on_progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._draw, self._most, self._paired, self._rng = draw, most, paired, rng
        self._pilots, self._may_replay, self._on_progress = pilots, may_replay, on_progress
        self._batches: list[tuple[Rows, Rows]] = []
        self._drawn: ArraySource | None = None

    def splits(self) -> Iterator[Split]:
        size = max(2, -(-self._most // _CALLS))
        for done in range(0, self._most, size):
            self._on_progress(done / self._most)
            self._batches.append(self._draw(min(size, self._most - done)))
        self._on_progress(1.0)
        self._drawn = ArraySource(
            *self.rows(), paired=self._paired, rng=self._rng, pilots=self._pilots, batch_sizes=self._sizes()
        )
        self._batches.clear()
        return self._drawn.splits()

    def blocks(self) -> Iterator[Blocks]:
        yield Blocks(self._shuffled_batch, self._most, self._pairs_are_independent)

    def _shuffled_batch(self, n: int) -> tuple[Rows, Rows]:
        """Rows stay side by side only on the user's word, since a batch may be grouped in any way."""
        self._batches.append(self._draw(n))
        return shuffle(*self._batches[-1], bool(self._paired), self._rng)

    def _pairs_are_independent(self) -> bool:
        if self._paired is not None:
            return True
        return Arrangement(*self.rows(), None, self._rng, self._sizes()).independent

    def _sizes(self) -> list[int]:
        return [len(d) for d, _ in self._batches]

    def review(self, *, refuted: bool) -> list[str]:
        if self._drawn:
            warnings = self._drawn.review(refuted=refuted)
        else:
            warnings = Arrangement(*self.rows(), self._paired, self._rng).side_warnings()
            if refuted and self._may_replay:
                self._rule_out_replay()
        if all(map(_is_constant, self.rows())):
            warnings.append(
                "The output did not vary on either dataset: the mechanism adds no noise, or answers from a "
                "cache."
            )
        return warnings

    def _rule_out_replay(self) -> None:
        """The first batches are small, so a replay of them can win before it shows. Larger ones raise."""
        spare = min(_RUNS_TO_SHOW_A_REPLAY, (self._most - len(self.rows()[0])) // _CALLS_TO_SHOW_A_REPLAY)
        first, second = self._batches[:2]
        suspect = any(
            np.array_equal(hash_rows(a), hash_rows(b)) or (_is_constant(a) and _is_constant(b))
            for a, b in zip(first, second, strict=True)
        )
        if suspect and spare > 1:
            for _ in range(_CALLS_TO_SHOW_A_REPLAY):
                self._draw(spare)

    def rows(self) -> tuple[Rows, Rows]:
        if self._drawn:
            return self._drawn.rows()
        d, d_prime = (join(side) for side in zip(*self._batches, strict=True))
        return d, d_prime


def _is_constant(rows: Rows) -> bool:
    return len(set(hash_rows(rows[:_ROWS_TO_SEE_VARIATION]))) == 1 == len(set(hash_rows(rows)))
