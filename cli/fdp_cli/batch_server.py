"""The server's side of the batch protocol."""

import asyncio
import json
import traceback
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from http import HTTPStatus
from typing import Any

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from fdp_engine import InputError
from fdp_engine.internal import as_rows, as_values

_MAX_BODY_BYTES = 64 * 2**20
_MAX_RUNS = 1_000_000
_JSON = "application/json"
_USAGE = 'POST {"input": DATASET, "n": RUNS, "params": {...}} to get {"outputs": [...]}'


def batch_app(run: Callable[..., Any], threads: int) -> Starlette:
    """Answers with `run(dataset, n, **params)`, of which at most `threads` calls run at once."""
    limiter = anyio.CapacityLimiter(threads)
    reported: set[type] = set()

    def answer(body: bytes) -> bytes:
        dataset, n, params = _parse(body)
        try:
            outputs = _plain(run(dataset, n, **params))
            if not isinstance(outputs, list):
                raise TypeError(f"the function must return a list of n outputs, not {type(outputs).__name__}")
            return json.dumps({"outputs": outputs}, separators=(",", ":")).encode()
        except InputError as error:
            raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, str(error)) from None
        except (Exception, SystemExit) as error:
            if type(error) not in reported:  # An audit makes too many calls to print each failure.
                reported.add(type(error))
                traceback.print_exc()
            raise HTTPException(
                HTTPStatus.INTERNAL_SERVER_ERROR, f"{type(error).__name__}: {error}"
            ) from None

    async def endpoint(request: Request) -> Response:
        if request.method != "POST":
            return JSONResponse({"usage": _USAGE})
        try:
            outputs = await anyio.to_thread.run_sync(
                answer, await _checked_body(request), limiter=limiter, abandon_on_cancel=True
            )
        except HTTPException as refusal:
            return Response(json.dumps({"error": refusal.detail}), refusal.status_code, media_type=_JSON)
        except asyncio.CancelledError:  # The server is stopping, which is no fault to print.
            return JSONResponse({"error": "the mechanism is stopping"}, HTTPStatus.SERVICE_UNAVAILABLE)
        return Response(outputs, media_type=_JSON)

    return Starlette(routes=[Route("/{path:path}", endpoint, methods=["GET", "POST"])])


async def _checked_body(request: Request) -> bytes:
    length = request.headers.get("Content-Length", "")
    if not length.isdecimal() or int(length[:20]) > _MAX_BODY_BYTES:
        raise HTTPException(HTTPStatus.BAD_REQUEST, f"send a Content-Length up to {_MAX_BODY_BYTES:,}")
    if "Origin" in request.headers:
        raise HTTPException(HTTPStatus.FORBIDDEN, "web pages may not call this mechanism")
    try:
        return await request.body()
    except ClientDisconnect:  # A cancelled audit hangs up in the middle of its calls.
        raise HTTPException(HTTPStatus.BAD_REQUEST, "the request was cut short") from None


def _parse(body: bytes) -> tuple[Any, int, dict[str, Any]]:
    try:
        request = json.loads(body)
        dataset, n, params = request["input"], request["n"], request.get("params") or {}
    except (ValueError, LookupError, TypeError, RecursionError):
        raise HTTPException(HTTPStatus.BAD_REQUEST, _USAGE) from None
    if type(n) is not int or not 1 <= n <= _MAX_RUNS or not isinstance(params, dict):
        message = f"n must be an integer from 1 to {_MAX_RUNS:,}, and params an object"
        raise HTTPException(HTTPStatus.UNPROCESSABLE_ENTITY, message)
    return dataset, n, params


def _plain(value: Any) -> Any:
    """NumPy's, PyTorch's and pandas' values as Python's. NaN and ±∞ stay, and travel as JSON's literals."""
    if value is None or type(value) in (float, int, bool, str):
        return value
    if hasattr(value, "columns"):
        value = as_values(as_rows(value, "the function's table"))
    if hasattr(value, "tolist"):
        kind = getattr(getattr(value, "dtype", None), "char", "O")
        if kind == "g":
            value = value.astype(float)
        return _plain(value.tolist()) if kind == "O" else value.tolist()
    if isinstance(value, Decimal | Fraction):
        return float(value)
    if isinstance(value, Mapping):
        return {str(_plain(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Set):
        return [_plain(item) for item in value]
    return value
