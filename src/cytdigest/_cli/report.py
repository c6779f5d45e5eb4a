"""Printing results: as a table for people, or as CSV or strict JSON for programs.

A million rows must print in seconds, so the printers work on whole columns of text.
"""

from __future__ import annotations

import functools
import io
import json
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cytdigest._cli import digits
from cytdigest._cli.results import QUANTILE_SUFFIXES, STATISTICS, Results, key_text
from cytdigest._cli.terminal import printable
from cytdigest._cli.texts import Cells, PythonTexts, Sheet, texts_for
from cytdigest._inputs.values import Floats

_CHUNK_ROWS = 1 << 13  # Enough to hide the cost of each call; more would leave the cache.
_LEVELS_IN_A_LONG_ROW = 8  # Rows with this many levels or more come in smaller chunks.
_GAP = 2  # The spaces between columns.
_WIDEST_PADDING = 60  # A longer cell pushes its own row aside, and does not widen the others.
# Keys, each after a NUL, that no printer need escape or guard: ASCII, with none of " , ; \
_ALL_PLAIN = re.compile(r"(?:\0(?![-+=@ ])[ !#-+\--:<-\[\]-~]*)*").fullmatch
_FORMULA = re.compile(r"(?!-[0-9.]+([eE][-+]?[0-9]+)?\Z)(\s*[-+=@\uff0b\uff0d\uff1d\uff20]|[\t\r])")


def _written_keys(keys: list[Any], write: Callable[[Any], str], quote: str) -> list[str]:
    """Each key as `write` gives it, which for a plain key must be as it is, within `quote`."""
    texts: list[str] = []
    for start in range(0, len(keys), _CHUNK_ROWS):
        some = keys[start : start + _CHUNK_ROWS]
        joined = "\0" + "\0".join(some) if set(map(type, some)) == {str} else ""
        if joined.count("\0") == len(some) and _ALL_PLAIN(joined):
            texts += [f"{quote}{key}{quote}" for key in some] if quote else some
        else:
            texts += map(write, some)
    return texts


class _Chunk(NamedTuple):
    """A few thousand rows of results, in the order in which they are printed."""

    sheet: Sheet
    rows: NDArray[np.intp]
    labels: list[Cells]  # The column's name, and each key.
    counts: list[Cells]  # Of the values, and of the missing ones.
    figures: Floats  # The minimum, mean and maximum, and each level's estimate, low and high.


def _chunks(
    results: Results,
    levels: Sequence[float],
    labels: list[list[str]],
    write_count: Callable[[int], str] = str,
) -> Iterator[_Chunk]:
    """Cut the results into chunks, with their labels as `_written_labels` gives them."""
    texts, answers = texts_for(len(results.order)), results.quantiles(levels)
    step = _CHUNK_ROWS // (1 + len(levels) // _LEVELS_IN_A_LONG_ROW) or 1
    columns = list(zip(map(texts.column, labels), results.labels, strict=True))
    for start in range(0, len(results.order), step):
        sheet, rows = Sheet(texts), results.order[start : start + step]
        label_cells = [sheet.add(column.take(label.codes[rows])) for column, label in columns]
        count, missing, *figures = (results.statistics[x][rows] for x in STATISTICS)
        distinct, picks = np.unique(np.append(count, missing), return_inverse=True)
        counts = sheet.add(list(map(write_count, distinct.tolist())), picks.reshape(2, -1))
        ranges = np.stack([answer[rows] for answer in answers], axis=2).reshape(len(rows), -1)
        yield _Chunk(sheet, rows, label_cells, list(counts), np.column_stack([*figures, ranges]))


def _written_labels(
    results: Results, write: Callable[[Any], str], quote: str = ""
) -> list[list[str]]:
    """The text of the columns' names, and that of each key's distinct values."""
    return [_written_keys(label.distinct, write, quote) for label in results.labels]


def _runs(figures: Floats) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """Where each run of equal figures along a row starts, and the run that each figure is in.

    Exact bounds repeat their estimate, so working on runs saves most of the work on small groups.
    """
    bits, is_new = figures.view(np.int64), np.ones(figures.shape, bool)
    np.not_equal(bits[:, 1:], bits[:, :-1], out=is_new[:, 1:])
    return np.flatnonzero(is_new), np.cumsum(is_new, dtype=np.int32).reshape(figures.shape) - 1


def _written_figures(sheet: Sheet, figures: Floats, write: Callable[[float], str]) -> list[Cells]:
    """The cells of each column of figures."""
    starts, runs = _runs(figures)
    return list(sheet.add(sheet.texts.numbers(figures.take(starts), write), runs.T.copy()))


def _level_name(level: float) -> str:
    return f"p{100 * level:.12g}"


def _json_key(key: object) -> str:
    """Groups saved by a program may have keys that JSON lacks, such as dates."""
    is_plain = isinstance(key, str | int | None) or (isinstance(key, float) and math.isfinite(key))
    return json.dumps(key if is_plain else str(key))


def _json_number(value: float) -> str:
    return repr(value) if math.isfinite(value) else "null"


def print_json(results: Results, levels: Sequence[float]) -> None:
    """Print a list, with an object on a line of its own for each row."""
    keys = ", ".join(["%s"] * len(results.key_names))
    group = f"[{keys}]" if len(results.key_names) > 1 else keys or "null"
    estimates = ", ".join(f'"{level!r}": %s' for level in levels)
    bounds = ", ".join(f'"{level!r}": [%s, %s]' for level in levels)
    template = (
        f',\n  {{"column": %s, "group": {group}, "count": %s, "missing": %s, "min": %s, '
        f'"max": %s, "mean": %s, "quantiles": {{{estimates}}}, "bounds": {{{bounds}}}}}'
    )
    sys.stdout.write("[")
    comma_to_drop = ","
    for chunk in _chunks(results, levels, _written_labels(results, _json_key, quote='"')):
        low, mean, high, *ranges = _written_figures(chunk.sheet, chunk.figures, _json_number)
        cells = [*chunk.labels, *chunk.counts, low, high, mean, *ranges[::3]]
        del ranges[::3]
        sys.stdout.write(chunk.sheet.lines(template, cells + ranges).removeprefix(comma_to_drop))
        comma_to_drop = ""
    sys.stdout.write("\n]\n")


def _csv_cell(key: object) -> str:
    """Quote text as CSV needs, and put an apostrophe before what a spreadsheet would run."""
    text = "" if key is None else str(key)
    if _FORMULA.match(text):
        text = f"'{text}"
    if not text.isprintable():
        # Tabs and line ends are safe inside quotes; other control characters are spelled out.
        text = re.sub(r"(?:(?!\r\n)[^\t\n])+", lambda run: printable(run[0]), text)
    return '"' + text.replace('"', '""') + '"' if re.search('[",;\t\n]', text) else text


def _csv_number(value: float) -> str:
    return repr(value) if math.isfinite(value) else ""


def print_csv(results: Results, levels: Sequence[float]) -> None:
    """Print a header and the rows, with every digit and with each bound in a column of its own."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # A code page would turn some keys into escapes.
    names = [*STATISTICS]
    names += [_level_name(level) + end for level in levels for end in QUANTILE_SUFFIXES]
    keys = [f"{key} (key)" if key in ("column", *names) else key for key in results.key_names]
    print(",".join(map(_csv_cell, ["column", *keys, *names])))
    template = "%s" + ",%s" * len(keys + names) + "\n"
    for chunk in _chunks(results, levels, _written_labels(results, _csv_cell)):
        figures = _written_figures(chunk.sheet, chunk.figures, _csv_number)
        sys.stdout.write(chunk.sheet.lines(template, chunk.labels + chunk.counts + figures))


def _width(text: str) -> int:
    """How many places on a terminal the text takes."""
    if text.isascii():
        return len(text)
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def _widths(texts: list[str]) -> NDArray[np.int32]:
    return np.fromiter(map(len if "".join(texts).isascii() else _width, texts), np.int32)


def _table_figures(sheet: Sheet, figures: Floats) -> list[list[Cells]]:
    """The pieces of the minimum, mean and maximum, and of each estimate with its range."""
    levels = figures.shape[1] // 3 - 1
    enough, (starts, runs) = digits.enough_digits(figures[:, 0], figures[:, 2]), _runs(figures)
    shown = digits.rounded(figures.take(starts), enough[starts // figures.shape[1]]).take(runs)
    # A range stays true only if it is rounded outward.
    outward = np.array([digits.NEAREST] * 3 + [digits.NEAREST, digits.DOWN, digits.UP] * levels)
    rows, columns = inward = np.nonzero(
        (shown > figures) & (outward < 0) | (shown < figures) & (outward > 0)
    )
    shown[inward] = digits.rounded(figures[inward], enough[rows], outward[columns])
    cells = _written_figures(sheet, shown, digits.table_text)
    nothing, opening, comma, closing = sheet.add(["", " [", ", ", "]"])
    is_empty = np.isnan(figures[:, 0])
    ranges = []
    for estimate, low, high in zip(cells[3::3], cells[4::3], cells[5::3], strict=True):
        pieces = [opening, low, comma, high, closing]
        if is_empty.any():
            pieces = [np.where(is_empty, nothing, piece) for piece in pieces]
        ranges.append([estimate, *pieces])
    return [[cell] for cell in cells[:3]] + ranges


def print_table(results: Results, levels: Sequence[float]) -> None:
    """Print aligned rows, with the labels to the left and the figures to the right."""
    first = int(None in results.labels[0].distinct)  # A digest stored alone has no name to print.
    labels = list(map(printable, ("column", *results.key_names)))[first:]
    names = [*labels, *STATISTICS, *(f"{_level_name(level)} [range]" for level in levels)]
    # The padding is known only at the end, so the cells wait for it, each with its width.
    sheet = Sheet(PythonTexts())
    parts = [(sheet, [[sheet.add([name])] for name in names], [_widths([x]) for x in names])]
    texts = _written_labels(results, lambda key: printable(key_text(key)))
    label_widths = [_widths(each)[x.codes] for each, x in zip(texts, results.labels, strict=True)]
    for chunk in _chunks(results, levels, texts, "{:,}".format):
        cells = [[cell] for cell in chunk.counts] + _table_figures(chunk.sheet, chunk.figures)
        lengths = chunk.sheet.lengths().astype(np.int32)
        widths = [each[chunk.rows] for each in label_widths]
        widths += [functools.reduce(np.add, map(lengths.take, pieces)) for pieces in cells]
        cells = [[cell] for cell in chunk.labels] + cells
        parts.append((chunk.sheet, cells[first:], widths[first:]))
    widest = np.max([[each.max() for each in widths] for _, _, widths in parts], axis=0)
    for sheet, cells, widths in parts:
        spaces, pieces = sheet.add([" " * n for n in range(2 * _WIDEST_PADDING + _GAP + 1)]), []
        owed = np.zeros(1, np.int32)  # The spaces due before the next cell.
        for position, (cell, width) in enumerate(zip(cells, widths, strict=True)):
            padding = np.maximum(min(widest[position], _WIDEST_PADDING) - width, 0)
            is_label = position < len(labels)
            pieces += [spaces.take(owed if is_label else owed + padding), *cell]
            owed = _GAP + padding * is_label
        sys.stdout.write(sheet.lines("%s" * len(pieces) + "\n", pieces))
