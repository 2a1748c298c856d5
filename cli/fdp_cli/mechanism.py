"""`fdp-audit mechanism`: serves a Python function under the batch protocol."""

import contextlib
import importlib
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import typer

Function = Callable[..., Any]


def mechanism(
    function: Annotated[
        str, typer.Argument(metavar="MODULE:FUNCTION", help="As in noise:count or path/to/noise.py:count.")
    ],
    host: Annotated[
        str, typer.Option(help="The address to listen on. There is no access control.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 8001,
    threads: Annotated[int, typer.Option(min=1, help="Calls of the function that may run at once.")] = 1,
) -> None:
    """Serve a Python function as a mechanism URL.

    It is called as FUNCTION(dataset, n, **params) and returns n independent outputs.
    """
    from fdp_engine import InputError

    try:
        with serving(load_function(function), host, port, threads) as url:
            typer.echo(f"Serving {function} at {url}")
            with contextlib.suppress(KeyboardInterrupt):
                threading.Event().wait()
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2) from None


@contextlib.contextmanager
def serving(run: Function, host: str = "127.0.0.1", port: int = 0, threads: int = 1) -> Iterator[str]:
    """Serves `run(dataset, n, **params)` in the background, and gives its URL."""
    from fdp_cli.batch_server import BatchServer
    from fdp_engine import InputError

    try:
        server = BatchServer(run, host, port, threads)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port} ({error.strerror}); try another --port") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.url
        finally:
            server.shutdown()


def load_function(reference: str) -> Function:
    """The callable that `package.module:name` or `path/file.py:name` stands for."""
    from fdp_engine import InputError

    place, _, name = reference.rpartition(":")
    if not place or not name:
        raise InputError(f"{reference!r} should be MODULE:FUNCTION, as in noise:count or noise.py:count")
    try:
        module = _import(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"could not import {place}: {type(error).__name__}: {error}") from error
    try:
        found: Any = reduce(getattr, name.split("."), module)
    except AttributeError:
        raise InputError(f"{place} has no function named {name!r}") from None
    if not callable(found):
        raise InputError(f"{reference} cannot be called; name a function run(dataset, n)")
    return found


def _import(place: str) -> ModuleType:
    path = Path(place).resolve()
    folder = str(path.parent if place.endswith(".py") else Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    if not place.endswith(".py"):
        return importlib.import_module(place)
    # The path is the module's name, so that files of one name in two folders stay apart.
    name = str(path.with_suffix("")).replace(".", "_")
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec
        assert spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
