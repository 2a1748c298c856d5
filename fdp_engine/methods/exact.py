"""The default method: choose events on the learning rows, count them exactly on the rest, and rank outputs.

The band and the rank tests draw on one budget, so the verdict, the bounds and the band hold together.
"""

from dataclasses import dataclass

from fdp_engine.claims import DPClaim
from fdp_engine.inference.bounds import epsilon_lower, least_size, limits_at, perfect_corner
from fdp_engine.inference.budget import MAIN_EVENT, SEPARATING_EVENT, Budget
from fdp_engine.inference.regions import JointRegion
from fdp_engine.inference.split import Split
from fdp_engine.learning.estimation import Polygon
from fdp_engine.learning.fitting import learning_size, output_width, unique_category_warnings
from fdp_engine.learning.planning import separating_weight
from fdp_engine.methods.events import CountedEvents
from fdp_engine.methods.rank_tests import PlannedRankTest, plan_number_tests
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.results import Limits


def run_exact(task: Task, split: Split) -> list[Findings]:
    """One analysis or two. Only what all of them certify may be reported, so each has a budget of its own.

    Sides that were shuffled apart are always analysed as independent, so that no look at the data decides
    whether that analysis runs. If they may be dependent all the same, an analysis with boxes must agree.
    """
    width, budget = output_width(split.first_rows()), Budget(task.gamma)
    number_tests = plan_number_tests(task, split, budget)
    # Pilot runs fill the learning part first, which leaves more of the fresh runs to be counted.
    learning, counting = split.cut(*(learning_size(n, width) - split.pilot_size for n in split.sizes))
    layout, selection = task.trainer.learn(
        learning, sum(split.sizes), lambda share: task.progress("learning", 0.1 + 0.7 * share)
    )
    task.warn(unique_category_warnings(layout))

    analyses = [(counting, budget, number_tests)]
    if counting.assumes_independence and not split.looks_independent:
        analyses.append((counting.maybe_dependent(), Budget(task.gamma), []))
    found: list[Findings] = []
    for rows, budget, tests in analyses:
        level = SEPARATING_EVENT * budget.left * budget.level
        events = CountedEvents(task, layout, selection, rows, budget, numbers_are_ranked=bool(tests))
        task.progress("estimating", 0.9)
        estimate = found[0].estimate if found else events.estimate()
        found.append(
            _findings(
                task, events, tests, estimate, _BestCase(task, split, width, level, rows.assumes_independence)
            )
        )
    return found


def _findings(
    task: Task,
    events: CountedEvents,
    number_tests: list[PlannedRankTest],
    estimate: Polygon,
    best_case: "_BestCase",
) -> Findings:
    claim, delta, band = task.claim, task.options.delta, events.band
    # The best case leaves the ranks out, so they must not refute where it says that nothing could.
    refutable = best_case.refutes(band.n, band.n_prime)
    rank_tests = [*number_tests, *events.rank_tests] if refutable or claim is None else []
    ranks = [test.run(task, try_claim=not events.refutes) for test in rank_tests]
    by_ranks = next((outcome for outcome in ranks if outcome.refutation), None)

    box, witness, evidence = events.decisive(estimate)
    refuted_if_smooth = bool(band.refuting(claim, smooth=True).any())
    if by_ranks:
        evidence = evidence.model_copy(update={"decided_by": "ranks", "rank_test": by_ranks.refutation})
        refuted_if_smooth = by_ranks.refuted_if_smooth

    def epsilon_at(delta: float) -> float:
        if by_ranks and isinstance(claim, DPClaim) and claim.delta >= delta:
            return max(band.epsilon_lower(delta), claim.epsilon)
        return band.epsilon_lower(delta)

    return Findings(
        used=best_case.split.sizes,
        estimate=estimate,
        corners=band.corners,
        limits=best_case.limits(band.n, band.n_prime, epsilon_at(delta), refutable=refutable),
        refuted=events.refutes or by_ranks is not None,
        refutable=refutable,
        box=box,
        witness=witness,
        critical_alpha=events.critical_alpha,
        further_bounds=(max([band.mu_lower(), *(outcome.mu_lower for outcome in ranks)]), epsilon_at(delta)),
        epsilon_at_claim=epsilon_at(claim.delta) if isinstance(claim, DPClaim) else 0.0,
        evidence=evidence,
        refuted_if_smooth=refuted_if_smooth,
    )


@dataclass(frozen=True)
class _BestCase:
    """What perfectly separated outputs would show: an event at `level`, with no error on either side."""

    task: Task
    split: Split
    width: int
    level: float
    joint: bool

    def _region(self, n: int, n_prime: int) -> JointRegion:
        return JointRegion.around(
            0, n, 0, n_prime, gamma=self.level, alpha_weight=separating_weight(n, n_prime)
        )

    def refutes(self, n: int, n_prime: int) -> bool:
        """With so many counted rows."""
        if not self.joint:
            return bool(self.task.refuted_by(*perfect_corner(n, n_prime, self.level)).all())
        region = self._region(n, n_prime)
        return bool(self.task.refuted_by(region.alpha, region.beta).all())

    def _suffices(self, samples: int) -> bool:
        counted = samples - max(learning_size(samples, self.width) - self.split.pilot_size, 1)
        return self.refutes(counted, counted)

    def limits(self, n: int, n_prime: int, certified_epsilon: float, *, refutable: bool) -> Limits:
        task, delta = self.task, self.task.options.delta
        if self.joint:
            ceiling = self._region(n, n_prime).epsilon_lower(delta)
        else:
            ceiling = epsilon_lower(*perfect_corner(n, n_prime, self.level), delta)
        return Limits(
            epsilon_ceiling=max(ceiling, certified_epsilon),
            rarest_event=limits_at(*perfect_corner(n, n_prime, MAIN_EVENT * task.gamma), delta).rarest_event,
            samples_needed=least_size(self._suffices) if task.claim and not refutable else None,
        )
