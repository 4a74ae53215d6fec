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

# Bytes that are not UTF-8 are first decoded to lone surrogates. This table takes those to
# Windows-1252, with its five unassigned bytes read as Latin-1, the way browsers do.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_STRAY = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile("[^\0-\x7f]+")
# Bytes that Western text does without, and that start most Japanese characters in Shift JIS.
_UNWESTERN = re.compile("[\udc81\udc83\udc8d\udc8f\udc90\udc9d]")
# Western words have at most three accented letters in a row; other scripts have little else.
_FOREIGN_RUN = 4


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


def has_stray_bytes(escaped: str) -> bool:
    """Whether text decoded with `surrogateescape` held bytes that are not UTF-8."""
    return not escaped.isascii() and _STRAY.search(escaped) is not None


def find_foreign_bytes(escaped: str) -> int | None:
    """Where such text first shows a code page that cannot be the Western one."""
    for match in _NOT_ASCII.finditer(escaped):
        run, start = match[0], match.start()
        strays = len(_STRAY.findall(run))
        is_long = len(run.encode("utf-8", "surrogateescape")) >= _FOREIGN_RUN and strays > 1
        around = escaped[max(start - 1, 0) : start] + escaped[match.end() : match.end() + 1]
        is_word = strays > 2 and not any(map(str.isalpha, around))
        if is_long or is_word or _UNWESTERN.search(run):
            return start
    return None


def as_western(escaped: str) -> str:
    """Such text with its stray bytes read as Windows-1252."""
    return escaped.translate(_WESTERN)


def decode_text(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with or without a mark, or from Windows-1252.

    Other legacy code pages cannot be told from one another, so they are refused.
    """
    encoding = marked_encoding(data) or "utf-8"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise FormatError(
                f"The text starts as {encoding[:6].upper()} but is damaged at byte "
                f"{error.start:,}; save it again as UTF-8."
            ) from None
    escaped = data.decode(encoding, "surrogateescape")
    if (place := find_foreign_bytes(escaped)) is not None:
        line = escaped.count("\n", 0, place) + 1
        raise FormatError(
            f"The text on line {line} is in an encoding that is neither Unicode nor "
            "Windows-1252; save it as UTF-8."
        )
    return as_western(escaped)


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
