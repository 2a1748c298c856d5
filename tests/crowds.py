"""Many clients at little cost: bare HTTP/1.1, since a full client would take more CPU than the server."""

import asyncio
import json
import resource
from typing import NamedTuple


class Reply(NamedTuple):
    status: int
    head: bytes
    body: bytes


class Connection:
    def __init__(self, reader, writer, headers):
        self._reader, self._writer = reader, writer
        self._headers = {"Host": "localhost", "Content-Type": "application/json", **headers}

    @classmethod
    async def to(cls, server, key=None):
        streams = await asyncio.open_connection("127.0.0.1", server.settings["port"], limit=2**20)
        return cls(*streams, {"Authorization": f"Bearer {key}"} if key else {})

    def send(self, method, path, body=b"", **headers):
        fields = self._headers | headers | {"Content-Length": len(body)}
        head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        self._writer.write(f"{method} {path} HTTP/1.1\r\n{head}\r\n".encode() + body)

    async def receive(self):
        head = (await self._reader.readuntil(b"\r\n\r\n")).lower()
        body = b""
        if b"content-length:" in head:
            body = await self._reader.readexactly(int(head.split(b"content-length:")[1].split(b"\r")[0]))
        elif b"chunked" in head:
            while size := int(await self._reader.readline(), 16):
                body += (await self._reader.readexactly(size + 2))[:-2]
            await self._reader.readline()
        return Reply(int(head[9:12]), head, body)

    async def call(self, *arguments, **headers):
        self.send(*arguments, **headers)
        return await self.receive()

    def close(self):
        self._writer.close()


async def start_waiters(server, key, ids):
    """A client for each id, by long poll and by events in turn. Each task gives the audit that it got."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 10_240) if hard > 0 else 10_240, hard))

    async def result(connection, by_events):
        try:
            body = (await connection.receive()).body
        finally:
            connection.close()
        return json.loads(body.split(b"event: audit\ndata: ")[1] if by_events else body)

    waiters = []
    for number, audit_id in enumerate(ids):
        connection, by_events = await Connection.to(server, key), number % 2
        connection.send("GET", f"/v1/audits/{audit_id}{'/events' * by_events}", Prefer="wait=300")
        waiters.append(asyncio.create_task(result(connection, by_events)))
    return waiters
