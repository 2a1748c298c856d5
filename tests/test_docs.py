"""Runs the `python` and `sh` blocks of the README and the docs, page by page and in order.

A comment on the line before a block changes that:

    <!-- not run: REASON -->   skips it
    <!-- exits N -->           expects that exit status
    <!-- file: NAME -->        saves it, whatever its language, for later blocks to use
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.servers import environment

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/**/*.md"))]
FENCE = re.compile(r"(?:^ *<!-- (.*) -->\n)?^( *)```(\w*).*\n((?:.*\n)*?)\2```$", re.MULTILINE)
NOTE = re.compile(r"not run: \S.*|exits \d+|file: \S+")


class Block(NamedTuple):
    line: int
    note: str
    language: str
    code: str


def blocks_of(text):
    return [
        Block(text.count("\n", 0, match.start(4)), match[1] or "", match[3], textwrap.dedent(match[4]))
        for match in FENCE.finditer(text)
    ]


def runnable(text):
    return [
        block
        for block in blocks_of(text)
        if block.note.startswith("file:")
        or (block.language in ("python", "sh") and not block.note.startswith("not run:"))
    ]


class Reader:
    """Someone who follows one page in an empty folder."""

    def __init__(self, folder, address):
        self.folder, self.address = folder, address
        self.namespace = {"__name__": "__main__"}
        self.shells = []
        shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("output"))
        for file in (ROOT / "examples" / "data").glob("*.csv"):
            shutil.copy(file, folder)
        (folder / ".venv").symlink_to(sys.prefix)
        (folder / ".curlrc").write_text('fail\nnoproxy = "*"\n')
        (folder / ".variables").touch()

    def follow(self, text, page):
        try:
            for block in runnable(text):
                code = re.sub(r"(localhost|127\.0\.0\.1):8000", self.address, block.code)
                if block.note.startswith("file:"):
                    (self.folder / block.note.removeprefix("file: ")).write_text(code, encoding="utf-8")
                elif block.language == "python":
                    self.run_python(compile("\n" * block.line + code, page, "exec"))
                else:
                    expected = int(block.note.removeprefix("exits ") or 0)
                    status, output = self.run_shell(code)
                    assert status == expected, f"{page}:{block.line} ended with {status}:\n{code}\n{output}"
        finally:
            for shell in self.shells:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)

    def run_python(self, code):
        with contextlib.chdir(self.folder):
            exec(code, self.namespace)
            for name in [name for name in self.namespace if name.startswith("test_")]:
                self.namespace.pop(name)()

    def run_shell(self, code):
        for tool in ("curl", "jq", "openssl"):
            if re.search(rf"\b{tool} ", code) and not shutil.which(tool):
                pytest.skip(f"the rest of this page needs {tool}, which is not on the PATH")
        variables, log = self.folder / ".variables", self.folder / f".output-{len(self.shells)}"
        script = f"set -aeo pipefail; . '{variables}'; trap \"export -p > '{variables}'\" EXIT\n{code}"
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        with log.open("wb") as output:
            shell = subprocess.Popen(
                ["bash", "-c", script],
                cwd=self.folder,
                env=environment() | {"PATH": path, "CURL_HOME": str(self.folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )
        self.shells.append(shell)
        return shell.wait(300), log.read_text(errors="replace")[-3000:]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(text_of(page))], ids=name_of)
def test_the_examples_run(page, server, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Reader(tmp_path, server.url.removeprefix("http://")).follow(text_of(page), name_of(page))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_block_escapes_and_no_link_is_dead(page):
    text = text_of(page)
    for block in blocks_of(text):
        assert block.language not in ("bash", "shell", "console", "py"), (
            f"line {block.line}: use sh or python"
        )
        assert not block.note or NOTE.fullmatch(block.note), f"line {block.line}: unknown note"
    for target in re.findall(r"\]\((?!\w+://)([^)#\s]+)", FENCE.sub("", text)):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfalse\ntrue\n```\n",
        "<!-- exits 1 -->\n```sh\ntrue\n```\n",
        "```python\nx = 1\n```\n\n```python\ndef test_x():\n    assert x == 2\n```\n",
        "- item\n\n  ```sh\n  X=1\n  ```\n\n```sh\ntest $X != 1\n```\n",
    ],
)
def test_a_wrong_example_is_noticed(text, tmp_path):
    with pytest.raises(AssertionError):
        Reader(tmp_path, "unused").follow(text, "page.md")
