"""An audit of one training run: the guesses that were right, against what the claim allows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullFormatter

from fdp_engine.models.canaries import CanaryFindings, Guesses
from fdp_engine.reporting.plots import Layout
from fdp_engine.reporting.plots.style import Palette, StyledFigure
from fdp_engine.wording import number, percent

HEIGHTS = {"wide": 4.3, "tall": 9.7}
_PANELS = {
    "wide": [(0.85 + 3.45 * place, 0.62, 2.9, 2.85) for place in range(3)],
    "tall": [(0.85, 6.5 - 2.95 * place, 3.2, 2.05) for place in range(3)],
}
_TITLES = {"both": "Guesses at both ends", "top": "“In” for the top", "bottom": "“Out” for the bottom"}
_TICKS = (0.0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1.0)


def _height(share: Any) -> Any:
    """Stretches the shares near 100%, where a claim is usually decided."""
    return -np.sqrt(np.maximum(1 - share, 0))


def draw_guesses(figure: StyledFigure, canaries: CanaryFindings, layout: Layout) -> None:
    palette, styles = figure.palette, _styles(figure.palette)
    lowest = min(0.5, *(one.right / max(one.guesses, 1) for one in canaries.sets))
    for place, (kind, title) in zip(_PANELS[layout], _TITLES.items(), strict=True):
        axes = figure.panel(place)
        axes.set(title=title, xscale="log", ylim=(_height(lowest) - 0.03, 0.04), xlabel="Guesses made")
        axes.set_ylabel("Share that were right" if layout == "tall" or kind == "both" else "")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        ticks = [share for share in _TICKS if share >= lowest]
        axes.set_yticks(_height(np.array(ticks)), list(map(percent, ticks)))
        sets = sorted((one for one in canaries.sets if one.kind == kind), key=lambda one: one.guesses)
        if sets:
            _draw(axes, sets, canaries.sets[canaries.decisive], palette)
        axes.xaxis.set_minor_formatter(NullFormatter())

    claimed = any(one.allowed is not None for one in canaries.sets)
    handles: list[Any] = [
        Line2D([], [], **style) for name, style in styles.items() if claimed or name != "allowed"
    ]
    if claimed:
        shade: dict[str, Any] = {"facecolor": palette.ruled_out, "edgecolor": palette.muted, "linewidth": 0.4}
        handles.append(Patch(label="Refutes the claim", **shade))
    figure.legend_at(HEIGHTS[layout], handles, 5 if layout == "wide" else 2)


def _styles(palette: Palette) -> dict[str, dict[str, Any]]:
    ring = {"marker": "o", "markersize": 13, "markerfacecolor": "none", "markeredgewidth": 1.5}
    return {
        "right": {
            "color": palette.estimate,
            "marker": "o",
            "markersize": 4.5,
            "linewidth": 2,
            "label": "Right",
        },
        "allowed": {"color": palette.ink, "marker": "_", "linewidth": 1.3, "label": "The claim allows"},
        "chance": {"color": palette.muted, "linewidth": 1.2, "dashes": (1, 2.2), "label": "Chance"},
        "decisive": {"color": palette.box, "linestyle": "none", "label": "Most telling", **ring},
    }


def _draw(axes: Axes, sets: list[Guesses], decisive: Guesses, palette: Palette) -> None:
    styles = _styles(palette)
    made = np.maximum([one.guesses for one in sets], 1)
    axes.set_xlim(min(made[0] / 1.5, 10 ** np.floor(np.log10(made[-1]))), 1.5 * made[-1])
    axes.axhline(_height(0.5), **styles["chance"])
    if all(one.allowed is not None for one in sets):
        allowed = _height(np.array([one.allowed for one in sets]) / made)
        edges = [axes.get_xlim()[0], *made, axes.get_xlim()[1]]
        axes.fill_between(
            edges, np.pad(allowed, 1, "edge"), 0, color=palette.ruled_out, linewidth=0, zorder=0
        )
        axes.plot(made, allowed, **styles["allowed"])
    right = _height(np.array([one.right for one in sets]) / made)
    axes.plot(made, right, **styles["right"])
    if decisive in sets:
        axes.plot(decisive.guesses, right[sets.index(decisive)], clip_on=False, **styles["decisive"])
