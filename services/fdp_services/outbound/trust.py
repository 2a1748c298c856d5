"""Which certificate authorities outbound TLS connections trust."""

import functools
import os
import ssl
from pathlib import Path

from fdp_services.errors import SetupError


def private_authorities() -> str | None:
    """The PEM certificates in FDP_CA_FILE, which are trusted besides the usual ones."""
    if not (path := os.environ.get("FDP_CA_FILE")):
        return None
    _check_certificates("FDP_CA_FILE", path)
    # Bundles may have comments in any language between their certificates.
    return Path(path).read_text(encoding="ascii", errors="ignore")


def check_trust() -> None:
    """Raises `SetupError` if a variable names certificates that cannot be loaded."""
    private_authorities()
    if path := os.environ.get("SSL_CERT_FILE"):
        _check_certificates("SSL_CERT_FILE", path)
    elif (folders := os.environ.get("SSL_CERT_DIR")) and not any(
        map(os.path.isdir, folders.split(os.pathsep))
    ):
        raise SetupError(f"SSL_CERT_DIR names {folders}, which is no folder. Correct it or unset it.")


@functools.cache
def tls_context() -> ssl.SSLContext:
    """Trusts the public authorities, or what SSL_CERT_FILE puts in their place, and the private ones."""
    import httpx

    check_trust()
    context = httpx.create_ssl_context()
    if certificates := private_authorities():
        context.load_verify_locations(cadata=certificates)
    return context


def _check_certificates(variable: str, path: str) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise SetupError(
            f"{variable} names {path}, which holds no PEM certificate. "
            "`openssl x509 -inform DER -in FILE` converts a binary one."
        ) from None
    except OSError as error:
        raise SetupError(
            f"{variable} names {path}, which cannot be read ({error.strerror}). Correct it or unset it."
        ) from None
