"""The installed command works far from the checkout, from a wheel and from a git URL.

The dependencies are borrowed from this environment, so nothing is downloaded. The project's own code is not.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.servers import Server, environment

ROOT = Path(__file__).parent.parent
UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
PACKAGES = ["fdp_engine", "fdp_services", "fdp_api", "fdp_worker", "fdp_cli", "fdp_migrations"]


def clean_environment(**settings):
    return {k: v for k, v in environment(**settings).items() if not k.startswith(("PYTHONPATH", "GIT_"))}


def run(*command, cwd, status=0):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=clean_environment(), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def wheel(source, folder):
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder, cwd=source)
    return next(folder.glob("*.whl"))


def git_url(source, folder):
    if not shutil.which("git"):
        pytest.skip("git is not on the PATH")
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    who = ("-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    run("git", *who, "commit", "--quiet", "--no-verify", "--message", "Snapshot", cwd=source)
    return f"fdp-audit @ git+{source.as_uri()}"


@pytest.mark.skipif(UV is None, reason="uv is missing: `make test` installs it")
@pytest.mark.parametrize("origin", [wheel, git_url])
def test_migrate_serve_and_audit_work_once_installed(origin, tmp_path):
    source, venv, home = tmp_path / "source", tmp_path / "venv", tmp_path / "home"
    untracked = shutil.ignore_patterns(
        ".git", ".venv*", ".*_cache", ".hypothesis", ".fdp-audit", "__pycache__"
    )
    shutil.copytree(ROOT, source, ignore=untracked)
    shutil.copytree(ROOT / "examples" / "data", home)
    uv = (UV, "--quiet", "--cache-dir", tmp_path / "cache")
    run(*uv, "venv", "--python", sys.executable, venv, cwd=home)
    site = next(venv.glob("lib/python*/site-packages"))
    # A folder named in a .pth file has its own .pth files ignored, the editable install's among them.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, command = venv / "bin" / "python", venv / "bin" / "fdp-audit"
    only_this = ("--no-deps", "--no-index", "--no-build-isolation")
    run(*uv, "pip", "install", *only_this, "--python", python, origin(source, tmp_path / "dist"), cwd=home)
    shutil.rmtree(source)

    locate = (
        f"from importlib.util import find_spec; print(*(find_spec(p).origin for p in {PACKAGES}), sep='\\n')"
    )
    places = run(python, "-c", locate, cwd=home).splitlines()
    assert [Path(place).parent for place in places] == [site / package for package in PACKAGES]

    run(command, "migrate", cwd=home)
    assert list((home / ".fdp-audit").glob("*"))
    audit = (command, "audit", "d.csv", "d_prime.csv", "--claim", "gdp:mu=0.5", "--seed", 1, "--json")
    local = json.loads(run(*audit, cwd=home, status=1))
    assert local["verdict"] == "violation"

    server = Server(home, data_dir=home / ".fdp-audit", workers=1)
    server.command = [str(command), "serve"]
    server.popen = {"env": clean_environment(**server.settings), "cwd": home}
    with server:
        assert json.loads(run(*audit, "--server", server.url, cwd=home, status=1)) == local
        audit_id = server.client.get("/v1/audits").json()["items"][0]["id"]
        page = server.client.get(f"/audits/{audit_id}").text
        assets = re.findall(r'"(/static/[^"]+)"', page)
        assert "Violation" in page
        assert assets
        for path in [*assets, "/", "/new", "/docs", f"/v1/audits/{audit_id}/report.html"]:
            assert server.client.get(path).status_code == 200, path
