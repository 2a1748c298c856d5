"""Both sides' distributions of the field that leaks most. D is filled and D′ is hatched."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fdp_engine.models.explanations import Histogram
from fdp_engine.reporting.plots import Layout
from fdp_engine.reporting.plots.style import WIDTHS, StyledFigure
from fdp_engine.wording import percent, printable, to_resolution

_TITLE_HEIGHT = 0.75
_PANEL_HEIGHT = 2.0
_AXIS_HEIGHT = 0.5
_LABEL_LETTERS = {"wide": 26, "tall": 15}


def height(histogram: Histogram, layout: Layout) -> float:
    stacked = layout == "tall" and histogram.edges and histogram.categories
    return _TITLE_HEIGHT + (_PANEL_HEIGHT + _AXIS_HEIGHT) * (2 if stacked else 1)


def draw_field(figure: StyledFigure, histogram: Histogram, layout: Layout, lift: float) -> None:
    """Numbers go in a histogram, and single values and categories in bars beside it or under it."""
    palette, width, top = figure.palette, WIDTHS[layout], lift + height(histogram, layout)
    styles: list[dict[str, Any]] = [
        {"facecolor": (palette.estimate, 0.45), "edgecolor": palette.estimate, "linewidth": 1.2},
        {
            "facecolor": "none",
            "edgecolor": palette.upper_bound,
            "linewidth": 1.2,
            "hatch": "////",
        },
    ]
    title = _shortened(f"Distribution of {histogram.name}", 105 if layout == "wide" else 40)
    figure.text(*figure.share(0.22, top - 0.27), title, weight="bold")
    labels = ("On D", "On D′")
    figure.legend_at(
        top - 0.3, [Patch(label=label, **style) for label, style in zip(labels, styles, strict=True)], 2
    )

    bins, both = max(len(histogram.edges) - 1, 0), bool(histogram.edges and histogram.categories)
    shares = np.array([histogram.d, histogram.d_prime])
    beside, under = both and layout == "wide", both and layout == "tall"
    if bins:
        right = 6.2 if beside else width - 0.25
        place = (0.85, _AXIS_HEIGHT, right - 0.85, _PANEL_HEIGHT)
        axes = figure.panel(place, lift + under * (_PANEL_HEIGHT + _AXIS_HEIGHT))
        _bins(axes, np.array(histogram.edges), shares[:, :bins], styles, 8 if layout == "wide" else 4)
    if histogram.categories:
        names = [_shortened(name, _LABEL_LETTERS[layout]) for name in histogram.categories]
        left = 6.2 * beside + 0.45 + 0.078 * max(map(len, names))
        axes = figure.panel((left, _AXIS_HEIGHT, width - 0.25 - left, _PANEL_HEIGHT), lift)
        _bars(axes, names, shares[:, bins:], styles)


def _bins(
    axes: Axes, edges: np.ndarray, shares: np.ndarray, styles: list[dict[str, Any]], ticks: int
) -> None:
    # matplotlib cannot draw a span that is near the limits of a float, so the axis is in shares of the span.
    low, span = edges[0] / 2, edges[-1] / 2 - edges[0] / 2
    for side, style in zip(shares, styles, strict=True):
        axes.stairs(side, (edges / 2 - low) / span, fill=True, **style)
    unit = 10.0 ** np.clip(np.floor(np.log10(span)), -300, 300)
    values = MaxNLocator(ticks, steps=[1, 2, 5, 10]).tick_values(edges[0] / unit, edges[-1] / unit)
    inside = [value * unit for value in map(float, values) if edges[0] / unit <= value <= edges[-1] / unit]
    names = [to_resolution(value, span / ticks) for value in inside]
    step = 1 + (max(map(len, names), default=0) > 11)
    axes.set_xticks([(value / 2 - low) / span for value in inside][::step], names[::step])
    axes.set(xlim=(-0.01, 1.01), ylabel="Share of runs")
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
    axes.set_axisbelow(True)


def _bars(axes: Axes, names: list[str], shares: np.ndarray, styles: list[dict[str, Any]]) -> None:
    """Each bar states its share, since a leak is often too rare to see."""
    places = np.arange(len(names))
    for side, style, offset in zip(shares, styles, (-0.2, 0.2), strict=True):
        bars = axes.barh(places + offset, side, 0.36, **style)
        axes.bar_label(
            bars, [percent(share) for share in side], padding=3, size="small" if len(names) < 7 else "x-small"
        )
    axes.set_yticks(places, names)
    margin = max(3 - len(names), 0) / 2
    axes.set(
        xlim=(0, 1.25 * max(shares.max(), 1e-9)), ylim=(len(names) - 0.5 + margin, -0.5 - margin), xticks=[]
    )
    axes.set(xlabel="Share of runs")
    axes.spines["bottom"].set_visible(False)
    axes.grid(False)


def _shortened(text: str, letters: int) -> str:
    text = printable(text)
    return text if len(text) <= letters else f"{text[: letters - 1]}…"
