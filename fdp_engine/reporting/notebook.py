"""A result as HTML for a notebook. It takes the notebook's own colours and font, so it suits any theme."""

import base64
from html import escape
from importlib.util import find_spec

from fdp_engine.models.results import AuditResult
from fdp_engine.reporting.account import NOT_CERTIFIED, Account
from fdp_engine.reporting.plots import render_plot
from fdp_engine.wording import printable

# Each is legible on white and on black.
_TONES = {"violation": "#e0483b", "no_violation": "#149478", "inconclusive": "#bd7d00", "estimate": "#2b8ccc"}
_CELL = "text-align:left;vertical-align:top;padding:2px 12px 2px 0;white-space:normal;max-width:none"


def as_html(result: AuditResult) -> str:
    account = Account(result)
    parts = [
        f'<div style="font-size:1.2em;font-weight:700;color:{_TONES[account.outcome]}">{account.label}</div>',
        f'<p style="margin:4px 0 8px">{_text(result.summary)}</p>',
        _table(account.lines()),
    ]
    if advice := account.advice():
        parts += [f'<p style="margin:8px 0 4px"><b>Where to look.</b> {NOT_CERTIFIED}</p>', _table(advice)]
    if result.explanation and result.explanation.histogram and find_spec("matplotlib"):
        image = base64.b64encode(render_plot(result, None, "png", part="field", titled=False)).decode()
        parts.append(
            f'<img src="data:image/png;base64,{image}" style="width:100%;border-radius:6px" '
            'alt="The distributions of the worst field on D and on D′">'
        )
    frame = f"max-width:60em;padding:2px 0 2px 12px;border-left:4px solid {_TONES[account.outcome]}"
    # The classes keep MathJax from reading a "$" in users' text as the start of a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{frame}">{"".join(parts)}</div>'


def _table(lines: list[tuple[str, str]]) -> str:
    rows = "".join(
        f'<tr style="background:none"><th style="{_CELL};white-space:nowrap">{label}</th>'
        f'<td style="{_CELL};overflow-wrap:anywhere">{_text(text)}</td></tr>'
        for label, text in lines
    )
    return f'<table style="margin:0;color:inherit;font-size:inherit;table-layout:auto">{rows}</table>'


def _text(text: str) -> str:
    return escape(printable(text))
