"""The plots of `benchmarks.paper`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

STYLES = [
    {"color": "#d55e00", "marker": "o", "linestyle": "-", "markersize": 9, "fillstyle": "none"},
    {"color": "#0072b2", "marker": "s", "linestyle": "--", "markersize": 6, "fillstyle": "none"},
    {"color": "#009e73", "marker": "^", "linestyle": ":", "markersize": 4},
]


class Spread(NamedTuple):
    """How the curves of many runs lie around the true one."""

    truth: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    mse: float
    worst: float

    @classmethod
    def of(cls, curves: np.ndarray, truth: np.ndarray) -> "Spread":
        errors = np.abs(curves - truth).max(axis=1)
        return cls(truth, curves.min(axis=0), curves.max(axis=0), float(np.mean(errors**2)), errors.max())


Spreads = dict[tuple[str, int], dict[str, Spread]]
"""By mechanism and sample size, then by estimator."""
Panels = dict[tuple[str, str], dict[float, list[float]]]
"""By case and the setting that varies, then by its value: each method's share of violations."""


def _mechanisms_and_sizes(spreads: Spreads) -> tuple[list[str], list[int]]:
    return list(dict.fromkeys(name for name, _ in spreads)), sorted({n for _, n in spreads})


def errors(spreads: Spreads) -> Figure:
    names, sizes = _mechanisms_and_sizes(spreads)
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), sharey=True), names, strict=True):
        for estimator, style in zip(spreads[name, sizes[0]], STYLES, strict=False):
            axes.loglog(sizes, [spreads[name, n][estimator].mse for n in sizes], label=estimator, **style)
        axes.set(title=name, xlabel="Samples per side")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Mean square of the largest error")
    figure.axes[0].legend()
    return figure


def envelopes(spreads: Spreads, alpha: np.ndarray) -> Figure:
    names, sizes = _mechanisms_and_sizes(spreads)
    figure = Figure(figsize=(2.8 * len(sizes), 2.8 * len(names)), layout="constrained")
    grid = figure.subplots(len(names), len(sizes), sharex=True, sharey=True)
    for (name, n), found in spreads.items():
        axes = grid[names.index(name), sizes.index(n)]
        for (estimator, spread), style in zip(found.items(), STYLES, strict=False):
            look = {"facecolor": (style["color"], 0.2), "edgecolor": style["color"], "ls": style["linestyle"]}
            axes.fill_between(alpha, spread.lowest, spread.highest, label=f"{estimator}, min to max", **look)
        axes.plot(alpha, spread.truth, "k", lw=0.8, label="true curve")
        axes.set(title=f"{name}, n = {n:,}", xlim=(0, 1), ylim=(0, 1), xlabel="α", ylabel="β")
        axes.title.set_fontsize("small")
        axes.label_outer()
    grid[0, -1].legend(fontsize="small")
    return figure


def detection_rates(panels: Panels, methods: Sequence[str]) -> Figure:
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    grid = figure.subplots(2, len(panels) // 2, sharey=True)
    for axes, ((title, setting), rates) in zip(grid.flat, panels.items(), strict=True):
        for method, own, style in zip(methods, np.transpose(list(rates.values())), STYLES, strict=True):
            axes.semilogx(list(rates), own, label=method, **style)
        if "true" in title:
            axes.axhline(0.05, color="grey", lw=0.8, label="γ")
        axes.set(title=title, xlabel=setting, ylim=(-0.05, 1.05))
    figure.supylabel("Share of violations")
    grid[0, 0].legend()
    return figure
