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
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytdigest._cli import digits
from cytdigest._cli.results import QUANTILE_SUFFIXES, STATISTICS, Results, key_text
from cytdigest._cli.terminal import printable
from cytdigest._inputs.values import Floats

_CHUNK_ROWS = 1 << 13  # Enough to hide the cost of each call; more would leave the cache.
_LEVELS_IN_A_LONG_ROW = 8  # Rows with this many levels or more come in smaller chunks.
_WIDEST_PADDING = 60  # A longer cell pushes its own row aside, and does not widen the others.
# Keys, each after a NUL, that no printer need escape or guard: ASCII, with none of " , ; \
_ALL_PLAIN = re.compile(r"(?:\0(?![-+=@ ])[ !#-+\--:<-\[\]-~]*)*").fullmatch
_FORMULA = re.compile(r"(?!-[0-9.]+([eE][-+]?[0-9]+)?\Z)(\s*[-+=@\uff0b\uff0d\uff1d\uff20]|[\t\r])")
_Column = NDArray[Any]  # The text of one cell in each row.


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


def _chunks(
    results: Results, levels: Sequence[float], labels: list[list[str]]
) -> Iterator[tuple[list[_Column], NDArray[np.int64], Floats]]:
    """The rows in order, a few thousand at a time: their labels, counts and figures.

    The figures are the minimum, mean and maximum, and each level's estimate, low and high.
    """
    answers, texts = results.quantiles(levels), [np.array(each, object) for each in labels]
    step = _CHUNK_ROWS // (1 + len(levels) // _LEVELS_IN_A_LONG_ROW) or 1
    for start in range(0, len(results.order), step):
        rows = results.order[start : start + step]
        cells = [text[x.codes[rows]] for text, x in zip(texts, results.labels, strict=True)]
        count, missing, *figures = (results.statistics[x][rows] for x in STATISTICS)
        ranges = np.stack([answer[rows] for answer in answers], axis=2).reshape(len(rows), -1)
        yield cells, np.column_stack([count, missing]), np.column_stack([*figures, ranges])


def _written_labels(
    results: Results, write: Callable[[Any], str], quote: str = ""
) -> list[list[str]]:
    """The text of the columns' names, and that of each key's distinct values."""
    return [_written_keys(label.distinct, write, quote) for label in results.labels]


def _written(
    numbers: NDArray[Any], write: Callable[[Any], str], kind: type = object
) -> list[_Column]:
    """Each column of 64-bit numbers as text, in an array of this kind. Equal numbers share it."""
    bits = numbers.view(np.int64)  # Unlike floats, these tell -0 from 0, and find NaNs equal.
    # Exact bounds repeat their estimate, and dropping such repeats first shortens the sort.
    is_new = np.ones(bits.shape, bool)
    is_new[:, 1:] = bits[:, 1:] != bits[:, :-1]
    distinct, picks = np.unique(bits[is_new], return_inverse=True)
    values = distinct.view(numbers.dtype)
    # Every form writes a fraction as `repr` does, which is twice as quick when called directly.
    texts = list(map(repr, values.tolist()))
    for index in np.flatnonzero(~(np.floor(values) < values)).tolist():
        texts[index] = write(values.item(index))
    return list(np.array(texts, kind)[picks[np.cumsum(is_new).reshape(bits.shape).T - 1]])


def _lines(template: str, columns: list[_Column]) -> str:
    """The template once for each row, with that row's cells in place of each %s."""
    pieces = np.empty((len(columns[0]), 2 * len(columns) + 1), object)
    pieces[:, 0::2], pieces[:, 1::2] = np.array(template.split("%s"), object), np.transpose(columns)
    return "".join(pieces.ravel().tolist())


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
    labels = _written_labels(results, _json_key, quote='"')
    for cells, counts, figures in _chunks(results, levels, labels):
        low, mean, high, *ranges = _written(figures, _json_number)
        cells += [*_written(counts, str), low, high, mean, *ranges[::3]]
        del ranges[::3]
        sys.stdout.write(_lines(template, cells + ranges).removeprefix(comma_to_drop))
        comma_to_drop = ""
    sys.stdout.write("\n]\n")


def _csv_cell(key: object) -> str:
    """Quote text as CSV needs, and put an apostrophe before what a spreadsheet would run."""
    text = "" if key is None else str(key)
    if _FORMULA.match(text):
        text = f"'{text}"
    if not text.isprintable():
        # Tabs and line ends are safe inside quotes; other control characters are spelled out.
        text = re.sub(r"(?:(?!\r\n)[^\t\n])+", lambda part: printable(part[0]), text)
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
    for cells, counts, figures in _chunks(results, levels, _written_labels(results, _csv_cell)):
        cells += _written(counts, str) + _written(figures, _csv_number)
        print("\n".join(map(",".join, np.transpose(cells).tolist())))


def _width(text: str) -> int:
    """How many places on a terminal the text takes."""
    if text.isascii():
        return len(text)
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def _left_aligned(texts: list[str]) -> list[str]:
    """The texts, padded to the same width on a terminal."""
    widths = list(map(len if "".join(texts).isascii() else _width, texts))
    widest = min(max(widths), _WIDEST_PADDING)
    return [text + " " * (widest - width) for text, width in zip(texts, widths, strict=True)]


def _table_figures(figures: Floats) -> list[_Column]:
    """The text of the minimum, mean and maximum, and of each estimate with its range."""
    enough = digits.enough_digits(figures[:, 0], figures[:, 2])
    shown = digits.rounded(figures[:, :3], enough[:, None])
    for estimate, low, high in figures[:, 3:].T.reshape(-1, 3, len(figures)):
        ends = np.column_stack([digits.rounded(estimate, enough)] * 3)
        # A range of one value is shown as that value is. Any other is rounded outward.
        wide = low != high
        ends[wide, 1] = digits.rounded(low[wide], enough[wide], digits.DOWN)
        ends[wide, 2] = digits.rounded(high[wide], enough[wide], digits.UP)
        shown = np.hstack([shown, ends])
    cells = _written(shown, digits.table_text, bytes)
    for x, low, high in zip(cells[3::3], cells[4::3], cells[5::3], strict=True):
        cells.append(np.where(x == b"-", x, _joined([x, b" [", low, b", ", high, b"]"])))
    return cells[:3] + cells[shown.shape[1] :]


def _joined(pieces: list[Any]) -> _Column:
    """Columns of bytes, side by side."""
    return np.asarray(functools.reduce(np.char.add, pieces))


def _print_aligned(labels: list[_Column], figures: list[_Column], widths: list[int]) -> None:
    """Print rows of labels that are padded already, and of figures that are not."""
    gaps = [2 if labels else 0] + [2] * (len(figures) - 1)
    padded = list(map(np.char.rjust, figures, np.add(widths, gaps)))
    right = np.array(list(map(bytes.decode, _joined(padded).tolist())), object)
    sys.stdout.write(_lines("  ".join(["%s"] * len(labels)) + "%s\n", [*labels, right]))


def print_table(results: Results, levels: Sequence[float]) -> None:
    """Print aligned rows, with the labels to the left and the figures to the right."""
    labels = _written_labels(results, lambda key: printable(key_text(key)))
    titles = map(printable, ("column", *results.key_names))
    labels = [_left_aligned([title, *texts]) for title, texts in zip(titles, labels, strict=True)]
    headings = [np.array([texts.pop(0)], object) for texts in labels]
    names = [*STATISTICS, *(f"{_level_name(level)} [range]" for level in levels)]

    # The widths are known only at the end. Until then the figures wait as compact bytes.
    chunks = [(headings, [np.array([name], bytes) for name in names])]
    for cells, counts, figures in _chunks(results, levels, labels):
        chunks.append((cells, _written(counts, "{:,}".format, bytes) + _table_figures(figures)))
    widths = np.max([[np.char.str_len(x).max() for x in right] for _, right in chunks], axis=0)

    is_nameless = None in results.labels[0].distinct  # as a digest that was stored alone is
    for left, right in chunks:
        _print_aligned(left[1:] if is_nameless else left, right, widths.tolist())
