"""Turns a method's findings into the result, with its summary in plain words."""

import numpy as np

from fdp_engine.curves.gaussian_fit import fit_gaussian
from fdp_engine.curves.hull import alpha_grid, lower_hull, symmetrize
from fdp_engine.inference.bounds import epsilon_lower, mu_lower, rounded_down
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.results import AuditResult, Bounds, Curves, Fit, SampleCounts, Verdict, Witness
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
    return AuditResult(
        verdict=verdict,
        summary=_summary(task, found, verdict, bounds, fit),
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
        warnings=task.warnings + _chord_warning(task, found),
    )


def _summary(task: Task, found: Findings, verdict: Verdict | None, bounds: Bounds, fit: Fit) -> str:
    few, many = sorted(found.used)
    samples = (
        f"{few:,} samples per side" if few == many else f"{found.used[0]:,} and {found.used[1]:,} samples"
    )
    if task.claim is None:
        return (
            f"No claim was given, so there is no verdict. From {samples} the curve looks like that of "
            f"μ = {fit.mu:.3g}, and μ is at least {rounded_down(bounds.mu_lower):g} unless an event of "
            f"probability {task.gamma:g} occurred."
        )
    claim = task.claim.describe()
    if verdict == "inconclusive":
        return (
            f"With {samples}, not even perfectly separated outputs could have refuted the claim of {claim}. "
            "Give more samples, or audit a stricter claim."
        )
    if verdict == "no_violation":
        return (
            f"The claim of {claim} was not refuted, which is no proof of privacy. With {samples}, the audit "
            f"could not have seen events rarer than about {found.limits.rarest_event:.2g}, nor shown an ε "
            f"above {found.limits.epsilon_ceiling:.2g}, and it says nothing about other pairs of datasets."
        )
    risk = f"A true claim gets this verdict with probability at most {task.gamma:g}."
    if found.e_value is not None:
        return (
            f"The claim of {claim} is violated: after {samples} the e-value is {found.e_value:.3g}, "
            f"and {_observation(found.witness)}. {risk}"
        )
    return (
        f"The claim of {claim} is violated: {_observation(found.witness)}, a wider gap than it allows. {risk}"
    )


def _observation(witness: Witness) -> str:
    """Tells whichever of the event and its absence is the rare one."""
    rates = np.array([witness.d.hits / witness.d.n, witness.d_prime.hits / witness.d_prime.n])
    verb, rates = ("failed", 1 - rates) if rates.sum() > 1.4 else ("held", rates)
    return f"“{witness.event}” {verb} in {100 * rates[0]:.3g}% of runs on D and {100 * rates[1]:.3g}% on D′"


def _chord_warning(task: Task, found: Findings) -> list[str]:
    if task.claim is None or not found.refuted:
        return []
    alpha, beta = found.corners
    gap = task.claim.chord_gap(alpha)
    if (
        task.refuted_by(alpha, beta + gap).any()
        or task.claim.chord_gap(np.array([found.box.alpha_high]))[0] <= 1e-9
    ):
        return []
    return [
        "The claim joins its points by straight lines, which lie above any smooth curve through them, and "
        "that gap could explain this violation. If the claim stands for a smooth curve, give more points."
    ]
