"""`fdp-audit canaries`, here and on a server."""

import json
import uuid

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from fdp_cli.main import app

CLAIM = ("--claim", "gdp:mu=0.5")


@pytest.fixture
def run(folder):
    return lambda *arguments: CliRunner().invoke(app, ["canaries", *map(str, arguments)])


@pytest.fixture(params=["here", "server"])
def where(request):
    return ("--server", request.getfixturevalue("server").url) if request.param == "server" else ()


def save_scores(folder, shift, name="scores.csv"):
    plan = json.loads((folder / "canary-plan.json").read_text())
    ids = pd.Series(plan["ids"] or range(plan["count"]))
    scores = np.random.default_rng(0).normal(shift * ids.isin(plan["included"]))
    table = pd.DataFrame({"id": ids, "score": scores}).sort_values("score")
    table.to_csv(folder / name, index=False)
    return plan, table


def test_a_plan_survives_a_faulty_file_and_accepts_scores_once(run, folder, where):
    (folder / "ids.txt").write_text("id\n" + "".join(f"{number:04}\n" for number in range(600)))
    planned = run("plan", "ids.txt", *CLAIM, "--name", "model", *where)
    assert planned.exit_code == 0, planned.output
    plan, table = save_scores(folder, 3.0)
    assert plan["commitment"] in planned.stdout
    assert (plan["seed"] is None) == bool(where)

    audit = ("audit", "--plan", "canary-plan.json", *where)
    table[1:].to_csv(folder / "short.csv", index=False)
    refused = run(*audit, "short.csv", "--junit", "junit.xml")
    assert (refused.exit_code, "has no score" in refused.stderr) == (2, True)
    assert "has no score" in (folder / "junit.xml").read_text()
    changed = run(*audit, "scores.csv", "--claim", "gdp:mu=3")
    assert (changed.exit_code, "--claim differs" in changed.stderr) == (2, True)

    done = run(*audit, "scores.csv", *CLAIM, "--json")
    assert done.exit_code == 1, done.output
    assert json.loads(done.stdout)["canaries"]["commitment"] == plan["commitment"]
    save_scores(folder, 0.0)
    again = run(*audit, "scores.csv")
    assert (again.exit_code, "already accepted" in again.stderr) == (2, True)


def test_own_coins_give_the_same_result_here_and_on_a_server(run, folder, server):
    rng = np.random.default_rng(0)
    coins = rng.random(600) < 0.5
    table = pd.DataFrame({"member": coins, "loss": rng.normal(-3.0 * coins), "margin": rng.random(600)})
    table.to_csv(folder / "losses.csv")
    flags = ("audit", "losses.csv", *CLAIM, "--columns", "score=loss", "--seed", 1, "--options", "delta=1e-6")
    here, there = (
        run(*flags, "--higher", "excluded", "--json", *more) for more in ((), ("--server", server.url))
    )
    assert (here.exit_code, there.exit_code) == (1, 1)
    assert json.loads(here.stdout) == json.loads(there.stdout)
    mistaken = run(*flags, "--plot", "plot.svg", "--html", "report.html")
    assert (mistaken.exit_code, "point the other way" in mistaken.stdout) == (0, True)


def test_a_local_plan_is_recorded_on_a_server_and_takes_the_same_scores_again(run, folder, server):
    name = uuid.uuid4().hex
    run("plan", "1,000", *CLAIM, "--name", name)
    save_scores(folder, 0.0)
    for where in ((), ("--server", server.url)):
        assert run("audit", "scores.csv", "--plan", "canary-plan.json", *where).exit_code == 0
    refused = run("audit", "scores.csv", "--plan", "canary-plan.json", "--server", f"{server.url}/nowhere")
    assert (refused.exit_code, "no record of it" in refused.stderr) == (0, True)
    (audit,) = server.client.get("/v1/audits", params={"name": name}).json()["items"]
    assert (audit["client_run"], audit["result"]["method"]) == (True, "one_run")


def test_a_servers_plan_is_found_by_its_id(run, folder, server):
    plan = json.loads(run("plan", 20, "--claim", "dp:epsilon=5", "--server", server.url, "--json").stdout)
    assert plan["reach"]["refutable"] is False
    save_scores(folder, 9.0)
    for name in (plan["id"], "canary-plan.json"):
        assert "--server" in run("audit", "scores.csv", "--plan", name).stderr
    assert run("audit", "scores.csv", "--plan", plan["id"], "--server", server.url).exit_code == 3


@pytest.mark.parametrize("edit", [{"gamma": 0.5}, {"included": [0]}])
def test_a_plan_that_was_edited_is_refused(run, folder, where, edit):
    run("plan", 100, *CLAIM, *where)
    plan, _ = save_scores(folder, 1.0)
    (folder / "canary-plan.json").write_text(json.dumps(plan | edit))
    done = run("audit", "scores.csv", "--plan", "canary-plan.json", *where)
    assert (done.exit_code, "changed after planning" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("plan", 100, "-o", "d.csv"), "d.csv exists"),
        (("plan", 1), "count"),
        (("plan", "nothing.txt"), "Cannot read"),
        (("plan", 100, "--higher", "lower"), "higher"),
        (("audit", "d.csv", "--plan", "d_prime.csv"), "is no plan"),
        (("audit", "d.csv"), "holds the coins"),
        (("audit", "nothing.csv"), "does not exist"),
    ],
)
def test_a_mistake_is_an_error_that_names_it(run, arguments, message):
    done = run(*arguments)
    assert done.exit_code == 2
    assert done.stderr.splitlines()[-1].startswith("error:")
    assert message in done.stderr
