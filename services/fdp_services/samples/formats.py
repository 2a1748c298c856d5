"""Opens a file: unpacks it, recognises its format by content, and hands it to that format's reader."""

import gzip
import hashlib
import io
import re
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

from fdp_services.samples.arrays import NPY_MAGIC, read_npy, read_npz
from fdp_services.samples.charsets import to_utf8
from fdp_services.samples.documents import read_json, read_printed
from fdp_services.samples.drawn import undrawn
from fdp_services.samples.models import Format, SampleFileError, SampleLimitError
from fdp_services.samples.table import Source, Table, counted, quote

_FORMATS = "CSV, JSON, JSON Lines, NPY, NPZ, Parquet, Feather or xlsx"
_PICKLE = "a pickle, which is never loaded because it can run code"
_FOREIGN = {
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed, but not with gzip or zip",
    rb"\x1f\x8b|PK\x03\x04": "compressed twice",
    rb"\x89HDF": "an HDF5 file",
    rb"FEA1": "a Feather file of version 1",
    rb"PARE": "an encrypted Parquet file",
    rb"%PDF-": "a PDF document",
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?i)\s*<(!doctype|html|\?xml)": "an HTML or XML page",
    rb"version https://git-lfs": "a Git LFS pointer (`git lfs pull` fetches its content)",
}
_SUFFIXES: dict[str, Format] = {".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_ARROW_MAGIC = (b"ARROW1", b"\xff\xff\xff\xff")
_PART_NAME = re.compile(r"part[-_.]?[0-9]|(data|chunk|shard)[-_.]?[0-9]+\.")
_PIECE = 1 << 20
_MAX_MEMBERS = 10_000
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)


def read_table(source: Source, path: Path) -> Table:
    """The file's columns. polars is imported only for the formats that need it."""
    try:
        source.check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read() if path.is_file() else stream.read(source.limits.max_bytes + 1)
    except OSError as error:
        raise source.error(f"cannot be opened: {error.strerror}.") from None
    source.check_bytes(len(data))
    source.gzipped = data.startswith(b"\x1f\x8b")
    with ThreadPoolExecutor(1) as beside:
        digest = beside.submit(hashlib.sha256, data) if len(data) > 8 * _PIECE else None
        unpacked = _gunzip(source, data)
        if unpacked.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            table = _read_archive(source, unpacked)
        else:
            table = _read_parts(source, [unpacked], source.name)
        source.sha256 = (digest.result() if digest else hashlib.sha256(data)).hexdigest()
    return table


def _gunzip(source: Source, data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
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


def _read_parts(source: Source, parts: list[bytes], name: str) -> Table:
    """One file, or the parts of one table."""
    data = parts[0]
    if data.startswith(NPY_MAGIC) and len(parts) == 1:
        _found(source, "npy")
        return read_npy(source, data)
    if data.startswith((b"PAR1", *_ARROW_MAGIC)):
        from fdp_services.samples.isolation import read_frames

        _found(source, "parquet" if data.startswith(b"PAR1") else "arrow")
        return read_frames(source, parts)

    suffix = Path(name.lower().removesuffix(".gz")).suffix
    foreign = next((what for magic, what in _FOREIGN.items() if re.match(magic, data[:300])), None)
    if foreign or suffix in (".pkl", ".pickle"):
        raise source.error(f"this is {foreign or _PICKLE}. Save the outputs as {_FORMATS}.")
    stated = source.layout.format or _SUFFIXES.get(suffix)
    if stated not in (None, "csv", "json", "jsonl"):
        raise source.error(f"this is no {stated} file. Leave columns.format unset to have it recognised.")
    if source.layout.format is None and suffix in (".npy", ".npz", ".parquet", ".xlsx") and b"\n" not in data:
        raise source.error(f"this is no {suffix} file, or it is empty or cut short. Save and send it again.")
    return _read_text(source, _joined([to_utf8(source, part) for part in parts]), stated)


def _joined(texts: list[bytes]) -> bytes:
    """The parts as one text, with the header that all of them repeat only once."""
    if len(texts) == 1:
        return texts[0]
    header = texts[0].partition(b"\n")[0] + b"\n"
    if re.match(rb'[",]*[^\W0-9]', header) and all((text + b"\n").startswith(header) for text in texts):
        texts = [texts[0], *(text[len(header) :] for text in texts[1:])]
    return b"".join(text.removesuffix(b"\n") + b"\n" for text in texts if text)


def _found(source: Source, found: Format) -> None:
    if source.layout.format not in (None, found):
        raise source.error(f"this is a {found} file, but columns.format says {source.layout.format}.")
    source.format = found


def _read_text(source: Source, text: bytes, stated: Format | None) -> Table:
    unread = None
    if stated in ("json", "jsonl") or (stated is None and re.match(rb"\s*[\[{]", text)):
        try:
            return read_json(source, text)
        except SampleFileError as error:
            if isinstance(error, SampleLimitError) or error.line is None:
                raise
            unread = error
    source.format, source.unit = "csv", "line"
    if stated != "csv" and not source.layout.delimiter and (table := read_printed(source, text)):
        return table
    # A title in brackets, or a table whose first cell is a list, fails as JSON on its first line.
    if unread and not text.startswith(b"[1] ") and (stated or unread.line != 1 or b"\n" not in text.rstrip()):
        raise unread

    from fdp_services.samples.delimited import read_delimited

    return read_delimited(source, undrawn(source, text))


def _read_archive(source: Source, data: bytes) -> Table:
    if data.count(b"PK\x01\x02") > _MAX_MEMBERS:
        raise source.too_large("the number of its members", _MAX_MEMBERS, "Save each side as one file.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members, names = archive.infolist(), archive.namelist()
            source.check_bytes(size := sum(member.file_size for member in members))
            # Python inflates the other methods without bound.
            if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
                raise source.error(
                    "the archive is packed by another method than deflate. Pack it as a plain zip."
                )
            if names and all(name.endswith(".npy") for name in names):
                _found(source, "npz")
                return read_npz(source, archive)
            chosen = [] if "xl/workbook.xml" in names else _data_members(source, members)
            parts = [archive.open(member).read(member.file_size) for member in chosen]
    except SampleFileError:
        raise
    except _ZIP_FAULTS:
        raise source.error(
            "the archive is damaged, encrypted or cut short. Save and send it again."
        ) from None
    if not chosen:
        from fdp_services.samples.isolation import read_workbook

        _found(source, "xlsx")
        return read_workbook(source, data, size)
    for at, part in enumerate(parts):
        parts[at] = _gunzip(source, part)
        source.check_bytes(sum(map(len, parts)))
    return _read_parts(source, [part for part in parts if part] or [b""], chosen[0].filename)


def _data_members(source: Source, members: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """The one file in an archive, or the part files in one of its folders, as Spark writes them."""
    tables: dict[str, list[zipfile.ZipInfo]] = {}
    for member in sorted(members, key=lambda member: member.filename):
        path = PurePosixPath(member.filename)
        if path.suffix == ".pkl" or path.name in ("mimetype", "[Content_Types].xml"):
            what = _PICKLE if path.suffix == ".pkl" else "an office document, but no xlsx workbook"
            raise source.error(f"this is {what}. Save the outputs as {_FORMATS}.")
        if member.file_size and not any(step.startswith((".", "_")) for step in path.parts):
            tables.setdefault(str(path.parent if _PART_NAME.match(path.name) else path), []).append(member)
    name = next(iter(tables)) if len(tables) == 1 else source.layout.sheet
    if name not in tables:
        raise source.choose_sheet(list(tables), "files")
    count = len(tables[name])
    source.note(
        f"Read {counted(count, 'part') if count > 1 else quote(tables[name][0].filename)} from the archive."
    )
    return tables[name]
