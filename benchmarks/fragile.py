"""Ties, a valley and fractional weights, in every t-digest at equal bytes and by every way in.

The ways are those of `streams.WAYS`, here for any library and with weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from accuracy import ONE_CALL, SEEDS, averaged, judge_one_call
from effort import is_quick, scaled
from libraries import NEAR_ENOUGH, SETTING_TRIES, US, Cytdigest
from streams import FRAGILE, PARTS, WEIGHTED, Floats, as_tree, errors
from t_digests import T_DIGESTS

VALUES = 100_000
BATCH = 100


class Rows(NamedTuple):
    values: Floats
    weights: Floats | None = None

    def cut(self, length: int) -> Iterator[Rows]:
        for start in range(0, len(self.values), length):
            yield Rows(*(each[start : start + length] for each in self if each is not None))

    def parts(self) -> Iterator[Rows]:
        return self.cut(len(self.values) // scaled(PARTS))


def stored(library: Any, sketch: Any) -> Any:
    return library.load(library.dump(sketch))


def stored_parts(library: Any, rows: Rows) -> list[Any]:
    return [stored(library, library.build(*part)) for part in rows.parts()]


def stored_merge(library: Any, *sketches: Any) -> Any:
    return stored(library, library.merge_all(list(sketches)))


def by_add(library: Any, rows: Rows) -> Any:
    sketch = library.new()
    add = getattr(sketch, library.add)
    for row in zip(*(each.tolist() for each in rows if each is not None), strict=True):
        add(*row)
    return sketch


def in_batches(library: Any, rows: Rows) -> Any:
    sketch = library.new()
    for batch in rows.cut(BATCH):
        library.feed(sketch, *batch)
    return sketch


def by_load_update_save(library: Any, rows: Rows) -> Any:
    sketch = library.new()
    for part in rows.parts():
        library.feed(sketch, *part)
        sketch = stored(library, sketch)
    return sketch


WAYS: dict[str, Callable[[Any, Rows], Any]] = {
    ONE_CALL: lambda library, rows: library.build(*rows),
    "by add": by_add,
    "batches of 100": in_batches,
    "merged at once": lambda library, rows: library.merge_all(stored_parts(library, rows)),
    "stored tree": lambda library, rows: as_tree(
        stored_parts(library, rows), lambda pair: stored_merge(library, *pair)
    ),
    "total + part": lambda library, rows: reduce(
        partial(stored_merge, library), stored_parts(library, rows)
    ),
    "part + total": lambda library, rows: reduce(
        lambda total, part: stored_merge(library, part, total), stored_parts(library, rows)
    ),
    "load, update, save": by_load_update_save,
}


def judge(library: Any, way: str, rows: Rows) -> dict[str, float]:
    order = np.argsort(rows.values)
    if not library.update:
        return judge_one_call(library, rows.values, rows.values[order])
    sketch = WAYS[way](library, rows)
    weights = None if rows.weights is None else rows.weights[order]
    found = errors(rows.values[order], partial(library.answers, sketch), weights)
    return found | {"bytes": library.stored_bytes(sketch)}


def at_equal_bytes(kind: Any, size: float, way: str, data: list[Rows]) -> dict[str, float]:
    """A peer's figures at a setting that stores this many bytes or more by this way."""
    library = kind.at_least(size, *data[0])
    for _ in range(SETTING_TRIES):
        found = averaged([judge(library, way, rows) for rows in data])
        if not kind.setting or found.get("bytes", size) >= size:
            break
        library = kind(math.ceil(library.size * NEAR_ENOUGH * size / found["bytes"]))
    return found


def compare(data: list[Rows]) -> dict[str, dict[str, dict[str, float]]]:
    """Each library's figures for each way. One that cannot be fed in parts has one call in all."""
    kinds = [kind for kind in T_DIGESTS if data[0].weights is None or hasattr(kind, "weighted")]
    results: dict[str, Any] = {}
    for way in WAYS:
        ours = averaged([judge(Cytdigest(), way, rows) for rows in data])
        results[way] = found = {US: ours}
        for kind in kinds:
            if kind.setting or way == ONE_CALL:
                found[kind.name] = at_equal_bytes(kind, ours["bytes"], way, data)
            else:
                found[kind.name] = results[ONE_CALL][kind.name]
    return results


def measure() -> dict[str, Any]:
    def draws(stream: Callable[..., Any]) -> list[Any]:
        seeds = range(1 if is_quick() else SEEDS)
        return [stream(np.random.default_rng(seed), scaled(VALUES)) for seed in seeds]

    data = {name: [*map(Rows, draws(stream))] for name, stream in FRAGILE.items()}
    data |= {name: [Rows(*each) for each in draws(stream)] for name, stream in WEIGHTED.items()}
    return {name: compare(each) for name, each in data.items()}
