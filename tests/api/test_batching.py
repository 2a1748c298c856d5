import asyncio
import threading

import pytest

from fdp_api.batching import BatchedLookup


def test_a_lookup_never_shares_a_query_that_began_before_it():
    table, queries, begun, release = {"key": "valid"}, [], threading.Event(), threading.Event()

    def fetch(keys):
        queries.append(len(keys))
        found = dict(table)
        begun.set()
        release.wait()
        return found

    async def look():
        lookup = BatchedLookup(fetch)
        first = asyncio.create_task(lookup.get("key"))
        await asyncio.to_thread(begun.wait)
        table.clear()
        gives_up, *later = (asyncio.create_task(lookup.get(key)) for key in ["key", "key", *range(600)])
        await asyncio.sleep(0)
        gives_up.cancel()
        release.set()
        return await first, set(await asyncio.gather(*later))

    assert asyncio.run(look()) == ("valid", {None})
    assert queries == [1, 500, 101]


def test_a_failure_reaches_its_lookups_and_no_later_one():
    async def look():
        lookup = BatchedLookup(lambda keys: {key: 1 / key for key in keys})
        with pytest.raises(ZeroDivisionError):
            await lookup.get(0)
        return await lookup.get(2)

    assert asyncio.run(look()) == 0.5
