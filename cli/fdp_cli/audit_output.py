"""What `fdp-audit audit` shows and writes. Verdicts go to standard output; progress and errors do not."""

import io
import json
import os
import re
import sys
import textwrap
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.text import Text

from fdp_cli.audit_plan import UsageError
from fdp_engine.internal import ProgressCallback, account
from fdp_services.contract.schemas import Audit
from fdp_services.reports import render
from fdp_services.reports.findings import Findings, outcome, overview
from fdp_services.reports.junit import render_junit
from fdp_services.reports.markdown import render_markdown
from fdp_services.reports.text import for_a_log, printable

STYLES = {"violation": "bold red", "no_violation": "bold green", "inconclusive": "bold yellow"}
LOG_SECONDS = 10
WIDEST = 120


class Screen:
    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        self._as_json, self._quiet = as_json, quiet
        self._out = _Console(file=sys.stdout, soft_wrap=True)
        self._log = _Console(file=sys.stderr, soft_wrap=True)
        self._shown = 0
        self.pages: dict[str, str] = {}
        """The dashboard's address for each audit that has been shown, by its id."""

    def note(self, message: str) -> None:
        if not self._quiet:
            self._log.print(_text(message))

    def error(self, message: str) -> None:
        """Further lines, such as those of a traceback, are indented so that none can pass for a verdict."""
        first, *rest = message.split("\n")
        self._log.print(Text("error:", "bold red"), _text(first))
        for line in rest:
            self._log.print(_text(f"  | {line}"))

    @contextmanager
    def progress(self, name: str | None) -> Iterator[ProgressCallback]:
        prefix = f"{name}: " if name else ""
        if self._quiet or not (sys.stderr.isatty() and self._log.is_interactive):
            yield self._log_lines(prefix)
            return
        columns = (SpinnerColumn(), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(
            *columns, TextColumn("{task.description}", markup=False), console=self._log, transient=True
        ) as bar:
            task = bar.add_task(printable(prefix), total=1)
            yield lambda stage, done: bar.update(task, description=printable(prefix + stage), completed=done)

    def _log_lines(self, prefix: str) -> ProgressCallback:
        """A line for each new stage, and one now and then so that a CI runner sees life."""
        seen: set[str] = set()
        last = time.monotonic()

        def progress(stage: str, fraction: float) -> None:
            nonlocal last
            if stage not in seen or time.monotonic() - last >= LOG_SECONDS:
                seen.add(stage)
                last = time.monotonic()
                self.note(f"[{fraction:4.0%}] {prefix}{stage}")

        return progress

    def show(self, audit: Audit, page: str | None) -> None:
        findings = Findings(audit, page)
        self.pages |= {audit.id: page} if page else {}
        if not audit.result:
            self.error(f"{audit.name}: {findings.summary}" if audit.name else findings.summary)
        if self._as_json or not audit.result:
            return
        if self._shown:
            self._out.print()
        self._shown += 1
        label = Text(findings.label.upper(), STYLES.get(findings.outcome, "bold"))
        self._out.print(label, *([_text(audit.name)] if audit.name else []), sep="  ")
        for line in [findings.summary, *findings.lines()]:
            for part in self._wrapped(line):
                self._out.print(_text(part))

    def _wrapped(self, line: str) -> list[str]:
        """On a terminal, a long line goes on under its text. A log gets whole lines, to search in."""
        if not sys.stdout.isatty():
            return [line]
        return textwrap.wrap(
            printable(line),
            min(max(self._out.width, 40), WIDEST),
            subsequent_indent=" " * account.TEXT_COLUMN if line.startswith(" ") else "",
            break_long_words=False,
            break_on_hyphens=False,
        )

    def conclude(self, audits: Sequence[Audit], gamma: float | None) -> None:
        """`gamma` is the level of a whole configuration file, and None for a lone audit."""
        if gamma is not None and self._as_json:
            self._json({"gamma": gamma, "audits": [audit.model_dump(mode="json") for audit in audits]})
            if any(outcome(audit) == "estimate" for audit in audits):
                self._log.print(_text(overview(audits, gamma)))
        elif gamma is not None:
            self._out.print(Text(f"\n{for_a_log(overview(audits, gamma))}", "bold"))
        elif self._as_json:
            result = audits[0].result
            self._json(result.model_dump(mode="json") if result else audits[0].model_dump(include={"error"}))

    def _json(self, document: object) -> None:
        print(json.dumps(document), flush=True)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """rich would exit with status 1, which means a violation."""
        self.quiet = True


def _text(line: str) -> Text:
    return Text(for_a_log(line))


@dataclass(frozen=True)
class Destinations:
    plot: Path | None
    html: Path | None
    csv: Path | None
    markdown: Path | None
    junit: Path | None

    def prepare(self, inputs: Sequence[Path]) -> None:
        """Finds a bad path now, not after an hour's audit."""
        for flag, path in vars(self).items():
            if path and os.path.isfile(path) and any(map(path.samefile, inputs)):
                raise UsageError(
                    f"--{flag} would overwrite {path}, which the audit reads. Name another file."
                )
        if self.plot and self.plot.suffix.lower() not in (".svg", ".png"):
            raise UsageError(f"--plot takes a name that ends in .svg or .png, not {self.plot.name}.")
        for path in filter(None, astuple(self)):
            with _writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                existed = path.exists()
                path.open("ab").close()
                if not existed:
                    path.unlink()

    def write(self, audits: Sequence[Audit], gamma: float | None, screen: Screen) -> None:
        def save(path: Path, content: bytes) -> None:
            with _writing(path):
                path.write_bytes(content)
            screen.note(f"Wrote {path}")

        if self.junit:
            save(self.junit, render_junit(audits, screen.pages, gate=gamma is not None).encode())
        if self.markdown:
            save(self.markdown, render_markdown(audits, gamma, screen.pages).encode())
        image = self.plot.suffix.lower()[1:] if self.plot else "svg"
        for audit, tag in zip(audits, _tags(audits), strict=True):
            for path, suffix in ((self.plot, image), (self.html, "html"), (self.csv, "csv")):
                if path and (audit.result or suffix == "html"):
                    save(
                        path if gamma is None else path.with_stem(f"{path.stem}-{tag}"), render(audit, suffix)
                    )


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}.") from None


def _tags(audits: Sequence[Audit]) -> list[str]:
    """A piece of a file name for each audit, distinct even where case is ignored."""
    tags: list[str] = []
    for number, audit in enumerate(audits, 1):
        tag = re.sub(r"\W+", "-", (audit.name or "").lower())[:50].strip("-")
        while not tag or tag in tags:
            tag = f"{tag}-{number}".lstrip("-")
        tags.append(tag)
    return tags
