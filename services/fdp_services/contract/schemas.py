"""What a client sends and what it gets back."""

import re
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    create_model,
    model_serializer,
)

from fdp_engine import AuditResult, Claim, Settings
from fdp_engine.internal import Value, Verdict
from fdp_services.contract.canaries import CanarySource
from fdp_services.contract.ids import ID_PATTERN
from fdp_services.contract.recorded import RecordedResult
from fdp_services.contract.validation import validate
from fdp_services.errors import InvalidRequestError
from fdp_services.outbound.mechanism import MechanismSource
from fdp_services.outbound.webhooks import Webhook
from fdp_services.samples import Columns, FileReading

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

_CONTROL = re.compile("[\x00-\x1f\x7f]")


def one_line(text: str) -> str:
    if _CONTROL.search(text):
        raise ValueError("must not hold line breaks or other control characters")
    return text


def _no_colon(key: str) -> str:
    if ":" in key:
        raise ValueError("a label's key must not hold a colon, which separates it from its value in filters")
    return key


def _key_and_value(label: str) -> str:
    if ":" not in label:
        raise ValueError("must read key:value")
    return label


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(one_line)]
LabelKey = Annotated[
    str, Field(min_length=1, max_length=100), AfterValidator(one_line), AfterValidator(_no_colon)
]
LabelValue = Annotated[str, Field(max_length=500), AfterValidator(one_line)]
Label = Annotated[str, Field(max_length=601), AfterValidator(one_line), AfterValidator(_key_and_value)]


class InlineSamples(Value):
    """One output per run: any JSON value, or the literals NaN, Infinity and -Infinity."""

    type: Literal["samples"]
    d: list[Any] = Field(min_length=2, repr=False)
    d_prime: list[Any] = Field(min_length=2, repr=False)


Source = Annotated[
    InlineSamples | MechanismSource | CanarySource | RecordedResult, Field(discriminator="type")
]


class _Asked(Settings):
    method: Literal["exact", "baybox", "sequential", "one_run"] = "exact"  # type: ignore[assignment]
    """`one_run` is the method of the source `canaries`, which implies it."""
    name: Name | None = None
    """Audits that share a name form a history."""
    labels: dict[LabelKey, LabelValue] = Field({}, max_length=32)
    claim: Claim | None = None
    """Unset, the curve is estimated and there is no verdict."""
    columns: Columns | None = None
    """How to read uploaded files, where they leave it open."""

    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})


class RequestEcho(_Asked):
    """What was asked, without samples and secrets."""

    source: dict[str, Any]
    webhook: dict[str, Any] | None = None


class AuditRequest(_Asked):
    """An audit to run."""

    source: Source | None = None
    """Required, unless files of samples are uploaded."""
    webhook: Webhook | None = None
    """Is told when the audit finishes."""

    def echo(self) -> RequestEcho:
        asked = {name: getattr(self, name) for name in _Asked.model_fields}
        if isinstance(self.source, MechanismSource):
            source = self.source.redacted()
        elif isinstance(self.source, CanarySource):
            source = self.source.echo()
            asked["method"] = "one_run"
        elif isinstance(self.source, RecordedResult):
            source = self.source.echo()
            if result := self.source.result:
                asked |= {"method": result.method, "gamma": result.gamma, "seed": result.seed}
        else:
            source = {"type": "files" if self.source is None else "samples"}
        return RequestEcho(**asked, source=source, webhook=self.webhook.redacted() if self.webhook else None)


_REQUEST = TypeAdapter(AuditRequest)


def parse_request(document: Any) -> AuditRequest:
    """Raises `InvalidRequestError`, which names each field at fault."""
    request = validate(_REQUEST, document)
    if request.method == "one_run" and not isinstance(request.source, CanarySource | RecordedResult):
        raise InvalidRequestError.at("method", 'one_run takes the source {"type": "canaries"}')
    return request


class Progress(Value):
    """How far an audit has got. The optional fields are given only while it runs, and where they apply."""

    stage: str
    fraction: float
    runs: int | None = None
    """The mechanism's runs so far, per side."""
    planned_runs: int | None = None
    """The most runs per side that the audit will make."""
    evidence: float | None = None
    """For `sequential`, the e-value so far: 1/γ or more is a violation."""
    seconds_left: float | None = None
    """An estimate of the time to the last planned run. `sequential` may stop sooner."""

    # With a return type, pydantic would put that type in the OpenAPI schema in place of these fields.
    @model_serializer(mode="wrap")
    def _without_what_does_not_apply(self, fields: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return {name: value for name, value in fields(self).items() if value is not None}


class Failure(Value):
    """Why a job failed. `code` is stable, for programs to match on."""

    code: str
    message: str


class Delivery(Value):
    """How far the webhook has got. `error` is that of the last attempt."""

    status: Literal["pending", "delivered", "failed"]
    attempts: int
    error: str | None = None


if TYPE_CHECKING:
    ResultSummary = AuditResult
else:
    ResultSummary = create_model(
        "ResultSummary",
        __base__=Value,
        __doc__="A result without its curves.",
        __module__=__name__,
        **{
            name: (info.annotation, info)
            for name, info in AuditResult.model_fields.items()
            if name != "curves"
        },
    )


class AuditSummary(Value):
    """An audit without its curves."""

    id: str
    name: str | None = None
    labels: dict[str, str] = Field({})
    request: RequestEcho
    client_run: bool = False
    """Whether the audit ran on the client, so that the server only recorded its outcome."""
    status: Status
    """A violation is a job that succeeded."""
    progress: Progress
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    error: Failure | None = None
    result: ResultSummary | None = None
    files: list[FileReading] = Field([])
    """How each side was read from its file."""
    sample_hashes: dict[str, str] = Field({})
    """The SHA-256 of each uploaded file, or of each inline side as compact JSON."""
    samples_stored: bool = False
    """Whether the server still holds the samples."""
    attempts: int = 0
    """How often a worker has started the job."""
    webhook: Delivery | None = None

    @property
    def finished(self) -> bool:
        return self.status not in ("queued", "running")


class Audit(AuditSummary):
    """An audit, with its result once it has succeeded."""

    result: AuditResult | None = None


class AuditPage(Value):
    items: list[AuditSummary]
    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last."""


class AuditFilter(Value):
    """Which audits to list. All conditions must hold."""

    status: Status | None = None
    verdict: Verdict | None = None
    name: Name | None = None
    label: list[Label] = Field([], max_length=8)
    """`key:value`. It may be given several times."""
    limit: int = Field(50, ge=1, le=200)
    cursor: str | None = Field(None, pattern=f"^{ID_PATTERN}$")
    """The previous page's `next_cursor`."""
