"""Printing results, as a table for people or as strict JSON for programs."""

from __future__ import annotations

import json
import math
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cytdigest._cli.summary import Summary
from cytdigest._cli.terminal import printable

_DIGITS = 6
_WIDEST_PADDING = 60


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _plain_key(key: object) -> object:
    """Groups saved by a program may have keys that JSON lacks, such as dates."""
    is_plain = isinstance(key, str | int | None) or (isinstance(key, float) and math.isfinite(key))
    return key if is_plain else str(key)


def _results(summary: Summary, levels: Sequence[float]) -> Iterator[dict[str, Any]]:
    names, at = [repr(level) for level in levels], np.array(levels)
    for column, group, digest in summary:
        lows, highs = (map(_finite, ends) for ends in digest.quantile_bounds(at))
        yield {
            "column": column,
            "group": _plain_key(group),
            "count": digest.count,
            "missing": digest.missing,
            "min": _finite(digest.min),
            "max": _finite(digest.max),
            "mean": _finite(digest.mean),
            "quantiles": dict(zip(names, map(_finite, digest.quantile(at)), strict=True)),
            "bounds": {name: ends for name, *ends in zip(names, lows, highs, strict=True)},
        }


def print_json(items: Iterable[dict[str, Any]]) -> None:
    """Print a list with one object on each line."""
    sys.stdout.write("[")
    for position, item in enumerate(items):
        sys.stdout.write(f"{',' if position else ''}\n  {json.dumps(item, allow_nan=False)}")
    sys.stdout.write("\n]\n")


def number(value: float | None, digits: int = _DIGITS, outward: int = 0) -> str:
    """Shorten a number. An `outward` of -1 or 1 rounds down or up, so a range stays true."""
    if value is None:
        return "-"
    if float(value).is_integer() and abs(value) < 1e15:
        return str(int(value))
    digits = max(digits, len(str(int(abs(value)))) if abs(value) < 1e15 else 0)
    shown = float(f"{value:.{digits}g}")
    if (shown - value) * outward < 0:
        unit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
        shown = float(f"{shown + outward * unit:.{digits}g}")
    if not math.isfinite(shown) or (shown - value) * outward < 0:
        shown = value
    return repr(shown).removesuffix(".0")


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def print_table(rows: list[list[str]], labels: int) -> None:
    """Print aligned cells: the first `labels` columns to the left, the rest to the right."""
    widths = [min(max(map(_width, cells)), _WIDEST_PADDING) for cells in zip(*rows, strict=True)]
    for row in rows:
        pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = (
            cell + pad if position < labels else pad + cell
            for position, (cell, pad) in enumerate(zip(row, pads, strict=True))
        )
        print("  ".join(cells).rstrip())


def _digits_for(result: dict[str, Any]) -> int:
    """Enough digits to tell apart values that are far from zero but near each other."""
    low, high = result["min"], result["max"]
    if low is None or high is None:
        return _DIGITS
    if low == high:
        return 15
    spread = min((high - low) / max(abs(low), abs(high)), 1.0)
    return min(_DIGITS + max(math.floor(-math.log10(spread)), 0), 17)


def _table_row(result: dict[str, Any]) -> list[str]:
    digits = _digits_for(result)
    row = [f"{result['count']:,}", f"{result['missing']:,}"]
    row += [number(result[name], digits) for name in ("min", "mean", "max")]
    for name, value in result["quantiles"].items():
        low, high = result["bounds"][name]
        cell = number(value, digits)
        if value is not None and low == high == value:  # Rounding outward would hide that.
            cell += f" [{cell}, {cell}]"
        elif value is not None:
            ends = [
                "-inf" if low is None else number(low, digits, -1),
                "inf" if high is None else number(high, digits, 1),
            ]
            cell += f" [{', '.join(ends)}]"
        row.append(cell)
    return row


def print_summary(summary: Summary, levels: Sequence[float], as_json: bool) -> None:
    """Print a row for each column and group."""
    results = _results(summary, levels)
    if as_json:
        print_json(results)
        return
    labels = {"column": "column"} if None not in summary.columns else {}
    if summary.is_grouped:
        labels["group"] = printable(summary.by or "group")
    rows = [[*labels.values(), "count", "missing", "min", "mean", "max"]]
    rows[0] += [f"p{100 * level:.12g} [range]" for level in levels]
    for result in results:
        names = ("(missing)" if result[x] is None else printable(str(result[x])) for x in labels)
        rows.append([*names, *_table_row(result)])
    print_table(rows, len(labels))
