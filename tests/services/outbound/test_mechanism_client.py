import base64
import gzip
import itertools
import logging
import math
import threading
import time
import traceback
from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from fdp_engine import MechanismError, OneSidedFailureError, ReplayError, Settings, parse_claim
from fdp_services.outbound.addresses import AddressPolicy, ForbiddenAddressError
from fdp_services.outbound.mechanism import (
    MechanismLimitError,
    MechanismLimits,
    MechanismSource,
    audit_source,
    endpoint,
)
from fdp_services.outbound.mechanism.caching import CacheGuard
from fdp_services.outbound.mechanism.sampler import HttpSampler
from tests.services.outbound.endpoints import LOOPBACK, Reply

PAIR = {"d": 0, "d_prime": 1}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(endpoint, "_FIRST_PAUSE", 0.001)


def source(url="http://a.test/", **fields):
    return MechanismSource(**{"type": "mechanism", "url": url, "pairs": [PAIR], "samples": 800} | fields)


def audit(url, epsilon=1.0, *, method="exact", limits=None, progress=None, **fields):
    claim, settings = (
        parse_claim({"type": "dp", "epsilon": epsilon}),
        Settings(method=method, gamma=1e-6, seed=1),
    )
    limits = MechanismLimits(**limits or {})
    return audit_source(
        source(url, **fields), claim, settings, policy=LOOPBACK, limits=limits, progress=progress
    )


def sample(url, n, datasets=(0, 1), **fields):
    asked = source(url, **fields)
    with closing(
        HttpSampler(asked, endpoint.Endpoint(asked, LOOPBACK, MechanismLimits()), lambda _: None, 1)
    ) as run:
        return run(datasets, n)


def laplace(request):
    """The mechanism at ε = 1. Each call has its own stream of noise."""
    noise = np.random.default_rng(request.number).laplace(size=request.json["n"])
    return {"outputs": (request.json["input"] + noise).tolist()}


def test_verdicts_and_the_form_of_calls(serve):
    server, seen = serve(laplace), []
    result = audit(
        server.url, params={"k": 1}, headers={"X-Key": "abc"}, progress=lambda *step: seen.append(step)
    )
    assert (result.verdict, result.samples.d, result.warnings) == ("no_violation", 800, [])
    assert server.requests[0].json | {"input": 0} == {"input": 0, "n": 100, "params": {"k": 1}}
    assert {request.headers["x-key"] for request in server.requests} == {"abc"}
    fractions = [fraction for _, fraction in seen]
    assert fractions == sorted(fractions)
    assert audit(server.url, 0.2, samples=4000).verdict == "violation"


def test_sequential_stops_calling_at_the_first_proof(serve):
    server = serve(laplace)
    result = audit(server.url, 0.1, method="sequential", samples=100_000)
    assert result.verdict == "violation"
    assert sum(request.json["n"] for request in server.requests) == 2 * result.samples.d < 10_000


def test_the_single_protocol(serve):
    server = serve(lambda request: {"id": request.number, "a/b": [None, {"~": request.json["rows"]}]})
    outputs = sample(
        server.url, 3, [{"rows": [1]}, {"rows": None}], protocol="single", output_pointer="/a~1b/1/~0"
    )
    assert outputs == [[[1]] * 3, [None] * 3]


def test_any_output_survives_the_trip(serve):
    body = b'{"outputs": [NaN, -Infinity, null, 9007199254740993, 5e-324, "a", [true], {"k": 1}]}'
    server = serve(lambda request: Reply(gzip.compress(body), headers={"Content-Encoding": "gzip"}))
    expected = [math.nan, -math.inf, None, 2**53 + 1, 5e-324, "a", [True], {"k": 1}]
    assert repr(sample(server.url, 8)[0]) == repr(expected)


def test_calls_are_interleaved_on_a_kept_connection(serve):
    server = serve(laplace)
    sample(server.url, 200, batch_size=10, concurrency=1)
    order = [request.json["input"] for request in server.requests]
    assert {tuple(order[at : at + 2]) for at in range(0, 40, 2)} == {(0, 1), (1, 0)}
    assert len({request.client_port for request in server.requests}) < 5


def test_calls_run_concurrently(serve):
    everyone = threading.Barrier(8, timeout=60)
    assert sorted(
        sample(serve(lambda request: everyone.wait()).url, 8, [0], protocol="single", concurrency=8)[0]
    ) == [*range(8)]


def test_a_slow_reply_keeps_its_place(serve):
    others_done = threading.Event()

    def answer(request):
        if request.json["n"] == 3:
            assert others_done.wait(60)
            time.sleep(0.05)
        others_done.set()
        return {"outputs": [request.json["n"]] * request.json["n"]}

    assert sample(serve(answer).url, 5, [0], batch_size=3) == [[3, 3, 3, 2, 2]]


def test_short_batches_are_made_up(serve):
    server = serve(lambda request: {"outputs": laplace(request)["outputs"][:7]})
    assert [len(set(side)) for side in sample(server.url, 100)] == [100, 100]


def test_the_rate_limit_holds(serve):
    server, start = serve(lambda request: 1), time.monotonic()
    sample(server.url, 10, protocol="single", concurrency=8, max_requests_per_second=50)
    assert all(request.time - start >= request.number / 50 for request in server.requests)


def test_retry_after_is_honoured(serve):
    server = serve(lambda request: 1 if request.number else Reply(status=429, headers={"Retry-After": "0.3"}))
    assert sample(server.url, 2, protocol="single", concurrency=1) == [[1, 1], [1, 1]]
    assert server.requests[1].time - server.requests[0].time >= 0.3


@pytest.mark.parametrize("failure", [Reply(status=503), Reply(status=429), Reply(status=0)])
def test_retries_are_reported(serve, failure):
    result = audit(serve(lambda request: failure if request.number % 5 == 1 else laplace(request)).url)
    (warning,) = result.warnings
    assert (result.verdict, result.samples.d) == ("no_violation", 800)
    assert "Calls failed and were retried" in warning


@pytest.mark.parametrize(
    ("fault", "warning"),
    [
        (lambda request: Reply(status=500), "failed more often"),
        (lambda request: {"outputs": [0.5]}, "short more often"),
    ],
)
def test_lopsided_calls_are_reported(serve, fault, warning):
    turns = itertools.count()
    server = serve(lambda request: (fault if request.json["input"] and next(turns) % 2 else laplace)(request))
    result = audit(server.url, batch_size=20, concurrency=1)
    assert f"{warning} on the dataset 1 than" in result.warnings[-1]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (Reply(b"<html>Sign in</html>"), "not JSON: <html>Sign in"),
        (Reply(b""), "it is empty"),
        (Reply({"result": 1}), '"protocol": "single"'),
        (Reply({"outputs": "123"}), "not of the form"),
        (Reply({"outputs": []}), "asked for 100 outputs and gave 0"),
        (Reply({"outputs": [1] * 101}), "gave 101"),
        (Reply(b'{"outputs": ' + b"[" * 99 + b"]" * 99 + b"}"), "nests"),
        (Reply({"outputs": [[0] * 5000] * 2}), "limit is 4,096"),
        (Reply({"detail": "who are you?"}, 401), "HTTP 401 Unauthorized: .*who are you"),
        (Reply(status=500), "HTTP 500"),
        (Reply(status=429), "max_requests_per_second"),
        (Reply(status=503, headers={"Retry-After": "86400"}), "too long to wait"),
        (Reply(status=0), "connection broke"),
        (Reply(b"zz", headers={"Content-Encoding": "gzip"}), "does not inflate"),
        (Reply(b" " * 100_001), "larger than the limit"),
        (Reply(gzip.compress(b" " * 10**7), headers={"Content-Encoding": "gzip"}), "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nonsense_is_a_failure_with_its_cause(serve, reply, cause):
    server = serve(lambda request: reply)
    with pytest.raises(MechanismError, match=cause) as caught:
        audit(server.url, limits={"max_reply_bytes": 100_000})
    assert caught.value.code == "mechanism_failed"
    assert len(server.requests) < 25


def test_a_missing_pointer_is_a_failure(serve):
    with pytest.raises(MechanismError, match=r"nothing at output_pointer '/count': .*total"):
        audit(serve(lambda request: {"total": 1}).url, protocol="single", output_pointer="/count")


def test_a_mechanism_that_is_down(serve):
    server = serve(laplace)
    server.shutdown()
    server.server_close()
    with pytest.raises(MechanismError, match="could not connect"):
        audit(server.url)


def test_a_reply_that_trickles_times_out(serve):
    def trickle():
        while True:
            time.sleep(0.01)
            yield b" "

    with pytest.raises(MechanismError, match=r"timeout of 0\.1 s"):
        audit(serve(lambda request: Reply(trickle())).url, timeout=0.1, retries=1)


def test_a_forbidden_address_is_not_called(serve):
    server = serve(laplace)
    with pytest.raises(ForbiddenAddressError):
        audit_source(source(server.url), None, Settings(), policy=AddressPolicy())
    assert server.requests == []


@pytest.mark.parametrize("every", [1, 3])
def test_failing_on_one_dataset_is_a_leak(serve, every):
    turns = itertools.count()
    server = serve(
        lambda r: Reply(status=400) if r.json["input"] and next(turns) % every == 0 else laplace(r)
    )
    with pytest.raises(OneSidedFailureError, match=r"fails on the dataset 1 but answers on 0.*itself a leak"):
        audit(server.url)


def test_going_down_midway_is_not_blamed_on_a_dataset(serve):
    with pytest.raises(MechanismError) as caught:
        audit(serve(lambda request: laplace(request) if request.number < 5 else Reply(status=500)).url)
    assert caught.value.code == "mechanism_failed"


def test_a_crash_on_a_listed_pair_fails_the_audit_whatever_the_other_pairs_show(serve):
    server = serve(lambda request: Reply(status=422) if request.json["input"] is None else laplace(request))
    with pytest.raises(OneSidedFailureError, match="fails on the dataset null"):
        audit(server.url, pairs=[PAIR, {"d": 0, "d_prime": None}])


def test_the_search_goes_on_without_a_generated_dataset_that_fails(serve):
    def answer(request):
        dataset, noise = request.json["input"], np.random.default_rng().laplace(size=request.json["n"])
        return Reply(status=422) if None in dataset else {"outputs": (sum(dataset) + noise).tolist()}

    neighbours = {"relation": "replace_record", "base": [0], "records": [None, 1, 9]}
    result = audit(serve(answer).url, pairs=None, neighbours=neighbours)
    assert result.verdict == "violation"
    assert "fails on the dataset [null]" in result.warnings[0]


def test_the_status_moves_with_each_reply(serve):
    def slowly(request):
        time.sleep(0.3 * (request.number < 4))
        return laplace(request)

    statuses, asked = [], source(serve(slowly).url, samples=800, batch_size=10, concurrency=1)
    audit_source(asked, None, Settings(), policy=LOOPBACK, on_status=statuses.append)
    runs = [status.runs for status in statuses]
    assert runs == sorted(runs)
    assert runs[-1] == statuses[-1].planned_runs == 800
    assert any(0 < count < 100 for count in runs)


@pytest.mark.parametrize("method", ["exact", "sequential"])
@pytest.mark.parametrize("batch_size", [7, 100_000])
def test_a_fixed_seed_is_a_replay(serve, method, batch_size):
    def answer(request):
        return {
            "outputs": (
                request.json["input"] + np.random.default_rng(0).laplace(size=request.json["n"])
            ).tolist()
        }

    with pytest.raises(ReplayError):
        audit(serve(answer).url, method=method, batch_size=batch_size)


def test_a_cache_that_expires_is_a_replay(serve):
    server = serve(lambda request: np.random.default_rng(request.number // 50).laplace(request.json))
    with pytest.raises(ReplayError, match="many calls in a row"):
        audit(server.url, protocol="single")


@pytest.mark.parametrize("chances", [[1], [0.5, 0.5], [0.999, 0.001], [0.9] + [0.001] * 100])
def test_independent_repeats_are_no_cache(chances):
    rng = np.random.default_rng(0)
    for _ in range(10):
        guard = CacheGuard()
        for n in (1, 10, 100, 5000):
            guard.check(rng.choice(len(chances), n, p=chances).tolist())


def test_no_noise_is_a_violation(serve):
    assert (
        audit(serve(lambda request: {"outputs": [request.json["input"]] * request.json["n"]}).url).verdict
        == "violation"
    )


def test_cancellation_does_not_wait_for_a_reply(serve):
    class CancelledError(Exception):
        pass

    def progress(stage, fraction):
        if server.requests:
            raise CancelledError

    release, replied = threading.Event(), []
    server = serve(lambda request: replied.append(release.wait(60)))
    with pytest.raises(CancelledError):
        audit(server.url, timeout=600, progress=progress)
    assert replied == []
    release.set()


@pytest.mark.parametrize(
    ("limits", "cause"),
    [({"max_seconds": 1e-9}, "longer"), ({"max_calls": 5}, "calls"), ({"max_total_bytes": 999}, "bytes")],
)
def test_caps_end_the_audit(serve, limits, cause):
    with pytest.raises(MechanismError, match=cause) as caught:
        audit(serve(laplace).url, limits=limits)
    assert caught.value.code == "mechanism_limit_reached"


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"samples": 10**8}, "samples"),
        ({"samples": 10**7, "protocol": "single"}, "samples"),
        ({"concurrency": 65}, "concurrency"),
    ],
)
def test_a_plan_beyond_the_limits_is_refused_at_once(fields, field):
    with pytest.raises(MechanismLimitError) as caught:
        MechanismLimits().check(source(**fields))
    assert caught.value.field == field


def test_a_rate_too_low_to_finish_is_refused_unless_the_audit_may_stop_early(serve):
    server, fields = serve(laplace), {"samples": 10**7, "batch_size": 10, "max_requests_per_second": 50}
    with pytest.raises(MechanismLimitError, match="FDP_MAX_MECHANISM_SECONDS"):
        audit(server.url, 0.1, **fields)
    assert not server.requests
    assert audit(server.url, 0.1, method="sequential", **fields).verdict == "violation"


SECRETS = ["hunter2/+x", "tok-0123456789", "key-abcdefghij", base64.b64encode(b"me:hunter2/+x").decode()]


@pytest.mark.parametrize(
    "echo",
    [
        lambda request, said: Reply(said.encode(), 401),
        lambda request, said: Reply({"said": said}, 500, {"Location": said}),
        lambda request, said: Reply(f"unknown key {SECRETS[2][2:12]}…".encode()),
        lambda request, said: Reply(status=302, headers={"Location": said}),
        lambda request, said: Reply(headers={"Bad header": said}),
        lambda request, said: {"outputs": [{SECRETS[1 + request.json["input"]]: said}] * request.json["n"]},
    ],
)
def test_secrets_show_nowhere_even_if_echoed(serve, caplog, echo):
    caplog.set_level(logging.DEBUG)
    server = serve(
        lambda r: echo(r, f"{r.path} {r.headers['x-key']} {r.headers['authorization']} {SECRETS[0]}")
    )
    url = server.url.replace("//", "//me:hunter2%2F+x@") + f"?token={SECRETS[1]}"
    asked = source(url, headers={"X-Key": SECRETS[2]})
    try:
        outcome = audit(url, headers=asked.headers).model_dump_json()
    except MechanismError as error:
        outcome = "".join(traceback.format_exception(error))
    shown = f"{outcome} {caplog.text} {asked!r} {asked.redacted()}"
    assert server.requests[0].headers["authorization"] == f"Basic {SECRETS[3]}"
    assert [secret for secret in SECRETS if secret[2:10] in shown] == []
    assert MechanismSource.model_validate(asked.model_dump(mode="json")) == asked


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pairs": None}, "either pairs"),
        ({"neighbours": {"relation": "one_query", "base": [1]}}, "either pairs"),
        ({"output_pointer": "/a"}, "single"),
        ({"protocol": "single", "output_pointer": "a.b"}, "JSON Pointer"),
        ({"protocol": "single", "params": {"a": 1}}, "dataset alone"),
        ({"headers": {"X-Key": "a\r\nHost: b"}}, "one line"),
        ({"headers": {"Host": "b.test"}}, "set by the auditor"),
        ({"headers": {"X Key:": "a"}}, "name"),
    ],
)
def test_a_source_that_makes_no_sense_is_refused(fields, message):
    with pytest.raises(ValidationError, match=message):
        source(**fields)
