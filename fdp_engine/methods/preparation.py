"""Checks what the caller gave, and makes the task of it."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from fdp_engine.claims import ClaimLike, parse_claim
from fdp_engine.learning.candidates import Replacements
from fdp_engine.learning.fitting import Trainer
from fdp_engine.learning.margins import Target
from fdp_engine.methods.task import Task
from fdp_engine.models.errors import InputError
from fdp_engine.models.options import Method, Settings
from fdp_engine.models.values import Outputs, ProgressCallback
from fdp_engine.outputs.rows import Rows, as_rows
from fdp_engine.paper.density import DensityEstimator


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
    *,
    method: Method = "exact",
    gamma: float = 0.05,
    seed: int | None = None,
    density: DensityEstimator | None = None,
    classifier: Any = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Task:
    """The task for the keywords of `audit`. Raises InputError for one that is not valid."""
    settings = checked_settings(method, gamma, seed, options)
    parsed = None if claim is None else parse_claim(claim)
    seed = secrets.randbits(31) if settings.seed is None else settings.seed
    # A stream of its own: users often draw their samples from default_rng(seed) too.
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(b"fdp-audit")))
    task = Task(
        claim=parsed,
        method=settings.method,
        gamma=settings.gamma,
        seed=seed,
        options=settings.options,
        trainer=Trainer(
            Target(parsed.tradeoff) if parsed else None,
            Replacements(density, classifier, settings.options.k),
            settings.options.float_bits,
            rng,
        ),
        rng=rng,
        progress=_never_falling(progress) if progress else lambda stage, fraction: None,
    )
    idle = task.options.model_dump(include={"n1", "n2", "eta_max", "bandwidth"}, exclude_defaults=True)
    if idle and task.method != "baybox":
        task.warnings.append(f"Options that only the method baybox takes had no effect: {', '.join(idle)}.")
    if task.claim is None and task.method == "sequential":
        task.warnings.append("With no claim there is nothing to stop at, so the exact method was used.")
        return replace(task, method="exact")
    return task


def _never_falling(progress: ProgressCallback) -> ProgressCallback:
    reached = 0.0

    def tell(stage: str, fraction: float) -> None:
        nonlocal reached
        reached = max(reached, fraction)
        progress(stage, reached)

    return tell
