"""One interface for every library, calling each by its quickest route, and cytdigest behind it.

A method that a library lacks is absent, which leaves it out of the workloads that need it.
This module imports no peer, so that an environment with only cytdigest can use it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from streams import BODY, PARTS, Floats, as_tree

import cytdigest as td

US = "cytdigest"
RELEASE = "the last release"
T_DIGEST = "the fastest t-digest"
POLARS = "Polars exact"

SMALLEST_SETTING = 10  # that every t-digest here accepts
# Each try at a peer's setting costs a whole build, and brings its size nearer to ours.
SETTING_TRIES = 5
NEAR_ENOUGH = 1.1


class RefusedError(Exception):
    """A peer cannot take this data."""


def as_arrow(column: Any) -> Any:
    """A column of any container as an Arrow array of its type, with nulls for what is missing."""
    import pyarrow as pa

    if hasattr(column, "to_arrow"):
        return column.to_arrow()
    return column if isinstance(column, pa.Array) else pa.array(column, from_pandas=True)


class Library:
    name: str
    package: str
    setting = ""  # the name of the library's own accuracy setting
    size: float = 0  # its value
    is_exact = False
    is_database = False  # a query then has a fixed cost of about a millisecond
    is_pure_python = False
    # The names of the sketch's own methods, so that no wrapper is timed with them.
    update = add = quantile = quantiles = cdf = ""

    def __init__(self, size: float | None = None) -> None:
        self.size = size or self.size

    @classmethod
    def range_of_sizes(cls) -> list[Library]:
        """The library at settings from a quarter to four times its usual one."""
        return [cls(int(cls.size * factor)) for factor in (0.25, 0.5, 1, 2, 4)]

    @classmethod
    def at_least(cls, size: int, values: Floats, weights: Floats | None = None) -> Library:
        """The library at a setting that stores these values in `size` bytes or a little more."""
        if not cls.setting:
            return cls()
        setting, tried = max(round(cls.size * size / 2000), SMALLEST_SETTING), {}
        while setting not in tried and len(tried) < SETTING_TRIES:
            library = cls(setting)
            tried[setting] = found = library.stored_bytes(library.build(values, weights))
            if size <= found <= NEAR_ENOUGH * size:
                break
            halfway = size * (1 + NEAR_ENOUGH) / 2
            setting = max(math.ceil(setting * halfway / found), SMALLEST_SETTING)
        return cls(min((key for key, found in tried.items() if found >= size), default=max(tried)))

    def new(self) -> Any:
        raise NotImplementedError

    def build(self, values: Floats, weights: Floats | None = None) -> Any:
        sketch = self.new()
        self.feed(sketch, values, weights)
        return sketch

    def feed(self, sketch: Any, values: Floats, weights: Floats | None = None) -> None:
        getattr(sketch, self.update)(*([values] if weights is None else [values, weights]))

    def adopt(self, column: Any) -> Any:
        """A column in the form that `summarise` reads best. This is done off the clock."""
        return np.array(as_arrow(column).drop_null(), np.float64)

    def adopt_rows(self, keys: Any, values: Floats) -> tuple[Any, ...]:
        """The same for the arguments of `grouped`."""
        return keys, values

    def summarise(self, values: Floats) -> Any:
        """Take the values and answer one query."""
        sketch = self.new()
        getattr(sketch, self.update)(values)
        return getattr(sketch, self.quantile)(0.99)

    def answers(self, sketch: Any, levels: Floats) -> Floats:
        ask = getattr(sketch, self.quantile)
        return np.array([ask(q) for q in levels.tolist()])

    def estimator(self, values: Floats) -> Callable[[Floats], Floats]:
        sketch = self.build(values)
        return lambda levels: self.answers(sketch, levels)

    def guarantee(self, sketch: Any, levels: Floats = BODY) -> tuple[Floats, Floats] | None:
        """The values between which the sketch says that each true quantile lies, if it says."""
        return None

    def stored_bytes(self: Any, sketch: Any) -> int:
        return len(self.dump(sketch))

    def merge_each(self, sketches: list[Any]) -> Any:
        """`merge_all`, for a library that merges one sketch at a time."""
        total = self.new()
        for sketch in sketches:
            total.merge(sketch)
        return total

    def stored_tree(self: Any, values: Floats) -> Any:
        """Merge sketches of consecutive parts in pairs, storing and loading each result."""
        parts = [self.dump(self.build(part)) for part in np.array_split(values, PARTS)]
        root = as_tree(parts, lambda pair: self.dump(self.merge_all([*map(self.load, pair)])))
        return self.load(root)


class Cytdigest(Library):
    name = package = US
    setting, size = "compression", 200
    update, add, quantile, quantiles, cdf = "update", "add", "quantile", "quantile", "cdf"
    dump, load = staticmethod(td.TDigest.to_bytes), staticmethod(td.TDigest.from_bytes)
    merge_all = staticmethod(td.merge_all)

    @classmethod
    def range_of_sizes(cls) -> list[Library]:
        return [cls(size) for size in (50, 100, 200, 400, 800, 1600)]

    def new(self) -> Any:
        return td.TDigest(self.size)

    def adopt(self, column: Any) -> Any:
        return column

    def answers(self, sketch: Any, levels: Floats) -> Floats:
        return sketch.quantile(levels)

    def guarantee(self, sketch: Any, levels: Floats = BODY) -> tuple[Floats, Floats]:
        return sketch.quantile_bounds(levels)

    def weighted(self, values: Floats, weights: Floats) -> Any:
        return td.TDigest.from_values(values, weights, compression=self.size).quantile(0.99)

    def grouped(self, keys: Any, values: Floats) -> Any:
        return td.DigestGroups.from_values(keys, values, compression=self.size).quantile(0.99)

    def along_axis(self, array: Floats, axis: int) -> Any:
        return td.quantile(array, 0.99, axis, compression=self.size)


class OwnAdd(Cytdigest):
    """`TDigest.add`, as the measure for a call that no peer has."""

    name = "`TDigest.add`"


class OwnFloats(Cytdigest):
    """Our time on clean float64, as the measure for other kinds of column."""

    name = "our float64"


# What is timed only to judge our aims by. These are not peers, and no page shows them.
YARDSTICKS = {RELEASE, OwnAdd.name, OwnFloats.name}
