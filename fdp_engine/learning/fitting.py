"""The learning step of the default methods: how many rows it takes, and what it makes of them."""

from collections.abc import Callable

from fdp_engine.learning.selection import Effort, Selection, select
from fdp_engine.methods.task import Task
from fdp_engine.outputs.fields import Mark, leaves
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import Rows

_MOST_CELLS = 2 * 10**7


def output_width(d: Rows, d_prime: Rows) -> int:
    """Judged by each side's first row alone, which is always a learning row."""
    return max(
        sum(Mark.LENGTH not in path and outcome not in (Mark.LIST, Mark.OBJECT) for path, _, outcome in found)
        for found in (leaves(d[0]), leaves(d_prime[0]))
    )


def most_to_learn(width: int, rows: int = 400_000) -> int:
    """Rows per side. It bounds the learning step's time and memory."""
    return min(rows, _MOST_CELLS // max(width, 1))


def learning_size(n: int, width: int) -> int:
    """A quarter of scalars and more of vectors; less of very many, where more learning gains nothing."""
    share = 1 / 4 if width <= 1 else 1 / 3 if width <= 64 else 1 / 2
    ample = 50_000 + n // 16 if width <= 1 else 100_000 + n // 8
    return max(1, min(int(n * share), ample, most_to_learn(width)))


def learn(
    task: Task,
    d: Rows,
    d_prime: Rows,
    total_rows: int,
    tick: Callable[[float], None] = lambda share: None,
    *,
    effort: Effort = "full",
) -> tuple[Layout, Selection]:
    layout = Layout(d, d_prime, float_bits=task.options.float_bits, total_rows=total_rows)
    return layout, select(layout.d, layout.d_prime, task.frontier, task.rng, task.own, tick, effort=effort)


def warn_of_unique_categories(task: Task, layout: Layout) -> None:
    if layout.mostly_unique:
        task.warnings.append(
            f"Most values of {layout.mostly_unique[0]} occur only once, and categories are compared only "
            "for equality, so little can be learned from them. If they hold numbers or structure, "
            "submit them as numbers, lists or objects."
        )
