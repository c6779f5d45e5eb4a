"""Digests of Dask collections (the `dask` extra): one for each partition, merged as a tree.

No task changes its inputs, so Dask may run any of them again, as it does when a worker is lost,
and each value still counts once. The tree depends on the partitions alone, never on timing.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cytdigest._collections import array as arrays
from cytdigest._collections.array import Axis, DigestArray
from cytdigest._collections.groups import DigestGroups
from cytdigest._digest import NanPolicy, TDigest, checked_levels
from cytdigest._engine.methods import Method
from cytdigest._engine.single.reals import real_array
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION

try:
    import dask.array as da
    from dask import config
    from dask.base import is_dask_collection, tokenize
    from dask.core import flatten
    from dask.delayed import Delayed, delayed
    from dask.utils import parse_bytes
except ImportError:
    raise ImportError("cytdigest.dask needs Dask: pip install 'cytdigest[dask]'") from None

__all__ = ["digest", "groups", "quantile"]

# Digests that one task merges. More make fewer tasks, each of which waits for and holds more.
_SPLIT_EVERY = 8
# `quantile` joins chunks until each gives a cell this many values. A digest of fewer is about as
# large as they are, and slower to merge than they are to move. More would hold more chunks at once.
_FEWEST_VALUES_A_CELL = 1024


def digest(
    collection: Any,
    weights: Any = None,
    *,
    compression: float = DEFAULT_COMPRESSION,
    scale: str = "k2",
    nan_policy: NanPolicy = "omit",
    split_every: int = _SPLIT_EVERY,
) -> Delayed:
    """Make a digest of a Dask collection, lazily.

    Parameters
    ----------
    collection : Dask array, series or bag
        The values.
    weights : float or collection, optional
        One number, or a collection of the same kind and shape.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.
    split_every : int
        How many digests one task merges.

    Returns
    -------
    Delayed
        It computes to a `TDigest`.

    Raises
    ------
    TypeError
        If the collection or the weights are of another kind.
    """
    settings = _checked_settings(compression, scale, nan_policy, split_every)
    if not (is_dask_collection(collection) and hasattr(collection, "to_delayed")):
        raise TypeError(f"expected a Dask array, series or bag, not {type(collection).__name__}")
    if _is_frame(collection):
        raise TypeError("expected one column of the frame, as in frame['latency']")
    digest_part = _task("tdigest", TDigest.from_values, **settings)
    parts = [digest_part(*pair) for pair in _with_weights(collection, weights)]
    return _merged_as_tree(parts or [digest_part([])], split_every)


def groups(
    frame: Any,
    by: Hashable | list[Hashable],
    column: Hashable,
    weights: Hashable | None = None,
    *,
    compression: float = DEFAULT_COMPRESSION,
    scale: str = "k2",
    nan_policy: NanPolicy = "omit",
    split_every: int = _SPLIT_EVERY,
) -> Delayed:
    """Make a digest for each key of a Dask dataframe, lazily and with no shuffle.

    Parameters
    ----------
    frame : Dask dataframe
        A named level of its index may stand for a column.
    by : name or list of names
        The keys. With a list, each key is a tuple.
    column : name
        The values.
    weights : name, optional
        A column of weights.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.
    split_every : int
        How many digests one task merges.

    Returns
    -------
    Delayed
        It computes to a `DigestGroups`.

    Raises
    ------
    KeyError
        If a column is missing. It is a ValueError too.
    TypeError
        If the frame is of another kind.
    """
    from cytdigest.tables._names import checked_name, require_columns
    from cytdigest.tables._pandas import labels_of  # needs pandas and pyarrow, as arrays do not

    settings = _checked_settings(compression, scale, nan_policy, split_every)
    if not (is_dask_collection(frame) and _is_frame(frame)):
        raise TypeError(f"expected a Dask dataframe, not {type(frame).__name__}")
    if isinstance(by, list) and not by:
        raise ValueError("by must name at least one column")
    names = [*(by if isinstance(by, list) else [by]), column]
    names += [] if weights is None else [weights]
    require_columns(map(checked_name, names), labels_of(frame._meta))
    needed = frame[[name for name in dict.fromkeys(names) if name in frame.columns]]
    group_part = _task("tdigest-groups", _group, by=by, column=column, weights=weights, **settings)
    return _merged_as_tree([group_part(part) for part in _partitions(needed)], split_every)


def quantile(
    array: Any,
    q: ArrayLike,
    axis: Axis | None = None,
    *,
    weights: Any = None,
    compression: float = DEFAULT_COMPRESSION,
    scale: str = "k2",
    threads: int = 1,
    method: Method = "linear",
    nan_policy: NanPolicy = "omit",
    keepdims: bool = False,
    split_every: int = _SPLIT_EVERY,
) -> Any:
    """Estimate `np.quantile(array, q, axis)` lazily, however the array is chunked.

    Where `axis` crosses several chunks, each is digested, and the digests are merged.

    Parameters
    ----------
    array : Dask array
    q : float or array_like
        Levels from 0 to 1.
    axis : int or tuple of ints, optional
        The axes to take away. By default, all.
    weights : array_like, optional
        A weight for each value, or for each step along `axis`, or one for all. It may be a Dask
        array.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.
    threads : int
        How many threads a chunk's task may use, where `axis` lies in one chunk.
    method : str
        How a quantile is defined, as in `numpy.quantile`.
    keepdims : bool
        Whether the axes that are taken away stay, with a length of 1.
    split_every : int
        How many digests one task merges.

    Returns
    -------
    Dask array
        In the shape that `np.quantile` gives.

    Raises
    ------
    TypeError
        If the array is not Dask's.
    ValueError
        If a level is not from 0 to 1, or the weights' shape does not match.

    Examples
    --------
    >>> import dask.array as da
    >>> from cytdigest.dask import quantile
    >>> quantile(da.arange(12, chunks=4).reshape(6, 2), [0.5, 1], axis=0).compute()
    array([[ 5.,  6.],
           [10., 11.]])
    """
    settings = _checked_settings(compression, scale, nan_policy, split_every)
    if not isinstance(array, da.Array):
        raise TypeError(f"expected a Dask array, not {type(array).__name__}")
    levels = checked_levels(q, method)
    asked: dict[str, Any] = {"q": levels, "method": method}
    # One value of the same type has every mistake refused now, rather than on a worker.
    sample = np.zeros((1,) * array.ndim, array.dtype)
    arrays.quantile(sample, axis=axis, threads=threads, **asked, **settings)
    every_axis = tuple(range(array.ndim))
    listed = [every_axis[i] for i in np.ravel(every_axis if axis is None else axis)]
    axes = tuple(sorted(listed))

    array = _with_short_chunks_joined(array, axes)
    # As `blockwise` takes them: each input, and then the axes that it has.
    inputs: tuple[Any, ...] = (array, every_axis, *_weights_by_chunk(weights, array, listed))
    if all(array.numblocks[i] == 1 for i in axes):
        answer = functools.partial(_chunk_quantiles, axes, threads=threads, **asked, **settings)
    else:
        digest_chunk = functools.partial(_chunk_digests, axes, **settings)
        inputs = (_merged_along(axes, digest_chunk, inputs, split_every), every_axis)
        answer = functools.partial(_digest_quantiles, axes, **asked)
    level_axes = dict(enumerate(levels.shape, start=array.ndim))
    answers = da.blockwise(
        answer,
        (*level_axes, *every_axis),
        *inputs,
        new_axes=level_axes,
        adjust_chunks=dict.fromkeys(axes, 1),
        align_arrays=False,
        token="tdigest-quantile",
        meta=np.empty((0,) * (levels.ndim + array.ndim)),
    )
    return answers if keepdims else answers.squeeze(tuple(levels.ndim + i for i in axes))


def _checked_settings(
    compression: float, scale: str, nan_policy: NanPolicy, split_every: int
) -> dict[str, Any]:
    """A digest's settings as keywords. Bad ones are refused now, rather than on a worker."""
    TDigest(compression, scale, nan_policy=nan_policy)
    if operator.index(split_every) < 2:
        raise ValueError(f"split_every must be at least 2, not {split_every}")
    return {"compression": compression, "scale": scale, "nan_policy": nan_policy}


def _task(label: str, function: Callable[..., Any], **options: Any) -> Any:
    """A delayed function whose calls are named by all their inputs, these options included."""
    bound = functools.partial(function, **options)
    return delayed(bound, name=f"{label}-{tokenize(bound)}", pure=True)


def _merged(first: Any, *others: Any) -> Any:
    """New digests, groups or arrays that hold all of these."""
    total = first.copy()
    total.merge(*others)
    return total


def _merged_as_tree(parts: Sequence[Delayed], split_every: int) -> Delayed:
    merge = _task("tdigest-merge", _merged)
    while len(parts) > 1:
        parts = [merge(*parts[i : i + split_every]) for i in range(0, len(parts), split_every)]
    return parts[0]


def _is_frame(collection: Any) -> bool:
    return hasattr(collection, "columns") and collection.ndim == 2  # a series has columns too


def _partitions(collection: Any) -> list[Any]:
    parts = collection.to_delayed()
    return list(parts.flat if isinstance(parts, np.ndarray) else parts)


def _with_weights(collection: Any, weights: Any) -> list[tuple[Any, Any]]:
    """Each partition's values and weights."""
    if not is_dask_collection(weights) and np.ndim(weights) == 0:
        return [(part, weights) for part in _partitions(collection)]
    if type(weights) is not type(collection):
        raise TypeError("weights must be one number, or a Dask collection of the values' kind")
    if hasattr(collection, "to_frame"):
        # In one frame, since Dask's optimizer may partition two series differently.
        frame = collection.to_frame(name="values").assign(original=True).assign(weights=weights)
        original_rows = _task("tdigest-rows", _original_rows)
        parts = map(original_rows, _partitions(frame))
        return [(part["values"], part["weights"]) for part in parts]
    if isinstance(collection, da.Array):
        weights = _chunked_like(weights, collection.chunks)
    elif weights.npartitions != collection.npartitions:
        raise ValueError("values and weights must be partitioned alike")
    return list(zip(_partitions(collection), _partitions(weights), strict=True))


def _original_rows(frame: Any) -> Any:
    """Drop the rows that pandas makes up when a column is assigned to an empty frame."""
    return frame.iloc[:0] if frame["original"].hasnans else frame


def _may_match(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two shapes agree wherever both are known. Dask gives an unknown length as NaN."""
    return len(first) == len(second) and not (np.abs(np.subtract(first, second)) > 0).any()


def _chunked_like(weights: Any, chunks: tuple[tuple[Any, ...], ...]) -> Any:
    """Weights in the values' chunks. Those of unknown size cannot be moved, only counted."""
    shape = tuple(map(sum, chunks))
    if not _may_match(shape, weights.shape):
        raise ValueError(f"weights have shape {weights.shape}, not {shape}")
    known = np.flatnonzero(np.equal(shape, weights.shape)).tolist()
    weights = weights.rechunk({i: chunks[i] for i in known}) if known else weights
    if weights.numblocks != tuple(map(len, chunks)):
        raise ValueError("values and weights must be partitioned alike")
    return weights


def _group(frame: Any, by: Any, column: Hashable, weights: Hashable, **settings: Any) -> Any:
    """The groups of one partition."""
    from cytdigest.tables._dask import tuple_keys
    from cytdigest.tables._pandas import column_of

    named = functools.partial(column_of, frame)
    keys = tuple_keys([named(name) for name in by]) if isinstance(by, list) else named(by)
    return DigestGroups.from_values(
        keys, named(column), None if weights is None else named(weights), **settings
    )


def _with_short_chunks_joined(array: Any, axes: tuple[int, ...]) -> Any:
    """Join chunks along the axes until they are worth digesting, where their sizes are known."""
    if array.size == 0 or math.isnan(array.size):
        return array
    sizes = list(array.chunksize)
    changes: dict[int, int | str] = {}
    for i in reversed(axes):
        factor = math.ceil(_FEWEST_VALUES_A_CELL / math.prod(sizes[j] for j in axes))
        if factor > 1 and array.numblocks[i] > 1:
            changes[i] = sizes[i] = min(factor * sizes[i], array.shape[i])
    if not changes:
        return array
    too_large = math.prod(sizes) * array.itemsize > parse_bytes(config.get("array.chunk-size"))
    if too_large and not array.dtype.hasobject:
        changes |= {i: "auto" for i in range(array.ndim) if i not in axes}
    return array.rechunk(changes)


def _weights_by_chunk(weights: Any, array: Any, listed: list[int]) -> tuple[Any, Any]:
    """Weights chunked to match the array, and which of its axes they have."""
    if weights is None:
        return None, None
    weights = weights if isinstance(weights, da.Array) else da.from_array(real_array(weights))
    axes = list(range(array.ndim)) if weights.ndim else []
    if weights.ndim == len(listed) and not _may_match(weights.shape, array.shape):
        # A weight for each step along the listed axes, in the order in which they were listed.
        weights, axes = weights.transpose(np.argsort(listed).tolist()), sorted(listed)
    return _chunked_like(weights, tuple(array.chunks[i] for i in axes)), tuple(axes)


def _merged_along(
    axes: tuple[int, ...], digest_chunk: Any, inputs: tuple[Any, ...], split_every: int
) -> Any:
    """A Dask array with one chunk along the axes, each chunk being a `DigestArray`."""
    array, every_axis = inputs[:2]
    meta = np.empty((0,) * array.ndim)
    digests = da.blockwise(
        digest_chunk, every_axis, *inputs, align_arrays=False, token="tdigest", meta=meta
    )
    return da.reduction(
        digests,
        _unchanged,
        _merged_chunks,
        axis=axes,
        keepdims=True,
        dtype=float,
        split_every=operator.index(split_every),
        name="tdigest-merge",
        concatenate=False,
        meta=meta,
    )


def _chunk_quantiles(axes: tuple[int, ...], chunk: Any, weights: Any, **options: Any) -> Any:
    """The answers for a chunk that holds all the values of its cells."""
    return arrays.quantile(chunk, axis=axes, weights=weights, keepdims=True, **options)


def _chunk_digests(axes: tuple[int, ...], chunk: Any, weights: Any, **settings: Any) -> DigestArray:
    """A digest for each cell of a chunk."""
    cells = [length for i, length in enumerate(chunk.shape) if i not in axes]
    digests = DigestArray(cells, **settings)
    digests.update(chunk, axes, weights=weights)
    return digests


def _unchanged(digests: DigestArray, **_: Any) -> DigestArray:
    """The first step of Dask's reduction, which has nothing left to do."""
    return digests


def _merged_chunks(nested: list[Any], **_: Any) -> Any:
    """Merge neighbouring chunks' digests, which Dask nests a list deep for each axis."""
    return _merged(*flatten(nested))


def _digest_quantiles(axes: tuple[int, ...], digests: DigestArray, q: Any, method: Method) -> Any:
    """The answers of merged digests, with a length of 1 for each axis that was taken away."""
    return np.expand_dims(digests.quantile(q, method), tuple(q.ndim + i for i in axes))
