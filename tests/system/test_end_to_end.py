"""The whole product on OpenDP's Laplace mechanism, in both ways to run."""

import json

import opendp.prelude as dp
import pytest

from fdp_cli.mechanism import serving
from tests.backends import Redis, production_server
from tests.jobs import PAIRS, finished, get, submit
from tests.servers import Server, Worker, wait_until

SAMPLES = 4000
VERDICTS = {0.5: "violation", 1.0: "no_violation"}


@pytest.fixture(scope="module")
def laplace():
    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T=float, nan=False)), dp.l1_distance(T=float)
    noise = dp.m.make_laplace(*space, scale=1.0)
    assert noise.map(1.0) == pytest.approx(1.0)
    return lambda dataset, n: noise([float(sum(dataset))] * n)


def audit_by_upload_and_url(client, laplace):
    files = {side: "\n".join(map(repr, laplace(dataset, SAMPLES))) for side, dataset in PAIRS[0].items()}
    audits = []
    with serving(laplace) as url:
        source = {"type": "mechanism", "url": url, "pairs": PAIRS, "samples": SAMPLES}
        for epsilon, verdict in VERDICTS.items():
            # OpenDP takes no seed, so γ alone keeps the true claim from a chance accusation.
            request = {"claim": {"type": "dp", "epsilon": epsilon}, "gamma": 1e-6}
            upload = client.post("/v1/audits", data={"request": json.dumps(request)}, files=files)
            for audit_id in (
                upload.raise_for_status().json()["id"],
                submit(client, request | {"source": source}),
            ):
                audits.append(finished(client, audit_id))
                assert audits[-1]["error"] is None
                assert audits[-1]["result"]["verdict"] == verdict
    return audits


def assert_kept_through_a_restart(server, audits):
    assert server.stop() == 0
    server.start()
    assert [get(server.client, audit["id"]) for audit in audits] == audits


def test_embedded(tmp_path, laplace):
    with Server(tmp_path) as server:
        assert_kept_through_a_restart(server, audit_by_upload_and_url(server.client, laplace))


def test_postgres_redis_and_celery(tmp_path, postgres_url, laplace):
    with Redis(tmp_path) as redis, production_server(tmp_path, postgres_url, redis.url) as server:
        with Worker(server) as worker:
            audits = audit_by_upload_and_url(server.client, laplace)
            assert worker.stop() == 0
        assert len(worker.events("audit finished")) == 4
        assert_kept_through_a_restart(server, audits)


def test_the_demo_prints_both_verdicts_and_keeps_serving(tmp_path):
    with Server(tmp_path, "--demo") as server:
        wait_until(lambda: f"The dashboard is at {server.url}" in server.log())
        verdicts = {
            a["name"]: a["result"]["verdict"] for a in server.client.get("/v1/audits").json()["items"]
        }
        assert verdicts["demo: under-noised count"] == "violation"
        assert len(verdicts) == 2
        assert all(f"{name}: {verdict}" in server.log() for name, verdict in verdicts.items())
        assert server.stop() == 0
