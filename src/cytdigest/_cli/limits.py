"""The ``bounds`` command: the paper's limits on a digest of a given number of values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cytdigest as td
from cytdigest._cli.report import number, print_json, print_table

_ROWS = {
    "max_centroids": "centroids, at most",
    "min_centroids": "centroids, at least",
    "max_bytes": "bytes saved, at most",
    "all_unit_below": "all centroids single up to n",
    "unit_tail": "single values beyond q",
}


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
        print_json(results)
        return
    rows = [[f"n = {n:,}, compression {compression:g}", *scales]]
    rows += [[title, *(number(result[key]) for result in results)] for key, title in _ROWS.items()]
    for level in levels:
        weights = (number(result["max_weight"][repr(level)]) for result in results)
        rows.append([f"weight at q = {level!r}, at most", *weights])
    print_table(rows, 1)
