"""The curves as CSV. It holds numbers and fixed headings only, so no cell can be a formula."""

from fdp_engine.internal import Curves

COLUMNS = ("alpha", "estimate", "claim", "upper_bound")


def render_csv(curves: Curves) -> str:
    """A curve that the audit lacks leaves its column empty."""
    blank = [""] * len(curves.alpha)
    rows = zip(*(getattr(curves, column) or blank for column in COLUMNS), strict=True)
    return "".join(",".join(map(str, row)) + "\r\n" for row in (COLUMNS, *rows))
