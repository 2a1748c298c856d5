"""The description of a mechanism's endpoint, and the operator's limits on calling it."""

import re
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, JsonValue, StrictStr, field_validator, model_validator

from fdp_engine import Claim, InputError, Neighbours, Pair, Settings
from fdp_engine.internal import MAX_PAIRS, Value, planned_runs
from fdp_services.outbound.addresses import HIDDEN, CallableUrl, redact_url

_HEADER_NAME = re.compile(r"[0-9A-Za-z!#$%&'*+.^_`|~-]{1,200}")
_HEADER_VALUE = re.compile(r"[\t -~]{0,16384}")
_OWN_HEADERS = {
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "expect",
    "host",
    "transfer-encoding",
    "upgrade",
}


class MechanismSource(Value):
    """A mechanism behind a URL. Its dump holds the secrets; `redacted` is what may be shown."""

    model_config = ConfigDict(hide_input_in_errors=True)

    type: Literal["mechanism"]
    url: CallableUrl = Field(repr=False)
    protocol: Literal["batch", "single"] = "batch"
    """`batch` asks for n runs in one call. With `single` the dataset is the body and the reply is one run."""
    samples: int = Field(100_000, ge=2, le=10**9, strict=True)
    """The budget of runs per side. A search among several pairs adds at most twice as many."""
    pairs: list[Pair] | None = Field(None, min_length=1, max_length=MAX_PAIRS)
    neighbours: Neighbours | None = None
    """In place of `pairs`: a relation within which to look for the worst pair."""
    params: dict[str, JsonValue] = Field(default_factory=dict)
    """`batch`: sent with every call."""
    headers: dict[str, StrictStr] = Field(default_factory=dict, repr=False, max_length=50)
    """Sent with every call. The values are secret."""
    output_pointer: str | None = Field(None, max_length=1000, strict=True)
    """`single`: the JSON Pointer to the output in the reply. Unset, the whole reply is the output."""
    batch_size: int = Field(1000, ge=1, le=1_000_000, strict=True)
    """`batch`: the most runs to ask for in one call."""
    concurrency: int = Field(4, ge=1, le=1024, strict=True)
    """Calls under way at once."""
    timeout: float = Field(30.0, gt=0, le=3600, strict=True)
    """Seconds for one call, from connecting to the reply's last byte."""
    retries: int = Field(8, ge=0, le=20, strict=True)
    """How often one call is repeated after a time-out, a broken connection, 429 or 5xx."""
    max_requests_per_second: float | None = Field(None, ge=1e-3, le=1e6, strict=True)

    @field_validator("headers")
    @classmethod
    def _sendable(cls, headers: dict[str, str]) -> dict[str, str]:
        for name, value in headers.items():
            if not _HEADER_NAME.fullmatch(name):
                raise ValueError("a header's name may hold only letters, digits and hyphens, with no colon")
            if name.lower() in _OWN_HEADERS:
                raise ValueError(f"{name} is set by the auditor; remove it")
            if not _HEADER_VALUE.fullmatch(value.strip()):
                raise ValueError(f"the value of {name} must be one line of printable ASCII")
        return {name: value.strip() for name, value in headers.items()}

    @field_validator("output_pointer")
    @classmethod
    def _is_pointer(cls, pointer: str | None) -> str | None:
        if pointer and (pointer[0] != "/" or re.search("~(?![01])", pointer)):
            raise ValueError("must be a JSON Pointer such as /result/0/count, with ~1 for / and ~0 for ~")
        return pointer

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.pairs is None) == (self.neighbours is None):
            raise ValueError('give either pairs, like [{"d": [0], "d_prime": [1]}], or neighbours')
        if self.protocol == "single" and self.params:
            raise ValueError("the single protocol sends the dataset alone; put params in it or in the URL")
        if self.protocol == "batch" and self.output_pointer is not None:
            raise ValueError('output_pointer needs "protocol": "single"')
        return self

    @property
    def runs_per_call(self) -> int:
        return self.batch_size if self.protocol == "batch" else 1

    def redacted(self) -> dict[str, Any]:
        hidden = {"url": redact_url(self.url), "headers": dict.fromkeys(self.headers, HIDDEN)}
        return self.model_dump(mode="json") | hidden


class MechanismLimitError(InputError):
    """A source that asks for more than the operator allows. `field` is the one to change."""

    def __init__(self, message: str, field: str = "samples") -> None:
        super().__init__(message)
        self.field = field


class MechanismLimits(Value):
    """Caps on what one audit may ask of an endpoint, and take from it."""

    max_samples: int = Field(10_000_000, ge=1)
    max_calls: int = Field(5_000_000, ge=1)
    """Calls in one audit, retries included."""
    max_concurrency: int = Field(64, ge=1)
    max_reply_bytes: int = Field(64 * 2**20, ge=1)
    """One reply, after decompression."""
    max_total_bytes: int = Field(2**31, ge=1)
    """All replies together."""
    max_seconds: float = Field(6 * 3600.0, gt=0)

    def check(self, source: MechanismSource) -> None:
        """Refuses a source whose plan is already beyond the limits."""
        if source.samples > self.max_samples:
            raise MechanismLimitError(f"samples may be at most {self.max_samples:,}, got {source.samples:,}")
        if source.concurrency > self.max_concurrency:
            message = f"concurrency may be at most {self.max_concurrency}, got {source.concurrency}"
            raise MechanismLimitError(message, "concurrency")
        pairs = len(source.pairs) if source.pairs else MAX_PAIRS
        calls = 2 * planned_runs(pairs, source.samples) // source.runs_per_call
        if calls > self.max_calls:
            raise MechanismLimitError(
                f"this audit may take {calls:,} calls, and the limit is {self.max_calls:,}; "
                "lower samples, or use the batch protocol with a larger batch_size"
            )

    def check_pace(self, source: MechanismSource, claim: Claim | None, asked: Settings) -> None:
        """Refuses a source whose own rate limit leaves too little time for runs that are sure to be made."""
        may_stop_early = asked.method == "sequential" and claim is not None
        sized_by_options = asked.method == "baybox" and (asked.options.n1 or asked.options.n2)
        if source.max_requests_per_second is None or may_stop_early or sized_by_options:
            return
        seconds = (2 * source.samples / source.runs_per_call - 1) / source.max_requests_per_second
        if seconds > self.max_seconds:
            raise MechanismLimitError(
                f"at this rate {source.samples:,} samples per side take {seconds:,.0f} s, and the limit is "
                f"{self.max_seconds:,g} s (FDP_MAX_MECHANISM_SECONDS); raise the rate, lower samples, "
                "or use the method sequential",
                "max_requests_per_second",
            )
