"""A block of keys as a code for each row and a key for each code."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.keys.numbering import number_array
from cytdigest._engine.keys.object_keys import number_objects

# Codes count up in order of first appearance.
Coded: TypeAlias = tuple[NDArray[np.int32], list[Any]]


def code_objects(keys: Collection[Any]) -> Coded:
    """Code Python objects, as a dict tells them apart."""
    distinct: list[Any] = []
    return number_objects(keys, {}, distinct), distinct


def united(codes: NDArray[np.int32], keys: Collection[Any]) -> Coded:
    """Give one code to keys that turn out to be the same, as two kinds of NaN do."""
    new_codes, distinct = code_objects(keys)
    return (codes if len(distinct) == len(keys) else new_codes[codes]), distinct


def code_indices(
    indices: NDArray[Any],
    missing: NDArray[np.bool_] | None,
    look_up: Callable[[NDArray[Any]], list[Any]],
) -> Coded:
    """Code items by their bytes; `look_up` gives the keys that the distinct items stand for."""
    codes, firsts = number_array(indices, missing)
    if missing is None:
        return united(codes, look_up(indices[firsts]))
    absent = missing[firsts]
    keys = look_up(indices[firsts[~absent]])
    for code in np.flatnonzero(absent):
        keys.insert(code, None)
    return united(codes, keys)


def concatenated(parts: list[Coded]) -> Coded:
    """Blocks that were coded apart, as one."""
    if len(parts) == 1:
        return parts[0]
    numbers: dict[Any, int] = {}
    distinct: list[Any] = []
    codes = [number_objects(keys, numbers, distinct)[own_codes] for own_codes, keys in parts]
    return np.concatenate([np.empty(0, np.int32), *codes]), distinct
