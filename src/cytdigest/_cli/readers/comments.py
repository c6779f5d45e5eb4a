"""Telling comments, which begin with #, from rows that do, such as ``#1,100``."""

from __future__ import annotations

import re

from cytdigest._cli.readers.cells import is_number, is_year
from cytdigest._cli.readers.records import NO_DELIMITER, Dialect, Record

# A spreadsheet's #N/A and #DIV/0! are values.
_MARKED = re.compile(r"#(?!\w*[/!?])|```")
_TAG = re.compile(r"#[^\s:=#]+")  # A rank, a channel or a colour.
_PROSE = re.compile(r"#(\s|$)|#[A-Za-z][\w-]*:")
_WORD = re.compile(r"#[A-Za-z][\w-]*(?![\w/!?])")
_FIELDS = re.compile(r"# ?[Ff]ields:\s*|#fields$")  # As W3C logs and Zeek name their columns.


def without_comments(rows: list[Record]) -> list[Record]:
    """The rows at the top of a file that are not comments."""
    plain = [row for row in rows if not _MARKED.match(row.cells[0])]
    data = [row for row in plain if any(map(is_number, row.cells))]
    tagged = [r for r in rows if _TAG.fullmatch(r.cells[0]) and any(map(is_number, r.cells))]
    # Tags begin rows if most rows have one, and the other rows do not begin with a number.
    if len(tagged) <= len(data) or any(is_number(row.cells[0]) for row in data):
        return plain
    return sorted({row.line: row for row in (*plain, *tagged)}.values())


def is_comment_among_rows(row: Record, dialect: Dialect, width: int) -> bool:
    """Whether a line below the header is a comment. One that could be a row is a row."""
    first = row.cells[0] if row.cells and not row.broken else ""
    if not first.startswith("#"):
        return first == "```" and width > 1 == len(row.cells)  # The end of a table in Markdown.
    fits, has_number = len(row.cells) == width, any(map(is_number, row.cells))
    if _PROSE.match(first):
        return dialect.delimiter in (" ", NO_DELIMITER) or not (fits and has_number)
    return not (fits or has_number) and _WORD.match(first) is not None


def may_hold_comment(data: bytes) -> bool:
    """A quick test that is true of any passage in which `is_comment_among_rows` finds one."""
    return (
        b"#" in data
        and re.search(rb'[\r\n] *"?#(\s|"|[A-Za-z][\w-]*:|[,;|])', b"\n" + data) is not None
    )


def declares_fields(row: Record) -> bool:
    """Whether a comment says outright that it names the columns."""
    return _FIELDS.match(row.cells[0]) is not None


def may_name_columns(row: Record, dialect: Dialect, width: int) -> bool:
    """Whether a comment has a word for each column, and no number or setting among them."""
    names = header_names(row, dialect)
    if dialect.delimiter != " " and len(names) == width > 1 and _WORD.fullmatch(names[0]):
        # No prose begins as #id,p50,95th,2021 does, so only a plain number speaks against it.
        return not any(is_number(name) and not is_year(name) for name in names)
    return len(names) == width and not re.search(r"=|:( |$)|(^| )[-+.]?\d", " ".join(names))


def header_names(row: Record, dialect: Dialect) -> list[str]:
    """The row's cells, less the "#Fields:" of a log or the "# " that numpy.savetxt puts first."""
    first, *rest = row.cells
    if fields := _FIELDS.match(first):
        # Some logs part the names with spaces, and the values with tabs.
        first = first[fields.end() :]
        is_one_name = first and (rest or dialect.delimiter == NO_DELIMITER)
        return [first, *rest] if is_one_name else first.split() + rest
    return rest if first == "#" and dialect.delimiter == " " else [first.removeprefix("# "), *rest]
