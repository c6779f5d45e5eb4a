"""Splitting delimited text into records, one at a time, with their line numbers."""

from __future__ import annotations

import csv
import io
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cytdigest._cli.readers.text import CR, LF, after_last_line, after_lines

if TYPE_CHECKING:
    from _csv import Reader

SPACE, QUOTE = b' "'
# A control character that text does not use stands for "one cell on each line".
NO_DELIMITER = "\x1f"
_NUL = "\ud800"

# Lines have their own limit, checked before they get here.
csv.field_size_limit(2**31 - 1)


class Record(NamedTuple):
    """A row of cells, which spans several lines if a quoted cell does."""

    line: int
    cells: list[str]
    broken: bool  # The line ends inside a quote, which no later line properly closes.

    @property
    def filled(self) -> list[str]:
        """The cells that hold more than spaces."""
        return [cell for cell in self.cells if cell.strip()]


@dataclass(frozen=True)
class Dialect:
    """How cells are set apart."""

    delimiter: str
    quotes: bool = True

    def records(
        self, data: bytes, first_line: int = 1, *, goes_on: bool = False
    ) -> Iterator[Record]:
        """Split the text, keeping blank rows. This is the plain twin of pyarrow's parser.

        If the file goes on, a quote that is open at the end may yet close, so its record is last.
        """
        # The csv module refuses NUL before Python 3.11, so a lone surrogate stands in for it.
        text = data.decode(errors="replace").replace("\0", _NUL)
        has_nul = _NUL in text
        lines = io.StringIO(text, newline="").readlines()
        if self.delimiter == " ":
            lines = [line.strip() + "\n" for line in lines]
        # The extra line shows up a quote that is still open at the end.
        lines.append("\n")
        start, swallowed, last = 0, 0, len(lines) - 1
        while start < last:
            # The lines that a broken record ran into are split singly, so none is searched again.
            rest = map(lines.__getitem__, range(start, len(lines)))
            reader = self._reader([lines[start], "\n"] if start < swallowed else rest, strict=False)
            first = start
            for cells in reader:
                end = first + reader.line_num
                broken = end - start > 1 and (start < swallowed or self._bad(lines[start:end]))
                if broken:
                    cells[:] = next(self._reader([lines[start]], strict=False))
                if has_nul:
                    cells[:] = [cell.replace(_NUL, "\0") for cell in cells]
                yield Record(first_line + start, cells, broken)
                if broken and goes_on and end > last:
                    return
                if broken or start < swallowed:
                    start, swallowed = start + 1, max(swallowed, end - 1)
                    break
                if (start := end) == last:
                    return

    def _reader(self, lines: Iterable[str], *, strict: bool) -> Reader:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.quotes else csv.QUOTE_NONE,
            skipinitialspace=True,
            strict=strict,
        )

    def _bad(self, lines: Iterable[str]) -> bool:
        # A stray quote within one line loses nothing; one that swallows lines would lose rows.
        try:
            list(self._reader(lines, strict=True))
        except csv.Error:
            return True
        return False

    def paired_quotes(self, data: bytes) -> NDArray[np.intp] | None:
        """The positions of the quotes that enclose cells, or None if counting cannot tell."""
        if not self.quotes or QUOTE not in data:
            return np.empty(0, np.intp)
        # Padded so that position -1 and the one past the end both hold a line end.
        codes = np.frombuffer(data + b"\n", np.uint8)
        positions = np.flatnonzero(codes == QUOTE)
        edge = np.zeros(256, bool)
        edge[[LF, CR, ord(self.delimiter)]] = True
        edge_or_quote = edge.copy()
        edge_or_quote[QUOTE] = True
        beside = np.concatenate([codes.take(positions[0::2] - 1), codes.take(positions[1::2] + 1)])
        if edge_or_quote.take(beside).all():
            return positions
        # Quotes that cannot begin a cell, as in 5" or in a JSON object, are ordinary text.
        before, two_before = codes.take(positions - 1), codes.take(positions - 2, mode="wrap")
        padded = (before == SPACE) & (edge[two_before] | (two_before == SPACE))
        return None if (edge[before] | padded).any() else positions[:0]

    def after_last_record(self, data: bytes) -> int:
        """Where the last whole record ends, in text that begins with a record."""
        end = after_last_line(data)
        quotes = self.paired_quotes(data)
        if quotes is None:
            last = deque(self.records(data[:end], goes_on=True), maxlen=1)
            return after_lines(data, last[0].line - 1) if last and last[0].broken else end
        while (before := int(np.searchsorted(quotes, end))) % 2:
            end = after_last_line(data[: quotes[before - 1] + 1])
        return end
