"""Jobs on Postgres, Redis, S3, two servers and two workers, through 1,000 faults that overlap.

Every accepted job must finish exactly once, and its webhook must arrive. Each run begins on the released
version, and upgrades with jobs running and queued. A finished run is recorded, so `--resume` can carry on.
"""

import argparse
import collections
import contextlib
import json
import random
import shutil
import sys
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from datetime import UTC, datetime

import httpx
import psycopg
import standardwebhooks

from benchmarks.deployment import released_source
from benchmarks.faults import APIS, FAULTS, LEASE_SECONDS, TIME_LIMIT_SECONDS, WORKERS
from benchmarks.measure import OUTPUT, print_table
from tests.backends import S3, Postgres, Redis, create_database
from tests.jobs import HeldMechanism, finished, inline, running, submit
from tests.receivers import SECRET, receiving
from tests.servers import Server, Worker, fdp_audit, wait_until

RECORD = OUTPUT / "faults.jsonl"
AT_ONCE = 3
PAUSE_SECONDS = (0.1, 2.0)
CANCELLED_SHARE = 0.05
SETTINGS = {
    "workers": 2,
    "lease_seconds": LEASE_SECONDS,
    "database_seconds": TIME_LIMIT_SECONDS,
    "storage_seconds": TIME_LIMIT_SECONDS,
    "sweep_seconds": 0.5,
    "retry_seconds": 0.2,
    "drain_seconds": 0.2,
    "webhook_retry_seconds": 0.05,
    # Faults come so fast that one job may well meet more than the default three.
    "max_attempts": 10,
}

# The database itself notes every write to a finished audit, whatever the service believes.
LEDGER = """
CREATE TABLE ledger (audit_id uuid);
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN INSERT INTO ledger VALUES (NEW.id); RETURN NULL; END $$;
CREATE TRIGGER note AFTER UPDATE ON audits
    FOR EACH ROW WHEN (NEW.finished_at IS NOT NULL OR OLD.finished_at IS NOT NULL) EXECUTE FUNCTION note();
"""
OUTCOMES = """
SELECT id::text, audits.status, verdict, attempt, lane, deliveries.status,
       (SELECT count(*) FROM ledger WHERE ledger.audit_id = id)
FROM audits JOIN deliveries ON deliveries.audit_id = id
"""


class Site:
    """All the parts by name, and a client that behaves as a careful pipeline does."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.parts = {
            "postgres": stack.enter_context(Postgres(durable=True)),
            "redis": stack.enter_context(Redis(folder)),
            "s3": stack.enter_context(S3(folder)),
            "mechanism": stack.enter_context(HeldMechanism(seconds_a_call=0.2)),
            "receiver": stack.enter_context(receiving()),
        }
        self.database_url = create_database(self.parts["postgres"].url, migrated=False)
        self.settings = SETTINGS | self.parts["s3"].settings
        self.settings |= {"database_url": self.database_url, "broker_url": self.parts["redis"].url}

    def request(self, of_mechanism):
        webhook = self.parts["receiver"].webhook
        return self.parts["mechanism"].request(webhook=webhook) if of_mechanism else inline(webhook=webhook)

    def start_by_upgrading(self):
        """Returns the ids of the audits that the released version accepted."""
        source = released_source()
        fdp_audit("migrate", source=source, **self.settings).check_returncode()
        with psycopg.connect(self.database_url) as database:
            database.execute(LEDGER)
        with Server(self.folder / "released", source=source, **self.settings) as api:
            with Worker(api):
                ids = [submit(api.client, self.request(of_mechanism)) for of_mechanism in (False, True)]
                finished(api.client, ids[0])
                running(api.client, ids[1])
            ids += [submit(api.client, self.request(number % 2)) for number in range(10)]
            api.stop()
        fdp_audit("migrate", **self.settings).check_returncode()
        self.parts["mechanism"].release.set()
        for processes, name in enumerate(APIS, start=1):
            self.parts[name] = Server(self.folder / name, api_processes=processes, **self.settings)
        for name in WORKERS:
            self.parts[name] = Worker(self.parts[APIS[0]], name)
        for name in APIS + WORKERS:
            self.stack.enter_context(self.parts[name])
        return ids

    def call(self, path, expected, **keywords):
        """Posts to one server or the other until it gets an answer. Any but 503 must be an expected one."""
        while True:
            with contextlib.suppress(httpx.TransportError):
                reply = self.parts[random.choice(APIS)].client.post(path, timeout=10, **keywords)
                if reply.status_code != 503:
                    assert reply.status_code in expected, reply.text
                    return reply.json()
            time.sleep(0.5)

    def submit(self, number):
        """The audit's id, and whether its cancellation was asked for."""
        headers = {"Idempotency-Key": str(number)}
        audit_id = self.call("/v1/audits", [202], json=self.request(number % 2), headers=headers)["id"]
        if cancelling := random.random() < CANCELLED_SHARE:
            time.sleep(random.uniform(0, 1))
            self.call(f"/v1/audits/{audit_id}/cancel", [200, 409])
        return audit_id, cancelling

    def outcomes(self):
        with psycopg.connect(self.database_url) as database:
            return database.execute(OUTCOMES).fetchall()


def strike(site, faults, counts):
    """Inflicts the faults, each on a part that is whole, with a new job for each. Returns the submissions."""
    under_way, submissions = {}, []
    with ThreadPoolExecutor(AT_ONCE) as strikers, ThreadPoolExecutor(8) as submitters:
        while faults or under_way:
            for future in [future for future in under_way if future.done()]:
                future.result()
                del under_way[future]
            # Only the next few may jump the queue, or the slow faults would all be left to the end.
            whole = [(fault, part) for fault, part in faults[:20] if part not in under_way.values()]
            if not whole or len(under_way) == AT_ONCE:
                wait(under_way, return_when=FIRST_COMPLETED)
                continue
            fault, part = whole[0]
            faults.remove(whole[0])
            submissions.append(submitters.submit(site.submit, len(submissions)))
            time.sleep(random.uniform(*PAUSE_SECONDS))
            counts.update([fault.name, "faults"] + ["overlapping"] * any(not f.done() for f in under_way))
            print(f"{time.strftime('%T')} {len(faults)} to go: {fault.name} ({part})", file=sys.stderr)
            under_way[strikers.submit(fault.strike, site.parts[part])] = part
    return dict(submission.result() for submission in submissions)


def judge(site, cancelling, counts):
    """`cancelling` tells for each accepted audit whether it may end as cancelled."""
    with contextlib.suppress(TimeoutError):
        wait_until(lambda: time.sleep(1) or all(row[5] != "pending" for row in site.outcomes()), timeout=900)
    told = collections.defaultdict(set)
    for body, headers in site.parts["receiver"].accepted:
        # The library's own `verify` refuses a message older than five minutes.
        sent = datetime.fromtimestamp(int(headers["webhook-timestamp"]), UTC)
        signature = standardwebhooks.Webhook(SECRET).sign(headers["webhook-id"], sent, body.decode())
        assert headers["webhook-signature"] == signature
        message = json.loads(body)
        told[message["data"]["id"]].add(message["type"])
    counts["accepted"] = len(cancelling)
    for audit_id, status, verdict, attempts, lane, delivery, finishes in site.outcomes():
        right = verdict == "violation" or (status == "cancelled" and cancelling.get(audit_id, False))
        counts["stored"] += 1
        counts["finished once"] += audit_id in cancelling and right and finishes == 1
        counts["delivered"] += delivery == "delivered" and told[audit_id] == {f"audit.{status}"}
        counts["of mechanisms"] += lane == "mechanisms"
        counts["cancelled"] += status == "cancelled"
        counts["started again"] += attempts > 1
    counts["processes lost"] = sum(site.parts[name].process.poll() is not None for name in APIS + WORKERS)


def passed(counts):
    sizes = {counts[name] for name in ("accepted", "stored", "finished once", "delivered")}
    return len(sizes) == 1 and not counts["processes lost"]


def run(number, size):
    """One run's counts. Its logs are kept if it fails."""
    draw = random.Random(number)
    faults = draw.choices(FAULTS, [fault.weight for fault in FAULTS], k=size)
    folder, counts, start = (OUTPUT / f"faults-{number}").resolve(), collections.Counter(), time.monotonic()
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    with contextlib.ExitStack() as stack:
        site = Site(stack, folder)
        cancelling = dict.fromkeys(site.start_by_upgrading(), False)
        counts["from the release"] = len(cancelling)
        cancelling |= strike(site, [(fault, draw.choice(fault.parts)) for fault in faults], counts)
        judge(site, cancelling, counts)
    counts["seconds"] = round(time.monotonic() - start)
    if passed(counts):
        shutil.rmtree(folder)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--per-run", type=int, default=250)
    parser.add_argument("--resume", action="store_true", help=f"count the runs in {RECORD}")
    asked = parser.parse_args()
    OUTPUT.mkdir(exist_ok=True)
    lines = RECORD.read_text().splitlines() if asked.resume and RECORD.exists() else []
    runs = [collections.Counter(json.loads(line)) for line in lines]
    while (left := asked.faults - sum(counts["faults"] for counts in runs)) > 0:
        runs.append(run(len(runs), min(left, asked.per_run)))
        RECORD.write_text("".join(f"{json.dumps(counts)}\n" for counts in runs))

    total = sum(runs, collections.Counter())
    columns = [
        "faults",
        "overlapping",
        "accepted",
        "from the release",
        "of mechanisms",
        "cancelled",
        "stored",
    ]
    columns += ["finished once", "delivered", "started again", "processes lost", "seconds"]
    rows = [
        (name, *(counts[column] for column in columns)) for name, counts in [*enumerate(runs), ("all", total)]
    ]
    print_table("Jobs through faults", ["run", *columns], rows)
    print_table("The faults", ["Kind", "Count"], ((fault.name, total[fault.name]) for fault in FAULTS))
    sys.exit(not all(map(passed, runs)))


if __name__ == "__main__":
    main()
