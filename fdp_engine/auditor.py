"""Audits of samples that are already drawn."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from fdp_engine.claims import ClaimLike, parse_claim
from fdp_engine.learning.candidates import Replacements
from fdp_engine.methods.baybox import run_baybox
from fdp_engine.methods.exact import run_exact
from fdp_engine.methods.sequential import run_sequential
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.errors import InputError
from fdp_engine.models.options import Method, Settings
from fdp_engine.models.results import AuditResult
from fdp_engine.models.values import Outputs, ProgressCallback
from fdp_engine.outputs.precision import precision_warnings
from fdp_engine.outputs.rows import Rows, as_rows, without_lone_columns
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.reporting.result import report
from fdp_engine.sampling.shuffling import inspect, shuffle


def audit(
    d: Outputs,
    d_prime: Outputs,
    claim: ClaimLike | None = None,
    *,
    method: Method = "exact",
    gamma: float = 0.05,
    seed: int | None = None,
    density: DensityEstimator | None = None,
    classifier: Any = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> AuditResult:
    """Checks a claim against a mechanism's outputs on D and on D′, one output per run.

    If the claim holds and the runs are independent, the verdict is `violation` with probability at most
    `gamma`. Further keywords are the fields of `Options`. Raises InputError for what cannot be audited.
    """
    task = prepare(claim, method, gamma, seed, density, classifier, progress, options)
    return report(task, examine(task, checked_rows(d, "d"), checked_rows(d_prime, "d_prime")))


def estimate(d: Outputs, d_prime: Outputs, **keywords: Any) -> AuditResult:
    """The curve and the bounds on it, with no verdict. Takes the keywords of `audit`."""
    return audit(d, d_prime, None, **keywords)


def checked_rows(outputs: Outputs, name: str) -> Rows:
    rows = as_rows(outputs, name)
    if len(rows) < 2:
        raise InputError(f"{name} needs at least 2 outputs, got {len(rows)}; a useful audit takes hundreds")
    return rows


def checked_settings(method: Method, gamma: float, seed: int | None, options: Mapping[str, Any]) -> Settings:
    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    given = {"method": method, "gamma": plain(gamma), "seed": plain(seed)}
    try:
        return Settings.model_validate(given | {"options": {key: plain(options[key]) for key in options}})
    except ValidationError as error:
        raise InputError.from_validation("settings", error) from None


def prepare(
    claim: ClaimLike | None,
    method: Method,
    gamma: float,
    seed: int | None,
    density: DensityEstimator | None,
    classifier: Any,
    progress: ProgressCallback | None,
    options: Mapping[str, Any],
) -> Task:
    settings = checked_settings(method, gamma, seed, options)
    seed = secrets.randbits(31) if settings.seed is None else settings.seed
    task = Task(
        claim=None if claim is None else parse_claim(claim),
        method=settings.method,
        gamma=settings.gamma,
        seed=seed,
        options=settings.options,
        own=Replacements(density, classifier, settings.options.k),
        # A stream of its own: users often draw their samples from default_rng(seed) too.
        rng=np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(b"fdp-audit"))),
        progress=_rising(progress) if progress else lambda stage, fraction: None,
    )
    idle = task.options.model_dump(include={"n1", "n2", "eta_max", "bandwidth"}, exclude_defaults=True)
    if idle and task.method != "baybox":
        task.warnings.append(f"Options that only the method baybox takes had no effect: {', '.join(idle)}.")
    if task.claim is None and task.method == "sequential":
        task.warnings.append("With no claim there is nothing to stop at, so the exact method was used.")
        return replace(task, method="exact")
    return task


def _rising(progress: ProgressCallback) -> ProgressCallback:
    reached = 0.0

    def tell(stage: str, fraction: float) -> None:
        nonlocal reached
        reached = max(reached, fraction)
        progress(stage, reached)

    return tell


def review(task: Task, d: Rows, d_prime: Rows, *, paired: bool | None) -> bool:
    """Adds the warnings that the samples call for, and says whether their rows are paired."""
    paired, warnings = inspect(d, d_prime, paired, task.gamma, task.rng)
    task.warnings.extend(warnings + precision_warnings(d, d_prime))
    return paired


def examine(task: Task, d: Rows, d_prime: Rows, *, pilots: int = 0) -> Findings:
    """The first `pilots` rows of each side have been looked at, so they serve for learning only."""
    task.progress("checking", 0.0)
    d, d_prime = without_lone_columns(d, d_prime)
    seen, (d, d_prime) = (d[:pilots], d_prime[:pilots]), (d[pilots:], d_prime[pilots:])
    samples = shuffle(d, d_prime, review(task, d, d_prime, paired=task.options.paired), task.rng)
    if task.method == "exact":
        return run_exact(task, samples, shuffle(*seen, samples.paired, task.rng))
    if task.method == "baybox":
        return run_baybox(task, samples)

    taken = 0

    def draw(n: int) -> tuple[Rows, Rows]:
        nonlocal taken
        taken += n
        return samples.d[taken - n : taken], samples.d_prime[taken - n : taken]

    return run_sequential(task, draw, min(len(d), len(d_prime)))
