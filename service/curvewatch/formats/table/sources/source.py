"""The bytes of a table: opened, unpacked, measured and decoded a block at a time."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

from curvewatch.formats.errors import FormatError, TooLarge, quoted
from curvewatch.formats.table.cells import fold
from curvewatch.formats.table.options import TableOptions
from curvewatch.formats.text import (
    GZIP_MAGIC,
    as_western,
    find_foreign_bytes,
    has_stray_bytes,
    marked_encoding,
)

# A block takes a few milliseconds to parse, so other threads are not kept waiting, and its
# rows are gone before the garbage collector takes them for long-lived.
BLOCK_BYTES = 1 << 16
LONGEST_LINE = 1 << 26

# Tried in turn, and taken only if the column names that the user gave then appear in the file.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254"),
    *("cp1257", "cp1255", "cp1256", "cp874", "cp850", "cp866", "mac_roman", "euc_jp", "koi8_r"),
)


class Source:
    """A seekable file, gzipped or not, whose unpacked size is limited."""

    def __init__(
        self, file: BinaryIO, limit: int | None, progress: Callable[[int, int], None] | None
    ) -> None:
        self.limit = limit
        self._file = file
        self._progress = progress
        self.size = file.seek(0, io.SEEK_END)
        file.seek(0)
        self._packed = file.read(2) == GZIP_MAGIC
        file.seek(0)
        self._stream = gzip.GzipFile(fileobj=file, mode="rb") if self._packed else file
        self._taken = 0
        self.check_size(0 if self._packed else self.size)
        self.head = self._read()

    def check_size(self, size: int) -> None:
        if self.limit is not None and size > self.limit:
            raise TooLarge(f"The table is larger than the limit of {self.limit:,} bytes, unpacked.")

    def report(self, share: float) -> None:
        """Tell the caller what share of the file has been read."""
        if self._progress is not None:
            self._progress(int(min(share, 1.0) * self.size), self.size)

    def blocks(self) -> Iterator[bytes]:
        block = self.head
        while block:
            yield block
            self.report(self._file.tell() / self.size)
            block = self._read()

    def whole(self) -> BinaryIO:
        """The unpacked file, for formats that are not read from front to back."""
        if self._packed:
            return io.BytesIO(self.head + b"".join(iter(self._read, b"")))
        self._file.seek(0)
        return self._file

    def _read(self) -> bytes:
        try:
            block = self._stream.read(BLOCK_BYTES)
        except EOFError:
            raise FormatError("The gzip data is cut short.") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise FormatError(f"The gzip data is damaged ({error}).") from None
        self._taken += len(block)
        self.check_size(self._taken)
        return block


class Text:
    """The lines of a source, without their ends."""

    def __init__(self, source: Source, options: TableOptions, notes: list[str]) -> None:
        self._source = source
        self._options = options
        self._notes = notes
        self.guessed = False
        """Whether some bytes were not UTF-8 and were taken for Windows-1252."""
        self.foreign = False
        """Whether that guess is evidently wrong, so that names beyond ASCII are garbled."""
        self._encoding = self._choose_encoding()

    def blocks(self) -> Iterator[list[str]]:
        unfinished: list[str] = []
        for text in self._decoded():
            # Fixed-width exports and interrupted loggers leave NULs, and DOS a final Ctrl-Z.
            *lines, rest = text.replace("\0", "").replace("\ufeff", "").split("\n")
            if lines:
                lines[0] = "".join([*unfinished, lines[0]])
                unfinished.clear()
                yield lines
            if rest:
                unfinished.append(rest)
            if len(unfinished) * BLOCK_BYTES > LONGEST_LINE:
                raise FormatError(f"A line is longer than {LONGEST_LINE:,} bytes.")
        if last := "".join(unfinished).rstrip("\x1a"):
            yield [last]

    def _decoded(self) -> Iterator[str]:
        errors = "strict" if self._encoding else "surrogateescape"
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self._encoding or "utf-8")(errors), translate=True
        )
        line = 1
        try:
            for block in self._source.blocks():
                text = self._repaired(decoder.decode(block))
                line += text.count("\n")
                yield text
            yield self._repaired(decoder.decode(b"", final=True))
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object.count(b"\n", 0, error.start)
            raise FormatError(
                f"Line {line} is not valid {self._encoding}; name the right encoding with "
                f"{self._options.spell('encoding')}, or save the file as UTF-8."
            ) from None

    def _repaired(self, text: str) -> str:
        if not has_stray_bytes(text):
            return text
        if not self.guessed:
            self._notes.append(
                "The file is not UTF-8 and was read as Windows-1252; if names look wrong, give "
                f"its encoding with {self._options.spell('encoding')}."
            )
        self.guessed = True
        self.foreign = self.foreign or find_foreign_bytes(text) is not None
        return as_western(text)

    def _choose_encoding(self) -> str | None:
        """None stands for UTF-8, with any stray bytes taken for Windows-1252."""
        head, options = self._source.head, self._options
        marked = marked_encoding(head)
        if marked is not None and marked != "utf-8-sig":
            return marked
        if options.encoding is not None:
            try:
                b"1".decode(options.encoding, "ignore")
            except (LookupError, ValueError):
                raise FormatError(
                    f"{options.spell('encoding')} does not know {quoted(options.encoding)}; use a "
                    "name such as utf-8, cp1251 or gbk."
                ) from None
            return None if marked else options.encoding
        escaped = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
        wanted = [fold(name) for name in options.columns if not name.isascii()]
        if not wanted or not has_stray_bytes(escaped):
            return None
        for encoding in (None, *_CODE_PAGES):
            text = fold(head.decode(encoding, "replace") if encoding else as_western(escaped))
            if all(name in text for name in wanted):
                if encoding:
                    self._notes.append(f"The file was read as {encoding}, to fit the names given.")
                return encoding
        return None
