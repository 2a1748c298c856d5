"""`fdp-audit audit` on this machine."""

import contextlib
import html
import json
import os
import pty
import re
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import fdp_engine as fdp
from fdp_services.contract.notation import parse_claim_text, parse_object
from fdp_services.errors import InvalidRequestError
from fdp_services.reports.text import printable
from tests.audits import HOSTILE

FILES = ("d.csv", "d_prime.csv")
FALSE_CLAIM = (*FILES, "--claim", "gdp:mu=0.5")
COMMAND = (sys.executable, "-m", "fdp_cli", "audit")
PAIR = ("--pair", "d=0,d_prime=1")
NOISE = "import numpy as np\ndef run(dataset, n, sigma=1):\n    print('chatter')\n"
NOISE += "    return np.random.default_rng().normal(dataset, sigma, n)\n"


@pytest.mark.parametrize(
    ("claim", "status", "label"),
    [
        (("--claim", "gdp:mu=0.5"), 1, "VIOLATION"),
        (("--claim", '{"type": "gdp", "mu": 1}'), 0, "NO VIOLATION FOUND"),
        (("--claim", "dp:epsilon=30"), 3, "INCONCLUSIVE"),
        ((), 0, "ESTIMATE ONLY"),
    ],
)
def test_the_exit_status_is_the_verdict(audit, claim, status, label):
    done = audit(*FILES, *claim, "--seed", 1)
    assert (done.exit_code, done.stdout.splitlines()[0]) == (status, label)
    assert re.search(r"Witness +output .*Bounds +(μ ≥ 0\.9|ε ≥ )", done.stdout, re.DOTALL)
    assert "] reading\n" in done.stderr
    assert "\x1b" not in done.output


def test_json_is_the_engines_result(audit):
    done = audit(*FALSE_CLAIM, "--json", "--seed", 7, "--gamma", 0.01, "--options", "delta=1e-3")
    d, d_prime = (np.loadtxt(name, skiprows=1) for name in FILES)
    expected = fdp.audit(d, d_prime, {"type": "gdp", "mu": 0.5}, seed=7, gamma=0.01, delta=1e-3)
    assert json.loads(done.stdout) == expected.model_dump(mode="json")


def test_reports_are_written_and_the_reports_command_repeats_the_audit(audit, folder):
    outputs = {
        "--plot": "a/p.png",
        "--html": "r.html",
        "--markdown": "r.md",
        "--junit": "j.xml",
        "--csv": "c.csv",
    }
    settings = ("--options", "delta=1e-3", "--columns", "header=true", "--json")
    first = audit(*FALSE_CLAIM, *settings, *(word for pair in outputs.items() for word in pair))
    assert first.exit_code == 1
    assert (folder / "a/p.png").read_bytes().startswith(b"\x89PNG")
    assert "Violation" in (folder / "r.md").read_text()
    assert (folder / "c.csv").read_text().startswith("alpha,")
    assert ElementTree.parse("j.xml").getroot().get("failures") == "1"
    command = html.unescape(re.search(">fdp-audit audit (.*?)</pre>", (folder / "r.html").read_text())[1])
    assert audit(*shlex.split(command), "--json").stdout == first.stdout


def test_a_full_stop_parts_a_files_reading_from_its_notes(audit, folder):
    (folder / "indexed.csv").write_text(",x\n" + "".join(f"{row},{row * 7 % 11}\n" for row in range(100)))
    done = audit("indexed.csv", "indexed.csv", "--markdown", "r.md")
    for report in (done.stdout, (folder / "r.md").read_text()):
        assert re.search(r"indexed\.csv[^(]*\([^)]*\)\.\s+Left out column 1", report)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "--help"),
        (("d.csv", "absent.csv"), "absent.csv does not exist"),
        (("d.csv", "."), "not a regular file"),
        ((*FILES, "d.csv"), "name two"),
        ((*FILES, "--claim", "gdp:mu=-1"), "claim.mu"),
        ((*FILES, "--claim", "dp:epsilon=1,detla=0.1"), "claim.detla: unknown field"),
        ((*FILES, "--claim", "mu=1"), "like gdp:mu=0.5"),
        ((*FILES, "--claim", "{"), "not valid JSON"),
        ((*FILES, "--claim", "@absent.json"), "Cannot read absent.json"),
        ((*FILES, "--gamma", "nan"), "gamma"),
        ((*FILES, "--samples", "10"), "not to files"),
        ((*FILES, "--url", "http://localhost"), "exactly one"),
        ((*FILES, "--label", "main"), "key:value"),
        ((*FILES, "--plot", "plot.pdf"), ".svg or .png"),
        ((*FILES, "--junit", "d.csv/report.xml"), "Cannot write"),
        ((*FILES, "--csv", "./d_prime.csv"), "--csv would overwrite"),
        ((*FILES, "--server", "ftp://localhost"), "server's address"),
        (("--function", "absent:run"), "which datasets"),
        (("--function", "absent:run", *PAIR), "absent"),
        (("--function", "absent:run", *PAIR, "--samples", "1"), "samples:"),
        (("--function", "absent:run", *PAIR, "--samples", "2", "--method", "baybox"), "baybox needs"),
    ],
)
def test_a_mistake_is_named_and_exits_2(audit, arguments, message):
    done = audit(*arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_bad_file_is_an_error_in_the_reports_too(audit, folder):
    (folder / "d.csv").write_text("output\n" + "0.5\n" * 50 + "oops\n")
    done = audit(*FALSE_CLAIM, "--json", "--junit", "j.xml", "--plot", "p.svg")
    assert done.exit_code == 2
    assert "line 52" in json.loads(done.stdout)["error"]["message"]
    assert ElementTree.parse("j.xml").getroot().get("errors") == "1"
    assert not (folder / "p.svg").exists()


@pytest.mark.parametrize("crash", [RuntimeError("boom"), MemoryError(), SystemExit(1), SystemExit(0)])
def test_a_crash_is_never_taken_for_a_verdict(audit, monkeypatch, crash):
    def execute(*_, **__):
        raise crash

    monkeypatch.setattr("fdp_cli.audit_run.execute", execute)
    assert audit(*FALSE_CLAIM).exit_code == 2


def test_a_function_gets_its_params_and_its_prints_stay_out_of_the_json(audit, folder):
    (folder / "noise.py").write_text(NOISE)
    flags = ("--function", "noise.py:run", *PAIR, "--samples", 2000, "--claim", "gdp:mu=1", "--gamma", 1e-9)
    assert audit(*flags).exit_code == 0
    done = audit(*flags, "--params", "sigma=0.3", "--json")
    assert (done.exit_code, json.loads(done.stdout)["pair"]) == (1, {"d": 0, "d_prime": 1})


@pytest.mark.parametrize("body", ["raise SystemExit(1)", "return 1 / 0", "return None"])
def test_a_broken_function_is_an_error(audit, folder, body):
    (folder / "broken.py").write_text(f"def run(dataset, n):\n    {body}\n")
    done = audit("--function", "broken.py:run", *PAIR, "--claim", "gdp:mu=1")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr


def test_users_text_cannot_drive_a_terminal_or_a_ci_runner(audit, folder):
    category = "\x1b[2J\x9b31m[red]\n::error::##[error]"
    (folder / "a.json").write_text(json.dumps(["x"] * 200))
    (folder / "b\x1b[1m.json").write_text(json.dumps(["x", category] * 100))
    name = f"::warning::{HOSTILE[4]}\x9b"
    done = audit("a.json", "b\x1b[1m.json", "--claim", "gdp:mu=0.1", "--name", name)
    assert done.exit_code == 1
    assert printable(name[2:]) in done.stdout
    assert "[red]" in done.stdout.partition("Witness")[2]
    assert not re.search(r"[\x1b\x9b]|^\s*::|##\[", done.output, re.MULTILINE)


def test_a_terminal_gets_a_progress_bar(folder):
    ours, theirs = pty.openpty()
    env = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {"TERM": "xterm"}
    arguments = [*COMMAND, *FALSE_CLAIM, "--name", "[/bold]"]
    with subprocess.Popen(arguments, stdout=theirs, stderr=theirs, env=env) as process:
        os.close(theirs)
        seen = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                seen += chunk
    os.close(ours)
    assert process.returncode == 1
    assert "━━━" in seen.decode()
    assert "VIOLATION\x1b[0m  [/bold]" in seen.decode()


def test_a_closed_pipe_and_an_ascii_locale_leave_the_status_alone(folder):
    arguments = [*COMMAND, *FILES, "--claim", "gdp:mu=2", "--name", "μ"]
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=env) as process:
        process.stdout.close()
        log = process.stderr.read()
    assert process.returncode == 0, log
    assert b"\\u03bc" in log


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "--claim" in re.sub("\x1b.*?m", "", done.stdout)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "fdp_engine", "httpx", "fastapi", "sqlalchemy", "matplotlib"}


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        ("dp:epsilon=1,delta=1e-6", {"type": "dp", "epsilon": 1, "delta": 1e-6}),
        ("gdp: mu = .5 ,", {"type": "gdp", "mu": 0.5}),
        ("rdp:orders=[2,4],epsilons=[1, 2]", {"type": "rdp", "orders": [2, 4], "epsilons": [1, 2]}),
        (
            'subsampled:base={"type":"gdp","mu":1},rate=0.1,symmetric=false',
            {"type": "subsampled", "base": {"type": "gdp", "mu": 1}, "rate": 0.1, "symmetric": False},
        ),
    ],
)
def test_the_short_notation(text, claim):
    assert parse_claim_text(text) == claim


def test_values_are_text_unless_they_spell_something_else():
    assert parse_object('d=1st,delimiter=",",label="7",x=nan', "") == {
        "d": "1st", "delimiter": ",", "label": "7", "x": "nan"
    }  # fmt: skip


@pytest.mark.parametrize("text", ["dp:epsilon=0,5", "gdp:mu=1,mu=2", "gdp:0.5", "", "{" * 10**5])
def test_a_doubtful_claim_is_refused_and_not_guessed(text):
    with pytest.raises(InvalidRequestError):
        parse_claim_text(text)
