"""`serve --processes`, and many clients that poll or wait."""

import asyncio
import contextlib
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.crowds import start_waiters
from tests.jobs import WAIT, finished, inline, running, submit
from tests.receivers import receiving
from tests.servers import Server, wait_until


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    # No sweep comes to the rescue of a wake-up that is not passed on. 256 open files is macOS's default.
    settings = {"workers": 2, "sweep_seconds": 3600, "allowed_hosts": "127.0.0.1", "drain_seconds": 0}
    server = Server(tmp_path_factory.mktemp("processes"), "--processes", 2, **settings)
    server.command = ["sh", "-c", 'ulimit -Sn 256 && exec "$@"', "sh", *server.command]
    server.key = server.create_key()
    server.client = server.client_for(server.key)
    with server:
        yield server


@contextlib.contextmanager
def stopped(process):
    process.suspend()
    try:
        wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
        yield
    finally:
        process.resume()


def clients_of_each(server, key):
    """A client whose connection is to the first process, and one whose connection is to the second."""
    clients = []
    for other in (*server.further_processes(), psutil.Process(server.process.pid)):
        clients.append(server.client_for(key))
        with stopped(other):
            clients[-1].get("/healthz").raise_for_status()
    assert len(clients) == 2
    return clients


def test_every_process_reaches_the_same_workers(server):
    for client in clients_of_each(server, server.key):
        wait_until(lambda client=client: client.get("/readyz").json()["slots"] == 2)
        assert client.post("/v1/audits", json=inline(), headers=WAIT).json()["status"] == "succeeded"


def test_a_poll_shows_at_once_what_another_process_has_done(server):
    key = server.create_key()
    first, second = clients_of_each(server, key)
    with receiving() as receiver:
        path = f"/v1/audits/{submit(first, inline(webhook=receiver.webhook))}"
        wait_until(lambda: (second.get(path).json()["webhook"] or {}).get("status") == "delivered")
    unchanged = {"If-None-Match": first.get(path).headers["ETag"]}
    assert second.get(path, headers=unchanged).status_code == 304
    assert server.client_for(server.create_key("rivals")).get(path, headers=unchanged).status_code == 404

    with contextlib.closing(sqlite3.connect(server.folder / "data" / "audits.db")) as database, database:
        database.execute("UPDATE audits SET samples_stored = 0")
    assert second.get(path, headers=unchanged).json()["samples_stored"] is False
    assert first.delete(path).status_code == 204
    assert second.get(path, headers=unchanged).status_code == 404


def test_revoking_a_key_ends_its_polls_and_its_waits(server, held):
    key = server.create_key()
    client = server.client_for(key)
    audit_id = submit(client, held.request())
    running(client, audit_id)
    path = f"/v1/audits/{audit_id}"
    with ThreadPoolExecutor() as pool, client.stream("GET", f"{path}/events") as events:
        long_poll = pool.submit(client.get, path, headers=WAIT)
        with contextlib.closing(sqlite3.connect(server.folder / "data" / "audits.db")) as database, database:
            database.execute("UPDATE api_keys SET revoked_at = 1 WHERE id = ?", [key.split("_")[1]])
        assert client.get(path).status_code == long_poll.result().status_code == 401
        assert b"event: audit" not in events.read()
    held.release.set()
    finished(server.client, audit_id)


def test_a_thousand_waiters_get_their_results_and_hold_up_no_submission(server, held):
    ids = [submit(server.client, held.request()) for _ in range(4)] * 250

    async def crowd():
        waiters = await start_waiters(server, server.key, ids)
        reply = await asyncio.to_thread(server.client.post, "/v1/audits", json=inline(), headers=WAIT)
        assert reply.json()["status"] == "succeeded"
        assert not any(waiter.done() for waiter in waiters)
        held.release.set()
        return await asyncio.gather(*waiters)

    audits = asyncio.run(crowd())
    assert [(audit["id"], audit["result"]["verdict"]) for audit in audits] == [(i, "violation") for i in ids]


def test_a_process_that_dies_is_replaced_and_all_stop_together(server):
    (second,) = server.further_processes()
    second.kill()
    wait_until(lambda: [process for process in server.further_processes() if process != second])
    client = clients_of_each(server, server.key)[1]
    assert finished(client, submit(client, inline()))["status"] == "succeeded"
    (second,) = server.further_processes()
    server.signal_all(signal.SIGINT)
    assert server.process.wait(60) == 0
    assert not second.is_running()
    assert "Traceback" not in server.log()
