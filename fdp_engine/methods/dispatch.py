"""Runs the chosen method on a source of outputs, be it two arrays or a mechanism."""

from dataclasses import replace

import numpy as np

from fdp_engine.claims.advice import looseness_warnings
from fdp_engine.curves.hull import lower_hull
from fdp_engine.inference.bounds import epsilon_lower, mu_lower
from fdp_engine.inference.budget import Budget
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
    """Only what every analysis certifies. That is valid if any one of them is, so each may spend all of γ.

    This is an intersection–union test (Berger, 1982).
    """
    hulls = [lower_hull(*one.corners) for one in found]
    alpha = np.unique(np.concatenate([across for across, _ in hulls]))
    alpha = alpha[(alpha > 0) & (alpha < 1)]
    beta = np.max([np.interp(alpha, *hull) for hull in hulls], axis=0)
    mu = [max(mu_lower(*one.corners), one.further_bounds[0]) for one in found]
    epsilon = [max(epsilon_lower(*one.corners, delta), one.further_bounds[1]) for one in found]
    weakest = min(zip(found, mu, strict=True), key=lambda entry: (entry[0].refuted, entry[1]))[0]
    return replace(
        weakest,
        limits=max(
            (weakest, *found), key=lambda one: (not one.refutable, one.limits.samples_needed or 0)
        ).limits,
        used=max(one.used for one in found),
        corners=(np.append(alpha, 1.0), np.append(beta, 1.0)),  # (1, 1) is always valid, so none is empty.
        refuted=all(one.refuted for one in found),
        refutable=all(one.refutable for one in found),
        e_value=min((one.e_value for one in found if one.e_value is not None), default=None),
        further_bounds=(min(mu), min(epsilon)),
        epsilon_at_claim=min(one.epsilon_at_claim for one in found),
    )
