"""Reads any column of numbers a block at a time."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Iterator, Sized
from typing import Any, TypeAlias

import numpy as np

from cytdigest._engine.single.numbers import Numbers
from cytdigest._engine.single.reals import read_containers_with, read_reals, real_array, real_number
from cytdigest._inputs.containers import Kind, check_shape, lazy_rows, recognize, refuse_set
from cytdigest._inputs.frames import (
    pandas_numbers,
    pandas_reals,
    polars_numbers,
    polars_reals,
    polars_row_shape,
)

# Spelled out, since importing numpy.typing would add a tenth to our import time.
Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Piece: TypeAlias = tuple[Numbers, Numbers | None]
# Gives the rows from a start to a stop.
RowReader: TypeAlias = Callable[[int, int], Floats]

# Values to convert and add at a time, in 8 MB. Each block costs a sample and a pass over the
# centroids.
BLOCK_SIZE = 1 << 20
# Values to take from an iterator before making room for a whole block: most iterators are short.
_FIRST_READ = 1024
# NumPy 1's limit on axes. It also ends a list that holds itself.
_DEEPEST_LIST = 32


class Column:
    """Numbers in row-major order, as float64 with NaN for the missing.

    `shape` is None for an iterator or a flat list, which can only be read once and in order.
    """

    def __init__(self, source: Any) -> None:
        self.shape: tuple[int, ...] | None = None
        self.size: int | None = None
        self._numbers: Numbers | None = None  # the whole column, if the engine reads it as it lies
        kind, source = recognize(source)
        if kind is Kind.SCALAR:
            kind, source = Kind.NUMPY, np.array(real_number(source))
        elif kind is Kind.SEQUENCE and source and _is_row(source[0]):
            kind, source = Kind.NUMPY, _stacked(source, 1)
        if kind is Kind.NUMPY:
            self.shape, self.size = source.shape, source.size
            if not source.size:
                real_array(source)  # an empty array of text is refused like any other
            flat = source.reshape(-1) if source.flags.c_contiguous else source
            self._read: RowReader = functools.partial(_numpy_slice, flat)
            self._numbers = _numpy_numbers(flat)
        elif kind is Kind.SEQUENCE or kind is Kind.ITERABLE:
            # A list that grows meanwhile is read no further than it reached at first.
            self._read = _IteratorReader(source, len(source) if kind is Kind.SEQUENCE else None)
        else:
            self.shape, read_rows = _row_reader(kind, source)
            self.size = math.prod(self.shape)
            self._read = functools.partial(_rows_slice, read_rows, self.shape[1:])
            self._numbers = _column_numbers(kind, source)

    def read(self, start: int, stop: int) -> Floats:
        """The values from `start` to `stop`, or as many as there are."""
        if self.size is not None:
            stop = min(stop, self.size)
            if start >= stop:
                return np.empty(0)
        return self._read(start, stop)

    def piece(self, start: int, stop: int) -> Numbers:
        """The same values as `read`, for the engine. Most columns need no copy."""
        if self._numbers is None:
            return Numbers.of_floats(self.read(start, stop))
        return self._numbers.rows(start, stop)

    def read_all(self) -> Floats:
        """All the values, in the column's shape."""
        if self.shape is not None:
            return self.read(0, sys.maxsize).reshape(self.shape)
        blocks = [self.read(0, BLOCK_SIZE)]
        while len(blocks[-1]) == BLOCK_SIZE:
            blocks.append(self.read(0, BLOCK_SIZE))
        return np.concatenate(blocks)


def _numpy_numbers(array: Any) -> Numbers | None:
    mask = getattr(array, "mask", None)
    if mask is None or (isinstance(mask, np.bool_) and not mask):
        return Numbers.of_array(np.asarray(array))
    if isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape == array.shape:
        return Numbers.of_array(np.asarray(array), mask)
    return None


def _column_numbers(kind: Kind, source: Any) -> Numbers | None:
    if kind is Kind.ARROW:
        from cytdigest._inputs.arrow import arrow_numbers

        return arrow_numbers(source)
    if kind is Kind.POLARS:
        return polars_numbers(source)
    return pandas_numbers(source) if kind is Kind.PANDAS else None


class _IteratorReader:
    """Gives the next `stop - start` values of an iterable, and at most `most` in all."""

    def __init__(self, source: Any, most: int | None) -> None:
        self._iterator, self._left = iter(source), sys.maxsize if most is None else most

    def __call__(self, start: int, stop: int) -> Floats:
        wanted = min(stop - start, self._left)
        block = head = np.empty(min(wanted, _FIRST_READ))
        size = read_reals(self._iterator, head)
        if size == _FIRST_READ:
            block = np.empty(wanted)
            block[:size] = head
            size += read_reals(self._iterator, block[size:])
        self._left -= size
        return block[:size]


def _is_row(item: Any) -> bool:
    """Whether a list's item is itself a column, rather than a number."""
    if isinstance(item, float | int | str | bytes | bytearray | np.generic):
        return False
    if hasattr(item, "ndim"):
        return bool(item.ndim)
    return isinstance(item, Sized) or hasattr(item, "__array__") or hasattr(item, "__dlpack__")


def _stacked(rows: Any, depth: int) -> Floats:
    """A list of columns as one array. Row by row, because NumPy would drop masks and nulls."""
    if depth >= _DEEPEST_LIST:
        raise ValueError(f"lists of numbers may be nested at most {_DEEPEST_LIST} deep")
    parts = [
        _stacked(row, depth + 1)
        if isinstance(row, list | tuple) and row and _is_row(row[0])
        else real_array(row)
        for row in tuple(rows)
    ]
    if len(shapes := {part.shape for part in parts}) > 1:
        raise ValueError(f"rows must have the same shape, not {min(shapes)} and {max(shapes)}")
    return np.array(parts)


def _row_reader(kind: Kind, source: Any) -> tuple[tuple[int, ...], RowReader]:
    """The shape of a column that is cut by rows, and the function that reads them."""
    if kind is Kind.ARROW:
        from cytdigest._inputs.arrow import arrow_reals, row_shape

        shape = (len(source), *row_shape(source.type))
        return shape, lambda start, stop: arrow_reals(source[start:stop])
    if kind is Kind.POLARS:
        shape = (len(source), *polars_row_shape(source.dtype))
        return shape, lambda start, stop: polars_reals(source[start:stop])
    if kind is Kind.PANDAS:
        return (len(source),), lambda start, stop: pandas_reals(source[start:stop])
    shape = tuple(map(int, source.shape))
    if kind is Kind.FRAME:
        return shape, _frame_reader(source)
    return shape, lambda start, stop: real_array(lazy_rows(source, start, stop))


def _frame_reader(frame: Any) -> RowReader:
    """Reads rows of a pandas or Polars frame, with each column read as it would be alone."""
    is_pandas = hasattr(frame, "iloc")
    if is_pandas and all(isinstance(t, np.dtype) and t.kind in "iuf" for t in set(frame.dtypes)):
        # All at once, since the frame may be very wide.
        return lambda start, stop: real_array(frame.iloc[start:stop].to_numpy(np.float64))
    named = frame.items() if is_pandas else frame.to_dict().items()
    columns = [(name, Column(series)) for name, series in named]

    def read_rows(start: int, stop: int) -> Floats:
        rows = np.empty((stop - start, len(columns)))
        for i, (name, column) in enumerate(columns):
            if column.shape != (len(frame),):
                raise TypeError(f"column {name!r}: expected one number in each row")
            try:
                rows[:, i] = column.read(start, stop)
            except TypeError as error:
                raise TypeError(f"column {name!r}: {error}") from None
        return rows

    return read_rows


def _rows_slice(read_rows: RowReader, row_shape: tuple[int, ...], start: int, stop: int) -> Floats:
    """The values from `start` to `stop`, cut from the whole rows that hold them."""
    row_size = math.prod(row_shape)
    first, end = start // row_size, (stop - 1) // row_size + 1
    rows = read_rows(first, end)
    check_shape(rows, (end - first, *row_shape))
    return rows.reshape(-1)[start - first * row_size : stop - first * row_size]


def _numpy_slice(array: Any, start: int, stop: int) -> Floats:
    """`array.ravel()[start:stop]`, converting little more than that."""
    if array.ndim == 1:
        return real_array(array[start:stop])
    row_size = math.prod(array.shape[1:])
    if row_size <= stop - start:
        return _rows_slice(lambda i, j: real_array(array[i:j]), array.shape[1:], start, stop)
    return np.concatenate(
        [
            _numpy_slice(array[i], max(start - i * row_size, 0), min(stop - i * row_size, row_size))
            for i in range(start // row_size, (stop - 1) // row_size + 1)
        ]
    )


def whole_array(source: Any) -> np.ndarray[Any, Any]:
    """A NumPy array as it is, mask and all; any other column as float64, in its shape."""
    if isinstance(source, np.ndarray) and source.size:
        array: np.ndarray[Any, Any] = recognize(source)[1]
        return array
    return Column(source).read_all()


def _container_reals(source: Any) -> Floats:
    """What `real_array` gives for a container: its answers or weights line up with the entries."""
    refuse_set(source, "these numbers")
    kind, source = recognize(source)
    if kind is Kind.ITERABLE:
        if not hasattr(source, "__len__"):
            raise TypeError(f"expected a number or an array, not {type(source).__name__}")
        source = list(source)
    return Column(source).read_all()


read_containers_with(_container_reals)


class WeightedColumn:
    """Values with their weights: None, one number for all, or one for each.

    `paired` says that the values are matched by position with some other column too.
    """

    def __init__(self, values: object, weights: object, *, paired: bool = False) -> None:
        refuse_set(weights, "weights")
        self._values = Column(values)
        self._weights = None if weights is None else Column(weights)
        self._constant: float | None = None
        self.size = self._values.size
        if paired or (self._weights is not None and self._weights.shape != ()):
            refuse_set(values, "values")
        if self._weights is None:
            return
        if self._weights.shape == ():
            self._constant = self._weights.read(0, 1)[0]
        elif self._weights.shape is None or self._values.shape is None:
            self.size = None
        elif self._weights.shape != self._values.shape:
            raise ValueError(
                f"weights have shape {self._weights.shape}, "
                f"but values have shape {self._values.shape}"
            )

    def pieces(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Piece]:
        """Pieces of `size` rows. Only a column whose size is known can be read in part."""
        while True:
            end = start + size if stop is None else min(start + size, stop)
            values = self._values.piece(start, end)
            weights = None
            if self._constant is not None:
                weights = Numbers.of_floats(np.broadcast_to(self._constant, len(values)))
            elif self._weights is not None:
                weights = self._weights.piece(start, end)
                if len(weights) != len(values):
                    raise ValueError("values and weights differ in length")
            yield values, weights
            if len(values) < size:
                return
            start = end
