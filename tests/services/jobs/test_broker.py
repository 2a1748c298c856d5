"""Both of the broker's clients reach the same Redis in the same way."""

import contextlib
import logging

import pytest
import redis
from hypothesis import given, settings
from hypothesis import strategies as st
from kombu.exceptions import OperationalError

from fdp_services.errors import SetupError
from fdp_services.jobs.broker import TASK, BrokerQueue, Roster, create_celery, queue_name
from fdp_services.jobs.redis_url import parse_redis_url
from fdp_services.settings import ServiceSettings
from tests.backends import Redis
from tests.certificates import Authority, behind_tls
from tests.servers import free_port, wait_until

PASSWORD = "hunter2;x+y"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis"), PASSWORD) as server:
        yield server


def settings_for(url):
    return ServiceSettings(broker_url=url, database_url="postgresql://127.0.0.1/unused", workers=1)


def clients_that_get_through(url):
    through = []
    with contextlib.suppress(OperationalError), create_celery(settings_for(url)) as app:
        app.conf.broker_transport_options["max_retries"] = 0
        with app.connection_for_write() as connection:
            app.send_task(TASK, ("samples",), queue="unread", connection=connection)
        through.append("celery")
    with contextlib.suppress(redis.RedisError):
        Roster(settings_for(url)).workers()
        through.append("roster")
    return through


@pytest.mark.parametrize(
    ("issued_to", "trusted_by", "query", "connects"),
    [
        ("127.0.0.1", None, "", False),
        ("127.0.0.1", None, "ssl_cert_reqs=CERT_REQUIRED", False),
        ("other.test", "variable", "", False),
        ("other.test", "url", "ssl_cert_reqs=required", False),
        ("127.0.0.1", "variable", "", True),
        ("127.0.0.1", "url", "ssl_cert_reqs=CERT_REQUIRED", True),
        ("other.test", "url", "ssl_check_hostname=false", True),
        ("other.test", None, "ssl_cert_reqs=CERT_NONE", True),
        ("other.test", None, "ssl_cert_reqs=none", True),
    ],
)
def test_the_password_goes_only_to_a_verified_server(
    server, tmp_path, monkeypatch, issued_to, trusted_by, query, connects
):
    authority = Authority(tmp_path)
    if trusted_by == "variable":
        monkeypatch.setenv("FDP_CA_FILE", str(authority.path))
    query += f"&ssl_ca_certs={authority.path}" * (trusted_by == "url")
    with behind_tls(server.port, authority.server_context(issued_to)) as relay:
        url = f"rediss://:{PASSWORD}@127.0.0.1:{relay.port}/0?{query}"
        assert clients_that_get_through(url) == ["celery", "roster"] * connects
        assert (PASSWORD.encode() in relay.received) == connects
        if not connects:
            with pytest.raises(SetupError, match=r"FDP_CA_FILE.*ssl_cert_reqs=none"):
                Roster(settings_for(url)).check_setup()


def test_celerys_own_variables_do_not_redirect_the_queue(server, monkeypatch, caplog):
    for name in ("CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL", "CELERY_RESULT_BACKEND"):
        monkeypatch.setenv(name, f"redis://127.0.0.1:{free_port()}/0")
    assert clients_that_get_through(server.url) == ["celery", "roster"]
    assert "CELERY_BROKER_URL is ignored" in caplog.text


def test_only_the_missing_wake_ups_are_sent(server):
    url = server.url.removesuffix("0") + "3"
    queue, client = BrokerQueue(settings_for(url)), redis.Redis.from_url(url)
    queue.start(print)
    for due in (2, 2, 5):
        queue.top_up({"samples": due})
        wait_until(lambda due=due: client.llen(queue_name("samples")) >= due)
    queue.wake("mechanisms")
    wait_until(lambda: client.llen(queue_name("mechanisms")))
    queue.stop()
    assert client.llen(queue_name("samples")) == 5


@pytest.mark.parametrize(
    ("login", "database", "remedy"),
    [(":wrong-word@", 0, "Correct the password"), ("", 0, "the password"), (f":{PASSWORD}@", 99, "lower")],
)
def test_a_refusal_is_named_with_its_remedy(server, caplog, login, database, remedy):
    chosen = settings_for(f"redis://{login}127.0.0.1:{server.port}/{database}")
    with pytest.raises(SetupError, match=remedy) as refusal:
        Roster(chosen).check_setup()
    with caplog.at_level(logging.WARNING):
        assert BrokerQueue(chosen).workers() is None
    assert remedy in caplog.records[-1].cause
    assert "wrong-word" not in str(refusal.value)


def test_a_redis_that_is_down_does_not_keep_a_worker_from_starting():
    Roster(settings_for(f"redis://127.0.0.1:{free_port()}/0")).check_setup()


@pytest.mark.parametrize(
    "url",
    [
        "redis://:x?hunter2@127.0.0.1:6379/0",
        "redis://:12?hunter2=y@127.0.0.1:6379/0",
        "redis://:12#hunter2@127.0.0.1:6379/0",
        "redis://:hunter2@127.0.0.1/0;redis://127.0.0.2/0",
        "redis://:hunter2@127.0.0.1/0?ssl_cert_reqs=required",
        "rediss://:hunter2@127.0.0.1/0?ssl_cert_reqs=CERT_REQUIERD",
        "rediss://:hunter2@127.0.0.1/0?ssl_ca_certs=/no/such/file",
        "rediss://127.0.0.1/0?hunter2=1",
    ],
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(SetupError, match="FDP_BROKER_URL") as refusal:
        parse_redis_url(url)
    assert "hunter2" not in str(refusal.value)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.text("ab;+:@=&!$,'*", min_size=1))
def test_both_clients_read_the_same_password(password):
    chosen = settings_for(f"redis://user:{password}@127.0.0.1:7000/2")
    connection = create_celery(chosen).connection_for_write()
    keywords = Roster(chosen).redis.get_connection_kwargs()
    assert (connection.password, connection.port, connection.virtual_host) == (password, 7000, "2")
    assert (keywords["password"], keywords["port"], keywords["db"]) == (password, 7000, 2)
