"""A mechanism's recent outcomes as a row of bars."""

from collections.abc import Sequence

from markupsafe import Markup

from fdp_services.contract.mechanisms import Outcome
from fdp_services.reports.findings import LABELS


def strip(newest_first: Sequence[Outcome]) -> Markup:
    """The home page has hundreds of bars, which a template would draw slowly. No user's text enters."""
    kinds = [
        outcome.verdict or ("failed" if outcome.status == "failed" else "estimate")
        for outcome in reversed(newest_first)
    ]
    words = f"Oldest first: {', '.join(LABELS[kind] for kind in kinds) or 'none'}"
    bars = "".join(f'<i class="{kind}"></i>' for kind in kinds)
    return Markup(f'<span class="strip" role="img" aria-label="{words}" title="{words}">{bars}</span>')
