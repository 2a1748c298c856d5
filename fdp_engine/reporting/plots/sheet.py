"""Stacks a title, the field that leaks and the evidence into one figure."""

import textwrap

from fdp_engine.claims import BaseClaim
from fdp_engine.models.errors import InputError
from fdp_engine.models.results import AuditResult
from fdp_engine.reporting.account import Account
from fdp_engine.reporting.plots import ImageFormat, Layout, Part, Theme, curves, field, guesses
from fdp_engine.reporting.plots.style import PALETTES, WIDTHS, StyledFigure
from fdp_engine.wording import number, printable

_LETTERS = {"wide": 135, "tall": 48}
_HEADLINE_HEIGHT = 0.5
_LINE_HEIGHT = 0.22


def compose(
    result: AuditResult,
    claim: BaseClaim | None,
    part: Part,
    theme: Theme,
    layout: Layout,
    titled: bool,
    image_format: ImageFormat,
) -> StyledFigure:
    for name, value, choices in (
        ("part", part, ("all", "curves", "field")),
        ("theme", theme, PALETTES),
        ("layout", layout, WIDTHS),
    ):
        if value not in choices:
            raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    histogram = result.explanation.histogram if result.explanation and part != "curves" else None
    if part == "field" and histogram is None:
        raise InputError("this result has no field to plot: only a violation's explanation has one")
    account = Account(result, claim)
    lower = 0.0 if part == "field" else (guesses if result.canaries else curves).HEIGHTS[layout]
    upper = field.height(histogram, layout) if histogram else 0.0
    subtitles = _subtitles(account, _LETTERS[layout]) if titled else []
    top = lower + upper + (_HEADLINE_HEIGHT + _LINE_HEIGHT * len(subtitles) if titled else 0.0)

    figure = StyledFigure((WIDTHS[layout], top), theme, image_format)
    with figure.styled():
        if lower and result.canaries:
            guesses.draw_guesses(figure, result.canaries, layout)
        elif lower:
            curves.draw_curves(figure, result, claim, layout)
        if histogram:
            field.draw_field(figure, histogram, layout, lower)
        if titled:
            figure.text(*figure.share(0.22, top - 0.38), account.label, size="x-large", weight="bold")
        for place, line in enumerate(subtitles):
            colour = figure.palette.muted if place else figure.palette.ink
            figure.text(*figure.share(0.22, top - 0.64 - _LINE_HEIGHT * place), line, color=colour)
    return figure


def _subtitles(account: Account, letters: int) -> list[str]:
    result = account.result
    claim = textwrap.shorten(printable(f"Claim: {account.claim or 'none'}"), letters, placeholder="…")
    how = (
        f"Runs: {account.runs}; method {result.method}, γ\xa0=\xa0{number(result.gamma)}, seed {result.seed}"
    )
    if result.e_value is not None:
        how += f". The e-value, {number(result.e_value)}, decides."
    return [claim, *textwrap.wrap(how, letters)]
