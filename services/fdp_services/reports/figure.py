"""The plot: the whole trade-off curve, a zoom on the box, and one tail on logarithmic axes.

Every mark differs from the others in its dashes or its shape, so colour is never needed to read it.
"""

import io
import math
import textwrap
import threading
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from fdp_engine import AuditResult, Box, Claim
from fdp_engine.internal import Floats
from fdp_services.reports import views
from fdp_services.reports.findings import LABELS
from fdp_services.reports.text import number, power_of_ten

ImageFormat = Literal["svg", "png"]
Theme = Literal["light", "dark"]
Layout = Literal["wide", "tall"]
Rectangle = tuple[float, float, float, float]

# matplotlib's settings and font caches belong to the whole process.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Palette:
    paper: str
    ink: str
    muted: str
    grid: str
    ruled_out: str
    estimate: str
    upper_bound: str
    box: str


PALETTES: dict[Theme, Palette] = {
    "light": Palette("#ffffff", "#171c26", "#5b6577", "#e3e7ee", "#eceff4", "#0072b2", "#c77700", "#aa3377"),
    "dark": Palette("#151a23", "#e9edf4", "#9aa5b8", "#29313f", "#222a38", "#56b4e9", "#f0b13c", "#f08cc4"),
}


@dataclass(frozen=True)
class Sheet:
    """Sizes, and each panel's left, bottom, width and height, in inches."""

    size: tuple[float, float]
    whole: Rectangle
    zoom: Rectangle
    tail: Rectangle
    lone_tail: Rectangle
    legend_columns: int


WIDE = Sheet(
    size=(11.0, 6.55),
    whole=(0.75, 0.62, 5.0, 5.0),
    zoom=(6.95, 3.62, 3.7, 2.0),
    tail=(6.95, 0.62, 3.7, 2.0),
    lone_tail=(6.95, 0.62, 3.7, 5.0),
    legend_columns=6,
)
TALL = Sheet(
    size=(4.3, 11.2),
    whole=(0.95, 6.75, 3.2, 3.2),
    zoom=(0.95, 3.7, 3.2, 2.05),
    tail=(0.95, 0.62, 3.2, 2.05),
    lone_tail=(0.95, 0.62, 3.2, 5.1),
    legend_columns=2,
)
TITLE_HEIGHT = 0.95


def render_plot(
    result: AuditResult,
    claim: Claim | None,
    image_format: ImageFormat,
    *,
    theme: Theme = "light",
    layout: Layout = "wide",
    titled: bool = True,
) -> bytes:
    """Safe to call from any thread. The same result gives the same bytes."""
    plot = _Plot(result, claim, PALETTES[theme])
    image = io.BytesIO()
    with _LOCK, matplotlib.style.context(["default", _style(plot.palette, image_format)]):
        figure = plot.figure(WIDE if layout == "wide" else TALL, titled)
        metadata = {"Date": None, "Creator": None} if image_format == "svg" else {"Software": None}
        figure.savefig(image, format=image_format, dpi=150, metadata=metadata)
    return image.getvalue()


def _style(palette: Palette, image_format: ImageFormat) -> dict[str, Any]:
    # An SVG is set in the reader's fonts; a PNG only in the one that matplotlib ships.
    fonts = ["Segoe UI", "Helvetica Neue", "Liberation Sans"] if image_format == "svg" else []
    return {
        "font.family": ["sans-serif", "DejaVu Sans"],
        "font.sans-serif": [*fonts, "DejaVu Sans"],
        "font.size": 10.5 if fonts else 9.5,
        "svg.fonttype": "none",
        "svg.hashsalt": "fdp-audit",
        "text.parse_math": False,
        "text.color": palette.ink,
        "figure.facecolor": palette.paper,
        "axes.facecolor": palette.paper,
        "axes.edgecolor": palette.muted,
        "axes.linewidth": 0.7,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.labelcolor": palette.muted,
        "axes.titlelocation": "left",
        "axes.titlesize": "medium",
        "axes.titleweight": "bold",
        "axes.titlepad": 9,
        "axes.titley": 1.0,
        "axes.grid": True,
        "grid.color": palette.grid,
        "grid.linewidth": 0.6,
        "xtick.color": palette.muted,
        "ytick.color": palette.muted,
        "legend.frameon": False,
    }


class _Plot:
    def __init__(self, result: AuditResult, claim: Claim | None, palette: Palette) -> None:
        self.result, self.claim, self.palette = result, claim, palette
        curves, box = result.curves, result.box
        grid = np.array(curves.alpha)
        self.claimed_beta = float(claim.tradeoff(box.alpha_high)) if claim and box else None
        self.curves: dict[str, tuple[Floats, Floats]] = {"estimate": (grid, np.array(curves.estimate))}
        if claim:
            # The shared grid is too coarse for a zoom, where a chord could seem to contradict the verdict.
            near = np.linspace(*views.zoom(box, self.claimed_beta)[0], 101).clip(0, 1) if box else grid
            alpha = np.union1d(grid, near)
            self.curves["claim"] = (alpha, np.asarray(claim.tradeoff(alpha)))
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

    def figure(self, sheet: Sheet, titled: bool) -> Figure:
        width, height = sheet.size[0], sheet.size[1] + (TITLE_HEIGHT if titled else 0)
        figure = Figure(figsize=(width, height))

        def panel(place: Rectangle) -> Axes:
            left, bottom, wide, high = place
            return figure.add_axes((left / width, bottom / height, wide / width, high / height))

        self._whole(panel(sheet.whole))
        if box := self.result.box:
            self._zoom(panel(sheet.zoom), box)
        self._tail(panel(sheet.tail if box else sheet.lone_tail))
        figure.legend(
            handles=self._legend(),
            loc="upper left",
            bbox_to_anchor=(0.1 / width, (sheet.size[1] - 0.02) / height),
            ncols=sheet.legend_columns,
            handlelength=2.4,
            columnspacing=1.6,
        )
        if titled:
            verdict, claim, how = self._titles()
            figure.text(0.22 / width, 1 - 0.38 / height, verdict, size="x-large", weight="bold")
            figure.text(0.22 / width, 1 - 0.64 / height, claim)
            figure.text(0.22 / width, 1 - 0.86 / height, how, color=self.palette.muted)
        return figure

    def _titles(self) -> tuple[str, str, str]:
        result = self.result
        claim = textwrap.shorten(self.claim.describe(), 125, placeholder="…") if self.claim else "none"
        how = f"{result.samples.d:,} runs on D and {result.samples.d_prime:,} on D′, method {result.method}"
        how += f", γ = {number(result.gamma)}, seed {result.seed}"
        if result.e_value is not None:
            how += f". The e-value, {number(result.e_value)}, decides; the box does not."
        return LABELS[result.verdict or "estimate"], f"Claim: {claim}", how

    def _legend(self) -> list[Any]:
        names = [name for name in self.lines if name in self.curves]
        names += ["critical"] if self.result.curves.critical_alpha is not None else []
        handles: list[Any] = [Line2D([], [], **self.lines[name]) for name in names]
        if self.result.box:
            handles.append(Patch(label="Confidence box", **self._box_style()))
        if self.claim:
            shade = {"facecolor": self.palette.ruled_out, "edgecolor": self.palette.muted, "linewidth": 0.4}
            handles.append(Patch(label="Ruled out by the claim", **shade))  # type: ignore[arg-type]
        return handles

    def _box_style(self) -> dict[str, Any]:
        return {"facecolor": (self.palette.box, 0.22), "edgecolor": self.palette.box, "linewidth": 1.5}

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
        if box := self.result.box:
            alpha = np.array([box.alpha_low, box.alpha_high, box.alpha_high, box.alpha_low])
            beta = np.array([box.beta_low, box.beta_low, box.beta_high, box.beta_high])
            axes.fill(*place(alpha, beta), zorder=4, **self._box_style())

    def _ring(self, axes: Axes, x: Any, y: Any) -> None:
        """Finds the box for the eye when it is smaller than a pixel."""
        ring = {"markersize": 17, "markerfacecolor": "none", "markeredgewidth": 1.5}
        axes.plot(x, y, "o", color=self.palette.box, zorder=5, clip_on=False, **ring)  # type: ignore[arg-type]

    def _whole(self, axes: Axes) -> None:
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
        if box and max(box.alpha_high - box.alpha_low, box.beta_high - box.beta_low) < 0.02:
            self._ring(axes, box.alpha, box.beta)

    def _zoom(self, axes: Axes, box: Box) -> None:
        alphas, betas = views.zoom(box, self.claimed_beta)
        axes.set(xlim=alphas, ylim=betas, title="Zoom on the box", xlabel="α", ylabel="β")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(lambda value, _: _rate(value)))
        self._draw(axes)
        axes.plot(box.alpha, box.beta, "+", color=self.palette.box, markersize=7, zorder=5)
        axes.plot(box.alpha_high, box.beta_high, "o", color=self.palette.box, markersize=5.5, zorder=5)
        if self.claimed_beta is None:
            return
        gap = self.claimed_beta - box.beta_high
        side = "below" if gap > 0 else "above"
        note = f"corner {number(abs(gap), 2)} {side} the claim" if gap else "corner on the claim"
        axes.set_title(note, loc="right", color=self.palette.muted, weight="normal", size="small")
        end = min(max(self.claimed_beta, betas[0]), betas[1])
        if abs(end - box.beta_high) > (betas[1] - betas[0]) / 12:
            arrow = {"arrowstyle": "-|>", "color": self.palette.box, "shrinkA": 3, "shrinkB": 0}
            axes.annotate("", (box.alpha_high, end), (box.alpha_high, box.beta_high), arrowprops=arrow)

    def _tail(self, axes: Axes) -> None:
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
        if box := self.result.box:
            x, y = np.clip(place(np.array(box.alpha_high), np.array(box.beta_high)), -decades, 0)
            axes.plot(x, y, "o", color=self.palette.box, markersize=5.5, zorder=5, clip_on=False)


def _rate(value: float) -> str:
    """A tick's label, short even within 10⁻⁶ of 0 or 1."""
    value = round(value, 14)
    if not 0 <= value <= 1:
        return ""
    return f"1−{number(1 - value, 2)}" if 0 < 1 - value < 5e-5 else number(value, 6)
