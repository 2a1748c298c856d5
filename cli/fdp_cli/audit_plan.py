"""From flags or an `audits.toml` to checked plans. Nothing runs until every plan is sound."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from fdp_engine import InputError, Neighbours, Pair, Settings
from fdp_engine.internal import Value
from fdp_services.contract.feasibility import check_method
from fdp_services.contract.notation import parse_claim_text, parse_entries, parse_json, parse_object
from fdp_services.contract.schemas import AuditRequest, parse_request
from fdp_services.contract.validation import validate
from fdp_services.errors import InvalidRequestError
from fdp_services.outbound.mechanism import MechanismSource
from fdp_services.running.datasets import with_files_read
from fdp_services.running.functions import FunctionSource

Entry = dict[str, Any]
"""One audit, with the keys of an `[[audit]]` table."""

SOURCES = ("files", "url", "function")
MECHANISM_KEYS = MechanismSource.model_fields.keys() - {"type"}
FUNCTION_KEYS = {"seconds", "n_jobs", "batched", "table"}
SHARED_KEYS = ("method", "seed", "options", "labels")
VARIABLE = re.compile(r"\$\{(\w+)\}")


class UsageError(Exception):
    """The flags or the file must be mended."""


@dataclass(frozen=True)
class Plan:
    document: dict[str, Any]
    """The request's JSON, as a server takes it."""
    request: AuditRequest
    files: dict[str, Path]
    function: FunctionSource | None


def plan_flags(flags: Entry) -> Plan:
    if "only" in flags:
        raise UsageError("--only picks audits from a file; name the file with --config.")
    entry = _entry(flags)
    if not entry.keys() & SOURCES:
        raise UsageError("Name two files of outputs, or give --url, --function or --config. See --help.")
    return _plan(entry, Path())


def plan_config(path: Path, flags: Entry) -> tuple[list[Plan], float]:
    """The file's audits, and the γ that they share. Flags override the file's shared settings.

    An audit that the flag `only` picks keeps its share of γ, so that it is the same audit as in a full run.
    """
    for flag in flags.keys() - {"gamma", "only", *SHARED_KEYS}:
        hint = " To run one audit of the file, use --only." if flag == "name" else ""
        raise UsageError(f"With --config, `{flag}` belongs in an [[audit]] table of the file.{hint}")
    overrides = _entry(flags)
    only = overrides.pop("only", None)
    try:
        shared = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    entries = shared.pop("audit", None)
    for key in shared.keys() - {"gamma", *SHARED_KEYS}:
        raise UsageError(
            f"{path}: unknown key `{key}`. The top takes gamma, {', '.join(SHARED_KEYS)} and [[audit]]."
        )
    if not (entries and isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise UsageError(f"{path} lists no audits. Begin each with the line [[audit]].")
    with _located(str(path)):
        gamma = validate(
            TypeAdapter(Settings), {k: v for k, v in (shared | overrides).items() if k == "gamma"}
        ).gamma

    # Bonferroni's split, which holds however the audits depend on each other.
    share = gamma / max(1, sum("claim" in entry for entry in entries))
    names = [entry.get("name") for entry in entries]
    for unknown in (name for name in only or () if name not in names):
        raise UsageError(f"{path} has no audit named {unknown!r}. It has: {', '.join(map(str, names))}.")
    plans: list[Plan] = []
    for number, entry in enumerate(entries, 1):
        name = entry.get("name")
        with _located(f"{path}, audit {number}" + (f" ({name})" if name else "")):
            if not name or name in names[: number - 1]:
                raise InvalidRequestError.at("name", "give each audit a name of its own")
            if "gamma" in entry:
                raise InvalidRequestError.at("gamma", "one γ covers the whole file; set it at the top")
            if only and name not in only:
                continue
            merged = _merge(_merge(shared, _expanded(entry)), overrides) | {"gamma": share}
            plans.append(_plan(merged, path.parent))
    return plans, gamma


@contextmanager
def _located(place: str) -> Iterator[None]:
    try:
        yield
    except (InvalidRequestError, UsageError) as error:
        raise UsageError(f"{place}: {error}") from None


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def _entry(flags: Entry) -> Entry:
    entry = dict(flags)
    for key in entry.keys() & {"options", "columns", "neighbours", "params", "calls"}:
        entry[key] = parse_object(_or_file(entry[key], Path()), key)
    if "pairs" in entry:
        entry["pairs"] = [parse_object(_or_file(pair, Path()), "pair") for pair in entry["pairs"]]
    for key in entry.keys() & {"labels", "headers"}:
        entry[key] = parse_entries(entry[key], key)
    calls = entry.pop("calls", {})
    for key in calls.keys() - MECHANISM_KEYS:
        raise InvalidRequestError.at(f"calls.{key}", "unknown field; check its spelling")
    return calls | entry


def _or_file(text: str, folder: Path) -> str:
    return read_text(folder / text[1:]) if text.startswith("@") else text


def _merge(under: Entry, over: Entry) -> Entry:
    tables = (key for key in under.keys() & over.keys() if isinstance(under[key], dict))
    return under | over | {key: under[key] | over[key] for key in tables if isinstance(over[key], dict)}


def _expanded(entry: Entry) -> Entry:
    """With `${NAME}` filled in from the environment where a secret may stand."""

    def expand(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: expand(item) for key, item in value.items()}
        return VARIABLE.sub(lookup, value) if isinstance(value, str) else value

    def lookup(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise UsageError(f"the environment variable {match[1]} is not set")
        return os.environ[match[1]]

    return entry | {key: expand(entry[key]) for key in entry.keys() & {"url", "headers"}}


def _plan(entry: Entry, folder: Path) -> Plan:
    if len(entry.keys() & SOURCES) != 1:
        raise UsageError("give exactly one of `files`, `url` and `function`")
    for key in entry.keys() & {"source", "webhook"}:
        raise InvalidRequestError.at(key, "belongs to the HTTP API, and the command does not take it")
    source_keys = {"function", *MECHANISM_KEYS, *FUNCTION_KEYS}
    document = {key: value for key, value in entry.items() if key not in {*SOURCES, *source_keys}}
    source = {key: value for key, value in entry.items() if key in source_keys}
    if isinstance(document.get("claim"), str):
        document["claim"] = parse_claim_text(_or_file(document["claim"], folder))
    # TOML has no null, so datasets may also be written as JSON text.
    for key in source.keys() & {"pairs", "neighbours", "params"}:
        if isinstance(source[key], str):
            source[key] = parse_json(_or_file(source[key], folder), key)

    function = None
    if "files" in entry:
        for key in source:
            raise InvalidRequestError.at(key, "applies to a URL or a function, not to files")
    elif "columns" in entry:
        raise InvalidRequestError.at("columns", "applies to files only; leave it out")
    elif ("pairs" in source) == ("neighbours" in source):
        raise UsageError(
            "say which datasets to run the mechanism on: give either pairs (--pair) or neighbours"
        )
    elif "url" in entry:
        for key in source.keys() & FUNCTION_KEYS:
            raise InvalidRequestError.at(key, "applies to a function, not to a URL")
        document["source"] = {"type": "mechanism", **_with_records(source, folder)}
    else:
        _check_datasets(_with_records(source, folder))
        source |= {"folder": folder, "default_method": "method" not in document}
        function = validate(TypeAdapter(FunctionSource), source)
    request = parse_request(document)
    if isinstance(live := function or request.source, FunctionSource | MechanismSource) and live.samples:
        check_method(request, live.samples)
    return Plan(document, request, _files(entry["files"], folder) if "files" in entry else {}, function)


def _with_records(source: Entry, folder: Path) -> Entry:
    try:
        return with_files_read(source, folder, "records")
    except InputError as error:
        raise UsageError(str(error)) from None


class _Datasets(Value):
    pairs: list[Pair] | None = None
    neighbours: Neighbours | None = None


def _check_datasets(source: Entry) -> None:
    """A function's datasets get their type when it is loaded, but a fault in them should show at once."""
    validate(TypeAdapter(_Datasets), {key: source[key] for key in source.keys() & {"pairs", "neighbours"}})


def _files(names: Any, folder: Path) -> dict[str, Path]:
    if not (
        isinstance(names, list) and len(names) in (1, 2) and all(isinstance(n, str | Path) for n in names)
    ):
        raise InvalidRequestError.at("files", "name two, for D and for D′, or one that holds both sides")
    paths = [folder / name for name in names]
    for path in paths:
        if not path.is_file():
            reason = "is not a regular file; save the outputs to one" if path.exists() else "does not exist"
            raise UsageError(f"{path} {reason}.")
    return dict(zip(("d", "d_prime") if len(paths) == 2 else ("samples",), paths, strict=True))
