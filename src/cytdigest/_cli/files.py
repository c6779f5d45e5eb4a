"""Opening inputs, and writing outputs whole or not at all."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from cytdigest._cli.terminal import CommandError, require

STANDARD_STREAM = "-"
_HEAD_BYTES = 512  # Enough to tell what a file is; a tar archive says so only at byte 257.


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head = io.BytesIO(head)
        self._rest = cast(io.BufferedIOBase, rest)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto(buffer)


def _peek(stream: BinaryIO) -> tuple[bytes, BinaryIO]:
    """A stream's first bytes, and a stream that still begins with them."""
    head = stream.read(_HEAD_BYTES)
    return head, io.BufferedReader(_Rejoined(head, stream))


def _decompressor(name: str, head: bytes, stream: BinaryIO) -> io.BufferedIOBase | None:
    """The stream decompressed, if it is compressed. Only zstd needs pyarrow."""
    if head.startswith(b"\x1f\x8b\x08"):
        return gzip.GzipFile(fileobj=stream)
    if re.match(rb"BZh[1-9]1AY&SY", head):
        return bz2.BZ2File(stream)
    if head.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(stream)
    if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", head):  # A frame, or one to skip.
        require("pyarrow", "cli", f"{name} is compressed with Zstandard, which")
        import pyarrow as pa

        return cast(io.BufferedIOBase, pa.CompressedInputStream(stream, "zstd"))
    return None


class Input:
    """The decompressed bytes of a file or of standard input."""

    def __init__(self, name: str, file: BinaryIO, closing: ExitStack) -> None:
        self.name = name
        self.closing = closing
        self._file = file
        status = os.fstat(file.fileno())
        self._size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        self._is_plain_file = self._size > 0 and file.tell() == 0
        self.head, self.stream = _peek(file)
        if decompressed := _decompressor(name, self.head, self.stream):
            self._is_plain_file = False
            closing.enter_context(decompressed)
            self.head, self.stream = _peek(cast(BinaryIO, decompressed))

    def share_read(self) -> float | None:
        """How much of the file has been read, or None for a pipe."""
        return min(self._file.tell() / self._size, 1.0) if self._size else None

    def seekable(self) -> BinaryIO:
        """The same bytes with random access, by way of a temporary file if need be."""
        file = self._file
        if not self._is_plain_file:
            import tempfile

            file = self.closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self.stream, file)
        file.seek(0)
        return file


@contextmanager
def open_input(path: str) -> Iterator[Input]:
    """Open a file, or standard input for ``-``; a failure to read it names it."""
    name = "standard input" if path == STANDARD_STREAM else path
    try:
        with ExitStack() as closing:
            if path != STANDARD_STREAM:
                yield Input(name, closing.enter_context(open(path, "rb")), closing)
            elif sys.stdin is None or sys.stdin.isatty():
                raise CommandError("name a file, or pipe data in; see 'cytdigest --help'")
            else:
                yield Input(name, sys.stdin.buffer, closing)
    except EOFError:
        raise CommandError(f"{name}: the compressed data is cut short") from None
    except (zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise CommandError(f"{name}: the compressed data is damaged ({error})") from None
    except OSError as error:
        raise CommandError(f"cannot read {name}: {error.strerror or error}") from None


def check_output(path: str, inputs: list[str]) -> None:
    """Refuse, before the long work, a destination that cannot or must not be written."""
    if os.path.isdir(path) or not os.path.basename(path):
        raise CommandError(f"cannot write '{path}': name a file, not a folder")
    if not os.path.isdir(os.path.dirname(path) or os.curdir):
        raise CommandError(f"cannot write {path}: its folder does not exist")
    for source in inputs:
        if (
            path != STANDARD_STREAM
            and os.path.isdir(source)
            and Path(path).resolve().is_relative_to(Path(source).resolve())
        ):
            raise CommandError(f"cannot write {path}: it would be inside the input folder {source}")
        if os.path.isfile(path) and os.path.isfile(source) and os.path.samefile(path, source):
            raise CommandError(f"cannot write {path}: it is one of the inputs")


def write_output(path: str, data: bytes) -> None:
    """Write a file in one step, so that a failure leaves what was there before."""
    try:
        if path == STANDARD_STREAM:
            if sys.stdout.isatty() and not data.decode("latin-1").isprintable():
                raise CommandError("binary data is not written to a terminal; name a file")
            sys.stdout.buffer.write(data)
        elif os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device is written to; renaming over it would destroy it.
            with open(path, "wb") as device:
                device.write(data)
        else:
            _replace(os.path.realpath(path), data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror or error}") from None


def _replace(path: str, data: bytes) -> None:
    draft = os.path.join(os.path.dirname(path), f".cytdigest-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if os.path.exists(path):
                shutil.copymode(path, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)
