"""A digest as plain data: strict JSON, which docs/storage.md specifies, or a table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cytdigest._engine.single.digest import Digest
from cytdigest._engine.store.codec import refuse_newer_version

# The engine's table of centroids, and those of its columns that `TDigest.centroids` lists.
# "over" and "under" are the stored names of the doubts below and above.
_COLUMNS = ("low", "high", "mean", "weight", "over", "under")
_LISTED = ("mean", "weight", "low", "high")
# The share of its range by which a mean may move, to make the listed centroids keep the sum.
_LARGEST_SHIFT = 0.05
# A smaller difference, as a share of the terms, is the rounding of the addition itself.
_SMALLEST_DIFFERENCE = 1e-13
_COUNTS = ("count", "missing")
_FLAGS = ("whole_weights", "whole_values")
_NUMBERS = ("total_weight", "sum", "mean", "mean_residue", "variance", "rounding")
_BLUR = ("blur_share", "blur_distance")  # from version 3 on
# JSON has no infinity, so these are null once they have overflowed.
_MAY_OVERFLOW = ("sum", "variance", "blur_distance")


def to_dict(digest: Digest) -> dict[str, Any]:
    """The digest as `TDigest.to_dict` gives it."""
    header, table = digest._export()
    header.update({name: None for name in _MAY_OVERFLOW if math.isinf(header.get(name, 0))})
    return {
        "format": "cytdigest",
        "version": header.pop("version"),
        "compression": digest.compression,
        "scale": digest.scale,
        "nan_policy": digest.nan_policy,
        **header,
        "centroids": dict(zip(_COLUMNS, table.T.tolist(), strict=True)),
    }


def load_dict(digest: Digest, mapping: Mapping[str, Any]) -> None:
    """Fill a new digest from what `to_dict` gave, checking every field."""
    if not isinstance(mapping, Mapping):
        raise TypeError(f"expected a mapping, not {type(mapping).__name__}")
    if mapping.get("format") != "cytdigest":
        raise _invalid("its 'format' is not 'cytdigest'; td.formats.loads reads other systems'")
    version = _count(mapping, "version")
    refuse_newer_version(version)
    if version < 1:
        raise _invalid("there is no version 0")
    header: dict[str, Any] = {name: _count(mapping, name) for name in _COUNTS}
    header.update({name: _field(mapping, name, bool) for name in _FLAGS})
    for name in _NUMBERS + _BLUR if version > 2 else _NUMBERS:
        overflowed = name in _MAY_OVERFLOW and mapping.get(name, 0) is None
        header[name] = math.inf if overflowed else _number(mapping.get(name), name)
    if version > 1:
        header.update(step=_step(mapping), rounded=_field(mapping, "rounded", bool))
    centroids = _field(mapping, "centroids", Mapping)
    columns = [[_number(x, name) for x in _field(centroids, name, list)] for name in _COLUMNS]
    if len({len(column) for column in columns}) != 1:
        raise _invalid("the centroids' lists differ in length")
    digest._configure(
        _number(mapping.get("compression"), "compression"),
        _field(mapping, "scale", str),
        _field(mapping, "nan_policy", str),
    )
    digest._restore(header, np.column_stack(columns))


def _step(mapping: Mapping[str, Any]) -> dict[str, Any] | None:
    if mapping.get("step", {}) is None:
        return None
    step = _field(mapping, "step", Mapping)
    return {
        **{name: _count(step, name) for name in ("multiple", "decimals")},
        **{name: _number(step.get(name), name) for name in ("factor", "offset")},
        "float32": _field(step, "float32", bool),
    }


def centroid_array(digest: Digest) -> np.ndarray[Any, np.dtype[np.void]]:
    """The centroids as `TDigest.centroids` lists them."""
    header, table = digest._export()
    centroids = np.empty(len(table), [(name, np.float64) for name in _LISTED])
    for name in _LISTED:
        centroids[name] = table[:, _COLUMNS.index(name)]
    if header["rounded"] and len(table):
        _restore_sum(centroids, header["sum"])
    return centroids


def _restore_sum(centroids: np.ndarray[Any, np.dtype[np.void]], total: float) -> None:
    """Rounded means miss the sum a little: give the difference to the roomiest centroid."""
    with np.errstate(all="ignore"):
        terms = centroids["mean"] * centroids["weight"]
        rooms = (centroids["high"] - centroids["low"]) * centroids["weight"]
        roomiest, difference = centroids[rooms.argmax()], total - terms.sum()
        noise = _SMALLEST_DIFFERENCE * np.abs(terms).sum()
        if noise < abs(difference) < _LARGEST_SHIFT * rooms.max() < math.inf:
            mean = roomiest["mean"] + difference / roomiest["weight"]
            roomiest["mean"] = np.clip(mean, roomiest["low"], roomiest["high"])


def _invalid(problem: str) -> ValueError:
    return ValueError(f"not a valid digest: {problem}")


def _field(mapping: Mapping[str, Any], name: str, kind: type) -> Any:
    if not isinstance(mapping.get(name), kind):
        raise _invalid(f"{name!r} is absent or is not a {kind.__name__}")
    return mapping[name]


def _number(value: object, name: str) -> float:
    # Some JSON writers drop the ".0" of a whole number.
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise _invalid(f"{name!r} is absent or is not a number")
    try:
        return float(value)
    except OverflowError:
        raise _invalid(f"{name!r} is too large") from None


def _count(mapping: Mapping[str, Any], name: str) -> int:
    number = _number(mapping.get(name), name)
    if not (0 <= number < 2**63 and number.is_integer()):
        raise _invalid(f"{name!r} is not a count")
    return int(mapping[name])
