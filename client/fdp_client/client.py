"""The client's methods, one for each thing that a server does."""

import builtins
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, Literal, Self
from urllib.parse import quote

from fdp_client.canaries import Canaries
from fdp_client.connection import REPLY_SECONDS, Connection, segment
from fdp_client.errors import ClientError
from fdp_client.submissions import File, of_samples, outcome_of, without_unset
from fdp_engine import AuditResult
from fdp_engine.internal import ClaimLike, Outputs, ProgressCallback, Verdict
from fdp_services.contract.mechanisms import Mechanism, MechanismPage
from fdp_services.contract.schemas import Audit, AuditPage, AuditSummary, Status

LabelFilter = str | Iterable[str] | Mapping[str, str]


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
        self._connection = Connection(url, key, patience, notify)
        self.url = self._connection.url
        self.canaries = Canaries(self._connection, self._finished)
        """Plans and audits of one training run."""

    @property
    def patience(self) -> float:
        return self._connection.patience

    @patience.setter
    def patience(self, seconds: float) -> None:
        self._connection.patience = seconds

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
        return self._finished(document, files, progress)

    def submit(self, document: Mapping[str, Any], files: Mapping[str, File | bytes] | None = None) -> Audit:
        """Queues an audit, and returns at once. A retry after a lost reply never makes a second one.

        Args:
            document: The body of `POST /v1/audits`. Claims and arrays in it may be Python objects.
            files: Paths by the name of their part: `d` and `d_prime`, `samples`, or `scores`.
        """
        return self._connection.parse(Audit, self._connection.post("v1/audits", document, files))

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
        reply = self._connection.send(
            "GET", _audit_path(audit_id), seconds=REPLY_SECONDS + wait, headers=headers
        )
        return self._connection.parse(Audit, reply)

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
        return self._connection.parse(Audit, self._connection.send("POST", f"{_audit_path(audit_id)}/cancel"))

    def delete(self, audit_id: str | AuditSummary) -> None:
        """Removes an audit with its samples."""
        self._connection.send("DELETE", _audit_path(audit_id))

    def report(
        self, audit_id: str | AuditSummary, format: Literal["html", "md", "xml", "svg", "png", "csv"] = "html"
    ) -> bytes:
        """A report in one file, a pull-request comment (`md`), JUnit (`xml`), the plot, or its numbers."""
        return self._connection.send("GET", f"{_audit_path(audit_id)}/report.{quote(format, safe='')}")

    def page_url(self, audit_id: str | AuditSummary) -> str:
        """The address of the audit's page on the dashboard."""
        return f"{self.url}/audits/{segment(audit_id)}"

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
        return self._connection.items(AuditPage, "v1/audits", wanted, limit)

    def mechanisms(
        self, *, q: str | None = None, label: LabelFilter = (), limit: int | None = None
    ) -> builtins.list[Mechanism]:
        """Each audit name with its latest audit and recent verdicts, the failing ones first.

        Args:
            q: A part of the name.
            label: Only audits with these labels count: `"key:value"`, several of those, or a mapping.
            limit: The most to return. None returns them all.
        """
        return self._connection.items(
            MechanismPage, "v1/mechanisms", without_unset(q=q, label=_labels(label)), limit
        )

    def _finished(
        self,
        document: Mapping[str, Any],
        files: Mapping[str, File | bytes],
        progress: ProgressCallback | None,
    ) -> Audit:
        audit = self.submit(document, files)
        try:
            return self.wait(audit, progress)
        except KeyboardInterrupt:
            with suppress(ClientError):
                self._connection.send("POST", f"{_audit_path(audit)}/cancel", retry=False)
            raise
        except ClientError as error:
            error.args = (f"{error} The audit was accepted, as {self.page_url(audit)}",)
            raise


def _audit_path(audit: str | AuditSummary) -> str:
    return f"v1/audits/{segment(audit)}"


def _labels(label: LabelFilter) -> list[str]:
    if isinstance(label, Mapping):
        return [f"{key}:{value}" for key, value in label.items()]
    return [label] if isinstance(label, str) else list(label)
