"""The colours and the type that all plots share, and a figure that keeps them wherever it is drawn."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdp_engine.reporting.plots import ImageFormat, Theme

Rectangle = tuple[float, float, float, float]
"""Left, bottom, width and height, in inches."""

WIDTHS = {"wide": 11.0, "tall": 4.3}

# matplotlib's settings and font caches belong to the whole process.
_LOCK = threading.RLock()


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


def _settings(palette: Palette, image_format: ImageFormat) -> dict[str, Any]:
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


class StyledFigure(Figure):
    """Leaves matplotlib's settings as they were, and shows in a notebook without pyplot."""

    def __init__(self, size: tuple[float, float], theme: Theme, image_format: ImageFormat) -> None:
        self.palette = PALETTES[theme]
        self._settings = _settings(self.palette, image_format)
        with self.styled():
            super().__init__(figsize=size)

    @contextmanager
    def styled(self) -> Iterator[None]:
        with _LOCK, matplotlib.style.context(["default", self._settings]), warnings.catch_warnings():
            # Users' names may be in any script. An SVG's reader has the fonts, and a PNG shows a box.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            yield

    def draw(self, renderer: Any) -> None:
        with self.styled():
            super().draw(renderer)

    def share(self, x: float, y: float) -> tuple[float, float]:
        """From inches to shares of the figure."""
        return x / self.get_figwidth(), y / self.get_figheight()

    def panel(self, place: Rectangle, lift: float = 0.0) -> Axes:
        left, bottom, width, height = place
        return self.add_axes((*self.share(left, bottom + lift), *self.share(width, height)))

    def legend_at(self, top: float, handles: list[Any], columns: int) -> None:
        anchor = self.share(0.1, top - 0.02)
        self.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=anchor,
            ncols=columns,
            handlelength=2.4,
            columnspacing=1.6,
        )

    def as_bytes(self, image_format: ImageFormat) -> bytes:
        image = io.BytesIO()
        metadata = {"Date": None, "Creator": None} if image_format == "svg" else {"Software": None}
        with self.styled():
            self.savefig(image, format=image_format, dpi=150, metadata=metadata)
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_bytes("png")
