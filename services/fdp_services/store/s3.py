"""Opening an S3 bucket from the operator's settings, and reading the causes of its failures."""

import os
import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any
from urllib.parse import unquote

from obstore.store import S3Store

from fdp_services.errors import SetupError
from fdp_services.outbound.trust import private_authorities

# obstore takes these apart from the bucket's options, and panics if it finds one among those.
_CLIENT_OPTIONS = {
    "allow_http",
    "allow_invalid_certificates",
    "connect_timeout",
    "default_content_type",
    "disable_system_certificates",
    "http1_only",
    "http2_keep_alive_interval",
    "http2_keep_alive_timeout",
    "http2_keep_alive_while_idle",
    "http2_max_frame_size",
    "http2_only",
    "pool_idle_timeout",
    "pool_max_idle_per_host",
    "proxy_ca_certificate",
    "proxy_excludes",
    "proxy_url",
    "randomize_addresses",
    "read_timeout",
    "root_certificate",
    "timeout",
    "user_agent",
}
# The most specific comes first, as in AWS's own clients. Each is also a variable, with AWS_ in front.
_ENDPOINT_NAMES = ("endpoint_url_s3", "endpoint_url", "endpoint")
_LONGEST_TRANSFER = timedelta(minutes=10)
_RETRIES = 3

_REMEDIES = {
    301: "Set the bucket's region in AWS_REGION or FDP_STORAGE_OPTIONS.",
    400: "Check the region and the credentials (AWS_ variables or FDP_STORAGE_OPTIONS).",
    401: "Check the credentials (AWS_ variables or FDP_STORAGE_OPTIONS).",
    403: "Check the credentials, and allow them s3:GetObject, PutObject, DeleteObject and ListBucket.",
    404: "Create the bucket, or correct FDP_STORAGE_URL.",
}


def open_bucket(url: str, options: Mapping[str, str], seconds: float) -> S3Store:
    """A client that gives up after `seconds` of silence. It makes no call yet."""
    given = {name.lower().removeprefix("aws_"): value for name, value in options.items()}
    endpoint = _endpoint(given)
    client: dict[str, Any] = {
        "allow_http": endpoint.lower().startswith("http://"),
        "connect_timeout": timedelta(seconds=seconds / 2),
        "read_timeout": timedelta(seconds=seconds),
        "timeout": _LONGEST_TRANSFER,
    }
    if certificates := private_authorities():
        client["root_certificate"] = certificates
    client |= {name: value for name, value in given.items() if name in _CLIENT_OPTIONS}
    if endpoint.lower().startswith("http://") and str(client["allow_http"]).lower() == "false":
        raise SetupError("The S3 endpoint is plain http, and FDP_STORAGE_OPTIONS sets allow_http to false.")

    # Objects are deleted one by one, and not every store that speaks S3 has the call for many.
    config: dict[str, Any] = {"disable_bulk_delete": "true"}
    config |= {
        name: value for name, value in given.items() if name not in {*_CLIENT_OPTIONS, *_ENDPOINT_NAMES}
    }
    if endpoint:
        # Under its plain name, it would lose to the variable AWS_ENDPOINT_URL_S3.
        config["aws_endpoint_url_s3"] = config["endpoint"] = endpoint
    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    if not re.fullmatch(r"[\w.-]+", bucket, re.ASCII):
        raise SetupError("FDP_STORAGE_URL must name a bucket, as in s3://bucket/prefix.")
    return S3Store(
        config.pop("bucket", bucket),
        prefix=unquote(prefix).strip("/") or None,
        config=config,  # type: ignore[arg-type]
        client_options=client,  # type: ignore[arg-type]
        # Quick failures are tried again; a call that has used up its time is not.
        retry_config={"max_retries": _RETRIES, "retry_timeout": timedelta(seconds=seconds / 2)},
    )


def _endpoint(options: Mapping[str, str]) -> str:
    """The one in the options, or else in the variables. Empty for AWS itself."""
    candidates = [options.get(name) for name in _ENDPOINT_NAMES]
    candidates += [os.environ.get(f"AWS_{name.upper()}") for name in _ENDPOINT_NAMES]
    endpoint = next(filter(None, candidates), "")
    if endpoint and not re.fullmatch(r"https?://[^\s/]+\S*", endpoint, re.IGNORECASE):
        raise SetupError(
            "The S3 endpoint (FDP_STORAGE_OPTIONS or AWS_ENDPOINT_URL) must be a URL "
            "such as https://s3.example.org."
        )
    return endpoint.rstrip("/")


def refusal_in(error: BaseException) -> str | None:
    """What the store answered and what to do about it, if waiting will not help."""
    text = str(error)
    if "InvalidCertificate" in text:
        return "its TLS certificate is not trusted. Name a private authority's certificate in FDP_CA_FILE."
    found = re.search(r"status code: (\d{3})", text)
    status = int(found[1]) if found else 301 if "Received redirect" in text else None
    if status is None or status >= 500 or status in (408, 429):
        return None
    # The rest of the answer may quote the access key and the signed request.
    code = re.search(r"<Code>(\w+)</Code>", text)
    return f"HTTP {status}{f' {code[1]}' if code else ''}. {_REMEDIES.get(status, _REMEDIES[400])}"


def outage_in(error: BaseException) -> str:
    """The failed call and its innermost cause, which obstore shows only in a dump of its own structures."""
    summary, _, dump = str(error).partition("Debug source:")
    summary = summary.partition("<")[0].strip().partition("\n")[0]
    inner = re.findall(r'(?:message|error): "(.*)"|(TimedOut|IncompleteMessage)', dump)
    return f"{summary}: {''.join(inner[-1])}" if inner else summary
