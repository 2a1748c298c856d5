"""The installed packages work far from the checkout, from a wheel and from a git URL.

The dependencies are borrowed from this environment, so nothing is downloaded. The project's own code is not.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.servers import Server, environment

ROOT = Path(__file__).parent.parent
UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
ENGINE = "packaging/engine"
PACKAGES = ["fdp_engine", "fdp_services", "fdp_api", "fdp_worker", "fdp_cli", "fdp_client", "fdp_migrations"]


def clean_environment(**settings):
    return {k: v for k, v in environment(**settings).items() if not k.startswith(("PYTHONPATH", "GIT_"))}


def run(*command, cwd, status=0):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=clean_environment(), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def wheel(source, folder, project=""):
    build = (sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder)
    run(*build, cwd=source / project)
    return next(folder.glob("*.whl"))


def sdist(source, folder, project=""):
    build = (sys.executable, "-m", "hatchling", "build", "--target", "sdist", "--directory", folder)
    run(*build, cwd=source / project)
    return next(folder.glob("*.tar.gz"))


def git_url(source, folder, project=""):
    if not shutil.which("git"):
        pytest.skip("git is not on the PATH")
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    who = ("-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    run("git", *who, "commit", "--quiet", "--no-verify", "--message", "Snapshot", cwd=source)
    return f"git+{source.as_uri()}" + (f"#subdirectory={project}" if project else "")


def install(origin, folder, project=""):
    """Installs a copy of the checkout in a new environment, and deletes the copy."""
    if UV is None:
        pytest.skip("uv is missing: `make test` installs it")
    source, venv = folder / "source", folder / "venv"
    untracked = shutil.ignore_patterns(
        ".git", ".venv*", ".*_cache", ".hypothesis", ".fdp-audit", "__pycache__"
    )
    shutil.copytree(ROOT, source, ignore=untracked)
    uv = (UV, "--quiet", "--cache-dir", folder / "cache")
    run(*uv, "venv", "--python", sys.executable, venv, cwd=folder)
    site = next(venv.glob("lib/python*/site-packages"))
    # A folder named in a .pth file has its own .pth files ignored, the editable install's among them.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    only_this = ("--no-deps", "--no-index", "--no-build-isolation", "--python", venv / "bin" / "python")
    run(*uv, "pip", "install", *only_this, origin(source, folder / "dist", project), cwd=folder)
    shutil.rmtree(source)
    return venv / "bin", site


def dependencies(project):
    return tomllib.loads((ROOT / project / "pyproject.toml").read_text())["project"]["dependencies"]


def installed_with(requirements):
    """The names of all packages that these requirements bring."""
    names = set()
    for requirement in map(Requirement, requirements):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            names |= {canonicalize_name(requirement.name)}
            names |= installed_with(metadata.requires(requirement.name) or [])
    return names


@pytest.mark.parametrize("origin", [wheel, sdist, git_url])
def test_the_engine_alone_installs_and_audits(origin, tmp_path):
    programs, site = install(origin, tmp_path, ENGINE)
    assert [path.name for path in site.glob("fdp*") if "." not in path.name] == ["fdp_engine"]

    brought = installed_with(dependencies(ENGINE))
    assert len(brought) < 20
    assert set(dependencies(ENGINE)) <= set(dependencies(""))
    absent = [
        module
        for module, packages in metadata.packages_distributions().items()
        if brought.isdisjoint(map(canonicalize_name, packages)) and not module.startswith(("fdp_engine", "_"))
    ]
    script = f"""if True:
        import sys
        class NotInstalled:
            def find_spec(name, path=None, target=None):
                if name in {absent} and name not in sys.stdlib_module_names:
                    raise ModuleNotFoundError(name, name=name)
        sys.meta_path.insert(0, NotInstalled)
        import numpy as np, fdp_engine as fdp, fdp_engine.testing
        d, d_prime = np.random.default_rng(0).normal(size=(2, 2000, 3))
        result = fdp.audit(d, d_prime + 1, "gdp:mu=0.5")
        print(fdp.__file__, result.verdict, len(repr(result)) > 0, sep="\\n")
    """
    printed = run(programs / "python", "-c", script, cwd=tmp_path).splitlines()
    assert printed == [str(site / "fdp_engine" / "__init__.py"), "violation", "True"]


def test_make_refuses_an_old_python_and_recovers_with_a_newer_one(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    old = tmp_path / ".venv" / "bin" / "python"
    old.parent.mkdir(parents=True)
    old.write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.9.18 || exit 1\n')
    old.chmod(0o755)
    (old.parent / "uv").touch()
    shutil.copy(old, tmp_path / "python3.9")
    for name in ("pyproject.toml", "constraints.txt", ".venv/installed"):
        (tmp_path / name).touch()

    refused = subprocess.run(
        ["make", "install", "PYTHON=./python3.9"], cwd=tmp_path, capture_output=True, text=True
    )
    assert refused.returncode
    assert "needs Python 3.11 or newer, but ./python3.9 is Python 3.9.18" in refused.stderr
    steps = run("make", "--dry-run", "install", f"PYTHON={sys.executable}", cwd=tmp_path)
    assert f"{sys.executable} -m venv --clear .venv" in steps
    assert "--editable ." in steps


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_migrate_serve_and_audit_work_once_installed(origin, tmp_path):
    programs, site = install(origin, tmp_path)
    python, command, home = programs / "python", programs / "fdp-audit", tmp_path / "home"
    shutil.copytree(ROOT / "examples" / "data", home)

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
        assets = re.findall(r'"\.*(/static/[^"]+)"', page)
        assert "Violation" in page
        assert assets
        for path in [*assets, "/", "/new", "/docs", f"/v1/audits/{audit_id}/report.html"]:
            assert server.client.get(path).status_code == 200, path
