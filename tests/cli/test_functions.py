"""`--function`, `audits.toml` and `fdp-audit mechanism` on functions as their authors write them."""

import json
import subprocess
import sys
import textwrap
import uuid

import httpx
import pytest

from fdp_cli.mechanism import serving
from fdp_engine import InputError
from fdp_services.running.datasets import taking_tables, with_files_read
from fdp_services.running.functions import load_function

PAIR = ("--pair", "d=[0,0],d_prime=[1,0]")
PEOPLE = "user,age,job\n" + "".join(f"{i},{20 + i},{'ab'[i % 2]}\n" for i in range(12))
HISTOGRAM = """
    def run(data, epsilon=1.0):
        return np.bincount(data, minlength=2) + np.random.default_rng().laplace(scale=2 / epsilon, size=2)
"""


def module(folder, body):
    path = folder / f"m{uuid.uuid4().hex}.py"
    path.write_text("import numpy as np\n" + textwrap.dedent(body))
    return f"{path.name}:run"


@pytest.mark.parametrize(("claim", "status"), [("dp:epsilon=1", 0), ("dp:epsilon=0.1", 1)])
def test_a_function_that_makes_one_run_is_audited_sequentially(audit, folder, claim, status):
    flags = ("--claim", claim, "--samples", 2000, "--gamma", 1e-6, "--json")
    done = audit("--function", module(folder, HISTOGRAM), *PAIR, *flags)
    assert (done.exit_code, json.loads(done.stdout)["method"]) == (status, "sequential")


def test_a_batch_function_keeps_its_lists_and_its_method(audit, folder):
    body = """
        def run(data, count=1):
            assert type(data) is list
            return sum(data) + np.random.default_rng().laplace(size=count)
    """
    done = audit("--function", module(folder, body), *PAIR, "--claim", "dp:epsilon=0.2", "--json")
    result = json.loads(done.stdout)
    assert (result["verdict"], result["method"], result["samples"]["d"]) == ("violation", "exact", 100_000)


@pytest.mark.parametrize(
    ("head", "kind", "flags"),
    [
        ("def run(table):", "pandas", ()),
        ("import polars as pl\ndef run(table):", "polars", ()),
        ("import pandas as pd\ndef run(table: list[dict]):", "builtins", ()),
        ("def run(table):", "builtins", ("--table", "records")),
    ],
)
def test_a_file_as_base_arrives_as_the_table_that_the_function_expects(audit, folder, head, kind, flags):
    (folder / "people.csv").write_text(PEOPLE)
    function = module(folder, f"{head}\n    assert type(table).__module__.startswith({kind!r})\n")
    with (folder / function.partition(":")[0]).open("a") as file:
        file.write("    return len(table) + np.random.default_rng().laplace(scale=0.1)\n")
    neighbours = "relation=add_remove_record,base=people.csv"
    done = audit(
        "--function", function, "--neighbours", neighbours, "--claim", "dp:epsilon=1", *flags, "--json"
    )
    assert done.exit_code == 1, done.output
    assert json.loads(done.stdout)["witness"]["event"].startswith("output ")


def test_files_as_a_pair_and_several_processes(audit, folder):
    (folder / "a.csv").write_text(PEOPLE)
    (folder / "b.csv").write_text(PEOPLE + "99,90,a\n")
    function = module(folder, "def run(t):\n    return t.age.max() + np.random.default_rng().laplace()\n")
    done = audit(
        "--function", function, "--pair", "d=@a.csv,d_prime=@b.csv", "--claim", "gdp:mu=1", "--n-jobs", 2
    )
    assert done.exit_code == 1, done.output


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            ("--function", "x:y", "--neighbours", "relation=add_remove_record,base=no.csv"),
            "no.csv does not exist",
        ),
        (("--function", "x:y", *PAIR, "--table", "arrow"), "'pandas', 'polars'"),
        (("--url", "http://mechanism.test", *PAIR, "--seconds", 5), "applies to a function"),
        (("d.csv", "d_prime.csv", "--only", "a"), "--config"),
    ],
)
def test_misplaced_flags_are_named(audit, flags, message):
    done = audit(*flags)
    assert done.exit_code == 2
    assert message in done.stderr


def test_a_served_function_that_makes_one_run_does_not_get_the_batch_size(folder):
    with serving(load_function(module(folder, HISTOGRAM))) as url:
        outputs = httpx.post(url, json={"input": [0, 1], "n": 500}, trust_env=False).json()["outputs"]
    assert len(outputs) == 500
    assert max(abs(first - 1) for first, _ in outputs) > 4


def test_a_served_function_gets_the_table_that_it_is_annotated_with(folder):
    function = module(folder, "import pandas as pd\ndef run(t: pd.DataFrame):\n    return t.age.sum()\n")
    with serving(taking_tables(load_function(function), None)) as url:
        reply = httpx.post(url, json={"input": [{"age": 1}, {"age": 2}], "n": 2}, trust_env=False)
    assert reply.json() == {"outputs": [3, 3]}


def test_a_local_function_leaves_a_history_on_the_server(audit, folder, server):
    function = module(folder, HISTOGRAM)
    done = audit(
        "--function", function, *PAIR, "--claim", "dp:epsilon=0.1", "--server", server.url, "--label", "a:b"
    )
    (listed,) = server.client.get("/v1/audits", params={"name": function}).json()["items"]
    assert (done.exit_code, listed["client_run"], listed["labels"]) == (1, True, {"a": "b"})
    assert f"{server.url}/audits/{listed['id']}" in done.stdout

    assert audit("--function", "absent:run", *PAIR, "--server", server.url, "--name", function).exit_code == 2
    assert server.client.get("/v1/audits", params={"name": function}).json()["items"][0]["status"] == "failed"


def test_the_verdict_stands_when_the_server_does_not_record_it(audit, folder, server):
    flags = ("--claim", "dp:epsilon=0.1", "--server", f"{server.url}/nowhere", "--patience", 0)
    done = audit("--function", module(folder, HISTOGRAM), *PAIR, *flags)
    assert done.exit_code == 1
    assert "the server has no record of it" in done.stderr


def test_pytest_records_each_assertion(folder, server):
    (folder / "test_noise.py").write_text(
        textwrap.dedent("""
            import pytest
            from fdp_engine.testing import assert_private

            @pytest.mark.parametrize("scale", [1, 0.01, "crash"])
            def test_count(scale):
                count = lambda data, rng: sum(data) + rng.laplace(scale=scale)
                assert_private(count, "dp:epsilon=1", pairs=[([0], [1])], samples=500)
        """)
    )
    label = f"run:{uuid.uuid4().hex}"
    plugin = ("--disable-plugin-autoload", "-p", "fdp_cli.pytest_plugin")
    command = [sys.executable, "-m", "pytest", *plugin, "--fdp-server", server.url, "--fdp-label", label]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "2 failed, 1 passed" in done.stdout, done.stdout + done.stderr
    assert f"{server.url}/audits/" in done.stdout
    listed = server.client.get("/v1/audits", params={"label": label}).json()["items"]
    assert {audit["name"]: (audit["result"] or {}).get("verdict", audit["status"]) for audit in listed} == {
        "test_noise.py::test_count[1]": "no_violation",
        "test_noise.py::test_count[0.01]": "violation",
        "test_noise.py::test_count[crash]": "failed",
    }


def test_a_base_of_words_is_audited_by_its_column_names(audit, folder):
    (folder / "staff.csv").write_text("name,job\nann,cook\nbob,nurse\n")
    body = "def run(t):\n    return len(t.job) + np.random.default_rng().laplace(scale=0.1)\n"
    neighbours = "relation=add_remove_record,base=staff.csv"
    done = audit("--function", module(folder, body), "--neighbours", neighbours, "--claim", "dp:epsilon=1")
    assert done.exit_code == 1, done.output


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["name\nann\n", "name\nann\nbob\n"], [[{"name": "ann"}], [{"name": "ann"}, {"name": "bob"}]]),
        (["ann\nbob\ncat\n", "bob\ncat\n"], [["ann", "bob", "cat"], ["bob", "cat"]]),
        (["ann\nbob\n", "ann\nbob\nann\n"], [["ann", "bob"], ["ann", "bob", "ann"]]),
        (
            ["job\npilot\n" + "cook\n" * 40, "job\n" + "cook\n" * 40],
            [[{"job": "pilot"}] + [{"job": "cook"}] * 40, [{"job": "cook"}] * 40],
        ),
    ],
    ids=["a header", "the first record is removed", "the first record recurs", "a rare first record"],
)
def test_two_files_of_words_stay_neighbours(folder, texts, expected):
    for name, text in zip(["a.csv", "b.csv"], texts, strict=True):
        (folder / name).write_text(text)
    read = with_files_read({"pairs": [{"d": "@a.csv", "d_prime": "@b.csv"}]}, folder, "records")
    assert list(read["pairs"][0].values()) == expected


def test_an_unclear_dataset_file_gets_a_remedy_that_applies_to_datasets(folder):
    (folder / "a.csv").write_text("id\tpay\n1\t1,234\n2\t2,345\n")
    with pytest.raises(InputError, match="save it as Parquet or JSON"):
        with_files_read({"neighbours": {"base": "a.csv"}}, folder, "records")
