"""Bytes to text: unpacking and decoding."""

import codecs
import gzip
import io
import re
import zlib

from curvewatch.formats.errors import FormatError, TooLarge

GZIP_MAGIC = b"\x1f\x8b"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SNIFFED_BYTES = 4096

# Windows-1252, with its five unassigned bytes read as Latin-1, the way browsers do.
_WESTERN = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes prove, by a byte-order mark or by where the zeros fall."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:_SNIFFED_BYTES]
    if b"\0" not in head:
        return None
    zeros = [head[k::4].count(0) / max(len(head[k::4]), 1) for k in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if odd > 0.3 and even < 0.1:
        return "utf-16-le"
    if even > 0.3 and odd < 0.1:
        return "utf-16-be"
    return None


def decode_western(data: bytes) -> str:
    """Windows-1252, which never fails."""
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]  # type: ignore[arg-type]


def decode_text(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with or without a mark, or else from Windows-1252."""
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if encoding is None:
            return decode_western(data)
        name = re.sub(r"-(sig|le|be)$", "", encoding).upper()
        raise FormatError(
            f"The text starts as {name} but is damaged at byte {error.start}; save it again "
            "as UTF-8."
        ) from None


def gunzip(data: bytes, limit: int) -> bytes:
    """Unpack gzip data of one or more members, never holding much more than `limit` bytes."""
    if not data.startswith(GZIP_MAGIC):
        raise FormatError("The data is said to be gzip but does not start like it.")
    pieces: list[bytes] = []
    size = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while piece := stream.read(min(1 << 20, limit + 1 - size)):
                size += len(piece)
                if size > limit:
                    raise TooLarge(f"The data unpacks to more than the limit of {limit:,} bytes.")
                pieces.append(piece)
    except EOFError:
        raise FormatError("The gzip data is cut short.") from None
    except (OSError, zlib.error) as error:
        raise FormatError(f"The gzip data is damaged ({error}).") from None
    return b"".join(pieces)
