"""Past a limit the refusal is quick and clear, on a server whose memory is capped."""

import contextlib
import gzip
import json
import resource
import socket

import psutil
import pytest

from tests.jobs import finished, inline, submit
from tests.servers import Server, wait_until

MIB = 2**20
JSON = {"Content-Type": "application/json"}
LIMITS = {
    "max_upload_bytes": 4 * MIB,
    "max_decompressed_bytes": 4 * MIB,
    "max_json_bytes": MIB,
    "max_request_bytes": 10_000,
    "max_outputs": 1000,
    "max_unfinished_audits": 2,
    "allow_anonymous": True,
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("limits"), workers=1, **LIMITS) as up:
        up.client.post(
            "/v1/audits", files={"d": "1\n2\n", "d_prime": "1\n2\n"}, headers={"Prefer": "wait=60"}
        )
        if hasattr(resource, "prlimit"):
            cap = psutil.Process(up.process.pid).memory_info().data + 512 * MIB
            resource.prlimit(up.process.pid, resource.RLIMIT_DATA, (cap, cap))
        yield up


@contextlib.contextmanager
def unfinished_post(server, content_type, length, start=b""):
    head = "POST /v1/audits HTTP/1.1\r\nHost: localhost\r\n"
    head += f"Content-Type: {content_type}\r\nContent-Length: {length}"
    with socket.create_connection(("127.0.0.1", server.settings["port"]), timeout=60) as connection:
        connection.sendall(head.encode() + b"\r\n\r\n" + start)
        yield connection


def assert_refused(reply, status, hint):
    assert (reply.status_code, reply.headers["Content-Type"]) == (status, "application/problem+json")
    assert hint in reply.json()["detail"]


@pytest.mark.parametrize("content_type", ["application/json", "multipart/form-data; boundary=x"])
def test_a_declared_size_is_refused_before_the_body_comes(server, content_type):
    with unfinished_post(server, content_type, 10**12) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_an_undeclared_size_is_counted(server):
    reply = server.client.post("/v1/audits", content=iter([b" " * MIB] * 2), headers=JSON)
    assert_refused(reply, 413, "FDP_MAX_JSON_BYTES")


def test_a_gzip_bomb(server):
    bomb = gzip.compress(b"0\n" * (8 * MIB)) * 100
    assert_refused(
        server.client.post("/v1/audits", files={"d": bomb, "d_prime": "1\n2\n"}), 413, "unpacked size"
    )


def test_deep_nesting(server):
    assert_refused(
        server.client.post("/v1/audits", content="[" * 500_000, headers=JSON), 400, "FDP_MAX_JSON_DEPTH"
    )


def test_too_many_outputs_or_too_wide(server):
    assert_refused(server.client.post("/v1/audits", json=inline(1001)), 413, "FDP_MAX_OUTPUTS")
    wide = {"type": "samples", "d": [[0], [0] * 4097], "d_prime": [[0], [0]]}
    assert_refused(server.client.post("/v1/audits", json={"source": wide}), 413, "4,096")


@pytest.mark.parametrize("output", [[[0] * 70] * 70, {"a": [0] * 4097}], ids=["matrix", "object"])
def test_width_counts_values_at_any_depth(server, output):
    source = {"type": "samples", "d": [0, output], "d_prime": [0, 0]}
    assert_refused(server.client.post("/v1/audits", json={"source": source}), 413, "4,096")
    files = dict.fromkeys(("d", "d_prime"), ("outputs.json", json.dumps([output, output])))
    assert_refused(server.client.post("/v1/audits", files=files), 413, "4,096")


def test_a_huge_request_beside_its_samples(server, held):
    request = held.request()
    request["source"]["params"] = {"padding": "x" * 20_000}
    assert_refused(server.client.post("/v1/audits", json=request), 413, "FDP_MAX_REQUEST_BYTES")
    as_field = server.client.post("/v1/audits", data={"request": " " * 20_000}, files={"d": "1"})
    assert_refused(as_field, 413, "FDP_MAX_REQUEST_BYTES")


def test_a_claim_too_costly_to_evaluate(server):
    claim = {"type": "composition", "claims": [{"type": "laplace", "epsilon": 1}], "times": 10**15}
    assert_refused(server.client.post("/v1/claims/curve", json=claim), 422, "claim")


def test_the_cap_on_unfinished_audits(server, held):
    ids = [submit(server.client, held.request()) for _ in range(2)]
    refusal = server.client.post("/v1/audits", json=inline())
    assert_refused(refusal, 429, "FDP_MAX_UNFINISHED_AUDITS")
    assert int(refusal.headers["Retry-After"]) > 0
    held.release.set()
    for audit_id in ids:
        finished(server.client, audit_id)
    finished(server.client, submit(server.client, inline()))


def test_an_upload_streams_to_disk_holds_nobody_up_and_leaves_nothing_when_cut_off(server):
    incoming = server.folder / "data" / "incoming"
    start = b'--x\r\nContent-Disposition: form-data; name="d"; filename="../../d.csv"\r\n\r\n' + b"1\n" * MIB
    with unfinished_post(server, "multipart/form-data; boundary=x", 4 * MIB, start):
        wait_until(lambda: any(path.stat().st_size > MIB / 2 for path in incoming.glob("*/part-1")))
        assert finished(server.client, submit(server.client, inline()))["status"] == "succeeded"
    wait_until(lambda: not list(incoming.iterdir()))


def test_the_opt_out_admits_any_host_name_but_no_foreign_page(server):
    assert server.client.get("/v1/audits", headers={"Host": "audits.example.org"}).status_code == 200
    assert server.client.get("/v1/audits", headers={"Origin": "https://evil.example"}).status_code == 403
