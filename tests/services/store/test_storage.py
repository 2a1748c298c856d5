"""S3 as operators configure it, and as it fails. Every client has explicit keys and a loopback endpoint."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from fdp_services.errors import SetupError, UnavailableError
from fdp_services.settings import ServiceSettings
from fdp_services.store.storage import SampleStorage, StorageRefusedError
from tests.certificates import Authority, behind_tls
from tests.servers import free_port

KEYS = {"access_key_id": "test", "secret_access_key": "test", "region": "us-east-1"}


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.paths.append(self.path)
        self.server.answering.wait()
        status, code = self.server.reply
        body = f"<Error><Code>{code}</Code><StringToSign>hunter2</StringToSign></Error>".encode() * bool(code)
        self.send_response(status)
        self.send_header("ETag", '"1"')
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_PUT = do_DELETE = answer

    def log_message(self, *_):
        pass


@pytest.fixture
def s3(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.reply, server.paths, server.answering = (200, ""), [], threading.Event()
        server.url, server.handle_error = f"http://127.0.0.1:{server.server_port}", lambda *_: None
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.answering.set()
        server.shutdown()


def storage(seconds=30, **options):
    fields = {"storage_url": "s3://bucket/some%20prefix/", "storage_options": KEYS | options}
    return SampleStorage(ServiceSettings(**fields, storage_seconds=seconds, workers=1))


@pytest.mark.parametrize("variable", ["AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"])
def test_an_http_endpoint_works_from_any_variable(s3, monkeypatch, variable):
    monkeypatch.setenv(variable, s3.url)
    storage().check()
    assert [path.rpartition("/")[0] for path in s3.paths] == ["/bucket/some%20prefix"] * 2


@pytest.mark.parametrize("option", ["endpoint", "endpoint_url", "aws_endpoint", "AWS_ENDPOINT_URL_S3"])
@pytest.mark.parametrize("more", [{}, {"allow_http": "true"}, {"AWS_ALLOW_HTTP": "true", "timeout": "20s"}])
def test_an_http_endpoint_works_from_any_option_and_overrides_the_variables(s3, monkeypatch, option, more):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"{s3.url}/another")
    storage(**{option: s3.url}, **more).check()
    assert s3.paths[0].startswith("/bucket/")


@pytest.mark.parametrize(
    "options",
    [{"endpoint": "127.0.0.1:9"}, {"allow_http": "false"}, {"regoin": "x"}, {"timeout": "soon"}],
    ids=str,
)
def test_a_bad_option_is_refused_at_the_start(s3, options):
    with pytest.raises(SetupError, match="FDP_STORAGE_OPTIONS"):
        storage(**{"endpoint": s3.url} | options)


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        ((403, "AccessDenied"), "403 AccessDenied. Check the credentials"),
        ((404, "NoSuchBucket"), "404 NoSuchBucket. Create the bucket"),
        ((400, "ExpiredToken"), "400 ExpiredToken"),
        ((301, "PermanentRedirect"), "region"),
    ],
)
def test_a_refusal_is_not_called_an_outage_and_is_logged_once(s3, caplog, reply, said):
    s3.reply, bucket = reply, storage(endpoint=s3.url)
    for check in (bucket.check, bucket.check, bucket.check_reading):
        with pytest.raises(StorageRefusedError, match=said):
            check()
    assert [(record.message, said in record.cause) for record in caplog.records] == [
        ("writing samples failed", True),
        ("reading samples failed", True),
    ]
    assert "hunter2" not in str([vars(record) for record in caplog.records])


def test_an_outage_is_logged_with_its_cause(s3, caplog):
    with pytest.raises(UnavailableError, match="cannot be reached"):
        storage(endpoint=f"http://127.0.0.1:{free_port()}").check()
    assert "Connection refused" in caplog.records[0].cause


def test_a_silent_store_times_out_and_then_gets_one_call_at_a_time(s3, caplog):
    bucket = storage(2, endpoint=s3.url)
    s3.answering.clear()
    with pytest.raises(UnavailableError):
        bucket.check()
    assert "TimedOut" in caplog.records[0].cause
    with ThreadPoolExecutor(10) as pool:
        errors = [future.exception() for future in [pool.submit(bucket.check) for _ in range(10)]]
    assert {type(error) for error in errors} == {UnavailableError}
    assert len(s3.paths) <= 3
    s3.answering.set()
    bucket.check()
    with ThreadPoolExecutor(4) as pool:
        assert not any(future.exception() for future in [pool.submit(bucket.check) for _ in range(4)])


def test_a_private_authority_is_trusted_once_it_is_named(s3, tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    with behind_tls(s3.server_port, authority.server_context("127.0.0.1")) as relay:
        with pytest.raises(StorageRefusedError, match="FDP_CA_FILE"):
            storage(endpoint=f"https://127.0.0.1:{relay.port}").check()
        monkeypatch.setenv("FDP_CA_FILE", str(authority.path))
        storage(endpoint=f"https://127.0.0.1:{relay.port}").check()
    assert len(s3.paths) == 2
