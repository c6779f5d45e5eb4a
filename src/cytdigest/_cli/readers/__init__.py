"""Readers that turn a file into batches of columns. They need pyarrow."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

from cytdigest._cli.files import STANDARD_STREAM, Input, open_input
from cytdigest._cli.readers.binary import open_arrow, open_folder, open_npy, open_parquet
from cytdigest._cli.readers.delimited import DelimitedTable
from cytdigest._cli.readers.json_lines import JsonLinesTable
from cytdigest._cli.readers.kinds import binary_kind, text_kind
from cytdigest._cli.readers.table import Options, Table
from cytdigest._cli.readers.text import read_chunks, skip_lines
from cytdigest._cli.terminal import CommandError

_TYPED_READERS = {
    b"PAR1\x15": open_parquet,
    b"ARROW1\0\0": open_arrow,
    b"\xff\xff\xff\xff": open_arrow,
    b"\x93NUMPY": open_npy,
}
_START_BYTES = 4096  # Enough text to tell what kind it is.
_JSON_OBJECT = re.compile(rb'(\s*(//|#|```).*\n)*\s*\{\s*["}]')


@contextmanager
def open_table(path: str, options: Options, notes: list[str]) -> Iterator[tuple[str, Table | None]]:
    """Open a file or a folder, and give its name and its reader, or None if it is empty."""
    if path != STANDARD_STREAM and os.path.isdir(path):
        yield path, open_folder(path)
    else:
        with open_input(path) as source:
            yield source.name, _choose_reader(source, options, notes)


def _choose_reader(source: Input, options: Options, notes: list[str]) -> Table | None:
    """Choose a reader by what the file holds, whatever its name."""
    for signature, reader in _TYPED_READERS.items():
        if source.head.startswith(signature):
            return reader(source)
    if kind := binary_kind(source.head):
        raise CommandError(f"{source.name} is {kind}")

    chunks = skip_lines(read_chunks(source, options.encoding), options.skip_lines, source.name)
    first, second = next(chunks, b""), next(chunks, b"")
    if not second and not first.strip():
        return None
    chunks = chain([first, second], chunks)
    start = (first[:_START_BYTES] + second[:_START_BYTES])[:_START_BYTES]
    if options.delimiter is None:
        if kind := text_kind(start):
            raise CommandError(f"{source.name} is {kind}")
        if _JSON_OBJECT.match(start):
            return JsonLinesTable(source, chunks, options, notes)
    return DelimitedTable(source, chunks, options, notes)
