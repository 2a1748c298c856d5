"""Checking a submission and reading its samples, so that a fault is found before anything is stored."""

import hashlib
import json
import multiprocessing
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from fdp_engine import AuditError
from fdp_services.contract.documents import dump_json, load_json
from fdp_services.contract.feasibility import check_method, check_outputs
from fdp_services.contract.recorded import RecordedResult
from fdp_services.contract.sample_files import read_files
from fdp_services.contract.schemas import AuditRequest, InlineSamples, parse_request
from fdp_services.errors import InvalidRequestError, ServiceError, TooLargeError
from fdp_services.outbound.mechanism import MechanismLimitError, MechanismSource
from fdp_services.samples import (
    FileReading,
    SampleFile,
)
from fdp_services.settings import MIB, ServiceSettings
from fdp_services.store.storage import SIDES, write_outputs
from fdp_services.store.tables import Lane


@dataclass(frozen=True)
class Submission:
    folder: Path
    """Scratch space, where `prepare` leaves the samples as the files `d` and `d_prime`."""
    request: dict[str, Any] | str | Path
    """Parsed, as JSON text, or as a file of JSON."""
    files: Mapping[str, SampleFile] = field(default_factory=dict)

    def is_large(self) -> bool:
        paths = [file.path for file in self.files.values()]
        paths += [self.request] if isinstance(self.request, Path) else []
        return sum(map(_weight, paths)) > 8 * MIB


@dataclass(frozen=True)
class NewAudit:
    """A checked request as it is stored. `mechanism` and `webhook` are JSON with the secrets in."""

    request: dict[str, Any]
    files: list[dict[str, Any]] = field(default_factory=list)
    sample_hashes: dict[str, str] = field(default_factory=dict)
    mechanism: str | None = field(default=None, repr=False)
    webhook: str | None = field(default=None, repr=False)
    recorded: RecordedResult | None = None

    @property
    def lane(self) -> Lane | None:
        """None for an audit that the client ran, which needs no worker."""
        if self.recorded is not None:
            return None
        return "samples" if self.mechanism is None else "mechanisms"

    @property
    def has_samples(self) -> bool:
        return self.lane == "samples"

    def fingerprint(self) -> str:
        """Tells a repeated request from another. Secrets are left out, as a hash can betray one."""
        outcome = [self.recorded.model_dump()] if self.recorded else []
        return _sha256(json.dumps([self.request, self.sample_hashes, *outcome], sort_keys=True).encode())


def prepare(submission: Submission, settings: ServiceSettings, allow_loopback: bool) -> NewAudit:
    """Raises a `ServiceError` for whatever is wrong with the submission."""
    if not submission.is_large():
        return _prepare(submission, settings, allow_loopback)
    # In a process of its own, parsing can neither hold the server's interpreter lock nor exhaust its memory.
    context = multiprocessing.get_context("forkserver")
    answers, child_end = context.Pipe(duplex=False)
    child = context.Process(target=_prepare_and_send, args=(child_end, submission, settings, allow_loopback))
    with answers:
        with child_end:
            child.start()
        try:
            answer: NewAudit | Exception = answers.recv()
        except EOFError:
            raise TooLargeError("The server ran out of memory reading the samples. Send fewer.") from None
        finally:
            child.join()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _prepare_and_send(answers: Connection, *arguments: Any) -> None:
    try:
        answers.send(_prepare(*arguments))
    except MemoryError:
        pass
    except (ServiceError, OSError) as error:
        answers.send(error)
    except Exception:
        answers.send(RuntimeError(traceback.format_exc()))


def _prepare(submission: Submission, settings: ServiceSettings, allow_loopback: bool) -> NewAudit:
    request = parse_request(_document(submission.request, settings))
    _check_source(request, bool(submission.files))
    echo = request.echo().model_dump()
    mechanism = request.source if isinstance(request.source, MechanismSource) else None
    # Escaped and otherwise as given: a dataset must reach the mechanism unchanged.
    secrets = [json.dumps(part.model_dump()) if part else None for part in (mechanism, request.webhook)]
    if max(len(dump_json(echo)), len(secrets[0] or "")) > settings.max_request_bytes:
        raise TooLargeError.past("The request besides its samples", settings, "max_request_bytes")
    _check_calls(request, settings, allow_loopback)

    if isinstance(request.source, RecordedResult):
        if len(dump_json(request.source.model_dump())) > settings.max_request_bytes:
            limit = f"{settings.max_request_bytes:,} bytes (FDP_MAX_REQUEST_BYTES)"
            raise TooLargeError.about("source", f"The result is larger than {limit}. Leave out its `pair`.")
        return NewAudit(echo, webhook=secrets[1], recorded=request.source)

    readings: list[FileReading] = []
    hashes: dict[str, str] = {}
    if isinstance(request.source, InlineSamples):
        check_method(request, min(len(request.source.d), len(request.source.d_prime)))
        for side in SIDES:
            outputs = getattr(request.source, side)
            check_outputs(f"source.{side}", f"source.{side}", outputs, settings)
            write_outputs(submission.folder / side, outputs)
            hashes[side] = _sha256((submission.folder / side).read_bytes())
    elif mechanism is None:
        *sides, readings, hashes = read_files(submission.files, request, settings)
        for side, outputs in zip(SIDES, sides, strict=True):
            write_outputs(submission.folder / side, outputs)
    return NewAudit(echo, [reading.model_dump() for reading in readings], hashes, *secrets)


def _document(request: dict[str, Any] | str | Path, settings: ServiceSettings) -> Any:
    if isinstance(request, dict):
        return request
    if isinstance(request, Path) and request.stat().st_size > settings.max_json_bytes:
        raise TooLargeError.past("The request", settings, "max_json_bytes")
    text = request.read_bytes() if isinstance(request, Path) else request
    return load_json(text, max_depth=settings.max_json_depth, subject="The request")


def _check_source(request: AuditRequest, has_files: bool) -> None:
    if request.source is None and not has_files:
        raise InvalidRequestError.at(
            "source", "give inline samples or a mechanism, or upload the files `d` and `d_prime`"
        )
    if request.source is not None and has_files:
        raise InvalidRequestError.at("source", "leave it out when files are uploaded")
    if request.columns is not None and not has_files:
        raise InvalidRequestError.at("columns", "applies to uploaded files only; leave it out")


def _check_calls(request: AuditRequest, settings: ServiceSettings, allow_loopback: bool) -> None:
    """Refuses now what the worker would refuse later. Addresses are checked again at every connection."""
    urls = {"webhook.url": request.webhook.url} if request.webhook else {}
    if isinstance(request.source, MechanismSource):
        urls["source.url"] = request.source.url
        check_method(request, request.source.samples)
        try:
            settings.mechanism_limits.check(request.source)
            settings.mechanism_limits.check_pace(request.source, request.claim, request)
        except MechanismLimitError as error:
            raise InvalidRequestError.at(f"source.{error.field}", str(error)) from None
    for name, url in urls.items():
        try:
            settings.address_policy(allow_loopback=allow_loopback).check(url)
        except AuditError as error:
            raise InvalidRequestError.at(name, str(error)) from None


def _weight(path: Path) -> int:
    """The file's size, and much more for a gzip or zip file, which may unpack to a thousand times that."""
    with path.open("rb") as file:
        return path.stat().st_size * (100 if file.read(2) in (b"\x1f\x8b", b"PK") else 1)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
