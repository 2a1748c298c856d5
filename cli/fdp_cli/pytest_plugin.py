"""The pytest option `--fdp-server`, which records every `assert_private` on a server.

pytest loads this module in every run, so nothing else of the project is imported unless the option is given.
"""

import hashlib
import os
import time
from collections.abc import Generator
from typing import Any

import pytest

_LONGEST_NAME = 200
_NOT_RECORDED = "fdp_audit_not_recorded"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("fdp-audit")
    group.addoption(
        "--fdp-server",
        metavar="URL",
        help="Record each assert_private there, under the test's id. The key is read from FDP_API_KEY.",
    )
    group.addoption(
        "--fdp-label", metavar="KEY:VALUE", action="append", default=[], help="A label for them. Repeatable."
    )


def pytest_configure(config: pytest.Config) -> None:
    if url := config.getoption("fdp_server"):
        config.pluginmanager.register(_Recorder(url, config.getoption("fdp_label")))


class _Recorder:
    """A server that is down never changes a test's outcome; the summary says what was not recorded."""

    def __init__(self, url: str, labels: list[str]) -> None:
        from fdp_client import Client, ClientError
        from fdp_services.contract.notation import parse_entries
        from fdp_services.errors import InvalidRequestError

        try:
            self._labels = parse_entries(labels, "--fdp-label")
            self._client = Client(url, os.environ.get("FDP_API_KEY") or None)
        except (ClientError, InvalidRequestError) as error:
            raise pytest.UsageError(str(error)) from None
        self._failures: list[str] = []

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, Any, None]:
        from fdp_engine import AuditError
        from fdp_engine.testing import observers

        count, started = 0, time.monotonic()

        def observe(outcome: Any, claim: Any) -> None:
            nonlocal count, started
            count += 1
            name = item.nodeid if count == 1 else f"{item.nodeid} ({count})"
            self._record(item, name, outcome, claim, time.monotonic() - started)
            started = time.monotonic()

        observers.append(observe)
        try:
            call = yield
        finally:
            observers.remove(observe)
        if call.excinfo and isinstance(call.excinfo[1], AuditError):
            observe(call.excinfo[1], None)

    def _record(self, item: pytest.Item, name: str, outcome: Any, claim: Any, seconds: float) -> None:
        from fdp_client import ClientError

        bounds = getattr(outcome, "bounds", None)
        try:
            audit = self._client.record(
                outcome,
                claim,
                name=_shortened(name),
                labels=self._labels,
                options={"delta": bounds.delta} if bounds else None,
                origin={"type": "pytest", "test": item.nodeid},
                seconds=seconds,
            )
        except ClientError as error:
            self._client.patience = 0  # One wait for an outage is enough.
            item.user_properties.append((_NOT_RECORDED, f"{name}: {error}"))
        else:
            item.add_report_section("call", "fdp-audit", f"{self._client.page_url(audit)}\n")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Under pytest-xdist, only reports reach the process that prints the summary."""
        if report.when == "call":
            self._failures += [str(text) for key, text in report.user_properties if key == _NOT_RECORDED]

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._failures:
            terminalreporter.section("audits that the server has no record of", yellow=True)
            terminalreporter.write_line("\n".join(self._failures))

    def pytest_unconfigure(self) -> None:
        self._client.close()


def _shortened(name: str) -> str:
    """Long ids differ in their parameters, at the end, so a digest keeps their histories apart."""
    if len(name) <= _LONGEST_NAME:
        return name
    ending = f"… {hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return name[: _LONGEST_NAME - len(ending)] + ending
