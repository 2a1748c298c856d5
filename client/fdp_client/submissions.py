"""Puts Python values into the documents and files that the server takes."""

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pydantic import BaseModel

from fdp_client.errors import ClientError
from fdp_engine import AuditError, AuditResult, InputError
from fdp_engine.internal import Outputs, as_rows, as_values, checked_canaries, identified_scores

File = str | os.PathLike[str]

# Arrays of more numbers than this are uploaded as NPY, which is smaller than JSON and has higher limits.
_MOST_INLINE_NUMBERS = 200_000


class Submission(NamedTuple):
    """Fields of the request, and the files that go with it."""

    fields: dict[str, Any]
    files: Mapping[str, File | bytes]


def is_file(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def without_unset(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def as_json(document: Mapping[str, Any]) -> str:
    """NaN and ±∞ are written as Python writes them, which the server reads."""
    try:
        return json.dumps(document, default=_plain)
    except (TypeError, ValueError, RecursionError) as error:
        raise ClientError(f"The request cannot be written as JSON: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.longdouble):
        return float(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}. Give numbers, strings, lists and dicts.")


def of_samples(d: Outputs | File, d_prime: Outputs | File, columns: Mapping[str, Any] | None) -> Submission:
    """Both sides travel in the same form, so that the form cannot tell them apart."""
    sides: dict[str, Any] = {"d": d, "d_prime": d_prime}
    if is_file(d) and is_file(d_prime):
        return Submission(without_unset(columns=columns), sides)
    if is_file(d) or is_file(d_prime):
        raise ClientError("Give both sides as paths of files, or both as outputs.")
    if columns is not None:
        raise ClientError(
            "`columns` says how to read files. Leave it out when you give the outputs themselves."
        )
    try:
        sides = {name: as_rows(outputs, name) for name, outputs in sides.items()}
    except InputError as error:
        raise ClientError(str(error), code=error.code) from None
    numeric = all(rows.dtype.kind in "fiub" for rows in sides.values())
    if numeric and sum(rows.size for rows in sides.values()) > _MOST_INLINE_NUMBERS:
        # Every column is an output, even one that looks like row numbers.
        return Submission({"columns": {"index": False}}, {name: _npy(rows) for name, rows in sides.items()})
    return Submission({"source": {"type": "samples", **{name: as_values(sides[name]) for name in sides}}}, {})


def of_scores(scores: Any, included: Any, columns: Mapping[str, Any] | None) -> Submission:
    """The source `canaries`, without its plan."""
    source = without_unset(type="canaries", included=included, columns=columns)
    if is_file(scores):
        return Submission(source, {"scores": scores})
    try:
        if included is not None:
            source["scores"], source["included"] = checked_canaries(scores, included)
        else:
            values, ids = identified_scores(scores)
            source["scores"] = values if ids is None else dict(zip(ids, values.tolist(), strict=True))
    except InputError as error:
        raise ClientError(str(error), code=error.code) from None
    return Submission(source, {})


def _npy(array: Any) -> bytes:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return file.getvalue()


def name_of(part: str, file: File | bytes) -> str:
    """A name in UTF-8, whatever bytes the file system keeps."""
    name = f"{part}.npy" if isinstance(file, bytes) else Path(file).name
    return name.encode(errors="backslashreplace").decode()


def rewindable(file: File | bytes) -> BinaryIO:
    """A pipe, such as `<(gunzip -c d.gz)`, is read into memory, so that a retry can send it again."""
    if isinstance(file, bytes):
        return io.BytesIO(file)
    path = Path(file)
    return path.open("rb") if path.is_file() else io.BytesIO(path.read_bytes())


def outcome_of(result: AuditResult | BaseException) -> dict[str, Any]:
    """The fields of the source `result` that say how the audit ended."""
    if isinstance(result, AuditError):
        return {"error": {"code": result.code, "message": str(result) or type(result).__name__}}
    if isinstance(result, BaseException):
        return {"error": {"code": AuditError.code, "message": f"{type(result).__name__}: {result}"}}
    return {"result": result}
