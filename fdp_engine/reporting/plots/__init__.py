"""The plots of a result. matplotlib is optional and slow to import, so it is loaded on first use."""

from typing import TYPE_CHECKING, Literal

from fdp_engine.claims import BaseClaim
from fdp_engine.models.results import AuditResult

if TYPE_CHECKING:
    from fdp_engine.reporting.plots.style import StyledFigure

ImageFormat = Literal["svg", "png"]
Theme = Literal["light", "dark"]
Layout = Literal["wide", "tall"]
Part = Literal["all", "curves", "field"]


def draw(
    result: AuditResult,
    claim: BaseClaim | None = None,
    *,
    part: Part = "all",
    theme: Theme = "light",
    layout: Layout = "wide",
    titled: bool = True,
    image_format: ImageFormat = "png",
) -> "StyledFigure":
    """The figure. `claim` is the one that was audited; without it, the result's stored curve is drawn."""
    try:
        from fdp_engine.reporting.plots.sheet import compose
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "matplotlib":
            raise
        raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from None
    return compose(result, claim, part, theme, layout, titled, image_format)


def render_plot(
    result: AuditResult,
    claim: BaseClaim | None,
    image_format: ImageFormat,
    *,
    part: Part = "all",
    theme: Theme = "light",
    layout: Layout = "wide",
    titled: bool = True,
) -> bytes:
    """Safe to call from any thread. The same result gives the same bytes."""
    figure = draw(
        result, claim, part=part, theme=theme, layout=layout, titled=titled, image_format=image_format
    )
    return figure.as_bytes(image_format)
