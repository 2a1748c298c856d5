"""Signs and sends one webhook message, as the Standard Webhooks specification has it."""

import asyncio
import base64
import hmac
import json
import time
from collections.abc import Mapping
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from fdp_engine.internal import Value
from fdp_services.outbound.addresses import AddressPolicy, CallableUrl, ForbiddenAddressError, redact_url

_GONE = 410


class Webhook(Value):
    """Where to announce that an audit has finished."""

    model_config = ConfigDict(hide_input_in_errors=True)

    url: CallableUrl = Field(repr=False)
    secret: str | None = Field(None, repr=False, max_length=1024, strict=True)
    """`whsec_` and then the signing key in base64. Without it, messages are not signed."""

    @field_validator("secret")
    @classmethod
    def _holds_a_key(cls, secret: str | None) -> str | None:
        try:
            usable = secret is None or bool(_key(secret))
        except ValueError:
            usable = False
        if not usable:
            raise ValueError('must be whsec_ and a key in base64, as from "whsec_$(openssl rand -base64 32)"')
        return secret

    def redacted(self) -> dict[str, Any]:
        """What may be shown and kept."""
        return {"url": redact_url(self.url)}


class Attempt(Value):
    """How one delivery went."""

    delivered: bool
    retryable: bool = False
    status: int | None = None
    error: str | None = None
    retry_after: float | None = None
    """The seconds for which the receiver asked to be left alone."""


def _key(secret: str) -> bytes:
    encoded = secret.removeprefix("whsec_").rstrip("=")
    return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)


def sign(secret: str, message_id: str, timestamp: int, body: bytes) -> str:
    """The value of the `webhook-signature` header."""
    digest = hmac.digest(_key(secret), f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def deliver(
    webhook: Webhook,
    message_id: str,
    payload: Mapping[str, Any],
    policy: AddressPolicy,
    *,
    timeout: float = 15.0,
) -> Attempt:
    """Makes one attempt. Retries keep `message_id`, by which the receiver drops duplicates."""
    from fdp_services.outbound.connection import CallError, Connection, Target
    from fdp_services.outbound.redaction import Redactor

    body = json.dumps(payload, separators=(",", ":")).encode()
    timestamp = int(time.time())
    headers = {"webhook-id": message_id, "webhook-timestamp": str(timestamp)}
    if webhook.secret:
        headers["webhook-signature"] = sign(webhook.secret, message_id, timestamp, body)
    redactor = Redactor(webhook.url, {"secret": webhook.secret or ""})
    target = Target.of(webhook.url, headers, policy)._replace(redactor=redactor)

    async def post() -> int:
        connection = Connection(target)
        try:
            status, _ = await connection.post(body, timeout=timeout, max_bytes=None)
        finally:
            connection.close()
        return status

    try:
        return Attempt(delivered=True, status=asyncio.run(post()))
    except ForbiddenAddressError as error:
        return Attempt(delivered=False, error=str(error))
    except CallError as error:
        # A receiver may be mended at any time, so only 410 Gone ends the retries.
        return Attempt(
            delivered=False,
            retryable=error.status != _GONE,
            status=error.status,
            error=str(error),
            retry_after=error.retry_after,
        )
