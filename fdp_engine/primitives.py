"""The paper's two estimators on their own."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fdp_engine.inference.budget import Budget
from fdp_engine.inference.hoeffding import HoeffdingBox
from fdp_engine.inference.split import LearningRows, Split
from fdp_engine.methods.preparation import checked_rows, checked_settings, prepare
from fdp_engine.methods.task import Task
from fdp_engine.models.errors import InputError
from fdp_engine.models.results import Box
from fdp_engine.models.values import Floats, Outputs
from fdp_engine.paper.baybox import train_classifier
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.paper.plrt import DEFAULT_H, THRESHOLDS, PlrtCurve, estimate_curve
from fdp_engine.sampling.source import ArraySource


def plrt_curve(
    d: Outputs,
    d_prime: Outputs,
    *,
    h: float = DEFAULT_H,
    eta: ArrayLike | None = None,
    eta_max: float = 15.0,
    bandwidth: float | None = None,
    density: DensityEstimator | None = None,
) -> PlrtCurve:
    """Estimates the trade-off curve by the perturbed likelihood-ratio test, Algorithm 3 of Askin et al.

    The estimate carries no guarantee. `estimate` takes any kind of output, and adds certified bounds.

    Args:
        d: The outputs on D, one finite number for each run.
        d_prime: The same on D′.
        h: The width of the perturbation. A smaller one has less bias and more noise.
        eta: The likelihood-ratio thresholds. Unset, 1,000 even ones from 0 to `eta_max`.
        eta_max: The largest of those.
        bandwidth: The kernel's bandwidth, in the outputs' unit. Unset, that of Sheather and Jones.
        density: A density estimator in place of the kernel, such as `scipy.stats.gaussian_kde`.

    Raises:
        InputError: A side has fewer than two outputs or one that is not a finite number, or a setting is
            out of range.
    """
    checked_settings("baybox", 0.05, None, {"h": h, "eta_max": eta_max, "bandwidth": bandwidth})
    thresholds = np.linspace(0, eta_max, THRESHOLDS) if eta is None else _thresholds(eta)
    sides = _scalars(d, "d"), _scalars(d_prime, "d_prime")
    return estimate_curve(*sides, eta=thresholds, h=h, bandwidth=bandwidth, density=density)


@overload
def baybox_point(d: Outputs, d_prime: Outputs, eta: float, **keywords: Any) -> Box: ...
@overload
def baybox_point(
    d: Outputs, d_prime: Outputs, eta: Sequence[float] | Floats, **keywords: Any
) -> list[Box]: ...
def baybox_point(
    d: Outputs,
    d_prime: Outputs,
    eta: float | Sequence[float] | Floats,
    *,
    gamma: float = 0.05,
    seed: int | None = None,
    classifier: Any = None,
    **options: Any,
) -> Box | list[Box]:
    """A confidence box for one point of the trade-off curve, by Algorithm 1 of Askin et al.

    A classifier is trained on one half of the outputs, and its errors are counted on the other.

    Args:
        d: The outputs on D, one of any kind for each run.
        d_prime: The same on D′.
        eta: The likelihood-ratio threshold of the point. Several give a list of boxes, each of which holds
            on its own.
        gamma: The probability that a box fails.
        seed: The same samples and seed give the same box.
        classifier: A scikit-learn classifier in place of the k-NN.
        **options: `k`, `paired` and `float_bits`, as in `audit`.

    Raises:
        InputError: A side has fewer than two outputs, `eta` is negative or not finite, or a setting is not
            valid.
    """
    task = prepare(None, method="baybox", gamma=gamma, seed=seed, classifier=classifier, **options)
    thresholds = _thresholds(eta).tolist()
    sides = checked_rows(d, "d"), checked_rows(d_prime, "d_prime")
    source = ArraySource(*sides, paired=task.options.paired, rng=task.rng)
    for_each_shuffle = [_boxes(task, split, thresholds) for split in source.splits()]
    boxes = [_enclosing(alternatives) for alternatives in zip(*for_each_shuffle, strict=True)]
    return boxes if np.ndim(eta) else boxes[0]


def _boxes(task: Task, split: Split, thresholds: list[float]) -> list[Box]:
    half = min(split.sizes) // 2
    learning, counting = split.cut(half, half)
    layout = task.trainer.layout(learning)
    learned, counted = LearningRows(layout.d, layout.d_prime), counting.encoded(layout.encode)
    boxes = []
    for eta in thresholds:
        classifier = train_classifier(
            learned, eta=eta, rng=task.rng, k=task.options.k, template=task.trainer.own.classifier
        )
        boxes.append(HoeffdingBox(classifier.rejects, counted, Budget(task.gamma)).box(eta))
    return boxes


def _enclosing(boxes: Sequence[Box]) -> Box:
    """Where the rows may or may not be paired, one of these boxes is valid, and so is one around them all."""
    low = {name: min(getattr(box, name) for box in boxes) for name in ("alpha_low", "beta_low")}
    high = {name: max(getattr(box, name) for box in boxes) for name in ("alpha_high", "beta_high")}
    return boxes[-1].model_copy(update=low | high)


def _thresholds(eta: ArrayLike) -> Floats:
    values = np.atleast_1d(np.asarray(eta))
    if values.dtype.kind not in "fiu" or values.ndim > 1 or not len(values):
        raise InputError(f"eta must be a number or a list of numbers, got {eta!r}")
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"eta must be finite and at least 0, got {values[~valid][0]}")
    return values.astype(float)


def _scalars(outputs: Outputs, name: str) -> Floats:
    rows = checked_rows(outputs, name)
    if rows.size != len(rows) or rows.dtype.kind not in "fiub" or not np.isfinite(rows).all():
        raise InputError(f"plrt_curve needs one finite number per run in {name}; estimate() takes any output")
    return rows.ravel().astype(float, copy=False)
