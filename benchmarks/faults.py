"""The faults of `service_faults`. Each function breaks one part of a site, and returns once it is mended."""

import contextlib
import random
import time
from collections.abc import Callable
from typing import NamedTuple

import psutil
import psycopg
import redis

LEASE_SECONDS = 4
TIME_LIMIT_SECONDS = 2


class Fault(NamedTuple):
    name: str
    weight: float
    """How often it is drawn. Restarting a Python process takes seconds of CPU, so those faults are rarer."""
    parts: tuple[str, ...]
    """The parts of the site that it may strike."""
    strike: Callable


def start(process):
    """As a supervisor would: a server or worker that starts while its database is down exits, and says so."""
    while True:
        try:
            return process.start()
        except RuntimeError:
            process.kill()
            if "Cannot open the database" not in process.log_since_start():
                raise
            time.sleep(1)


def outage():
    """Some are shorter than the time limits and the lease, and some longer."""
    time.sleep(random.uniform(0.3, LEASE_SECONDS + 1.5))


def kill(process):
    process.kill()
    start(process)


def terminate(process):
    status = process.stop()
    assert status == 0, f"{process.log_path} exited with {status} on SIGTERM"
    start(process)


def freeze(process):
    with process.frozen():
        outage()


def take_down(process):
    process.kill()
    outage()
    process.start()


def kill_child(worker):
    """Kills the child that last started a job."""
    children = {child.pid: child for child in worker.children()}
    started = [event["pid"] for event in worker.events("audit started") if event["pid"] in children]
    with contextlib.suppress(psutil.NoSuchProcess):
        if children:
            children[started[-1] if started else min(children)].kill()


def kill_further_process(server):
    while not (processes := server.further_processes()):
        time.sleep(0.2)
    with contextlib.suppress(psutil.NoSuchProcess):
        processes[0].kill()


def crash(postgres):
    postgres.crash()
    time.sleep(random.uniform(0, 1.5))
    postgres.start()


def cut_connections(postgres):
    others = "backend_type = 'client backend' AND pid <> pg_backend_pid()"
    with psycopg.connect(postgres.url) as connection:
        connection.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")


def flush(broker):
    with redis.Redis.from_url(broker.url) as client:
        client.flushall()


def refuse(receiver):
    receiver.status = 503
    outage()
    receiver.status = 200


def hold(mechanism):
    mechanism.release.clear()
    outage()
    mechanism.release.set()


WORKERS, APIS = ("worker 1", "worker 2"), ("api 1", "api 2")
FAULTS = [
    Fault("kill -9 of a worker", 1.5, WORKERS, kill),
    Fault("SIGTERM to a worker", 1, WORKERS, terminate),
    Fault("kill -9 of a worker's child", 17, WORKERS, kill_child),
    Fault("worker frozen", 11, WORKERS, freeze),
    Fault("kill -9 of a server", 1, APIS, kill),
    Fault("SIGTERM to a server", 0.5, APIS, terminate),
    Fault("kill -9 of a server's second process", 0.5, ("api 2",), kill_further_process),
    Fault("server frozen", 8, APIS, freeze),
    Fault("Redis restarted empty", 6, ("redis",), kill),
    Fault("Redis flushed", 5, ("redis",), flush),
    Fault("Redis down", 4, ("redis",), take_down),
    Fault("Redis stalled", 5, ("redis",), freeze),
    Fault("Postgres crashed", 4, ("postgres",), crash),
    Fault("Postgres stalled", 7, ("postgres",), freeze),
    Fault("Postgres's connections cut", 6, ("postgres",), cut_connections),
    Fault("S3 stalled", 8, ("s3",), freeze),
    Fault("mechanism stalled", 5, ("mechanism",), hold),
    Fault("webhook receiver refusing", 5, ("receiver",), refuse),
]
