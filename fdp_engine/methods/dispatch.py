"""Runs the chosen method on a source of outputs, be it two arrays or a mechanism."""

from dataclasses import replace

from fdp_engine.claims.advice import looseness_warnings
from fdp_engine.inference.bounds import epsilon_lower, mu_lower
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.intersection_union import Certified, certified_by_all
from fdp_engine.methods.baybox import run_baybox
from fdp_engine.methods.exact import run_exact
from fdp_engine.methods.sequential import run_sequential
from fdp_engine.methods.task import Findings, Task
from fdp_engine.sampling.source import Source


def run_method(task: Task, source: Source) -> Findings:
    """Where the rows may or may not be paired, the source offers both orders and both are audited."""
    if task.method == "sequential":
        found = [run_sequential(task, blocks, Budget(task.gamma)) for blocks in source.blocks()]
    elif task.method == "baybox":
        found = [run_baybox(task, split, Budget(task.gamma)) for split in source.splits()]
    else:
        found = [one for split in source.splits() for one in run_exact(task, split)]
    findings = found[0] if len(found) == 1 else _agreed(found, task.options.delta)
    task.warnings[:0] = source.review(refuted=findings.refuted)
    task.warn(looseness_warnings(task.claim))
    return replace(findings, samples=source.rows())


def _agreed(found: list[Findings], delta: float) -> Findings:
    """Only what every analysis certifies, shown with the evidence of the weakest."""

    def certified(one: Findings) -> Certified:
        mu = max(mu_lower(*one.corners), one.further_bounds[0])
        epsilon = max(epsilon_lower(*one.corners, delta), one.further_bounds[1])
        return Certified(one.refuted, one.corners, (mu, epsilon, one.epsilon_at_claim))

    agreed = certified_by_all([certified(one) for one in found])
    mu, epsilon, epsilon_at_claim = agreed.lower_bounds
    weakest = min(found, key=lambda one: (one.refuted, certified(one).lower_bounds[0]))
    neediest = max((weakest, *found), key=lambda one: (not one.refutable, one.limits.samples_needed or 0))
    return replace(
        weakest,
        refuted=agreed.refuted,
        corners=agreed.corners,
        further_bounds=(mu, epsilon),
        epsilon_at_claim=epsilon_at_claim,
        e_value=min((one.e_value for one in found if one.e_value is not None), default=None),
        used=max(one.used for one in found),
        refutable=neediest.refutable,
        limits=neediest.limits,
    )
