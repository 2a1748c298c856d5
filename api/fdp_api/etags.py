"""Replies that a client can ask for again at little cost, with `If-None-Match`."""

import hashlib
from typing import Annotated, Any

from fastapi import Header, Response
from pydantic import BaseModel

IfNoneMatch = Annotated[str | None, Header(description="An earlier reply's `ETag`.")]
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "Unchanged since that `ETag`"}}


def etag_of(body: bytes) -> str:
    return f'"{hashlib.sha256(body).hexdigest()[:32]}"'


def unless_unchanged(content: BaseModel, if_none_match: str | None, headers: dict[str, str]) -> Response:
    body = content.model_dump_json().encode()
    return conditional_reply(body, etag_of(body), if_none_match, headers)


def conditional_reply(body: bytes, etag: str, if_none_match: str | None, headers: dict[str, str]) -> Response:
    """The JSON body, or 304 if the client has it already."""
    headers = {**headers, "ETag": etag, "Cache-Control": "private, no-cache"}
    if if_none_match and {etag, "*"} & {tag.strip().removeprefix("W/") for tag in if_none_match.split(",")}:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type="application/json")
