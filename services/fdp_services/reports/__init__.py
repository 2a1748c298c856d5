"""An audit as a plot, a one-file report, a pull-request comment, a JUnit file or a table of its curves."""

from fdp_engine import AuditResult
from fdp_engine.internal import plots
from fdp_services.contract.schemas import Audit
from fdp_services.errors import ConflictError
from fdp_services.reports.evidence import render_html
from fdp_services.reports.junit import render_junit
from fdp_services.reports.markdown import render_markdown
from fdp_services.reports.table import render_csv

__all__ = ["FORMATS", "plot", "render"]

FORMATS = {
    "svg": "image/svg+xml",
    "png": "image/png",
    "html": "text/html",
    "md": "text/markdown",
    "xml": "application/xml",
    "csv": "text/csv",
}


def render(audit: Audit, suffix: str, page: str | None = None) -> bytes:
    """The plot and the curves need a result. The other forms describe an audit in any state.

    `page` is the address of the audit in the dashboard, for Markdown and JUnit to link to.
    """
    pages = {audit.id: page} if page else {}
    match suffix:
        case "html":
            return render_html(audit).encode()
        case "md":
            return render_markdown([audit], pages=pages).encode()
        case "xml":
            return render_junit([audit], pages).encode()
        case "csv":
            return render_csv(_result(audit)).encode()
        case "svg" | "png":
            return plot(audit, suffix, part="all")
    raise ValueError(f"A report's suffix is one of {', '.join(FORMATS)}, not {suffix!r}.")


def plot(
    audit: Audit,
    image_format: plots.ImageFormat,
    *,
    part: plots.Part = "curves",
    theme: plots.Theme = "light",
    layout: plots.Layout = "wide",
    titled: bool = True,
) -> bytes:
    """Raises ConflictError if the audit has nothing for that part."""
    result = _result(audit)
    if part == "field" and not (result.explanation and result.explanation.histogram):
        raise ConflictError("The audit has no field to plot: only an explained violation has one.")
    return plots.render_plot(
        result, audit.request.claim, image_format, part=part, theme=theme, layout=layout, titled=titled
    )


def _result(audit: Audit) -> AuditResult:
    if audit.result:
        return audit.result
    remedy = "report.html and report.md say why" if audit.finished else "ask again when it has finished"
    raise ConflictError(f"The audit has no curves, because its status is {audit.status}: {remedy}.")
