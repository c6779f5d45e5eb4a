"""Readers that turn a file into batches of columns. They need pyarrow."""

from __future__ import annotations

import re
from itertools import chain

from cytdigest._cli.files import Input
from cytdigest._cli.readers.binary import NpyTable, ParquetTable
from cytdigest._cli.readers.delimited import DelimitedTable
from cytdigest._cli.readers.json_lines import JsonLinesTable
from cytdigest._cli.readers.table import Options, Table
from cytdigest._cli.readers.text import read_chunks, skip_lines
from cytdigest._cli.terminal import CommandError

_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it through 'zstd -dc'",
}
_JSON_OBJECT = re.compile(rb'(\s*(//|#|```).*\n)*\s*\{\s*["}]')
_JSON_ARRAY = re.compile(rb"\s*\[\s*([\[{]|[-+.\deE]+\s*,\s*[-\d]+[-+.\deE]*\s*[,\]])")
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")


def open_table(source: Input, options: Options, notes: list[str]) -> Table | None:
    """Choose a reader by what the file holds, whatever its name. None means it is empty."""
    if source.head.startswith(b"PAR1\x15"):
        return ParquetTable(source)
    if source.head.startswith(b"\x93NUMPY"):
        return NpyTable(source)
    for signature, kind in _OTHER_KINDS.items():
        if source.head.startswith(signature):
            raise CommandError(f"{source.name} is {kind}")

    chunks = skip_lines(read_chunks(source, options.encoding), options.skip_lines, source.name)
    first, second = next(chunks, b""), next(chunks, b"")
    if not second and not first.strip():
        return None
    chunks = chain([first, second], chunks)
    start = (first[:4096] + second[:4096])[:4096]
    if options.delimiter is None:
        if _JSON_OBJECT.match(start):
            return JsonLinesTable(source, chunks, options, notes)
        if _JSON_ARRAY.match(start):
            raise CommandError(
                f"{source.name} is a JSON array, but JSON Lines has one record on each line; "
                "convert it with: jq -c '.[]'"
            )
        if len(_CONTROL_BYTE.findall(start)) > max(2, len(start) // 16):
            raise CommandError(
                f"{source.name} is not text, Parquet or .npy; if it is a saved digest, use "
                "'cytdigest merge', and if it is text, give its --encoding or --delimiter"
            )
    return DelimitedTable(source, chunks, options, notes)
