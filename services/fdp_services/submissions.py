"""Checking a submission and reading its samples, so that a fault is found before anything is stored."""

import hashlib
import json
import multiprocessing
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from fdp_engine import AuditError
from fdp_engine.internal import Outputs
from fdp_services.contract.canaries import CanarySource
from fdp_services.contract.documents import dump_json, load_json
from fdp_services.contract.feasibility import check_method, check_outputs
from fdp_services.contract.recorded import RecordedResult
from fdp_services.contract.sample_files import read_files
from fdp_services.contract.schemas import Audit, AuditRequest, InlineSamples, parse_request
from fdp_services.errors import InvalidRequestError, ServiceError, TooLargeError
from fdp_services.outbound.mechanism import MechanismLimitError, MechanismSource
from fdp_services.samples import (
    SampleFile,
)
from fdp_services.settings import MIB, ServiceSettings
from fdp_services.store.canary_submissions import check_scores, refuse_repeated_ids
from fdp_services.store.new_audit import NewAudit
from fdp_services.store.sample_format import write_outputs
from fdp_services.store.storage import SIDES


@dataclass(frozen=True)
class Submission:
    folder: Path
    """Scratch space, where `check_submission` leaves the samples as the files `d` and `d_prime`."""
    request: dict[str, Any] | str | Path
    """Parsed, as JSON text, or as a file of JSON."""
    files: Mapping[str, SampleFile] = field(default_factory=dict)
    earlier: Audit | None = None
    """An audit whose stored samples are to be used again. They are in the folder already."""

    def is_large(self) -> bool:
        paths = [file.path for file in self.files.values()]
        paths += [self.request] if isinstance(self.request, Path) else []
        return sum(map(_weight, paths)) > 8 * MIB


def check_submission(
    submission: Submission, settings: ServiceSettings, allow_loopback: bool, project: str
) -> NewAudit:
    """Raises a `ServiceError` for whatever is wrong with the submission."""
    arguments = (submission, settings, allow_loopback, project)
    if not submission.is_large():
        return _check(*arguments)
    # In a process of its own, parsing can neither hold the server's interpreter lock nor exhaust its memory.
    context = multiprocessing.get_context("forkserver")
    answers, child_end = context.Pipe(duplex=False)
    child = context.Process(target=_check_and_send, args=(child_end, *arguments))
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


def _check_and_send(answers: Connection, *arguments: Any) -> None:
    try:
        answers.send(_check(*arguments))
    except MemoryError:
        pass
    except (ServiceError, OSError) as error:
        answers.send(error)
    except Exception:
        answers.send(RuntimeError(traceback.format_exc()))


def _check(submission: Submission, settings: ServiceSettings, allow_loopback: bool, project: str) -> NewAudit:
    request = _parse(submission.request, settings)
    source = request.source
    # Escaped and otherwise as given: a dataset must reach the mechanism unchanged.
    mechanism = json.dumps(source.model_dump()) if isinstance(source, MechanismSource) else None
    webhook = json.dumps(request.webhook.model_dump()) if request.webhook else None
    new = NewAudit(request.echo().model_dump(), mechanism=mechanism, webhook=webhook)
    if max(len(dump_json(new.request)), len(mechanism or "")) > settings.max_request_bytes:
        raise TooLargeError.past("The request besides its samples", settings, "max_request_bytes")
    if not (isinstance(source, CanarySource) or submission.earlier):
        _check_source(request, bool(submission.files))
    _check_calls(request, settings, allow_loopback)

    match source:
        case MechanismSource():
            return new
        case RecordedResult():
            _check_size(source, settings)
            return replace(new, recorded=source)
        case InlineSamples():
            return replace(new, sample_hashes=_save_inline(submission.folder, request, source, settings))
        case CanarySource():
            checked = check_scores(request, source, submission.files, settings, project)
            _save(submission.folder, (checked.scores, checked.coins_or_ids))
            new = replace(new, request=checked.request.model_dump())
            readings, hashes = checked.readings, checked.hashes
        case None if submission.earlier:
            earlier = submission.earlier
            as_read = earlier.request.model_dump(include={"source", "columns"})
            new = replace(new, request=new.request | as_read)
            readings, hashes = earlier.files, earlier.sample_hashes
        case None:
            samples = read_files(submission.files, request, settings)
            _save(submission.folder, (samples.d, samples.d_prime))
            readings, hashes = samples.files, samples.hashes
    return replace(new, files=[reading.model_dump() for reading in readings], sample_hashes=hashes)


def _parse(request: dict[str, Any] | str | Path, settings: ServiceSettings) -> AuditRequest:
    if isinstance(request, dict):
        return parse_request(request)
    if isinstance(request, Path) and request.stat().st_size > settings.max_json_bytes:
        raise TooLargeError.past("The request", settings, "max_json_bytes")
    text = request.read_bytes() if isinstance(request, Path) else request
    parsed = parse_request(load_json(text, max_depth=settings.max_json_depth, subject="The request"))
    if isinstance(parsed.source, CanarySource) and isinstance(parsed.source.scores, dict):
        refuse_repeated_ids(text)
    return parsed


def _save(folder: Path, sides: Sequence[Outputs]) -> None:
    for side, outputs in zip(SIDES, sides, strict=True):
        write_outputs(folder / side, outputs)


def _save_inline(
    folder: Path, request: AuditRequest, source: InlineSamples, settings: ServiceSettings
) -> dict[str, str]:
    """Returns each side's SHA-256."""
    check_method(request, min(len(source.d), len(source.d_prime)))
    for side in SIDES:
        check_outputs(f"source.{side}", f"source.{side}", getattr(source, side), settings)
    _save(folder, (source.d, source.d_prime))
    return {side: _sha256((folder / side).read_bytes()) for side in SIDES}


def _check_size(recorded: RecordedResult, settings: ServiceSettings) -> None:
    if len(dump_json(recorded.model_dump())) > settings.max_request_bytes:
        limit = f"{settings.max_request_bytes:,} bytes (FDP_MAX_REQUEST_BYTES)"
        raise TooLargeError.about("source", f"The result is larger than {limit}. Leave out its `pair`.")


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
