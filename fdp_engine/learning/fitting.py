"""The learning step of the default methods: how many rows it takes, and what it makes of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdp_engine.inference.split import LearningRows, require
from fdp_engine.learning.candidates import Replacements
from fdp_engine.learning.margins import Target
from fdp_engine.learning.selection import Effort, Selection, select
from fdp_engine.outputs.fields import leaves
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.records import Records
from fdp_engine.outputs.rows import Rows
from fdp_engine.outputs.values import Mark

# Caps on the learning step's time and memory, per side: rows, and rows times their width.
_MOST_ROWS = 400_000
_MOST_CELLS = 2 * 10**7
_WIDE = 64  # From this many values in an output, learning gains more from a row than counting does.


def output_width(rows: LearningRows[Rows]) -> int:
    """How many values an output holds, judged by the first row of each side."""
    return max(
        sum(Mark.LENGTH not in path and outcome not in (Mark.LIST, Mark.OBJECT) for path, _, outcome in found)
        for found in (leaves(rows.d[0]), leaves(rows.d_prime[0]))
    )


def most_to_learn(width: int, rows: int = _MOST_ROWS) -> int:
    """Rows per side. It bounds the learning step's time and memory."""
    return min(rows, _MOST_CELLS // max(width, 1))


def learning_size(n: int, width: int) -> int:
    """A quarter of scalars and more of vectors; less of very many, where more learning gains nothing."""
    share = 1 / 4 if width <= 1 else 1 / 3 if width <= _WIDE else 1 / 2
    ample = 50_000 + n // 16 if width <= 1 else 100_000 + n // 8
    return max(1, min(int(n * share), ample, most_to_learn(width)))


@dataclass(frozen=True)
class Trainer:
    """Learns columns and scorers for one audit. `target` is the claim that they aim to refute."""

    target: Target | None
    own: Replacements
    float_bits: bool
    rng: np.random.Generator
    records: Records = ()
    """The records in which the two datasets differ, to look for in outputs that are tables."""

    def layout(self, rows: LearningRows[Rows], total_rows: int = 0) -> Layout:
        """The columns that describe these outputs. `total_rows` is how many they may have to encode."""
        require(rows, LearningRows)
        return Layout(
            rows.d, rows.d_prime, float_bits=self.float_bits, total_rows=total_rows, records=self.records
        )

    def learn(
        self,
        rows: LearningRows[Rows],
        total_rows: int,
        tick: Callable[[float], None] = lambda share: None,
        *,
        effort: Effort = "full",
    ) -> tuple[Layout, Selection]:
        """The columns, and the best scorers on them. The rows must be in random order."""
        layout = self.layout(rows, total_rows)
        return layout, select(layout.d, layout.d_prime, self.target, self.rng, self.own, tick, effort=effort)


def unique_category_warnings(layout: Layout) -> list[str]:
    return [
        f"Most values of {name} occur only once, and categories are compared only for equality, so little "
        "can be learned from them. If they encode something, submit it as numbers, lists or objects."
        for name in layout.mostly_unique[:1]
    ]
