"""`fdp-audit mechanism`: serves a Python function under the batch protocol."""

import contextlib
import socket
import threading
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

_BACKLOG = 256
_SECONDS_TO_STOP = 2.0  # A call that is still running is not waited for.


def mechanism(
    function: Annotated[
        str, typer.Argument(metavar="MODULE:FUNCTION", help="As in noise:count or path/to/noise.py:count.")
    ],
    host: Annotated[
        str, typer.Option(help="The address to listen on. There is no access control.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 8001,
    threads: Annotated[int, typer.Option(min=1, help="Calls of the function that may run at once.")] = 1,
    batched: Annotated[
        bool | None,
        typer.Option(
            help="Whether the function is f(dataset, n) and returns n outputs. Usually recognised.",
            show_default=False,
        ),
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE", help="Give the function each list of records as pandas, polars, numpy or records."
        ),
    ] = None,
) -> None:
    """Serve a Python function as a mechanism URL.

    FUNCTION(dataset, **params) makes one run, or FUNCTION(dataset, n, **params) makes n of them.
    """
    from fdp_engine import InputError
    from fdp_services.running.datasets import taking_tables
    from fdp_services.running.functions import load_function

    try:
        loaded = taking_tables(load_function(function), table)
        with serving(loaded, host, port, threads, batched=batched) as url:
            typer.echo(f"Serving {function} at {url}")
            with contextlib.suppress(KeyboardInterrupt):
                threading.Event().wait()
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2) from None


@contextlib.contextmanager
def serving(
    run: Callable[..., Any],
    host: str = "127.0.0.1",
    port: int = 0,
    threads: int = 1,
    *,
    batched: bool | None = None,
) -> Iterator[str]:
    """Serves a function of either form in the background, and gives its URL."""
    import uvicorn

    from fdp_cli.batch_server import batch_app
    from fdp_engine import InputError
    from fdp_engine.internal import as_batch_function

    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port} ({error.strerror}); try another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
    app = batch_app(as_batch_function(run, batched), threads)
    server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", timeout_keep_alive=60)
    )
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield url
    finally:
        server.should_exit = server.force_exit = True
        thread.join(_SECONDS_TO_STOP)
