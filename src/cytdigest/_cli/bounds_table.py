"""The ``bounds`` command: the paper's limits on a digest of a given number of values."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import cytdigest as td
from cytdigest._cli.digits import DOWN, TABLE_DIGITS, UP, round_one, table_text

# Each limit's title, and the way to round it that keeps it true.
_ROWS = {
    "max_centroids": ("centroids, at most", UP),
    "min_centroids": ("centroids, at least", DOWN),
    "max_bytes": ("bytes saved, at most", UP),
    "all_unit_below": ("all centroids single up to n", DOWN),
    "unit_tail": ("single values beyond q", DOWN),
}


def _shown(limit: float, direction: int) -> str:
    return table_text(round_one(float(limit), TABLE_DIGITS, direction))


def _limits(n: int, compression: float, scale: str, levels: Sequence[float]) -> dict[str, Any]:
    bounds = td.bounds
    return {
        "scale": scale,
        "n": n,
        "compression": compression,
        "max_centroids": int(bounds.max_centroids(n, compression, scale)),
        "min_centroids": int(bounds.min_centroids(n, compression, scale)),
        "max_bytes": int(bounds.max_bytes(n, compression, scale)),
        "all_unit_below": float(bounds.all_unit_below(compression, scale)),
        "unit_tail": float(bounds.unit_tail(n, compression, scale)),
        "max_weight": {repr(q): float(bounds.max_weight(q, n, compression, scale)) for q in levels},
    }


def print_limits(
    n: int, compression: float, scales: Sequence[str], levels: Sequence[float], as_json: bool
) -> None:
    """Print the limits with a column, or a JSON object, for each scale."""
    results = [_limits(n, compression, scale, levels) for scale in scales]
    if as_json:
        lines = ",\n  ".join(json.dumps(result, allow_nan=False) for result in results)
        print(f"[\n  {lines}\n]")
        return
    rows = [[f"n = {n:,}, compression {compression:g}", *scales]]
    for key, (title, direction) in _ROWS.items():
        rows.append([title, *(_shown(result[key], direction) for result in results)])
    for level in levels:
        weights = (_shown(result["max_weight"][repr(level)], UP) for result in results)
        rows.append([f"weight at q = {level!r}, at most", *weights])
    title_width, *widths = (max(map(len, cells)) for cells in zip(*rows, strict=True))
    for title, *cells in rows:
        print(title.ljust(title_width), *map(str.rjust, cells, widths), sep="  ")
