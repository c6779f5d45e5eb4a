"""Text of any encoding and line end, as passages of whole records in UTF-8."""

from __future__ import annotations

import codecs
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyarrow as pa

from cytdigest._cli.files import Input
from cytdigest._cli.terminal import CommandError

CHUNK_BYTES = 3 << 19  # Larger chunks hide the cost of each call, but a few are held at once.
MAX_LINE_BYTES = 16 << 20
LF, CR = b"\n\r"
_MOST_THREADS = 4  # Each holds a passage, and one thread must read and digest for them all.
_Result = TypeVar("_Result")

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Decoding with "surrogateescape" turns each byte that is not UTF-8 into U+DC00 plus its value.
_ESCAPES_AS_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


@dataclass(frozen=True)
class Passage:
    """A part of a file that can be parsed alone: whole records, each with its line end."""

    data: bytes
    first_line: int
    lines: int

    def reader(self) -> pa.BufferReader:
        """The bytes for pyarrow, copied: its threads abort if they free ours during exit."""
        buffer = pa.allocate_buffer(len(self.data))
        memoryview(buffer).cast("B")[:] = self.data
        return pa.BufferReader(buffer)


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each digit and separator.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 64:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_chunks(source: Input, encoding: str | None) -> Iterator[bytes]:
    """Read the file in pieces, recoded as UTF-8 if its encoding is marked or given."""
    if source.head.startswith(codecs.BOM_UTF8):
        source.stream.read(len(codecs.BOM_UTF8))
    else:
        encoding = encoding or _wide_encoding(source.head)
    # A chunk that ends with a line becomes a passage without being copied again.
    stream, longest_rest = source.stream, CHUNK_BYTES // 256
    chunks = iter(lambda: stream.read(CHUNK_BYTES) + stream.readline(longest_rest), b"")
    if encoding is None:
        yield from chunks
        return
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise CommandError(
            f"{source.name} is not valid {encoding} ({reason}); give its --encoding"
        ) from None


def as_utf8(data: bytes, file: str, notes: list[str]) -> bytes:
    """Read the bytes that are not UTF-8 as the commonest Windows code page, and say so."""
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError:
        note = f"{file} is not UTF-8, so it was read as Windows-1252; --encoding names another"
        if note not in notes:
            notes.append(note)
        return data.decode(errors="surrogateescape").translate(_ESCAPES_AS_WINDOWS).encode()
    return data


def after_last_line(data: bytes) -> int:
    """Where the last whole line ends. A final CR may be half of a CRLF, so it does not count."""
    end = data.rfind(b"\n") + 1
    return max(end, data.rfind(b"\r", end, len(data) - 1) + 1)


def after_lines(data: bytes, lines: int) -> int:
    """Where the text goes on after a number of lines."""
    return sum(map(len, data.splitlines(keepends=True)[:lines])) if lines else 0


def count_lines(data: bytes) -> int:
    """Count LF, CRLF and CR line ends."""
    codes = np.frombuffer(data, np.uint8)
    feeds = codes == LF
    lines = np.count_nonzero(feeds)
    if CR in data:
        lines += np.count_nonzero((codes[:-1] == CR) & ~feeds[1:]) + (data[-1] == CR)
    return int(lines)


def check_line_length(unfinished: bytes, file: str, line: int) -> None:
    """Refuse a record that has grown past the limit without coming to an end."""
    if len(unfinished) > MAX_LINE_BYTES:
        cause = "; is a quote left open? see --no-quotes" if after_last_line(unfinished) else ""
        raise CommandError(
            f"{file}, line {line}: the line is longer than the limit of "
            f"{MAX_LINE_BYTES >> 20} MiB{cause}"
        )


def skip_lines(chunks: Iterator[bytes], count: int, file: str) -> Iterator[bytes]:
    """The chunks without their first lines."""
    pending, skipped = b"", 0
    while skipped < count:
        if (chunk := next(chunks, None)) is None:
            return
        pending += chunk
        lines = min(count - skipped, count_lines(pending[: after_last_line(pending)]))
        pending, skipped = pending[after_lines(pending, lines) :], skipped + lines
        check_line_length(pending, file, skipped + 1)
    if pending:
        yield pending
    yield from chunks


def read_passages(
    chunks: Iterable[bytes],
    file: str,
    notes: list[str],
    after_last_record: Callable[[bytes], int] = after_last_line,
    line: int = 1,
) -> Iterator[Passage]:
    """Cut the chunks between records, so that each passage can be parsed alone."""
    pending = b""
    for chunk in chunks:
        pending += chunk
        if len(pending) > MAX_LINE_BYTES:  # A line may have come to its end, but too late.
            for number, text in enumerate(pending.splitlines(), line):
                check_line_length(text, file, number)
        if end := after_last_record(pending):
            data, pending = as_utf8(pending[:end], file, notes), pending[end:]
            passage = Passage(data, line, count_lines(data))
            line += passage.lines
            yield passage
        check_line_length(pending, file, line)
    if pending:
        data = as_utf8(pending if pending.endswith(b"\n") else pending + b"\n", file, notes)
        yield Passage(data, line, count_lines(data))


def run_ahead(jobs: Iterable[Callable[[], _Result]]) -> Generator[_Result, None, None]:
    """Run a few jobs ahead on threads, and give their results in order."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    running: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for job in jobs:
            running.append(pool.submit(job))
            if len(running) > threads + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
