"""What every reader takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from cytdigest._cli.files import Input
from cytdigest._cli.terminal import CommandError

MAX_COLUMNS = 20_000
NEARLY_ALL = 0.9  # Of rows. Less would refuse more files, and more would let odd lines decide.


@dataclass(frozen=True)
class Options:
    """What the user said about the input. None leaves the choice to the reader."""

    columns: Sequence[str] = ()
    by: Sequence[str] = ()
    weight: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    quotes: bool = True
    missing: Sequence[str] = ()
    skip_invalid: bool = False

    @property
    def named(self) -> list[str]:
        """Every column that the user mentioned."""
        return [name for name in (*self.columns, *self.by, self.weight) if name is not None]


@dataclass
class Batch:
    """Consecutive rows of the chosen columns."""

    rows: int
    columns: Mapping[str, pa.Array]
    place: Callable[[int], str]  # Where a row is in the file, such as "line 7". May be slow.
    malformed: Sequence[str] = ()  # A message for each row that could not be split into cells.
    comments: int = 0  # The lines of comment among the rows.


Chooser = Callable[[], list[str]]  # Gives the names of the columns that are wanted now.


class Table:
    """A file being read."""

    _source: Input
    names: list[str]
    typed = False  # Whether the file declares which columns hold numbers.
    open_ended = False  # Whether `names` may grow as the file is read.
    delimiter = ""  # Of a table of text.

    def batches(self, choose: Chooser) -> Generator[Batch, None, None]:
        """Read the rows, asking before each batch which columns are still wanted."""
        raise NotImplementedError

    @property
    def sample(self) -> dict[str, pa.Array]:
        """The first cells of each column of a table of text, whether it is wanted or not."""
        return {}

    def share_read(self) -> float | None:
        """How much of the file has been read, if that can be known."""
        return self._source.share_read()


def check_width(width: int, file: str) -> None:
    """Refuse a table too wide to be meant."""
    if width > MAX_COLUMNS:
        raise CommandError(f"{file} has more than the limit of {MAX_COLUMNS:,} columns")


def single_array(column: pa.ChunkedArray) -> pa.Array:
    """Join a column's chunks, without a copy if it has only one."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
