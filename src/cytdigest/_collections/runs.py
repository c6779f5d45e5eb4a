"""Cuts an array into slabs, so that it is converted a little at a time.

A *cell* is a position in the axes that remain once some are taken away, and its *run* is its values
along those axes. A *slab* is a slice of each axis: some cells, and perhaps a part of their runs.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cytdigest._digest import Values
from cytdigest._engine.banks.draft import BankDraft
from cytdigest._engine.single.numbers import Numbers
from cytdigest._engine.single.reals import real_array
from cytdigest._inputs.containers import refuse_set
from cytdigest._inputs.values import Column, Floats, whole_array

Axis: TypeAlias = int | Sequence[int] | NDArray[np.integer[Any]]
Slab: TypeAlias = tuple[slice, ...]

_SLAB_VALUES = 1 << 19  # converted at once: more spends less time in Python, and more memory
# Values that a digest takes at once, if it has as many. More cost it less each, but leave fewer
# cells to a slab, which then uses less of each cache line that it reads.
_SHORTEST_PART = 1 << 16
# Runs that lie across memory are copied this many steps at a time, so that a cache line is still
# there when the next cell needs it. Fewer would spend the time in Python.
_STRIP = 512


class CellRuns:
    """An array seen as a run of values for each cell that remains once some axes are taken away."""

    def __init__(self, values: NDArray[Any], weights: Values | None, axis: Axis) -> None:
        listed = _checked_axes(axis, values.ndim)
        last = list(range(values.ndim - len(listed), values.ndim))
        self._values = np.moveaxis(values, listed, last)
        self.axes = [each % values.ndim for each in listed]
        self._order = [i for i in range(values.ndim) if i not in self.axes] + self.axes
        self.shape = self._values.shape[: values.ndim - len(listed)]
        self._run_shape = self._values.shape[len(self.shape) :]
        longest = max(_SHORTEST_PART, _SLAB_VALUES // max(math.prod(self.shape), 1))
        self.length = math.prod(self._run_shape)
        self._part_length = max(min(self.length, longest), 1)
        self.is_uncut = self._part_length == self.length  # whether a slab holds whole runs
        self.most_cells = _SLAB_VALUES // self._part_length
        refuse_set(weights, "weights")
        self._weights = None if weights is None else whole_array(weights)
        if self._weights is None:
            return
        if self._weights.shape == values.shape:
            self._weights = np.moveaxis(self._weights, listed, last)
        elif self._weights.shape in ((), self._run_shape):
            self._weights = np.broadcast_to(real_array(self._weights), self._values.shape)
        else:
            raise ValueError(
                f"weights have shape {self._weights.shape}, which is neither the values' "
                f"{values.shape} nor {self._run_shape}, the shape along the axis"
            )

    def parts(self, cells: Slab) -> Iterator[Slab]:
        """Slabs that together hold all the values of these cells."""
        return ((*cells, *part) for _, part in slabs(self._run_shape, self._part_length))

    def values_in(self, slab: Slab) -> Floats:
        """The values of a slab, one cell's after another's."""
        return _flat(self._values, slab)

    def put(self, target: Floats, slab: Slab, entries: Floats) -> None:
        """Write entries, ordered as in `values_in`, to an array shaped like the caller's."""
        target.transpose(self._order)[slab] = entries.reshape(_lengths(slab))

    def write(self, draft: BankDraft, slab: Slab, first_member: int) -> None:
        """Add a slab's values to the digests of its cells, which are consecutive members."""
        values = _numbers(self._values, slab)
        weights = None if self._weights is None else _numbers(self._weights, slab)
        cells = size_of(slab[: len(self.shape)])
        members = np.arange(first_member, first_member + cells, dtype=np.int32)
        edges = np.arange(0, len(values) + 1, len(values) // cells, dtype=np.int32)
        try:
            for write in draft.writers(values, weights, members, edges):
                write()
        except ValueError:
            draft.refuse(values, weights, functools.partial(self._position, slab))
            raise

    def _position(self, slab: Slab, flat: int) -> object:
        """The caller's index of an entry of a slab."""
        inside = np.unravel_index(flat, _lengths(slab))
        index = [slab[i].start + int(inside[i]) for i in np.argsort(self._order)]
        return index[0] if len(index) == 1 else tuple(index)


def _checked_axes(axis: Any, dimensions: int) -> list[int]:
    """An axis, or several, as a list. Bad ones get the errors that NumPy's own reductions give."""
    axes = list(map(operator.index, axis if np.ndim(axis) == 1 else [axis]))
    np.zeros((1,) * dimensions).sum(tuple(axes))
    return axes


def _numbers(array: NDArray[Any], slab: Slab) -> Numbers:
    """A slab's entries in row-major order, where they lie if that is their order in memory."""
    part = array[slab] if slab else array
    if part.flags.c_contiguous or part.ndim == 1:
        return Column(part).piece(0, part.size)
    return Numbers.of_floats(_flat(array, slab))


def _flat(array: NDArray[Any], slab: Slab) -> Floats:
    """A slab's entries in row-major order."""
    part = array[slab] if slab else array
    is_plain = type(part) is np.ndarray and np.can_cast(part.dtype, np.float64)
    if not (is_plain and part.ndim > 1 and abs(part.strides[-2]) < abs(part.strides[-1])):
        return real_array(part).reshape(-1)
    flat = np.empty(part.shape)
    for start in range(0, part.shape[-1], _STRIP):
        flat[..., start : start + _STRIP] = part[..., start : start + _STRIP]
    return flat.reshape(-1)


def _lengths(slab: Slab) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in slab)


def size_of(slab: Slab) -> int:
    """The number of entries in a slab."""
    return math.prod(_lengths(slab))


def slabs(shape: tuple[int, ...], most: int) -> Iterator[tuple[int, Slab]]:
    """Cut a shape, in row-major order, into slabs of at most `most` cells: (first cell, slab)."""
    if 0 in shape:
        return
    if not shape:
        yield 0, ()
        return
    row = math.prod(shape[1:])
    step = max(most // row, 1)
    for start in range(0, shape[0], step):
        for first, slab in slabs(shape[1:], most):
            yield start * row + first, (slice(start, min(start + step, shape[0])), *slab)
