"""The trade-off curve: whole, zoomed on the evidence, and one tail on logarithmic axes.

Every mark differs from the others in its dashes or its shape, so colour is never needed to read it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from fdp_engine.claims import BaseClaim
from fdp_engine.models.evidence import RankTest
from fdp_engine.models.results import AuditResult, Box
from fdp_engine.models.values import Floats
from fdp_engine.reporting.account import claimed_curve, deciding_test
from fdp_engine.reporting.plots import Layout, views
from fdp_engine.reporting.plots.style import Palette, Rectangle, StyledFigure
from fdp_engine.wording import number, power_of_ten


@dataclass(frozen=True)
class Panels:
    whole: Rectangle
    zoom: Rectangle
    tail: Rectangle
    lone_tail: Rectangle
    legend_columns: int


HEIGHTS = {"wide": 6.55, "tall": 11.2}
_PANELS = {
    "wide": Panels(
        whole=(0.75, 0.62, 5.0, 5.0),
        zoom=(6.95, 3.62, 3.7, 2.0),
        tail=(6.95, 0.62, 3.7, 2.0),
        lone_tail=(6.95, 0.62, 3.7, 5.0),
        legend_columns=6,
    ),
    "tall": Panels(
        whole=(0.95, 6.75, 3.2, 3.2),
        zoom=(0.95, 3.7, 3.2, 2.05),
        tail=(0.95, 0.62, 3.2, 2.05),
        lone_tail=(0.95, 0.62, 3.2, 5.1),
        legend_columns=2,
    ),
}


def draw_curves(figure: StyledFigure, result: AuditResult, claim: BaseClaim | None, layout: Layout) -> None:
    plot, panels = _Plot(result, claim, figure.palette), _PANELS[layout]
    plot.whole(figure.panel(panels.whole))
    if plot.ranks:
        plot.rank_gaps(figure.panel(panels.zoom), plot.ranks)
    elif result.box:
        plot.zoom(figure.panel(panels.zoom), result.box)
    plot.tail(figure.panel(panels.tail if result.box or plot.ranks else panels.lone_tail))
    figure.legend_at(HEIGHTS[layout], plot.legend(), panels.legend_columns)


class _Plot:
    def __init__(self, result: AuditResult, claim: BaseClaim | None, palette: Palette) -> None:
        self.result, self.claim, self.palette = result, claimed_curve(result, claim), palette
        curves, box, evidence = result.curves, result.box, result.evidence
        self.decided_by = deciding_test(result)
        self.ranks = evidence.rank_test if evidence and self.claim and self.decided_by == "ranks" else None
        # One confidence set is drawn: the region where there is one, since it is what the claim must meet.
        self.region = evidence.region if evidence and box and self.decided_by != "box" else None
        self.corners: tuple[Floats, Floats] | None = None
        if box and not self.ranks:
            rates = (
                (self.region.alpha, self.region.beta) if self.region else ([box.alpha_high], [box.beta_high])
            )
            self.corners = np.array(rates[0]), np.array(rates[1])

        grid = np.array(curves.alpha)
        self.curves: dict[str, tuple[Floats, Floats]] = {"estimate": (grid, np.array(curves.estimate))}
        if self.claim:
            # The shared grid is too coarse for a zoom, where a chord could seem to contradict the verdict.
            near = np.linspace(*self._window(box)[0], 101).clip(0, 1) if box else grid
            alpha = np.union1d(grid, near)
            self.curves["claim"] = (alpha, np.asarray(self.claim(alpha)))
        if curves.upper_bound:
            self.curves["upper_bound"] = (grid, np.array(curves.upper_bound))
        self.lines: dict[str, dict[str, Any]] = {
            "claim": {"color": palette.ink, "linewidth": 1.3, "zorder": 3, "label": "Claim"},
            "estimate": {"color": palette.estimate, "linewidth": 2.6, "label": "Estimate"},
            "upper_bound": {
                "color": palette.upper_bound,
                "linewidth": 1.9,
                "dashes": (3.2, 1.6),
                "label": "Upper bound",
            },
            "critical": {
                "color": palette.muted,
                "linewidth": 1.2,
                "dashes": (1, 2.2),
                "label": "Critical line",
            },
        }

    def _window(self, box: Box) -> tuple[views.Span, views.Span]:
        if self.region:
            highest = {"alpha_high": max(self.region.alpha), "beta_high": max(self.region.beta)}
            box = box.model_copy(update=highest)
        return views.zoom(box, float(self.claim(self._worst_corner(box)[0])) if self.claim else None)

    def _worst_corner(self, box: Box) -> tuple[float, float]:
        """The corner that lies least far below the claim, which is the one that decides."""
        alpha, beta = self.corners or (np.array([box.alpha_high]), np.array([box.beta_high]))
        index = int(np.argmin(self.claim(alpha) - beta)) if self.claim else len(alpha) // 2
        return float(alpha[index]), float(beta[index])

    def legend(self) -> list[Any]:
        names = [name for name in self.lines if name in self.curves]
        names += ["critical"] if self.result.curves.critical_alpha is not None else []
        handles: list[Any] = [Line2D([], [], **self.lines[name]) for name in names]
        if self.ranks:
            handles.append(Line2D([], [], label="Ranks observed", **self._rank_style()))
        if self.corners:
            handles.append(
                Patch(label=f"Confidence {'region' if self.region else 'box'}", **self._box_style())
            )
        if self.claim:
            shade = {"facecolor": self.palette.ruled_out, "edgecolor": self.palette.muted, "linewidth": 0.4}
            handles.append(Patch(label="Ruled out by the claim", **shade))  # type: ignore[arg-type]
        return handles

    def _box_style(self) -> dict[str, Any]:
        return {"facecolor": (self.palette.box, 0.22), "edgecolor": self.palette.box, "linewidth": 1.5}

    def _rank_style(self) -> dict[str, Any]:
        return {"marker": "o", "markersize": 3.5, "linestyle": "none", "color": self.palette.box, "zorder": 5}

    def _draw(self, axes: Axes, place: Any = lambda alpha, beta: (alpha, beta)) -> None:
        """Everything the panels share. `place` maps (α, β) to the panel's coordinates."""
        if "claim" in self.curves:
            alpha, beta = self.curves["claim"]
            outline = place(np.append(alpha, 0.0), np.append(beta, 0.0))
            axes.fill(*outline, color=self.palette.ruled_out, linewidth=0, zorder=0)
        for name, points in self.curves.items():
            axes.plot(*place(*points), **self.lines[name])
        if (critical := self.result.curves.critical_alpha) is not None:
            axes.plot(*place(np.full(2, critical), np.array([0.0, 1.0])), **self.lines["critical"])
        if self.ranks:
            axes.plot(*place(*_observed(self.ranks)), **self._rank_style())
        if self.corners and (box := self.result.box):
            # A staircase through the corners, closed along the box's lower edges. One corner gives the box.
            alpha = np.repeat(np.append(box.alpha_low, np.maximum(self.corners[0], box.alpha_low)), 2)
            beta = np.repeat(np.maximum(self.corners[1], box.beta_low), 2)
            beta = np.concatenate([[box.beta_low], beta, [box.beta_low]])
            axes.fill(*place(alpha, beta), zorder=4, **self._box_style())

    def _ring(self, axes: Axes, x: Any, y: Any) -> None:
        """Finds the box for the eye when it is smaller than a pixel."""
        ring = {"markersize": 17, "markerfacecolor": "none", "markeredgewidth": 1.5}
        axes.plot(x, y, "o", color=self.palette.box, zorder=5, clip_on=False, **ring)  # type: ignore[arg-type]

    def whole(self, axes: Axes) -> None:
        axes.set(xlim=(-0.012, 1.012), ylim=(-0.012, 1.012), title="Trade-off curve")
        axes.set(xlabel="α: runs on D taken for D′", ylabel="β: runs on D′ taken for D")
        axes.plot([0, 1], [1, 0], color=self.palette.muted, linewidth=0.6, alpha=0.6)
        axes.text(
            0.52,
            0.52,
            "perfect privacy",
            rotation=-45,
            rotation_mode="anchor",
            ha="center",
            color=self.palette.muted,
            size="small",
        )
        self._draw(axes)
        box = self.result.box
        if box and self.corners and max(box.alpha_high - box.alpha_low, box.beta_high - box.beta_low) < 0.02:
            self._ring(axes, box.alpha, box.beta)

    def zoom(self, axes: Axes, box: Box) -> None:
        alphas, betas = self._window(box)
        title = f"Zoom on the {'region' if self.region else 'box'}"
        axes.set(xlim=alphas, ylim=betas, title=title, xlabel="α", ylabel="β")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(lambda value, _: _rate(value)))
        self._draw(axes)
        alpha, beta = self._worst_corner(box)
        axes.plot(box.alpha, box.beta, "+", color=self.palette.box, markersize=7, zorder=5)
        axes.plot(alpha, beta, "o", color=self.palette.box, markersize=5.5, zorder=5)
        if self.claim is None:
            return
        claimed = float(self.claim(alpha))
        gap, violated = claimed - beta, self.result.verdict == "violation"
        if (gap > 0) != violated:
            self._note(axes, "the e-value decided" if self.decided_by == "e_value" else "at the claim")
            return
        self._note(
            axes,
            f"{number(abs(gap), 2)} {'below' if gap > 0 else 'above'} the claim" if gap else "on the claim",
        )
        end = min(max(claimed, betas[0]), betas[1])
        if abs(end - beta) > (betas[1] - betas[0]) / 12:
            arrow = {"arrowstyle": "-|>", "color": self.palette.box, "shrinkA": 3, "shrinkB": 0}
            axes.annotate("", (alpha, end), (alpha, beta), arrowprops=arrow)

    def _note(self, axes: Axes, note: str) -> None:
        axes.set_title(note, loc="right", color=self.palette.muted, weight="normal", size="small")

    def rank_gaps(self, axes: Axes, test: RankTest) -> None:
        """How far the observed curve lies from the claim at each rank. Together these gaps decided."""
        assert self.claim
        alpha, beta = _observed(test)
        gaps = beta - self.claim(alpha)
        reach = 1.15 * max(float(np.abs(gaps).max(initial=0.0)), 1e-6)
        axes.set(xlim=(0, 1), ylim=(-reach, reach / 2), title="Rank test", xlabel="α", ylabel="β − claimed β")
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.axhspan(-reach, 0, color=self.palette.ruled_out, linewidth=0, zorder=0)
        axes.axhline(0, **self.lines["claim"])
        axes.plot(alpha, gaps, **self._rank_style())
        self._note(axes, f"p = {number(test.p_value, 2)}; {number(test.gamma, 2)} refutes")

    def tail(self, axes: Axes) -> None:
        """Plots the logarithm of the distance to the corner, turned so that lower is still less private."""
        tail = views.tail(self.result)
        decades = round(-math.log10(tail.smallest))

        def log(values: Floats) -> Floats:
            return np.log10(np.maximum(values, tail.smallest / 1000))

        def place(alpha: Floats, beta: Floats) -> tuple[Floats, Floats]:
            return (log(alpha), log(1 - beta)) if tail.left else (log(1 - alpha), log(beta))

        near_zero, near_one = (axes.xaxis, axes.yaxis) if tail.left else (axes.yaxis, axes.xaxis)
        exponents = range(0, -decades - 1, -2 if decades > 4 else -1)
        near_zero.set_ticks(exponents, [_rate(10.0**e) if e > -3 else power_of_ten(e) for e in exponents])
        near_one.set_ticks(
            exponents, [_rate(1 - 10.0**e) if e > -3 else f"1−{power_of_ten(e)}" for e in exponents]
        )
        near_zero.set_minor_locator(NullLocator())
        span = (-decades, 0.03 * decades) if tail.left else (0.03 * decades, -decades)
        title = f"Tail of small {'α' if tail.left else 'β'}, log scale"
        axes.set(xlim=span, ylim=span[::-1], title=title, xlabel="α", ylabel="β")
        axes.plot([-decades, 0], [-decades, 0], color=self.palette.muted, linewidth=0.6, alpha=0.6)
        self._draw(axes, place)
        if self.corners and (box := self.result.box):
            x, y = np.clip(place(*np.array(self._worst_corner(box))), -decades, 0)
            axes.plot(x, y, "o", color=self.palette.box, markersize=5.5, zorder=5, clip_on=False)


def _observed(test: RankTest) -> tuple[Floats, Floats]:
    return np.array(test.ranks) / (test.n + 1), 1 - np.array(test.counts) / test.n_prime


def _rate(value: float) -> str:
    """A tick's label, short even within 10⁻⁶ of 0 or 1."""
    value = round(value, 14)
    if not 0 <= value <= 1:
        return ""
    return f"1−{number(1 - value, 2)}" if 0 < 1 - value < 5e-5 else number(value, 6)
