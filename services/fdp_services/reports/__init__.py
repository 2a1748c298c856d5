"""An audit as a plot, a one-file report, a pull-request comment, a JUnit file or a table of its curves."""

from typing import Any, Literal

from fdp_engine import AuditResult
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


def render(audit: Audit, suffix: str) -> bytes:
    """The plot and the curves need a result. The other forms describe an audit in any state."""
    match suffix:
        case "html":
            return render_html(audit).encode()
        case "md":
            return render_markdown([audit]).encode()
        case "xml":
            return render_junit([audit]).encode()
        case "csv":
            return render_csv(_result(audit).curves).encode()
        case "svg" | "png":
            return plot(audit, suffix)
    raise ValueError(f"A report's suffix is one of {', '.join(FORMATS)}, not {suffix!r}.")


def plot(audit: Audit, image_format: Literal["svg", "png"], **looks: Any) -> bytes:
    """`looks` are the keywords of `render_plot`."""
    result = _result(audit)
    from fdp_services.reports.figure import render_plot  # matplotlib takes a second to import

    return render_plot(result, audit.request.claim, image_format, **looks)


def _result(audit: Audit) -> AuditResult:
    if audit.result:
        return audit.result
    remedy = "report.html and report.md say why" if audit.finished else "ask again when it has finished"
    raise ConflictError(f"The audit has no curves, because its status is {audit.status}: {remedy}.")
