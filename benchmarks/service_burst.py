"""A burst of 500 small audits on Postgres, Redis and two worker slots, while 50 clients poll."""

import asyncio
import json
import random
import time

import numpy as np

import fdp_engine
from benchmarks.deployment import production
from benchmarks.measure import against, best_times, print_table
from tests.crowds import Connection
from tests.jobs import finished, gaussians, inline, submit

JOBS, OUTPUTS, SUBMITTERS, POLLERS = 500, 1000, 8, 50


async def burst(api, pause):
    """The seconds until all have finished, and each poll's milliseconds."""
    body, ids, latencies = json.dumps(inline(OUTPUTS)).encode(), [], []
    numbers = iter(range(JOBS))

    async def call(connection, *request):
        reply = await connection.call(*request)
        assert reply.status in (200, 202), reply
        return reply.body

    async def submitter():
        connection = await Connection.to(api)
        for _ in numbers:
            ids.append(json.loads(await call(connection, "POST", "/v1/audits", body))["id"])

    async def poller(rng):
        connection = await Connection.to(api)
        while True:
            await asyncio.sleep(rng.uniform(0, 2 * pause))
            if ids:
                start = time.perf_counter()
                await call(connection, "GET", f"/v1/audits/{rng.choice(ids)}")
                latencies.append(1000 * (time.perf_counter() - start))

    start = time.perf_counter()
    pollers = [asyncio.create_task(poller(random.Random(number))) for number in range(POLLERS)]
    await asyncio.gather(*(submitter() for _ in range(SUBMITTERS)))
    watcher = await Connection.to(api)
    for status in ("queued", "running"):
        while json.loads(await call(watcher, "GET", f"/v1/audits?status={status}&limit=1"))["items"]:
            await asyncio.sleep(0.1)
    seconds = time.perf_counter() - start
    for task in pollers:
        assert task.cancel(), task.exception()
    return ids, seconds, latencies


def measure(api, label, pause):
    (engine,) = best_times(lambda: fdp_engine.audit(*gaussians(OUTPUTS), inline(2)["claim"], seed=1))
    ids, seconds, latencies = asyncio.run(burst(api, pause))
    done = sum(finished(api.client, audit_id)["status"] == "succeeded" for audit_id in ids)
    median, p99 = map(float, np.percentile(latencies, [50, 99]))
    all_finish = against(f"{done} of {JOBS}", done == JOBS)
    return label, all_finish, JOBS / seconds, 1 / engine, len(latencies) / seconds, median, p99


def main():
    with production(1, workers=2) as site:
        finished(site.api.client, submit(site.api.client, inline()))
        paces = {"once a second (Retry-After)": 1.0, "without a pause": 0.0}
        print_table(
            f"{JOBS} audits of {OUTPUTS} outputs a side, with {POLLERS} clients polling",
            ["Polling", "Finished", "Jobs/s", "Engine alone, 1 core", "Polls/s", "Median, ms", "p99, ms"],
            (measure(site.api, *pace) for pace in paces.items()),
        )


if __name__ == "__main__":
    main()
