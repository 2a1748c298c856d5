"""1,000 clients wait on one API process, half by long poll and half by events, while others submit."""

import asyncio
import json
import statistics
import sys
import time

import psutil

from benchmarks.deployment import embedded, production
from benchmarks.measure import print_table
from tests.crowds import Connection, start_waiters
from tests.jobs import HeldMechanism, inline, submit

WAITERS, AUDITS, SUBMISSIONS, IDLE_SECONDS = 1000, 100, 20, 3
DEPLOYMENTS = {"embedded": lambda **s: embedded(**s), "postgres": lambda **s: production(1, **s)}


async def submission_ms(server, key):
    connection, body, times = await Connection.to(server, key), json.dumps(inline()).encode(), []
    for _ in range(SUBMISSIONS):
        start = time.perf_counter()
        assert (await connection.call("POST", "/v1/audits", body)).status == 202
        times.append(1000 * (time.perf_counter() - start))
        await asyncio.sleep(0.13)
    connection.close()
    return statistics.median(times), max(times)


async def crowd(server, key, mechanism, ids):
    alone = await submission_ms(server, key)
    waiters = await start_waiters(server, key, ids)
    await asyncio.sleep(2)
    process = psutil.Process(server.process.pid)
    process.cpu_percent()
    await asyncio.sleep(IDLE_SECONDS)
    busy = process.cpu_percent()
    crowded = await submission_ms(server, key)
    mechanism.release.set()
    audits = await asyncio.gather(*waiters)
    served = sum(
        audit["id"] == i and audit["status"] == "succeeded" for audit, i in zip(audits, ids, strict=True)
    )
    return served, busy, *alone, *crowded


def measure(name):
    with DEPLOYMENTS[name](allowed_hosts="127.0.0.1") as site, HeldMechanism() as mechanism:
        key = site.api.create_key()
        client = site.api.client_for(key)
        ids = [submit(client, mechanism.request()) for _ in range(AUDITS)] * (WAITERS // AUDITS)
        return name, *asyncio.run(crowd(site.api, key, mechanism, ids))


def main():
    submissions = ["Submission alone, ms", "Slowest", "Among the waiters, ms", "Slowest"]
    print_table(
        f"{WAITERS} clients with keys, waiting for {AUDITS} audits",
        ["Deployment", "Got their result", "API's CPU while they wait, %", *submissions],
        map(measure, sys.argv[1:] or DEPLOYMENTS),
    )


if __name__ == "__main__":
    main()
