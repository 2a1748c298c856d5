"""`fdp-audit audit --server`, and the HTTP client."""

import json
import signal
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from fdp_cli.client import Client, ClientError
from tests import jobs
from tests.servers import Server, free_port, wait_until

FALSE_CLAIM = ("d.csv", "d_prime.csv", "--claim", "gdp:mu=0.5", "--seed", 3)


def named(client, name):
    return client.get("/v1/audits", params={"name": name}).json()["items"]


def held_audit(server, held, name):
    """The command, once the server is running its audit."""
    flags = ["--url", held.url, "--pair", "d=[0],d_prime=[1]", "--samples", "500", "--calls", "timeout=300"]
    flags += ["--claim", "gdp:mu=0.5", "--name", name, "--server", server.url, "--patience", "300"]
    command = [sys.executable, "-m", "fdp_cli", "audit", *flags]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert "submitting" in process.stderr.readline()
    process.stderr.readline()
    wait_until(lambda: [audit for audit in named(server.client, name) if audit["status"] == "running"])
    return process


@pytest.mark.parametrize("method", ["exact", "sequential", "baybox"])
def test_a_server_gives_the_same_result(audit, keyed_server, method):
    flags = (*FALSE_CLAIM, "--method", method, "--options", "delta=1e-4", "--json")
    here = audit(*flags)
    there = audit(*flags, FDP_SERVER=keyed_server.url, FDP_API_KEY=keyed_server.create_key("command"))
    assert (here.exit_code, there.exit_code) == (1, 1)
    assert "submitting" in there.stderr
    assert json.loads(there.stdout) == json.loads(here.stdout)


def test_a_server_refuses_a_file_in_the_same_words(audit, server, folder):
    (folder / "d.csv").write_text("output\n" + "0.5\n" * 50 + "oops\n")
    here, there = audit(*FALSE_CLAIM, "--quiet"), audit(*FALSE_CLAIM, "--quiet", "--server", server.url)
    assert (there.exit_code, there.stderr) == (2, here.stderr)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_file_whose_name_is_not_utf8_is_audited_either_way(audit, server, folder):
    odd = (folder / "d.csv").rename(folder / 'caf\udce9 "x".csv')
    for where in ((), ("--server", server.url)):
        assert audit(odd, *FALSE_CLAIM[1:], *where, "--markdown", "r.md").exit_code == 1


@pytest.mark.parametrize("key", ["", "fdp_wrong"])
def test_a_missing_or_wrong_key_is_an_error_that_names_the_remedy(audit, keyed_server, key):
    done = audit(*FALSE_CLAIM, "--server", keyed_server.url, "--key", key)
    assert done.exit_code == 2
    assert "FDP_API_KEY" in done.stderr


def test_a_server_on_loopback_is_reached_without_the_proxy(audit, server):
    proxy = {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": None, "NO_PROXY": None}
    assert audit(*FALSE_CLAIM, "--server", server.url, "--patience", 0, **proxy).exit_code == 1


def test_it_rides_out_a_restart(tmp_path, held):
    with Server(tmp_path, workers=2, lease_seconds=3, sweep_seconds=0.2, retry_seconds=0) as server:
        process = held_audit(server, held, "restart")
        server.kill()
        assert any("Retrying" in line for line in process.stderr)
        held.release.set()
        server.start()
        output, _ = process.communicate(timeout=180)
        assert (process.returncode, output.split()[0]) == (1, "VIOLATION")
        assert len(named(server.client, "restart")) == 1


def test_a_cancelled_pipeline_cancels_its_audit(server, held):
    name = uuid.uuid4().hex
    process = held_audit(server, held, name)
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=60)
    assert process.returncode == 130
    assert named(server.client, name)[0]["status"] == "cancelled"


@pytest.fixture
def relay(server):
    """A proxy to the server. Each entry of `relay.script` spoils one reply after the server has acted."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            headers = {name: self.headers[name] for name in ("Content-Type", "Idempotency-Key")}
            reply = server.client.post(self.path, content=body, headers=headers)
            status, content = proxy.script.pop(0) if proxy.script else (reply.status_code, reply.content)
            if status:
                self.send_response(status)
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as proxy, ThreadPoolExecutor(1) as pool:
        proxy.url = f"http://127.0.0.1:{proxy.server_port}"
        pool.submit(proxy.serve_forever, 0.02)
        yield proxy
        proxy.shutdown()


def test_lost_replies_make_one_audit(relay, server, folder):
    name, heard = uuid.uuid4().hex, []
    relay.script = [(None, b""), (502, b"<h1>Bad Gateway</h1>")]
    with Client(relay.url, notify=heard.append) as client:
        audit = client.submit({"name": name}, {"d": folder / "d.csv", "d_prime": folder / "d_prime.csv"})
    assert [stored["id"] for stored in named(server.client, name)] == [audit.id]
    assert [reading.rows for reading in audit.files] == [5000, 5000]
    assert len(heard) == 1


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((503, b""), "Gave up after 0.3 s"),
        ((200, b"<html>"), "did not answer with an audit"),
        ((404, b"[]"), "404"),
    ],
)
def test_the_client_gives_up_with_the_cause(relay, reply, message):
    relay.script = [reply] * 10
    client = Client(relay.url.replace("//", "//user:hunter2@"), patience=0.3)
    with client, pytest.raises(ClientError, match=message) as raised:
        client.submit(jobs.inline(5, gamma=9))
    assert "hunter2" not in str(raised.value)
