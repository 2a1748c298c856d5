"""Replies that a client can ask for again at little cost, with `If-None-Match`."""

import hashlib
from typing import Annotated, Any

from fastapi import Header, Response
from pydantic import BaseModel

IfNoneMatch = Annotated[str | None, Header(description="An earlier reply's `ETag`.")]
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "Unchanged since that `ETag`"}}


def unless_unchanged(content: BaseModel, if_none_match: str | None, headers: dict[str, str]) -> Response:
    body = content.model_dump_json().encode()
    etag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
    headers = {**headers, "ETag": etag, "Cache-Control": "private, no-cache"}
    if {etag, "*"} & {tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(",")}:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type="application/json")
