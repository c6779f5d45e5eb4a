"""Naming the kinds of file that are not read, so that the advice fits the file."""

from __future__ import annotations

import re

_SAVE_AS_CSV = "save it as CSV"
# The first pattern that matches the start of the file names it.
_BINARY = {
    rb"PK\x03\x04.{26}cytdigest\.json|CYT[DG][\x00-\x08]": "a saved digest; use 'cytdigest merge'",
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/)|\xd0\xcf\x11\xe0": (
        f"an Excel workbook or another Office file; {_SAVE_AS_CSV}"
    ),
    rb"PK\x03\x04.{26}mimetype": f"an OpenDocument workbook; {_SAVE_AS_CSV}",
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    rb".{257}ustar[\x00 ]": "a tar archive; unpack it, and name the files in it",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7-Zip or RAR archive; unpack it, and name the files in it",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; pipe it through 'lz4 -dc'",
    rb"SQLite format 3\x00": "an SQLite database; export a table as CSV",
    rb".{8}DUCK[\x00-\xff]\x00": "a DuckDB database; export a table as Parquet",
    rb"FEA1\x00": "in the first version of Feather; save it as Arrow or Parquet",
    rb"ORC[\x00-\x08\x0a-\x1f].{0,20}\x00": "an ORC file; save it as Parquet",
    rb"Obj\x01": "an Avro file; save it as Parquet",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file; save an array of it as .npy",
    rb"\x80[\x02-\x05]": f"a pickle, which is never loaded; {_SAVE_AS_CSV}",
    rb"%PDF-": "a PDF document, not a table",
    rb"\x89PNG|\xff\xd8\xff": "a picture, not a table",
}
_TEXT = {
    rb'\s*\[\s*([\[{]|"[^"]*"\s*[,\]]|[-+.\deE]+\s*(,\s*[-\d]+[-+.\deE]*\s*[,\]]|\n\s*\]))': (
        "a JSON array, but JSON Lines has one record on each line; convert it with: jq -c '.[]'"
    ),
    rb'\s*\{([^\n]*[\[{])? *\r?\n\s*["\[{\d]|\s*\{ *"[^\n]*,\r?\n\s+"': (
        "indented JSON, but JSON Lines has one record on each line; convert it with: jq -c ."
    ),
    rb"(?i)\s*<(!doctype html|html|table)\b": f"HTML, not a table of text; {_SAVE_AS_CSV}",
    rb"\s*<(\?xml|!--|[A-Za-z][\w:.-]*(\s+[\w:.-]+=[^>]*)?>(\s*<[A-Za-z/!](?!A>)|[^<\n]*</))": (
        f"XML, not a table of text; {_SAVE_AS_CSV}"
    ),
}
# A line of logfmt has pairs, and no delimiter. Beside them may stand words, such as a time, a
# level or a flag, but nothing that could be a value.
_PAIR = rb'[\w.@/-]+=(?:"(?:[^"\\]|\\.)*"|(?:[^\s",;|]|[,;|](?=[A-Za-z]))*)'
_LOGFMT_LINE = re.compile(
    rb"(?:(?![-+.\d]+ )[^\s=,;|]+ +)*%b(?: +(?:%b|[A-Za-z][\w.-]*))* *" % (_PAIR, _PAIR)
)
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")


def _first_match(kinds: dict[bytes, str], start: bytes) -> str | None:
    return next((kind for sign, kind in kinds.items() if re.match(sign, start, re.DOTALL)), None)


def binary_kind(head: bytes) -> str | None:
    """What a file with these first bytes is, and what to do with it, if it cannot be read."""
    return _first_match(_BINARY, head)


def text_kind(start: bytes) -> str | None:
    """The same, for a file whose start has been decoded as text."""
    if len(_CONTROL_BYTE.findall(start)) > max(2, len(start) // 16):
        return (
            "not text, Parquet, Arrow or .npy; if it is a saved digest, use 'cytdigest merge', "
            "and if it is text, give its --encoding or --delimiter"
        )
    lines = start.strip().splitlines()
    if 2 * sum(_LOGFMT_LINE.fullmatch(line) is not None for line in lines) > len(lines):
        return "logfmt, with key=value pairs; convert it to JSON Lines, or cut out the numbers"
    return _first_match(_TEXT, start)
