import hashlib
import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import fdp_engine
from fdp_cli.mechanism import serving
from tests.jobs import PAIRS, WAIT, finished, gaussians, inline, npy, submit
from tests.servers import free_port

JSON = {"Content-Type": "application/json"}
CLAIM = {"type": "gdp", "mu": 0.5}
MECHANISM = {"type": "mechanism", "url": "http://127.0.0.1:1/", "pairs": PAIRS}


def post_text(server, document, **headers):
    """Python's own JSON, which writes NaN, Infinity and lone surrogates."""
    return server.client.post("/v1/audits", content=json.dumps(document), headers=JSON | headers)


def test_the_result_is_the_engine_s_own(server):
    reply = server.client.post("/v1/audits", json=inline(name="plain", labels={"a": "b"}), headers=WAIT)
    audit = reply.json()
    assert (reply.status_code, reply.headers["Location"]) == (201, f"/v1/audits/{audit['id']}")
    assert audit["result"] == fdp_engine.audit(*gaussians(), CLAIM, seed=1).model_dump(mode="json")
    assert (audit["name"], audit["labels"], audit["request"]["method"]) == ("plain", {"a": "b"}, "exact")
    assert audit["request"]["source"] == {"type": "samples"}
    assert audit["progress"] == {"stage": "done", "fraction": 1.0}
    assert audit["created_at"] <= audit["started_at"] <= audit["finished_at"]
    compact = json.dumps(gaussians()[0].tolist(), separators=(",", ":"))
    assert audit["sample_hashes"]["d"] == hashlib.sha256(compact.encode()).hexdigest()


def test_with_no_claim_there_is_a_curve_and_no_verdict(server):
    result = finished(server.client, submit(server.client, inline(claim=None)))["result"]
    assert result["verdict"] is None
    assert len(result["curves"]["estimate"]) == len(result["curves"]["alpha"]) > 100


@pytest.mark.parametrize("n", [300, 600_000], ids=["read in a thread", "read in a process"])
def test_uploads(server, n):
    files = dict(zip(("d", "d_prime"), map(npy, gaussians(n)), strict=True))
    request = {"request": ("request.json", json.dumps({"claim": CLAIM}))}
    audit = server.client.post("/v1/audits", files=files | request, headers=WAIT).json()
    assert audit["result"]["verdict"] == "violation"
    assert [(file["format"], file["rows"]) for file in audit["files"]] == [("npy", n)] * 2
    assert audit["sample_hashes"] == {part: hashlib.sha256(data).hexdigest() for part, data in files.items()}


def test_one_file_with_both_sides(server):
    rows = "".join(f"{x},9,{y}\n" for x, y in zip(*gaussians(), strict=True))
    request = json.dumps({"claim": CLAIM, "columns": {"d": "before", "d_prime": "after"}})
    files = {"samples": ("both.csv", "before,other,after\n" + rows)}
    reply = server.client.post("/v1/audits", data={"request": request}, files=files, headers=WAIT)
    assert reply.json()["result"]["verdict"] == "violation"


@pytest.mark.parametrize(
    ("usual", "leak"),
    [
        (0.5, math.nan),
        (1, -math.inf),
        (True, None),
        ("a", "\0"),
        ("a", "\ud800"),
        ([1, 2], [1, 2, 3]),
        ({"a": 1}, {"a": 1, "\udfff\0": 1}),
    ],
    ids=ascii,
)
def test_every_kind_of_output_is_audited(server, usual, leak):
    source = {"type": "samples", "d": [usual] * 200, "d_prime": [usual, leak] * 100}
    reply = post_text(server, {"source": source, "claim": {"type": "dp", "epsilon": 0.5}, "seed": 1}, **WAIT)
    assert reply.json()["result"]["verdict"] == "violation"
    json.dumps(reply.json(), allow_nan=False, ensure_ascii=False).encode()


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"claim": {"type": "gdp", "mu": -1}}, "claim.mu"),
        ({"claim": {"type": "gdp", "mu": math.nan}}, "claim.mu"),
        ({"claim": {"type": "dp", "epsilon": 1, "detla": 0.1}}, "claim.detla"),
        ({"claim": {"type": "subsampled", "rate": 0.5, "base": {"type": "gdp"}}}, "claim.base.mu"),
        ({"gamma": math.inf}, "gamma"),
        ({"options": {"flaot_bits": True}}, "options.flaot_bits"),
        ({"name": "a\0"}, "name"),
        ({"name": "\ud800"}, "name"),
        ({"labels": {"a:b": "c"}}, "labels.a:b"),
        ({"labels": {"a": "\ud800"}}, "labels.a"),
        ({"\ud800": 1}, "request"),
        ({"source": None}, "source"),
        ({"source": {"type": "\ud800"}}, "source.type"),
        ({"source": {"type": "samples", "d": [], "d_prime": [1, 2]}}, "source.d"),
        ({"source": MECHANISM | {"url": "ftp://example.org"}}, "source.url"),
        ({"source": MECHANISM | {"samples": 10**8}}, "source.samples"),
        ({"columns": {"header": True}}, "columns"),
        ({"source": {"type": "samples", "d": [1, 2], "d_prime": [1]}}, "source.d_prime"),
        (inline(2, method="baybox"), "method"),
        ({"method": "baybox", "options": {"n1": 4}}, "options"),
        ({"method": "baybox", "options": {"n2": 50}, "source": MECHANISM | {"samples": 99}}, "options"),
        ({"source": MECHANISM | {"max_requests_per_second": 0.01}}, "source.max_requests_per_second"),
    ],
    ids=ascii,
)
def test_a_bad_field_is_named(server, change, field):
    reply = post_text(server, inline(5) | change)
    assert (reply.status_code, reply.headers["Content-Type"]) == (422, "application/problem+json")
    assert [fault["field"] for fault in reply.json()["errors"]] == [field]


@pytest.mark.parametrize("rows", [100, 3_000_000], ids=["read in a thread", "read in a process"])
def test_a_malformed_file_is_refused_with_its_line(server, rows):
    files = {"d": ("d.csv", "1.5\n2.5\n"), "d_prime": ("after.csv", "1.5\n" * rows + "oops\n2.5\n")}
    reply = server.client.post("/v1/audits", files=files)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, "d_prime")
    assert "after.csv" in reply.json()["detail"]
    assert f"line {rows + 1}" in reply.json()["detail"].replace(",", "")


@pytest.mark.parametrize(
    ("files", "fields", "field"),
    [
        ({"d": "1\n2\n", "d_prime": "1\n"}, {}, "d_prime"),
        ({"samples": "d,d_prime\n1,2\n"}, {}, "samples"),
        ({"d": "1\n2\n3\n", "d_prime": "1\n2\n"}, {"method": "baybox"}, "method"),
    ],
)
def test_files_with_too_few_outputs_are_refused(server, files, fields, field):
    reply = server.client.post("/v1/audits", files=files, data={"request": json.dumps(fields)})
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)


PART = b'--x\r\nContent-Disposition: form-data; name="d"; filename="d.csv"\r\n\r\n1\n2\n\r\n'
FORM = "multipart/form-data; boundary=x"


@pytest.mark.parametrize(
    ("content_type", "body", "status", "hint"),
    [
        ("application/json", b'{\n"claim": }', 400, "line 2"),
        ("application/json", b'"\xff"', 400, "UTF-8"),
        ("application/json", b"9" * 5000, 400, "integer"),
        ("application/json", b"[]", 422, "JSON object"),
        ("application/x-www-form-urlencoded", b"{}", 415, "application/json"),
        ("multipart/form-data", PART, 400, "boundary"),
        (FORM, b"nonsense", 400, "multipart"),
        (FORM, PART, 400, "closing boundary"),
        (FORM, PART * 2 + b"--x--", 400, "twice"),
        (FORM, PART + b"--x--", 422, "d_prime"),
        (FORM, PART.replace(b'; filename="d.csv"', b"") + b"--x--", 422, "d=@d.csv"),
    ],
    ids=lambda value: value[:20] if isinstance(value, bytes) else None,
)
def test_a_bad_body_says_how_to_mend_it(server, content_type, body, status, hint):
    reply = server.client.post("/v1/audits", content=body, headers={"Content-Type": content_type})
    assert reply.status_code == status
    assert hint in reply.json()["detail"]


def test_a_mechanism_that_is_down_or_talks_nonsense_fails_the_job(server):
    down = MECHANISM | {"url": f"http://127.0.0.1:{free_port()}/", "retries": 0}
    nonsense = MECHANISM | {
        "url": f"{server.url}/v1/claims/curve",
        "pairs": [{"d": CLAIM, "d_prime": CLAIM | {"mu": 1}}],
    }
    for source in (down, nonsense, nonsense | {"protocol": "single", "output_pointer": "/outputs"}):
        audit = finished(server.client, submit(server.client, {"source": source, "claim": CLAIM}))
        assert (audit["status"], audit["result"], audit["attempts"]) == ("failed", None, 1)
        assert audit["error"]["code"] == "mechanism_failed"


def test_a_dataset_reaches_the_mechanism_unchanged_and_names_the_pair(server):
    seen = []

    def leak(dataset, n):
        seen.append(dataset)
        return [len(dataset)] * n

    pair = {"d": ["\0"], "d_prime": ["\0", "\ud800"]}
    with serving(leak) as url:
        source = MECHANISM | {"url": url, "pairs": [pair], "samples": 200}
        audit = post_text(server, {"source": source, "claim": CLAIM}, **WAIT).json()
    assert pair["d_prime"] in seen
    assert audit["result"]["pair"] == {"d": ["\0"], "d_prime": ["\0", "\\ud800"]}


def test_concurrent_submissions_with_one_idempotency_key_make_one_job(server):
    def send(_):
        return submit(server.client, inline(name="idempotent"), **{"Idempotency-Key": "build 7"})

    with ThreadPoolExecutor(8) as pool:
        (audit_id,) = set(pool.map(send, range(16)))
    assert finished(server.client, audit_id)["attempts"] == 1
    assert len(server.client.get("/v1/audits?name=idempotent").json()["items"]) == 1
    other = server.client.post(
        "/v1/audits", json=inline(301, name="idempotent"), headers={"Idempotency-Key": "build 7"}
    )
    assert (other.status_code, other.json()["errors"][0]["field"]) == (422, "Idempotency-Key")


def test_a_claim_s_curve(server):
    curve = server.client.post("/v1/claims/curve", json={"type": "dp", "epsilon": math.log(2)}).json()
    beta = dict(zip(curve["alpha"], curve["beta"], strict=True))
    assert [beta[0], beta[0.25], beta[0.5], beta[1]] == pytest.approx([1, 0.5, 0.25, 0])
    assert curve["claim"]["delta"] == 0
    refusal = server.client.post("/v1/claims/curve", json={"type": "dp", "epsilon": "1"})
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "claim.epsilon")
