"""The client's methods, one for each thing that a server does."""

import builtins
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from typing import Any, Literal, Self, TypeVar
from urllib.parse import quote

from pydantic import BaseModel, ValidationError

from fdp_client.connection import Connection
from fdp_client.errors import ClientError
from fdp_client.submissions import File, as_json, name_of, of_samples, outcome_of, rewindable, without_unset
from fdp_engine import AuditResult
from fdp_engine.internal import ClaimLike, Outputs, ProgressCallback, Verdict
from fdp_services.contract.mechanisms import Mechanism, MechanismPage
from fdp_services.contract.schemas import Audit, AuditPage, AuditSummary, Status

Model = TypeVar("Model", bound=BaseModel)
LabelFilter = str | Iterable[str] | Mapping[str, str]

# The server answers an upload only after it has read the files.
_UPLOAD_SECONDS, _REPLY_SECONDS = 600, 30
_LARGEST_PAGE = 200


class Client:
    """Talks to one fdp-audit server. Every method raises `ClientError` if it refuses or stays out of reach.

    Args:
        url: The server's address, such as `https://audits.example.org` or `localhost:8000`.
        key: The API key, if the server needs one.
        patience: For how many seconds to retry when the server is down or busy.
        notify: Is told, in a sentence, when such an outage begins.
    """

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        patience: float = 60.0,
        notify: Callable[[str], None] | None = None,
    ) -> None:
        self._connection = Connection(url, key, notify)
        self.url = self._connection.url
        self.patience = patience

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections, as the end of a `with` block does."""
        self._connection.close()

    def audit(
        self,
        d: Outputs | File,
        d_prime: Outputs | File,
        claim: ClaimLike | None = None,
        *,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        method: Literal["exact", "sequential", "baybox"] | None = None,
        gamma: float | None = None,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
        columns: Mapping[str, Any] | None = None,
        progress: ProgressCallback | None = None,
    ) -> Audit:
        """Audits a mechanism's outputs on the server, and waits. The verdict is in `audit.result.verdict`.

        If the job failed, `audit.result` is None and `audit.error` says why. Ctrl-C cancels the job.

        Args:
            d: The outputs on D, one for each run, or the path of a file of them.
            d_prime: The same for D′.
            claim: Such as `"dp:epsilon=1"`. With none, the curve is estimated and there is no verdict.
            name: Audits that share a name form a history.
            labels: Keys and values to filter by, such as `{"branch": "main"}`.
            method: As in `fdp_engine.audit`, and so are `gamma` and `seed`.
            options: Further keywords of `fdp_engine.audit`, such as `{"delta": 1e-6}`.
            columns: How to read the files, where they leave it open.
            progress: Receives the stage's name and the finished share while the audit runs.
        """
        fields, files = of_samples(d, d_prime, columns)
        settings = without_unset(method=method, gamma=gamma, seed=seed, options=options)
        document = without_unset(name=name, labels=labels, claim=claim) | settings | fields
        return self._see_through(self.submit(document, files), progress)

    def submit(self, document: Mapping[str, Any], files: Mapping[str, File | bytes] | None = None) -> Audit:
        """Queues an audit, and returns at once. A retry after a lost reply never makes a second one.

        Args:
            document: The body of `POST /v1/audits`. Claims and arrays in it may be Python objects.
            files: Paths by the name of their part: `d` and `d_prime`, `samples`, or `scores`.
        """
        return self._parse(Audit, "an audit", self._post("v1/audits", document, files))

    def record(
        self,
        result: AuditResult | BaseException,
        claim: ClaimLike | None = None,
        *,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        options: Mapping[str, Any] | None = None,
        origin: Mapping[str, Any] | None = None,
        seconds: float | None = None,
    ) -> Audit:
        """Adds an audit that ran here to the server's history, where it is marked as run on the client.

        Args:
            result: What the library returned, or the exception that it raised.
            claim: The claim that was audited.
            name: Audits that share a name form a history.
            labels: Keys and values to filter by.
            options: The options that the audit ran with.
            origin: What was audited, such as `{"function": "stats:count"}`. Leave secrets out.
            seconds: How long the audit took.
        """
        source = without_unset(type="result", origin=origin, seconds=seconds) | outcome_of(result)
        return self.submit(
            without_unset(name=name, labels=labels, claim=claim, options=options, source=source)
        )

    def get(self, audit_id: str | AuditSummary, *, wait: int = 0) -> Audit:
        """The audit as it stands. The server holds the reply for up to `wait` seconds until it finishes."""
        headers = {"Prefer": f"wait={wait}"} if wait else {}
        reply = self._send("GET", _audit_path(audit_id), seconds=_REPLY_SECONDS + wait, headers=headers)
        return self._parse(Audit, "an audit", reply)

    def wait(
        self,
        audit: AuditSummary | str,
        progress: ProgressCallback | None = None,
        *,
        timeout: float | None = None,
    ) -> Audit:
        """The audit once it has succeeded, failed or been cancelled.

        Args:
            audit: An audit or its id.
            progress: Receives the stage's name and the finished share, about once a second.
            timeout: After about so many seconds, raise `TimeoutError`. The audit goes on.
        """
        started = time.monotonic()
        audit = audit if isinstance(audit, Audit) else self.get(audit)
        while not audit.finished:
            asked = time.monotonic()
            if timeout is not None and asked - started >= timeout:
                raise TimeoutError(f"{self.page_url(audit)} is still {audit.status} after {timeout:g} s.")
            if progress:
                progress(audit.progress.stage, audit.progress.fraction)
            audit = self.get(audit, wait=1)
            if not audit.finished:
                # A proxy may drop `Prefer`, and then the reply comes at once.
                time.sleep(max(0, asked + 0.5 - time.monotonic()))
        return audit

    def cancel(self, audit_id: str | AuditSummary) -> Audit:
        """Stops an unfinished audit."""
        return self._parse(Audit, "an audit", self._send("POST", f"{_audit_path(audit_id)}/cancel"))

    def delete(self, audit_id: str | AuditSummary) -> None:
        """Removes an audit with its samples."""
        self._send("DELETE", _audit_path(audit_id))

    def report(
        self, audit_id: str | AuditSummary, format: Literal["html", "md", "xml", "svg", "png", "csv"] = "html"
    ) -> bytes:
        """A report in one file, a pull-request comment (`md`), JUnit (`xml`), the plot, or its numbers."""
        return self._send("GET", f"{_audit_path(audit_id)}/report.{quote(format, safe='')}")

    def page_url(self, audit_id: str | AuditSummary) -> str:
        """The address of the audit's page on the dashboard."""
        return f"{self.url}/audits/{_segment(audit_id)}"

    def list(
        self,
        *,
        name: str | None = None,
        label: LabelFilter = (),
        status: Status | None = None,
        verdict: Verdict | None = None,
        limit: int | None = 100,
    ) -> builtins.list[AuditSummary]:
        """The project's audits that meet every condition, newest first and without their curves.

        Args:
            label: `"key:value"`, several of those, or a mapping.
            limit: The most to return. None returns them all.
        """
        wanted = without_unset(name=name, status=status, verdict=verdict, label=_labels(label))
        return self._items(AuditPage, "v1/audits", wanted, limit)

    def mechanisms(
        self, *, q: str | None = None, label: LabelFilter = (), limit: int | None = None
    ) -> builtins.list[Mechanism]:
        """Each audit name with its latest audit and recent verdicts, the failing ones first.

        Args:
            q: A part of the name.
            label: Only audits with these labels count: `"key:value"`, several of those, or a mapping.
            limit: The most to return. None returns them all.
        """
        return self._items(MechanismPage, "v1/mechanisms", without_unset(q=q, label=_labels(label)), limit)

    def _see_through(self, audit: Audit, progress: ProgressCallback | None) -> Audit:
        try:
            return self.wait(audit, progress)
        except KeyboardInterrupt:
            with suppress(ClientError):
                self._connection.send(
                    "POST", f"{_audit_path(audit)}/cancel", patience=0, seconds=_REPLY_SECONDS
                )
            raise
        except ClientError as error:
            error.args = (f"{error} The audit was accepted, as {self.page_url(audit)}",)
            raise

    def _items(
        self, page_type: Any, path: str, wanted: dict[str, Any], limit: int | None
    ) -> builtins.list[Any]:
        items: builtins.list[Any] = []
        while limit is None or len(items) < limit:
            wanted["limit"] = _LARGEST_PAGE if limit is None else min(limit - len(items), _LARGEST_PAGE)
            page = self._parse(page_type, "a list", self._send("GET", path, params=wanted))
            items += page.items
            if page.next_cursor is None:
                break
            wanted["cursor"] = page.next_cursor
        return items

    def _post(
        self, path: str, document: Mapping[str, Any], files: Mapping[str, File | bytes] | None = None
    ) -> bytes:
        headers, body = {"Idempotency-Key": uuid.uuid4().hex}, as_json(document)
        if not files:
            headers["Content-Type"] = "application/json"
            return self._send("POST", path, seconds=_UPLOAD_SECONDS, headers=headers, content=body)
        with ExitStack() as stack:
            # httpx rewinds each file for every attempt.
            parts = {
                part: (name_of(part, file), stack.enter_context(rewindable(file)))
                for part, file in files.items()
            }
            return self._send(
                "POST", path, seconds=_UPLOAD_SECONDS, headers=headers, data={"request": body}, files=parts
            )

    def _send(self, method: str, path: str, seconds: float = _REPLY_SECONDS, **request: Any) -> bytes:
        return self._connection.send(method, path, patience=self.patience, seconds=seconds, **request)

    def _parse(self, model: type[Model], expected: str, reply: bytes) -> Model:
        try:
            # A newer server may send more fields.
            return model.model_validate_json(reply, extra="ignore")
        except ValidationError:
            raise ClientError(
                f"{self.url} did not answer with {expected}. Check the address, and that the server runs "
                "this version of fdp-audit."
            ) from None


def _segment(item: Any) -> str:
    """The id of an audit or a plan, as one segment of a path."""
    return quote(str(getattr(item, "id", item)), safe="")


def _audit_path(audit: str | AuditSummary) -> str:
    return f"v1/audits/{_segment(audit)}"


def _labels(label: LabelFilter) -> list[str]:
    if isinstance(label, Mapping):
        return [f"{key}:{value}" for key, value in label.items()]
    return [label] if isinstance(label, str) else list(label)
