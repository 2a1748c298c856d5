"""300 jobs on Postgres, Redis and two Celery workers, through 40 faults. Each must finish exactly once."""

import collections
import contextlib
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import psycopg

from benchmarks.deployment import production, slow_mechanism
from benchmarks.measure import against, print_table
from tests.jobs import finished, inline
from tests.servers import wait_until

JOBS, ROUNDS, LEASE = 300, 5, 4
# Faults come so fast that one job may well meet more than the default three.
SETTINGS = {"workers": 2, "lease_seconds": LEASE, "sweep_seconds": 0.5, "retry_seconds": 0.2}
SETTINGS |= {"max_attempts": 10, "drain_seconds": 0.2}

# The database itself notes every write to a finished audit, whatever the service believes.
LEDGER = """
CREATE TABLE ledger (audit_id uuid);
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN INSERT INTO ledger VALUES (NEW.id); RETURN NULL; END $$;
CREATE TRIGGER note AFTER UPDATE ON audits
    FOR EACH ROW WHEN (NEW.finished_at IS NOT NULL OR OLD.finished_at IS NOT NULL) EXECUTE FUNCTION note();
"""


def restart(process, end, downtime=0.0):
    end()
    time.sleep(downtime)
    process.start()


def kill_child(worker):
    """Kills the child that last started a job."""
    children = {child.pid: child for child in worker.children()}
    started = [event["pid"] for event in worker.events("audit started") if event["pid"] in children]
    with contextlib.suppress(psutil.NoSuchProcess):
        children[started[-1] if started else min(children)].kill()


def freeze(worker):
    worker.signal_all(signal.SIGSTOP)
    time.sleep(LEASE + 1.5)
    worker.signal_all(signal.SIGCONT)


FAULTS = {
    "kill -9 of a worker": lambda site, worker: restart(worker, worker.kill),
    "kill -9 of a pool child": lambda site, worker: kill_child(worker),
    "kill -9 of the API": lambda site, worker: restart(site.api, site.api.kill),
    "worker frozen past its lease": lambda site, worker: freeze(worker),
    "SIGTERM to a worker": lambda site, worker: restart(worker, worker.stop),
    "Redis restarted empty": lambda site, worker: restart(site.redis, site.redis.kill),
    "Redis down for 2 s": lambda site, worker: restart(site.redis, site.redis.kill, 2),
    "Postgres crashed and restarted": lambda site, worker: restart(site.postgres, site.postgres.crash, 1),
}


def submit_until_accepted(client, number, request):
    def accepted():
        with contextlib.suppress(httpx.TransportError):
            reply = client.post("/v1/audits", json=request, headers={"Idempotency-Key": str(number)})
            return reply.status_code != 503 and reply.raise_for_status().json()["id"]

    return wait_until(accepted, timeout=300)


def main():
    rng = random.Random(0)
    faults = [name for _ in range(ROUNDS) for name in rng.sample(list(FAULTS), len(FAULTS))]
    with production(2, **SETTINGS) as site, slow_mechanism(0.2) as slow, ThreadPoolExecutor(4) as pool:
        url, client = site.api.settings["database_url"], site.api.client
        with psycopg.connect(url) as database:
            database.execute(LEDGER)

        def submit(number):
            time.sleep(0.3)
            return submit_until_accepted(client, number, slow if number % 2 else inline(20_000))

        start, submissions = time.perf_counter(), []
        for index, name in enumerate(faults):
            # Each fault meets jobs that are running, queued and being submitted.
            submissions += [pool.submit(submit, number) for number in range(index, JOBS, len(faults))]
            time.sleep(rng.uniform(0.4, 1.0))
            print(f"{index + 1}/{len(faults)} {name}", file=sys.stderr)
            FAULTS[name](site, rng.choice(site.workers))
        audits = [finished(client, submission.result()) for submission in submissions]
        seconds = time.perf_counter() - start
        with psycopg.connect(url) as database:
            finishes = collections.Counter(
                row[0] for row in database.execute("SELECT audit_id::text FROM ledger")
            )
            (stored,) = database.execute("SELECT count(*) FROM audits").fetchone()
        survivors = sum(worker.process.poll() is None for worker in site.workers)

    once = sum(audit["status"] == "succeeded" and finishes[audit["id"]] == 1 for audit in audits)
    attempts = [audit["attempts"] for audit in audits]
    met = once == stored == JOBS and survivors == 2
    print_table(
        f"{len(faults)} faults ({ROUNDS} each: {'; '.join(FAULTS)}) in {seconds:.0f} s",
        ["Stored", "Succeeded exactly once", "Started more than once", "Most attempts", "Target"],
        [
            (
                stored,
                once,
                sum(count > 1 for count in attempts),
                max(attempts),
                against(f"{JOBS} of {JOBS}", met),
            )
        ],
    )
    sys.exit(not met)


if __name__ == "__main__":
    main()
