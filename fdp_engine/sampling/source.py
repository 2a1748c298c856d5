"""The one way in which methods get their rows, and its form for samples that are already drawn."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from fdp_engine.inference.split import Blocks, LearningRows, Split
from fdp_engine.models.errors import AuditError
from fdp_engine.outputs.rows import Rows, without_lone_columns
from fdp_engine.sampling.arrangement import Arrangement
from fdp_engine.sampling.shuffling import shuffle


class OutOfTimeError(AuditError):
    """A draw that the budget of time cut short. A sequential audit then ends with the block before."""

    code = "out_of_time"


class Source(ABC):
    """Outputs on D and on D′, shuffled in one way or in two. A verdict must hold for each way."""

    @abstractmethod
    def splits(self) -> Iterator[Split]:
        """All rows at once, for a method with a fixed number of samples."""

    @abstractmethod
    def blocks(self) -> Iterator[Blocks]:
        """The rows block by block, for a method that may stop early."""

    @abstractmethod
    def review(self, *, refuted: bool) -> list[str]:
        """Once the method is done: warnings about runs that do not look independent."""

    @abstractmethod
    def rows(self) -> tuple[Rows, Rows]:
        """The outputs so far in the order they came, without pilot runs."""


class ArraySource(Source):
    """Two samples. `paired` is the option of that name, and `pilots` are earlier runs to learn from."""

    def __init__(
        self,
        d: Rows,
        d_prime: Rows,
        *,
        paired: bool | None,
        rng: np.random.Generator,
        pilots: LearningRows[Rows] | None = None,
        batch_sizes: Sequence[int] | None = None,
    ) -> None:
        self._rows = without_lone_columns(d, d_prime)
        self._arrangement = Arrangement(*self._rows, paired, rng, batch_sizes)
        self._user_knows, self._rng, self._pilots = paired is not None, rng, pilots

    def splits(self) -> Iterator[Split]:
        for together in self._arrangement.shuffles:
            d, d_prime = shuffle(*self._rows, together, self._rng)
            pilots = None
            if self._pilots:
                earlier = without_lone_columns(self._pilots.d, self._pilots.d_prime)
                pilots = LearningRows(*shuffle(*earlier, together, self._rng))
            yield Split(
                d, d_prime, paired=together, looks_independent=self._arrangement.independent, pilots=pilots
            )

    def blocks(self) -> Iterator[Blocks]:
        """The first analysis always runs, so that no look at the rows decides how its bets are sized."""
        shuffles = self._arrangement.shuffles
        yield _in_blocks(*shuffle(*self._rows, shuffles[0], self._rng), pairs_are_independent=True)
        if not (self._user_knows or self._arrangement.independent):
            for together in shuffles:
                yield _in_blocks(*shuffle(*self._rows, together, self._rng), pairs_are_independent=False)

    def review(self, *, refuted: bool) -> list[str]:
        return self._arrangement.side_warnings() + self._arrangement.pairing_warnings()

    def rows(self) -> tuple[Rows, Rows]:
        return self._rows


def _in_blocks(d: Rows, d_prime: Rows, pairs_are_independent: bool) -> Blocks:
    def draw(n: int) -> tuple[Rows, Rows]:
        rows = slice(blocks.drawn, blocks.drawn + n)
        return d[rows], d_prime[rows]

    blocks = Blocks(draw, min(len(d), len(d_prime)), lambda: pairs_are_independent)
    return blocks
