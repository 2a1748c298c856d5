"""Undoes a reply's Content-Encoding, without ever holding more than a limit."""

import zlib

_COMPRESSED = ("gzip", "x-gzip", "deflate")
_NOT_OFFERED = ("br", "zstd", "compress", "x-compress")
_MOST_CODINGS = 4
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32
_NO_HEADER = -zlib.MAX_WBITS


class DecodingError(Exception):
    """The message completes the sentence "the reply …"."""


def decode(body: bytes, content_encoding: str, max_bytes: int) -> bytes:
    """The content, cut one byte past `max_bytes`.

    As in browsers and httpx, a name that is no compression is ignored: some servers put their charset there.
    """
    names = [name.strip() for name in content_encoding.lower().split(",")]
    codings = [name for name in names if name in _COMPRESSED + _NOT_OFFERED]
    if len(codings) > _MOST_CODINGS:
        raise DecodingError(f"is compressed more than {_MOST_CODINGS} times over")
    for coding in reversed(codings):
        if coding in _NOT_OFFERED:
            raise DecodingError(f"has the Content-Encoding {coding}, but only gzip was offered")
        try:
            body = _inflate(body, coding, max_bytes)
        except zlib.error:
            raise DecodingError("is marked as compressed but does not inflate") from None
        if len(body) > max_bytes:
            break
    return body


def _inflate(body: bytes, coding: str, max_bytes: int) -> bytes:
    try:
        return zlib.decompressobj(_ZLIB_OR_GZIP).decompress(body, max_bytes + 1)
    except zlib.error:
        if coding != "deflate":
            raise
    # Many servers send `deflate` without the zlib header that the standard asks for.
    return zlib.decompressobj(_NO_HEADER).decompress(body, max_bytes + 1)
