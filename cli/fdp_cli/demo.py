"""`serve --demo`: an example mechanism, audited through the server's own API."""

import textwrap
import threading
from typing import Any

import numpy as np
import typer

from fdp_cli.client import Client, ClientError
from fdp_cli.mechanism import serving
from fdp_services.service import Service

_CLAIM = {"type": "dp", "epsilon": 1.0}
# Laplace noise of scale 1/ε makes a count ε-DP.
_NOISE_SCALES = {"demo: honest count": 1.0, "demo: under-noised count": 0.5}


def noisy_count(dataset: list[int], n: int, scale: float = 1.0) -> list[float]:
    return (sum(dataset) + np.random.default_rng().laplace(scale=scale, size=n)).tolist()


def run_demo(service: Service, url: str) -> None:
    """Prints both verdicts, then keeps the mechanism up for the user's own audits."""
    if service.keys.required() or not service.settings.binds_loopback:
        typer.echo("The demo needs a server on loopback with no keys: try it with another --data-dir.")
        return
    with serving(noisy_count) as mechanism_url, Client(url) as client:
        typer.echo(f"Auditing a noisy count at {mechanism_url} against the claim ε = 1.")
        try:
            audits = [
                client.submit(_request(name, scale, mechanism_url)) for name, scale in _NOISE_SCALES.items()
            ]
            audits = [client.wait(audit) for audit in audits]
        except ClientError as error:
            typer.echo(f"The demo could not run: {error}", err=True)
            return
        for audit in audits:
            outcome = audit.result.verdict if audit.result else audit.status
            detail = audit.result.summary if audit.result else audit.error.message if audit.error else ""
            paragraph = textwrap.fill(detail, 100, initial_indent="  ", subsequent_indent="  ")
            typer.echo(f"\n{audit.name}: {outcome}\n{paragraph}\n  {client.page_url(audit.id)}")
        typer.echo(
            f"\nThe dashboard is at {url} and the API's reference at {url}/docs. Ctrl-C stops the server."
        )
        threading.Event().wait()


def _request(name: str, scale: float, mechanism_url: str) -> dict[str, Any]:
    source = {
        "type": "mechanism",
        "url": mechanism_url,
        "pairs": [{"d": [0, 0, 0], "d_prime": [1, 0, 0]}],
        "params": {"scale": scale},
        "samples": 20_000,
    }
    # The honest claim is exactly tight, so at the usual γ the demo could now and then accuse it.
    return {"name": name, "source": source, "claim": _CLAIM, "gamma": 1e-4}
