"""Polls of finished audits a second, from 50 connections, against /healthz in the same run.

Name the deployments to measure: embedded, keys, postgres (with keys), processes (two, with keys) or released.
"""

import asyncio
import collections
import contextlib
import random
import re
import sys
import time

import uvloop

from benchmarks.deployment import embedded, production, released_source
from benchmarks.measure import print_table
from tests.crowds import Connection
from tests.jobs import finished, inline, submit

CONNECTIONS, AUDITS, TURNS, TURN_SECONDS = 50, 50, 3, 0.7
DEPLOYMENTS = {
    "embedded": lambda: embedded(),
    "keys": lambda: embedded(),
    "postgres": lambda: production(1),
    "processes": lambda: embedded(api_processes=2),
    "released": lambda: embedded(source=released_source()),
}


async def rates(server, key, ids):
    """Replies a second for each kind of request. The kinds take turns, so a busy spell hits them alike."""
    connections = [await Connection.to(server, key) for _ in range(CONNECTIONS)]
    paths = [f"/v1/audits/{audit_id}" for audit_id in ids]
    heads = [(await connections[0].call("GET", path)).head for path in paths]
    etags = [re.search(rb"etag: (\S+)", head)[1].decode() for head in heads]
    kinds = [
        (200, [("/healthz", {})]),
        (200, [(path, {}) for path in paths]),
        (304, [(path, {"If-None-Match": etag}) for path, etag in zip(paths, etags, strict=True)]),
    ]

    async def ask(connection, status, requests, until):
        count = 0
        while time.perf_counter() < until:
            path, headers = random.choice(requests)
            assert (await connection.call("GET", path, **headers)).status == status
            count += 1
        return count

    counts, seconds = collections.Counter(), collections.Counter()
    for _ in range(TURNS):
        for index, kind in enumerate(kinds):
            start = time.perf_counter()
            counts[index] += sum(
                await asyncio.gather(*(ask(c, *kind, start + TURN_SECONDS) for c in connections))
            )
            seconds[index] += time.perf_counter() - start
    for connection in connections:
        connection.close()
    return [round(counts[index] / seconds[index]) for index in range(len(kinds))]


def measure(name):
    with DEPLOYMENTS[name]() as site:
        key = None if name in ("embedded", "released") else site.api.create_key()
        with contextlib.closing(site.api.client_for(key)) as client:
            ids = [finished(client, submit(client, inline(1000)))["id"] for _ in range(AUDITS)]
        health, polls, unchanged = uvloop.run(rates(site.api, key, ids))
    return name, health, polls, unchanged, polls / health, unchanged / health


def main():
    print_table(
        f"Replies a second to {CONNECTIONS} connections, which poll {AUDITS} finished audits",
        ["Deployment", "/healthz", "Polls", "Polls with ETag", "Polls ÷ /healthz", "With ETag ÷ /healthz"],
        map(measure, sys.argv[1:] or DEPLOYMENTS),
    )


if __name__ == "__main__":
    main()
