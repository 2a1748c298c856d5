"""Turns a method's findings into the result, with its summary in plain words."""

import logging

import numpy as np

from fdp_engine.curves.gaussian_fit import fit_gaussian
from fdp_engine.curves.hull import alpha_grid, lower_hull, symmetrize
from fdp_engine.explanation.diagnosis import explain
from fdp_engine.inference.bounds import epsilon_lower, mu_lower
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.explanations import Explanation
from fdp_engine.models.results import AuditResult, Bounds, Curves, SampleCounts, Verdict
from fdp_engine.reporting.comparison import compare
from fdp_engine.reporting.summary import summarise
from fdp_engine.version import VERSION


def report(task: Task, found: Findings) -> AuditResult:
    claim, delta, alpha = task.claim, task.options.delta, alpha_grid()
    # The band is certain enough to correct the estimate where that lies above it.
    polygon = lower_hull(
        *(np.concatenate(parts) for parts in zip(found.estimate, found.corners, strict=True))
    )
    estimate = np.interp(alpha, *(symmetrize(*polygon) if task.options.symmetrize else polygon))
    bounds = Bounds(
        mu_lower=max(mu_lower(*found.corners), found.further_bounds[0]),
        epsilon_lower=max(epsilon_lower(*found.corners, delta), found.further_bounds[1]),
        delta=delta,
    )
    fit = fit_gaussian(alpha, estimate, delta)
    verdict: Verdict | None = None
    if claim is not None:
        verdict = "violation" if found.refuted else "no_violation" if found.refutable else "inconclusive"
    result = AuditResult(
        verdict=verdict,
        summary="",
        method=task.method,
        gamma=task.gamma,
        seed=task.seed,
        engine_version=VERSION,
        samples=SampleCounts(d=found.used[0], d_prime=found.used[1]),
        curves=Curves(
            alpha=alpha.tolist(),
            estimate=estimate.tolist(),
            claim=claim.tradeoff(alpha).tolist() if claim else None,
            upper_bound=np.interp(alpha, *lower_hull(*found.corners)).tolist(),
            critical_alpha=found.critical_alpha if claim else None,
        ),
        box=found.box,
        witness=found.witness,
        bounds=bounds,
        fit=fit,
        limits=found.limits,
        e_value=found.e_value,
        evidence=found.evidence,
        notes=task.notes,
        warnings=task.warnings + _chord_warning(task, found),
    )
    if claim is not None:
        comparison = compare(
            claim, result, lambda at: max(epsilon_lower(*found.corners, at), found.epsilon_at_claim)
        )
        result = result.model_copy(update={"comparison": comparison})
    result = result.model_copy(update={"explanation": _explanation(task, found, result)})
    return result.model_copy(update={"summary": summarise(result)})


def _explanation(task: Task, found: Findings, result: AuditResult) -> Explanation | None:
    if task.claim is None or not found.refuted or found.samples is None:
        return None
    comparison, least_factor = result.comparison, 1.0
    if comparison and comparison.claimed and comparison.lower and comparison.parameter != "rho":
        # At a δ above 0, ε grows faster than the noise shrinks.
        least_factor = 1.0 if comparison.delta else comparison.lower / comparison.claimed
    try:
        return explain(
            *found.samples,
            task.claim,
            float_bits=task.options.float_bits,
            records=task.trainer.records,
            witness=found.witness,
            least_factor=least_factor,
        )
    except Exception:  # The verdict may have cost hours of runs, and does not depend on its explanation.
        logging.getLogger(__name__).exception("The violation could not be explained.")
        return None


def _chord_warning(task: Task, found: Findings) -> list[str]:
    if task.claim is None or not found.refuted:
        return []
    stands = found.refuted_if_smooth
    if stands is None:
        alpha, beta = found.corners
        stands = (
            bool(task.refuted_by(alpha, beta + task.claim.chord_gap(alpha)).any())
            or task.claim.chord_gap(found.box.alpha_high) <= 1e-9
        )
    if stands:
        return []
    return [
        "The claim joins its points by straight lines, which lie above any smooth curve through them, and "
        "that gap could explain this violation. If the claim stands for a smooth curve, give more points."
    ]
