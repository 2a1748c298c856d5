"""The auditor of Askin et al. (Algorithm 2): PLRT finds the weakest threshold η*, and BayBox tests it."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fdp_engine.claims import BaseClaim
from fdp_engine.curves.hull import lower_hull
from fdp_engine.inference.bounds import least_size, limits_at
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.hoeffding import HoeffdingBox
from fdp_engine.inference.split import LearningRows, Split
from fdp_engine.learning.fitting import most_to_learn
from fdp_engine.learning.selection import select
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.errors import InputError
from fdp_engine.models.evidence import Evidence
from fdp_engine.models.options import Options
from fdp_engine.models.results import Witness
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.layout import Layout
from fdp_engine.paper.baybox import train_classifier
from fdp_engine.paper.plrt import DEFAULT_H, THRESHOLDS, PlrtCurve, estimate_curve


def part_sizes(n: int, options: Options) -> tuple[int, int]:
    """n1 and n2 for n samples per side: PLRT takes n1, and the k-NN takes n2 twice."""
    n1, n2 = options.n1, options.n2
    n2 = n2 or max(1, (n - n1) // 2 if n1 else n // 3)
    n1 = n1 or max(1, n - 2 * n2)
    if n1 + 2 * n2 > n:
        raise InputError(
            f"baybox needs n1 + 2·n2 = {n1 + 2 * n2:,} samples per side, got {n:,}; "
            "lower n1 or n2, or give more samples"
        )
    return n1, n2


def run_baybox(task: Task, split: Split, budget: Budget) -> Findings:
    options = task.options
    n1, n2 = part_sizes(min(split.sizes), options)
    learned = n1 + n2
    # Unless n2 is set, the longer side's extra rows count too.
    learning, counting = split.cut(learned, learned, most_counted=options.n2)
    layout = task.trainer.layout(learning, 3 * learned)

    task.progress("estimating", 0.1)
    # With no claim there is no threshold to choose, so the curve may use every sample.
    whole = task.claim is None and options.n1 is None
    for_curve = split.all_rows() if whole else (learning.d[:n1], learning.d_prime[:n1])
    curve = _curve(task, layout, [layout.encode(side) for side in for_curve])
    weakest = _weakest(curve, task.claim) if task.claim else None
    eta = 1.0 if weakest is None else float(curve.eta[weakest])

    task.progress("counting", 0.4)
    classifier = train_classifier(
        LearningRows(layout.d, layout.d_prime)[n1:],
        eta=eta,
        rng=task.rng,
        k=options.k,
        template=task.trainer.own.classifier,
    )
    counted = counting.encoded(layout.encode)
    errors = HoeffdingBox(classifier.rejects, counted, budget)
    box = errors.box(eta)
    corner = np.array([box.alpha_high]), np.array([box.beta_high])
    across, up = np.minimum(errors.half_widths, 1.0)[:, None]
    refuted, refutable = (bool(task.refuted_by(*point).any()) for point in (corner, (across, up)))
    limits = limits_at(across, up, options.delta)
    if task.claim and not refutable:
        limits = limits.model_copy(update={"samples_needed": _samples_needed(task, errors)})
    return Findings(
        used=split.sizes if whole else (learned + errors.d.n, learned + errors.d_prime.n),
        estimate=lower_hull(curve.alpha, curve.beta),
        corners=corner,
        limits=limits,
        refuted=refuted,
        refutable=refutable,
        box=box,
        witness=Witness(event=classifier.describe(counted.sides), d=errors.d, d_prime=errors.d_prime),
        critical_alpha=None if weakest is None else float(curve.alpha[weakest]),
        evidence=Evidence(decided_by="box" if refuted else None),
    )


def _samples_needed(task: Task, errors: HoeffdingBox) -> int | None:
    """With `n1` and `n2` unset. The box's width falls with the root of the rows that it counts."""

    def suffices(n: int) -> bool:
        counted = max(n - sum(part_sizes(max(n, 3), Options())), 1)
        width = np.minimum(errors.half_widths[:1] * np.sqrt(errors.d.n / counted), 1.0)
        return bool(task.refuted_by(width, width).any())

    return least_size(suffices)


def _weakest(curve: PlrtCurve, claim: BaseClaim) -> int:
    """The threshold with the widest gap. Among equals, the one that thins the training samples least."""
    gap = claim.tradeoff(curve.alpha) - curve.beta
    kept = np.minimum(curve.eta, 1 / np.maximum(curve.eta, 1))
    return int(np.argmax(np.where(gap >= gap.max() - 1e-6, kept, -1)))


def _curve(task: Task, layout: Layout, sides: list[Features]) -> PlrtCurve:
    """PLRT on the outputs if they are finite scalars, and on a learned score if not."""
    options, bandwidth = task.options, task.options.bandwidth
    if layout.schema.is_scalar and not any(np.isnan(side.numbers).any() for side in sides):
        d, d_prime = (side.numbers[:, 0] for side in sides)
    else:
        half = min(min(map(len, sides)) // 2, most_to_learn(layout.schema.width))
        own = replace(task.trainer.own, density=None, classifier=None)
        choice = select(sides[0][: half or 1], sides[1][: half or 1], None, task.rng, own).overall
        scores = [choice.scorer(side[half:]) for side in sides]
        # Ranks keep the order and leave nothing infinite.
        pooled = np.sort(np.concatenate(scores))
        d, d_prime = (ndtri((np.searchsorted(pooled, side) + 0.5) / len(pooled)) for side in scores)
        bandwidth = None
    eta = np.linspace(0, options.eta_max, THRESHOLDS)
    h = options.h or DEFAULT_H
    return estimate_curve(d, d_prime, eta=eta, h=h, bandwidth=bandwidth, density=task.trainer.own.density)
