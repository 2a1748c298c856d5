"""What is sent to a mechanism, and how its reply becomes outputs."""

import json
import re
from typing import Any

from pydantic import JsonValue

from fdp_services.contract.json_limits import nests_deeper
from fdp_services.outbound.connection import CallError
from fdp_services.outbound.mechanism.source import MechanismSource
from fdp_services.outbound.redaction import Redactor

_MAX_DEPTH = 64


def request_body(source: MechanismSource, dataset: JsonValue, n: int) -> bytes:
    document = dataset if source.protocol == "single" else {"input": dataset, "n": n, "params": source.params}
    return json.dumps(document, separators=(",", ":")).encode()


def outputs_in(source: MechanismSource, body: bytes, n: int, redactor: Redactor) -> list[Any]:
    """Between 1 and `n` outputs. An echoed secret is hidden, since a witness may quote it."""
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        raise CallError(f"the reply is not JSON: {_shown(body, redactor)}") from None
    if body.count(b"[") + body.count(b"{") > _MAX_DEPTH and nests_deeper(reply, _MAX_DEPTH):
        raise CallError(f"the reply nests more than {_MAX_DEPTH} levels deep; flatten the outputs")

    if source.protocol == "single":
        try:
            outputs = [_follow(source.output_pointer or "", reply)]
        except LookupError:
            raise CallError(
                f"the reply has nothing at output_pointer {source.output_pointer!r}: "
                f"{_shown(body, redactor)}. Correct it; if absence is an outcome, point at the object above"
            ) from None
    elif not (isinstance(reply, dict) and isinstance(reply.get("outputs"), list)):
        raise CallError(
            f'the reply is not of the form {{"outputs": [...]}}: {_shown(body, redactor)}. '
            'For an endpoint that gives one run per call, set "protocol": "single"'
        )
    elif not 1 <= len(outputs := reply["outputs"]) <= n:
        # To keep only some of too many would bend the sample if they come in any order.
        raise CallError(f"it was asked for {n:,} outputs and gave {len(outputs):,}; it must give from 1 to n")
    return redactor.cleaned(outputs) if redactor.may_occur_in(body) else outputs


def _shown(body: bytes, redactor: Redactor) -> str:
    return redactor.excerpt(body[:8192].decode(errors="replace"), 120) or "it is empty"


def _follow(pointer: str, value: Any) -> Any:
    """Evaluates a JSON Pointer (RFC 6901)."""
    for token in pointer.split("/")[1:]:
        if isinstance(value, dict):
            value = value[token.replace("~1", "/").replace("~0", "~")]
        elif isinstance(value, list) and re.fullmatch("0|[1-9][0-9]*", token):
            value = value[int(token)]
        else:
            raise LookupError(token)
    return value
