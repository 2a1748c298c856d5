"""The default method: choose events on the learning rows, count them exactly on the rest, and rank outputs.

The band and the rank tests draw on one budget, so the verdict, the bounds and the band hold together.
"""

import numpy as np

from fdp_engine.claims import DPClaim
from fdp_engine.inference.bounds import epsilon_lower, least_size, limits_at, perfect_corner
from fdp_engine.inference.budget import MAIN_EVENT, SEPARATING_EVENT, Budget
from fdp_engine.inference.regions import Staircase, least_corner
from fdp_engine.inference.split import Split
from fdp_engine.learning.fitting import learning_size, output_width, unique_category_warnings
from fdp_engine.methods.events import CountedEvents
from fdp_engine.methods.rank_tests import plan_number_tests
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.results import Limits


def run_exact(task: Task, split: Split, budget: Budget) -> Findings:
    """Pilot runs fill the learning part first, which leaves more of the fresh runs to be counted."""
    claim, delta = task.claim, task.options.delta
    width = output_width(split.first_rows())
    number_tests = plan_number_tests(task, split, budget)
    separating_level = SEPARATING_EVENT * budget.left * budget.level
    learning, counting = split.cut(*(learning_size(n, width) - split.pilot_size for n in split.sizes))

    layout, selection = task.trainer.learn(
        learning, sum(split.sizes), lambda share: task.progress("learning", 0.1 + 0.7 * share)
    )
    task.warn(unique_category_warnings(layout))
    events = CountedEvents(task, layout, selection, counting, budget, numbers_are_ranked=bool(number_tests))
    band = events.band

    def separation_refutes(n: int, n_prime: int) -> bool:
        return _separation_refutes(task, n, n_prime, separating_level, joint=split.independent)

    refutable = separation_refutes(band.n, band.n_prime)
    # An audit that is too small for its claim says so, and certifies nothing that would contradict that.
    ranks = [
        test.run(task, try_claim=not events.refutes)
        for test in [*number_tests, *events.rank_tests]
        if refutable or claim is None
    ]
    by_ranks = next((outcome for outcome in ranks if outcome.refutation), None)

    task.progress("estimating", 0.9)
    estimate = events.estimate()
    box, witness, evidence = events.decisive(estimate)
    if by_ranks:
        evidence = evidence.model_copy(update={"decided_by": "ranks", "rank_test": by_ranks.refutation})

    def epsilon_at(delta: float) -> float:
        covered = by_ranks and isinstance(claim, DPClaim) and claim.delta >= delta
        return max(
            band.epsilon_lower(delta), claim.epsilon if covered and isinstance(claim, DPClaim) else 0.0
        )

    limits = _limits(task, band.n, band.n_prime, joint=split.independent, epsilon=epsilon_at(delta))
    if claim and not refutable:
        needed = least_size(
            lambda n: separation_refutes(*[n - max(learning_size(n, width) - split.pilot_size, 1)] * 2)
        )
        limits = limits.model_copy(update={"samples_needed": needed})
    return Findings(
        used=split.sizes,
        estimate=estimate,
        corners=band.corners,
        limits=limits,
        refuted=events.refutes or by_ranks is not None,
        refutable=refutable,
        box=box,
        witness=witness,
        critical_alpha=events.critical_alpha,
        further_bounds=(max([band.mu_lower(), *(outcome.mu_lower for outcome in ranks)]), epsilon_at(delta)),
        epsilon_at_claim=epsilon_at(claim.delta) if isinstance(claim, DPClaim) else 0.0,
        evidence=evidence,
        refuted_if_smooth=by_ranks.refuted_if_smooth
        if by_ranks
        else bool(band.refuting(claim, smooth=True).any()),
    )


def _separation_refutes(task: Task, n: int, n_prime: int, level: float, *, joint: bool) -> bool:
    """Whether an event with no errors in n and n′ counted rows would refute the claim."""
    if not (target := task.trainer.target):
        return False
    if not joint:
        return bool(task.refuted_by(*perfect_corner(n, n_prime, level)).all())
    weight = float(target.alpha_weight(np.zeros(1), np.zeros(1), n, n_prime)[0])
    region = Staircase.around(0, n, 0, n_prime, gamma=level, alpha_weight=weight)
    return bool(task.refuted_by(region.alpha, region.beta).all())


def _limits(task: Task, n: int, n_prime: int, *, joint: bool, epsilon: float) -> Limits:
    delta = task.options.delta
    lowest = least_corner(n, n_prime, task.gamma) if joint else perfect_corner(n, n_prime, task.gamma)
    limits = limits_at(*perfect_corner(n, n_prime, MAIN_EVENT * task.gamma), delta)
    return limits.model_copy(update={"epsilon_ceiling": max(epsilon_lower(*lowest, delta), epsilon)})
