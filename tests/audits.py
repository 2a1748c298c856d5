"""Audits in every state, and text that tries to be more than text."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

import fdp_engine as fdp
from fdp_services.contract.ids import new_id
from fdp_services.contract.schemas import Audit, Failure, Progress, RequestEcho
from fdp_services.samples import FileReading

GDP = {"type": "gdp", "mu": 0.5}
NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)
HOSTILE = [
    "<script>window.owned=1</script><img src=x onerror=window.owned=1>",
    "\"'></title></textarea></pre><b id=owned autofocus onfocus=window.owned=1>",
    "[x](http://a.example) ![i](http://a.example/i) **b** `c` | @all #1 :smile:",
    '=HYPERLINK("http://a.example","x")',
    "[red]r[/bold] {{ 7*7 }} $\\frac{$ ]]> &amp; ``",
]
CONTROLS = "a\x1b]0;title\x07\x1b[2J\x9b31m\x00\r\n::error::x\u202eb"


@cache
def gaussians(n=2000, shift=1.0, scale=1.0):
    rng = np.random.default_rng(0)
    return rng.normal(0, 1, n), rng.normal(shift, scale, n)


def audit_of(d, d_prime, claim=GDP, *, name="count", **settings):
    result = fdp.audit(d, d_prime, claim, seed=1, **settings)
    return unfinished("succeeded", claim, name=name).model_copy(update={"result": result})


def unfinished(status, claim=GDP, *, name="count"):
    over = status not in ("queued", "running")
    return Audit(
        id=new_id(),
        name=name,
        request=RequestEcho(source={"type": "files"}, claim=claim, seed=1),
        status=status,
        progress=Progress(stage=status, fraction=0.5),
        created_at=NOON,
        started_at=None if status == "queued" else NOON,
        finished_at=NOON + timedelta(seconds=2) if over else None,
        error=Failure(code="mechanism_failed", message="It is down.") if status == "failed" else None,
    )


def with_result(audit, **changes):
    return audit.model_copy(update={"result": audit.result.model_copy(update=changes)})


@cache
def in_state(state):
    match state:
        case "violation":
            return audit_of(*gaussians())
        case "no_violation":
            return audit_of(*gaussians(), {"type": "gdp", "mu": 1.5})
        case "inconclusive":
            return audit_of(*gaussians(20), {"type": "dp", "epsilon": 8})
        case "estimate":
            return audit_of(*gaussians(), None, name=None)
        case "bare":
            audit = in_state("estimate")
            curves = audit.result.curves.model_copy(update={"upper_bound": None, "critical_alpha": None})
            return with_result(
                audit, curves=curves, box=None, witness=None, bounds=None, fit=None, limits=None
            )
    return unfinished(state)


FINISHED = ["violation", "no_violation", "inconclusive", "estimate", "bare"]
WITHOUT_RESULT = ["queued", "running", "failed", "cancelled"]


def saying(text):
    """A violation with the text in every place that a user can fill."""
    audit = in_state("violation")
    reading = FileReading(
        part="d", side="d", name=text, sha256="0" * 64, format="csv", gzipped=False, header=[text], rows=1,
        outputs="numbers", notes=[text],
    )  # fmt: skip
    audit = with_result(
        audit,
        summary=text,
        warnings=[text],
        witness=audit.result.witness.model_copy(update={"event": text}),
        pair=fdp.Pair(d=text, d_prime=[text]),
    )
    request = audit.request.model_copy(update={"name": text, "source": {"type": "mechanism", "url": text}})
    changes = {"name": text, "labels": {text: text}, "files": [reading], "sample_hashes": {"d": "0" * 64}}
    return audit.model_copy(update={"request": request, **changes})
