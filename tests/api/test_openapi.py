"""schemathesis over the whole OpenAPI document: no 5xx, and no reply off the schema."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.jobs import HeldMechanism, doomed, finished, inline, submit
from tests.recorded import record
from tests.servers import Server

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
EXAMPLES = int(os.environ.get("FDP_TEST_EXAMPLES", "25"))


@pytest.fixture(scope="module")
def mechanism():
    with HeldMechanism() as mechanism:
        mechanism.release.set()
        yield mechanism


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    # Generated jobs may ask for any number of runs, and their event streams last as long as they do.
    with Server(tmp_path_factory.mktemp("openapi"), workers=2, job_seconds=30, max_attempts=1) as up:
        yield up


def aim_at(url, body):
    """Generated URLs name strangers' hosts, which the server must never be made to look up."""
    if isinstance(body, dict):
        for part in (body.get("source"), body.get("webhook")):
            if isinstance(part, dict) and isinstance(part.get("url"), str):
                part["url"] = url
    assume(not isinstance(body, bytes) or b"url" not in body)


@pytest.mark.parametrize("mode", GenerationMode, ids=lambda mode: mode.value)
def test_every_operation(server, mechanism, mode):
    schema = schemathesis.openapi.from_url(f"{server.url}/openapi.json")
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) >= 16
    requests = (inline(), mechanism.request(), doomed())
    ids = [finished(server.client, submit(server.client, request))["id"] for request in requests]
    ids.append(record(server.client, "violation"))
    plan_id = server.client.post("/v1/canary-plans", json={"count": 3}).json()["id"]
    statuses = set()

    # Deleting comes last, so that the other operations meet real audits.
    for operation in sorted(operations, key=lambda operation: operation.method.upper() == "DELETE"):
        takes_body = bool(operation.body)
        if mode is GenerationMode.NEGATIVE and not (takes_body or operation.query):
            continue

        @given(operation.as_strategy(generation_mode=mode), st.sampled_from([*ids, None]))
        @settings(
            max_examples=EXAMPLES if takes_body or operation.query else EXAMPLES // 3,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        def check(case, audit_id):
            aim_at(mechanism.url, case.body)
            if audit_id and "audit_id" in case.path_parameters:
                case.path_parameters["audit_id"] = audit_id
            if audit_id and "plan_id" in case.path_parameters:
                case.path_parameters["plan_id"] = plan_id
            statuses.add(case.call_and_validate(checks=CHECKS, timeout=120).status_code)

        check()
    assert statuses >= ({200, 204, 404, 409} if mode is GenerationMode.POSITIVE else {422})


def test_generated_clients_read_the_field_d_after_all_others(server):
    """openapi-python-client reads the required fields and then the optional ones, and none after `d`."""
    schemas = server.client.get("/openapi.json").json()["components"]["schemas"]
    with_d = {name: schema for name, schema in schemas.items() if "d" in schema.get("properties", {})}
    assert {"Witness", "SampleCounts", "Pair"} <= with_d.keys()
    for name, schema in with_d.items():
        order = sorted(schema["properties"], key=lambda field: field not in schema.get("required", []))
        assert (order[-1], schema["additionalProperties"]) == ("d", False), name
