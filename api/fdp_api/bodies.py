"""Request bodies, streamed to disk under the size limits."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from fdp_services.errors import MalformedBodyError, TooLargeError
from fdp_services.samples import SampleFile
from fdp_services.settings import MIB, ServiceSettings

_MAX_PARTS = 100
# Up to this size a body is written on the event loop, which takes no longer than handing it to a thread.
_SMALL_BYTES = 2 * MIB


@dataclass
class Form:
    fields: dict[str, str] = field(default_factory=dict)
    files: dict[str, SampleFile] = field(default_factory=dict)


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def is_small(request: Request) -> bool:
    return int(request.headers.get("content-length", _SMALL_BYTES + 1)) <= _SMALL_BYTES


async def chunks(request: Request, settings: ServiceSettings, limit_name: str) -> AsyncIterator[bytes]:
    """The body in pieces. It is refused as soon as it is known to pass the named limit."""
    limit = getattr(settings, limit_name)
    too_large = TooLargeError.past("The body", settings, limit_name)
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    least = 0 if is_small(request) else MIB
    received = passed_on = 0
    pending: list[bytes] = []
    async for piece in request.stream():
        received += len(piece)
        if received > limit:
            raise too_large
        pending.append(piece)
        if received - passed_on > least:
            yield b"".join(pending)
            pending, passed_on = [], received
    if received > passed_on:
        yield b"".join(pending)


async def _stream_to(
    write: Callable[[bytes], object], request: Request, settings: ServiceSettings, limit_name: str
) -> None:
    small = is_small(request)
    async for chunk in chunks(request, settings, limit_name):
        if small:
            write(chunk)
        else:
            await run_in_threadpool(write, chunk)


async def save_json(request: Request, settings: ServiceSettings, path: Path) -> None:
    with path.open("wb") as file:
        await _stream_to(file.write, request, settings, "max_json_bytes")


async def save_form(request: Request, settings: ServiceSettings, folder: Path) -> Form:
    boundary = parse_options_header(request.headers.get("content-type"))[1].get(b"boundary")
    if not boundary:
        raise MalformedBodyError("The Content-Type names no multipart boundary. Let the HTTP client set it.")
    writer = _FormWriter(folder, settings)
    try:
        await _stream_to(writer.parser(boundary).write, request, settings, "max_upload_bytes")
    except FormParserError as error:
        raise MalformedBodyError(f"The body is not valid multipart/form-data: {error}") from None
    finally:
        writer.close()
    if not writer.complete:
        raise MalformedBodyError("The multipart body ends before its closing boundary. Send it again.")
    return writer.form


class _FormWriter:
    """Keeps fields in memory and writes files to the folder, under names of its own."""

    def __init__(self, folder: Path, settings: ServiceSettings) -> None:
        self.form = Form()
        self.complete = False
        self._folder = folder
        self._settings = settings
        self._names: set[str] = set()
        self._field_bytes = 0
        self._header = bytearray()
        self._disposition: dict[bytes, bytes] = {}
        self._name = ""
        self._text = bytearray()
        self._file: BinaryIO | None = None

    def parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": self._on_header,
                "on_header_value": self._on_header,
                "on_header_end": self._on_header_end,
                "on_headers_finished": self._on_headers_finished,
                "on_part_data": self._on_data,
                "on_part_end": self._on_part_end,
                "on_end": self._on_end,
            },
        )

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _on_header_end(self) -> None:
        wanted = b"content-disposition"
        if self._header.lower().startswith(wanted):
            self._disposition = parse_options_header(bytes(self._header[len(wanted) :]))[1]
        self._header.clear()

    def _on_headers_finished(self) -> None:
        disposition, self._disposition = self._disposition, {}
        if b"name" not in disposition:
            raise MalformedBodyError("A part of the multipart body has no name in its Content-Disposition.")
        self._name = disposition[b"name"].decode(errors="replace")
        if self._name in self._names:
            raise MalformedBodyError(f"The part {self._name!r} is given twice. Send each part once.")
        if len(self._names) >= _MAX_PARTS:
            raise MalformedBodyError(f"The multipart body has more than {_MAX_PARTS} parts.")
        self._names.add(self._name)
        # A browser sends a file input that was left empty with an empty file name.
        if filename := disposition.get(b"filename"):
            path = self._folder / f"part-{len(self._names)}"
            self._file = path.open("wb")
            self.form.files[self._name] = SampleFile(path, filename.decode(errors="replace")[-255:])

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        if self._file is not None:
            self._file.write(memoryview(data)[start:end])
            return
        self._field_bytes += end - start
        if self._field_bytes > self._settings.max_request_bytes:
            raise TooLargeError.past("The text besides the files", self._settings, "max_request_bytes")
        self._text += data[start:end]

    def _on_part_end(self) -> None:
        if self._file is None:
            try:
                self.form.fields[self._name] = self._text.decode()
            except UnicodeDecodeError:
                raise MalformedBodyError(
                    f"The part {self._name!r} is not UTF-8 text. If it is a file, give it a file name."
                ) from None
            self._text.clear()
        self.close()

    def _on_end(self) -> None:
        self.complete = True
