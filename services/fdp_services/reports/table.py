"""A result's curves as CSV. It holds numbers and fixed words only, so no cell can be a formula."""

from collections.abc import Iterable, Sequence

from fdp_engine import AuditResult

CURVE_COLUMNS = ("alpha", "estimate", "claim", "upper_bound")
GUESS_COLUMNS = ("kind", "guesses", "right", "allowed", "gamma")


def render_csv(result: AuditResult) -> str:
    """For one training run, the sets of guesses. What the audit lacks leaves its column empty."""
    if result.canaries:
        sets = ([getattr(one, column) for column in GUESS_COLUMNS] for one in result.canaries.sets)
        return _lines([GUESS_COLUMNS, *sets])
    blank = [None] * len(result.curves.alpha)
    rows = zip(*(getattr(result.curves, column) or blank for column in CURVE_COLUMNS), strict=True)
    return _lines([CURVE_COLUMNS, *rows])


def _lines(rows: Iterable[Sequence[object]]) -> str:
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\r\n" for row in rows)
