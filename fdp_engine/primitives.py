"""The paper's two estimators on their own."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fdp_engine.auditor import checked_rows, checked_settings, prepare
from fdp_engine.models.errors import InputError
from fdp_engine.models.results import Box
from fdp_engine.models.values import Floats, Outputs
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import without_lone_columns
from fdp_engine.paper.baybox import estimate_box
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.paper.plrt import DEFAULT_H, THRESHOLDS, PlrtCurve, estimate_curve
from fdp_engine.sampling.probe import Probe
from fdp_engine.sampling.shuffling import looks_paired, shuffle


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
    """Algorithm 3 on finite scalars, at the thresholds `eta`, or at 1,000 even ones up to `eta_max`."""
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
    """Algorithm 1 on outputs of any kind: trains on one half, and counts on the other.

    Several thresholds give a list of boxes, each at level `gamma` on its own. Of the options, `k`,
    `paired` and `float_bits` apply.
    """
    task = prepare(None, "baybox", gamma, seed, None, classifier, None, options)
    thresholds = _thresholds(eta)
    sides = without_lone_columns(checked_rows(d, "d"), checked_rows(d_prime, "d_prime"))
    paired = task.options.paired
    samples = shuffle(
        *sides, looks_paired(Probe(*sides, task.rng), task.gamma) if paired is None else paired, task.rng
    )
    half = min(map(len, sides)) // 2
    layout = Layout(samples.d[:half], samples.d_prime[:half], float_bits=task.options.float_bits)
    train, test = (
        (layout.d, layout.d_prime),
        (layout.encode(samples.d[half:]), layout.encode(samples.d_prime[half:])),
    )
    boxes = [
        estimate_box(
            train, test, eta=one, gamma=task.gamma, rng=task.rng, k=task.options.k, classifier=classifier
        )[0]
        for one in thresholds.tolist()
    ]
    return boxes if np.ndim(eta) else boxes[0]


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
