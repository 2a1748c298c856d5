"""The one-file HTML report, and the template environment that the dashboard shares with it."""

import base64
import hashlib
import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import product
from typing import Any, get_args

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fdp_engine.internal import account, plots
from fdp_services.contract.schemas import Audit
from fdp_services.reports import findings, text


@cache
def stylesheet() -> str:
    return (files("fdp_services.reports") / "templates" / "findings.css").read_text(encoding="utf-8")


def content_security_policy() -> str:
    """The report runs nothing and loads nothing."""
    digest = base64.b64encode(hashlib.sha256(stylesheet().encode()).digest()).decode()
    return (
        f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"
    )


def environment(loaders: Sequence[BaseLoader] = ()) -> Environment:
    """Escapes every value, and shows the control characters in it."""
    templates = Environment(
        loader=ChoiceLoader([*loaders, PackageLoader("fdp_services.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        finalize=_visible,
    )
    templates.filters |= {
        function.__name__: function
        for function in (text.number, text.lower_bound, text.percent, text.timestamp, findings.outcome)
    }
    templates.filters |= {"audit_title": findings.title, "lines": _lines, "pretty_json": _pretty_json}
    templates.globals |= {"LABELS": findings.LABELS, "NOT_CERTIFIED": account.NOT_CERTIFIED}
    return templates


def _visible(value: Any) -> Any:
    return text.printable(value) if type(value) is str else value


def _lines(value: str) -> Markup:
    return Markup("\n").join(map(text.printable, value.replace("\r\n", "\n").split("\n")))


def _pretty_json(document: dict[str, Any]) -> Markup:
    fields = (f"  {json.dumps(key)}: {text.compact_json(value)}" for key, value in document.items())
    return _lines("{\n" + ",\n".join(fields) + "\n}")


_TEMPLATES = environment()


def render_html(audit: Audit) -> str:
    images: dict[str, dict[str, str]] = {}
    if result := audit.result:
        parts: list[plots.Part] = ["curves"]
        parts += ["field"] if result.explanation and result.explanation.histogram else []
        for part, layout in product(parts, get_args(plots.Layout)):
            image = plots.render_plot(
                result, audit.request.claim, "svg", part=part, layout=layout, titled=False
            )
            images.setdefault(part, {})[layout] = (
                f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"
            )
    return _TEMPLATES.get_template("report.html").render(
        findings=findings.Findings(audit),
        plots=images,
        stylesheet=Markup(stylesheet()),
        policy=content_security_policy(),
    )
