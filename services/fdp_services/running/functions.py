"""The audit of a Python function on this machine. No request to a server can name one."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from functools import reduce, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from pydantic import Field, JsonValue, StrictBool

from fdp_engine import AuditResult, InputError, MechanismError
from fdp_engine.internal import ProgressCallback, Value, audit_callable
from fdp_services.contract.schemas import RequestEcho
from fdp_services.running.datasets import TableType, table_type_for, with_files_read

Function = Callable[..., Any]


class FunctionSource(Value):
    """A function and how to run it. The fields are those of `audit_function`, unless described here."""

    type: Literal["function"] = "function"
    function: str
    """`package.module:name` or `path/file.py:name`."""
    pairs: list[dict[str, JsonValue]] | None = None
    neighbours: dict[str, JsonValue] | None = None
    params: dict[str, JsonValue] = Field({})
    samples: int | None = Field(None, ge=2, le=10**9, strict=True)
    seconds: float | None = Field(None, gt=0, strict=True)
    n_jobs: int | None = Field(None, strict=True)
    batched: StrictBool | None = None
    table: TableType | None = None
    """What the function gets for a dataset that is read from a file."""
    default_method: bool = Field(False, exclude=True)
    """The user named no method, so the function's form decides."""
    folder: Path = Field(Path(), exclude=True)
    """Where modules and files are looked for, and where the function runs."""


def audit_local_function(
    source: FunctionSource, request: RequestEcho, *, progress: ProgressCallback | None
) -> AuditResult:
    """Raises AuditError when there can be no verdict."""
    keywords = request.settings().keywords()
    if source.default_method:
        del keywords["method"]
    keywords |= source.model_dump(include={"samples", "seconds", "n_jobs", "batched"}, exclude_none=True)
    # What the function prints must not mix with the verdict or the JSON.
    with redirect_stdout(sys.stderr), chdir(source.folder):
        function = load_function(source.function)
        datasets = source.model_dump(include={"pairs", "neighbours"})
        datasets = with_files_read(datasets, Path(), source.table or table_type_for(function))
        if source.n_jobs not in (None, 1):
            function = _LoadedByName(source.function, Path.cwd())
        try:
            return audit_callable(
                function, request.claim, params=source.params, progress=progress, **datasets, **keywords
            )
        except SystemExit as stop:
            raise MechanismError(
                f"{source.function} called sys.exit({stop.code!r}); return outputs."
            ) from None


def load_function(reference: str) -> Function:
    """The callable that `package.module:name` or `path/file.py:name` stands for."""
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
        raise InputError(f"{reference} cannot be called; name a function that takes a dataset")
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


class _LoadedByName:
    """A function that other processes load for themselves, since they could not import its file by name."""

    def __init__(self, reference: str, folder: Path) -> None:
        self._reference, self._folder = reference, folder
        with chdir(folder), redirect_stdout(sys.stderr):
            self._function = load_function(reference)
        update_wrapper(self, self._function, updated=())

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with chdir(self._folder), redirect_stdout(sys.stderr):
            return self._function(*arguments, **keywords)

    def __reduce__(self) -> tuple[type, tuple[str, Path]]:
        return type(self), (self._reference, self._folder)
