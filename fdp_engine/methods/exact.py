"""The default method: choose events on the learning rows, and count them exactly on the rest."""

from fdp_engine.inference.bounds import limits_at, perfect_corner
from fdp_engine.inference.budget import MAIN_EVENT, Budget
from fdp_engine.inference.split import Split
from fdp_engine.learning.fitting import learning_size, output_width, unique_category_warnings
from fdp_engine.methods.events import CountedEvents
from fdp_engine.methods.task import Findings, Task


def run_exact(task: Task, split: Split, budget: Budget) -> Findings:
    """Pilot runs fill the learning part first, which leaves more of the fresh runs to be counted."""
    width = output_width(split.first_rows())
    learning, counting = split.cut(*(learning_size(n, width) - split.pilot_size for n in split.sizes))

    layout, selection = task.trainer.learn(
        learning, sum(split.sizes), lambda share: task.progress("learning", 0.1 + 0.7 * share)
    )
    task.warn(unique_category_warnings(layout))
    events = CountedEvents(task, layout, selection, counting, budget)

    task.progress("estimating", 0.9)
    estimate = events.estimate()
    box, witness = events.decisive(estimate)
    perfect = perfect_corner(events.band.n, events.band.n_prime, MAIN_EVENT * budget.level)
    return Findings(
        used=split.sizes,
        estimate=estimate,
        corners=events.band.corners,
        limits=limits_at(*perfect, task.options.delta),
        refuted=events.refutes,
        refutable=bool(task.refuted_by(*perfect).any()),
        box=box,
        witness=witness,
        critical_alpha=events.critical_alpha,
    )
