"""`audits.toml`, and the examples that use it."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from fdp_cli.audit_plan import plan_config

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = 'files = ["d.csv", "d_prime.csv"]'
TRUE, FALSE, UNTESTABLE = (f'{FILES}\nclaim = "{c}"' for c in ("gdp:mu=2", "gdp:mu=0.5", "dp:epsilon=30"))
BROKEN = 'function = "absent:run"\npairs = [{d = 0, d_prime = 1}]'


def write(folder, *bodies, top="seed = 1", names=None):
    names = names or [f"n{number}" for number in range(len(bodies))]
    tables = (f"[[audit]]\nname = {json.dumps(n)}\n{body}\n" for n, body in zip(names, bodies, strict=True))
    (folder / "audits.toml").write_text("\n".join([top, *tables]))
    return folder / "audits.toml"


@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize("gamma", [0.05, 1e-6])
def test_the_audits_with_a_claim_share_gamma(folder, count, gamma):
    plans, level = plan_config(write(folder, FILES, *[TRUE] * count, top=f"gamma = {gamma}"), {})
    spent = sum(plan.request.gamma for plan in plans if plan.request.claim)
    assert level == gamma
    assert spent == pytest.approx(gamma, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("bodies", "status"),
    [
        ([TRUE, FILES], 0),
        ([UNTESTABLE, TRUE], 3),
        ([BROKEN, UNTESTABLE], 2),
        ([BROKEN, FALSE, UNTESTABLE], 1),
    ],
)
def test_all_audits_run_and_the_gravest_outcome_decides(audit, folder, bodies, status):
    done = audit("--config", write(folder, *bodies), "--junit", "j.xml")
    assert done.exit_code == status
    assert len(ElementTree.parse("j.xml").findall(".//testcase")) == len(bodies)
    assert "at most 0.05" in done.stdout


def test_one_audit_is_rerun_by_name_at_its_own_share_of_gamma(audit, folder):
    needs_a_secret = 'url = "http://${UNSET_HOST}/"\npairs = [{d = 0, d_prime = 1}]\nclaim = "gdp:mu=1"'
    path = write(folder, TRUE, FALSE, needs_a_secret, top="gamma = 0.03")
    done = audit("--config", path, "--only", "n1", "--json")
    (rerun,) = json.loads(done.stdout)["audits"]
    assert (done.exit_code, rerun["name"], rerun["result"]["gamma"]) == (1, "n1", pytest.approx(0.01))
    assert "no audit named 'n7'. It has: n0, n1, n2" in audit("--config", path, "--only", "n7").stderr


def test_flags_override_the_audit_which_overrides_the_top(audit, folder):
    top = 'gamma = 0.2\nseed = 1\nlabels = {a = "top", b = "top", c = "top"}'
    path = write(folder, f'{TRUE}\nseed = 2\nlabels = {{b = "own", c = "own"}}', TRUE, top=top)
    printed = json.loads(audit("--config", path, "--label", "c:flag", "--gamma", 0.01, "--json").stdout)
    first, second = printed["audits"]
    assert first["labels"] == {"a": "top", "b": "own", "c": "flag"}
    assert (first["result"]["seed"], second["result"]["seed"]) == (2, 1)
    assert (printed["gamma"], first["result"]["gamma"]) == (0.01, 0.005)


def test_each_audit_gets_a_file_of_its_own_inside_the_folder(audit, folder):
    path = write(folder, TRUE, TRUE, TRUE, names=["../../a", "A", "///"])
    audit("--config", path, "--csv", "out/c.csv", "--markdown", "out/all.md")
    assert {file.name for file in (folder / "out").iterdir()} == {"c-a.csv", "c-a-2.csv", "c-3.csv", "all.md"}
    assert (folder / "out/all.md").read_text().startswith("## 3 privacy audits")


@pytest.mark.parametrize(
    ("top", "body", "message"),
    [
        ("gamma = ", TRUE, "line 1"),
        ("gama = 0.1", TRUE, "unknown key `gama`"),
        ("gamma = 5", TRUE, "gamma"),
        ("", f"{TRUE}\ngamma = 0.1", "whole file"),
        ("", f'{FILES}\nclam = "gdp:mu=1"', "audit 2 (n1): clam: unknown field"),
        ("", 'claim = "gdp:mu=1"', "exactly one"),
        ("", 'files = "d.csv"\nsamples = 5', "not to files"),
        ("", f'{BROKEN}\nheaders = {{A = "b"}}', "headers: unknown field"),
        ("", 'url = "http://localhost/${UNSET_ANYWHERE}"', "UNSET_ANYWHERE is not set"),
    ],
)
def test_a_mistake_anywhere_stops_the_file_before_any_audit(audit, folder, top, body, message):
    done = audit("--config", write(folder, TRUE, body, top=top))
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_an_empty_file_and_a_repeated_name_are_refused(audit, folder):
    assert "lists no audits" in audit("--config", write(folder)).stderr
    assert "name of its own" in audit("--config", write(folder, TRUE, TRUE, names=["a", "a"])).stderr


def test_a_secret_comes_from_the_environment_and_is_never_shown(audit, folder, held):
    held.release.set()
    body = f'url = "{held.url}"\nheaders = {{Authorization = "Bearer ${{TOKEN}}"}}\nsamples = 500\n'
    path = write(
        folder, body + """pairs = '[{"d": [0, null], "d_prime": [1, null]}]'\nclaim = "gdp:mu=0.5" """
    )
    done = audit("--config", path, "--json", "--markdown", "r.md", TOKEN="hunter2")
    assert done.exit_code == 1
    assert "hunter2" not in done.output + (folder / "r.md").read_text()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TOKEN", "hunter2")
        assert "Bearer hunter2" in plan_config(path, {})[0][0].document["source"]["headers"].values()


def test_the_example_file_passes_from_another_folder(audit):
    done = audit("--config", EXAMPLES / "audits.toml")
    assert (done.exit_code, done.stdout.count("NO VIOLATION FOUND")) == (0, 3), done.output


def github_script(workflow):
    return next(step["run"] for step in workflow["jobs"]["audit"]["steps"] if step.get("name") == "Audit")


def gitlab_script(pipeline):
    return pipeline["privacy-audit"]["script"][0]


@pytest.mark.parametrize(
    ("file", "script"), [("github-actions.yml", github_script), ("gitlab-ci.yml", gitlab_script)]
)
def test_the_pipelines_commands_gate_and_leave_their_artifacts(folder, file, script):
    write(folder, FALSE)
    # A runner passes variables that are not configured as empty ones.
    env = {"FDP_SERVER": "", "FDP_API_KEY": "", "GITHUB_SHA": "3f2a", "CI_COMMIT_SHA": "3f2a"}
    env |= {
        "GITHUB_STEP_SUMMARY": "summary",
        "PATH": str(Path(sys.executable).parent),
        "HOME": str(Path.home()),
    }
    command = script(yaml.safe_load((EXAMPLES / file).read_text()))
    done = subprocess.run([shutil.which("sh"), "-c", command], env=env, capture_output=True, text=True)
    assert done.returncode == 1, done.stderr
    assert {path.name for path in folder.glob("privacy/*")} == {"junit.xml", "report-n0.html", "plot-n0.png"}
    assert ElementTree.parse("privacy/junit.xml").find(".//*[@name='label.commit']").get("value") == "3f2a"


def test_the_opendp_example_passes_the_real_count_and_catches_half_the_noise(capsys):
    runpy.run_path(str(EXAMPLES / "opendp_count.py"), run_name="__main__")
    honest, halved = capsys.readouterr().out.splitlines()
    assert honest.startswith("As designed: no_violation.")
    assert halved.startswith("With half the noise: violation.")
