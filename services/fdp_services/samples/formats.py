"""Opens a file: unpacks it, recognises its format by content, and hands it to that format's reader."""

import gzip
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from fdp_services.samples.arrays import NPY_MAGIC, read_npy, read_npz
from fdp_services.samples.charsets import to_utf8
from fdp_services.samples.documents import read_json
from fdp_services.samples.models import Format, SampleFileError, SampleLimitError
from fdp_services.samples.table import Source, Table

_FORMATS = "CSV, JSON, JSON Lines, NPY, NPZ, Parquet or xlsx"
_PICKLE = "a pickle, which is never loaded because it can run code"
_FOREIGN = {
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed, but not with gzip",
    rb"\x1f\x8b": "gzipped twice",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1": "an Arrow file",
    rb"%PDF-": "a PDF document",
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?i)\s*<(!doctype|html|\?xml)": "an HTML or XML page",
    rb"version https://git-lfs": "a Git LFS pointer (`git lfs pull` fetches its content)",
}
_SUFFIXES: dict[str, Format] = {".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_PIECE = 1 << 20
_MAX_MEMBERS = 10_000
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)


@contextmanager
def opened(source: Source, path: Path) -> Iterator[bytes]:
    """The file's unpacked bytes. Its hash is in `source` once the block ends."""
    try:
        source.check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read() if path.is_file() else stream.read(source.limits.max_bytes + 1)
    except OSError as error:
        raise source.error(f"cannot be opened: {error.strerror}.") from None
    source.check_bytes(len(data))
    source.gzipped = data.startswith(b"\x1f\x8b")
    if len(data) < 8 * _PIECE:
        source.sha256 = hashlib.sha256(data).hexdigest()
        yield _gunzip(source, data) if source.gzipped else data
        return
    with ThreadPoolExecutor(1) as beside:
        digest = beside.submit(hashlib.sha256, data)
        yield _gunzip(source, data) if source.gzipped else data
        source.sha256 = digest.result().hexdigest()


def _gunzip(source: Source, data: bytes) -> bytes:
    modest = min(8 * len(data) + 16 * _PIECE, source.limits.max_bytes)
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            unpacked = stream.read(modest + 1)
            if len(unpacked) <= modest:
                return unpacked
            # What packs this well is measured before it is kept, so a bomb costs no memory.
            size = len(unpacked)
            del unpacked
            while size <= source.limits.max_bytes and (piece := stream.read(_PIECE)):
                size += len(piece)
            source.check_bytes(size)
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error):
        raise source.error("the gzip data is damaged or cut short. Compress and send it again.") from None


def read_table(source: Source, data: bytes) -> Table:
    """The file's columns. polars is imported only for the formats that need it."""
    if data.startswith(NPY_MAGIC):
        _found(source, "npy")
        return read_npy(source, data)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_archive(source, data)
    if data.startswith(b"PAR1"):
        from fdp_services.samples.parquet import read_parquet

        _found(source, "parquet")
        return read_parquet(source, data)

    suffix = Path(source.name.lower().removesuffix(".gz")).suffix
    foreign = next((what for magic, what in _FOREIGN.items() if re.match(magic, data[:300])), None)
    if foreign or suffix in (".pkl", ".pickle"):
        raise source.error(f"this is {foreign or _PICKLE}. Save the outputs as {_FORMATS}.")
    stated = source.layout.format or _SUFFIXES.get(suffix)
    if stated not in (None, "csv", "json", "jsonl"):
        raise source.error(f"this is no {stated} file. Leave columns.format unset to have it recognised.")
    if source.layout.format is None and suffix in (".npy", ".npz", ".parquet", ".xlsx") and b"\n" not in data:
        raise source.error(f"this is no {suffix} file, or it is empty or cut short. Save and send it again.")
    return _read_text(source, to_utf8(source, data), stated)


def _found(source: Source, found: Format) -> None:
    if source.layout.format not in (None, found):
        raise source.error(f"this is a {found} file, but columns.format says {source.layout.format}.")
    source.format = found


def _read_text(source: Source, text: bytes, stated: Format | None) -> Table:
    if stated in ("json", "jsonl"):
        return read_json(source, text)
    if stated is None and re.match(rb"\s*[\[{]", text):
        try:
            return read_json(source, text)
        except SampleFileError as error:
            # Lists as Python prints them, or a title in brackets, fail on the first line and may be text.
            if isinstance(error, SampleLimitError) or error.line != 1 or text.count(b"\n", 0, -1) == 0:
                raise

    from fdp_services.samples.delimited import read_delimited

    source.format, source.unit = "csv", "line"
    return read_delimited(source, text)


def _read_archive(source: Source, data: bytes) -> Table:
    damaged = source.error("the archive is damaged, encrypted or cut short. Save and send it again.")
    if data.count(b"PK\x01\x02") > _MAX_MEMBERS:
        raise source.too_large("the number of its members", _MAX_MEMBERS, "Save each side as one array.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            source.check_bytes(size)
            # Python inflates the other methods without bound.
            if any(
                member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
            ):
                raise damaged
            names = archive.namelist()
            if names and all(name.endswith(".npy") for name in names):
                _found(source, "npz")
                return read_npz(source, archive)
    except SampleFileError:
        raise
    except _ZIP_FAULTS:
        raise damaged from None
    if "xl/workbook.xml" not in names:
        what = (
            _PICKLE if any(name.endswith(".pkl") for name in names) else "a zip archive, but no NPZ or xlsx"
        )
        raise source.error(f"this is {what}. Save the outputs as {_FORMATS}, gzipped if you like.")

    from fdp_services.samples.workbook import read_workbook

    _found(source, "xlsx")
    return read_workbook(source, data, size)
