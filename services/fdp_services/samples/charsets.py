"""Brings text in any character set to UTF-8 with line feeds."""

import codecs
import re

from fdp_services.samples.table import Source, counted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "".join(bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(256))
_STRAY_IN_WORD = re.compile("[^\x00-\x7f\udc80-\udcff][\udc80-\udcff]")
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")


def to_utf8(source: Source, data: bytes) -> bytes:
    """The text without a byte-order mark. Lines end in LF or CRLF."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or source.layout.encoding or _unmarked_utf16(data)
    source.encoding = encoding or "utf-8"
    if source.encoding != "utf-8" or not data.isascii():
        data = _decode(source, data, encoding).lstrip("\ufeff").encode(errors="replace")
    if _CONTROLS.search(data, 0, 4096) or b"\0" in data:
        raise source.error(
            "this is binary data, not text. Save the outputs as CSV, JSON, NPY, Parquet or xlsx; "
            "if it is text, name its character set in columns.encoding."
        )
    if data.endswith(b"\x1a"):
        data = data[:-1]
    if re.search(rb"\r[^\n]", data[:1_000_000]):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not re.search(rb"\S", data):
        raise source.no_outputs()
    return data


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _decode(source: Source, data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            start = getattr(error, "start", 0)
            line = data[:start].decode(encoding, errors="replace").count("\n") + 1
            problem = f"this is not valid {encoding}. Save it as UTF-8, or correct columns.encoding."
            raise source.error(problem, line) from None
    # Each byte that is no UTF-8 becomes a surrogate here, so the rest can stay what it is.
    text = data.decode(errors="surrogateescape")
    strays = len(data) - len(text.encode(errors="ignore"))
    valid = len(text) - strays - len(text.encode("ascii", errors="ignore"))
    # In East Asian code pages some bytes are UTF-8 by chance, but they stand beside others that are not.
    if valid >= 10 * strays or (valid >= strays and not _STRAY_IN_WORD.search(text)):
        source.note(f"It is UTF-8 but for {counted(strays, 'byte')}, read as Western European.")
        return text.translate({0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)})
    source.encoding = "cp1252"
    source.note("The text is not UTF-8 and was read as Western European; columns.encoding names another set.")
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]
