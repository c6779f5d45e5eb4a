"""Runs a job on a pandas frame.

Keys and kept columns are copied from the frame itself, so they keep even types that Arrow lacks.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cytdigest._inputs.arrow import arrow_reals, decoded_type
from cytdigest._inputs.keys import KeyColumn
from cytdigest._inputs.values import Column
from cytdigest.tables._digests import digest_columns
from cytdigest.tables._jobs import (
    GroupingJob,
    Job,
    MergeJob,
    QuantilesJob,
    SummarizeJob,
    with_keys_apart,
)
from cytdigest.tables._names import refuse_clashes, require_columns

# What pyarrow raises for a column that it cannot convert.
_UNCONVERTIBLE = (TypeError, ValueError, OverflowError, NotImplementedError)


def run(job: Job, frame: Any) -> Any:
    """The job's result as a DataFrame. A named level of the index may stand for a column."""
    require_columns(job.named(), labels_of(frame))
    if isinstance(job, SummarizeJob):
        return _summarized(job, frame)
    assert isinstance(job, GroupingJob)
    return _grouped(job, frame)


def _grouped(job: GroupingJob, frame: Any) -> Any:
    if isinstance(job, MergeJob):
        measured, convert = job.columns or _binary_labels(frame, job.by), _digest_cells
        job = replace(job, columns=measured)
    else:
        measured, convert = job.named()[len(job.by) :], _numbers
    arrays = {label: convert(column_of(frame, label)) for label in measured}
    apart, copies = with_keys_apart(job, job.named() or [""])
    for name in apart.by:
        arrays.setdefault(name, key_array(column_of(frame, copies.get(name, name))))
    table = _table(arrays)
    result, groups = apart.renamed(str).run_grouped(table.schema, table.to_batches())
    rows, keys = groups.first_rows(), len(job.by)
    columns = [
        _first_keys(column_of(frame, label), rows, result.column(i))
        for i, label in enumerate(job.by)
    ]
    labels = result.column_names[keys:]
    if not isinstance(job, QuantilesJob):
        labels = measured[: len(labels)]
    return _frame([*job.by, *labels], [*columns, *map(_series, result.columns[keys:])])


def _first_keys(column: Any, first_rows: NDArray[np.int64], in_arrow: pa.ChunkedArray) -> Any:
    """Each group's key, in the column's own type."""
    if _has_nan_and_null(column):
        is_missing = np.isnan(in_arrow.to_numpy())
        return pd.Series(column.array.take(np.where(is_missing, -1, first_rows), allow_fill=True))
    if isinstance(column.dtype, pd.ArrowDtype):  # pandas cannot pick rows of every such type
        return pd.Series(pd.arrays.ArrowExtensionArray(in_arrow))
    return column.iloc[first_rows].reset_index(drop=True)


def _summarized(job: SummarizeJob, frame: Any) -> Any:
    chosen = job.columns or _binary_labels(frame, ())
    require_columns(chosen, list(frame.columns))
    table = _table({label: _digest_cells(column_of(frame, label)) for label in chosen})
    result = replace(job, columns=tuple(table.column_names)).run(table.schema, table.to_batches())
    labels, columns = [], []
    for position, label in enumerate(frame.columns):
        if label in chosen:
            names = job.figure_names(str(chosen[chosen.index(label)]))
            labels += names
            columns += [_series(result.column(name)) for name in names]
        else:
            labels.append(label)
            columns.append(frame.iloc[:, position].reset_index(drop=True))
    return _frame(labels, columns).set_axis(frame.index, axis=0)


def labels_of(frame: Any) -> list[Hashable]:
    """The labels of the columns, and then of the index's other named levels."""
    labels = list(frame.columns)
    return labels + [name for name in frame.index.names if name is not None and name not in labels]


def column_of(frame: Any, label: Hashable) -> Any:
    """The column of this label, or else the level of the index."""
    labels = list(frame.columns)
    if label in labels:
        return frame.iloc[:, labels.index(label)]
    index = frame.index.get_level_values(list(frame.index.names).index(label))
    return pd.Series(index, dtype=index.dtype, name=label)


def _binary_labels(frame: Any, keys: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """The columns that are taken for digests when none is named."""
    outline = pa.schema((str(label), _outline_type(column)) for label, column in frame.items())
    names = digest_columns(outline, list(map(str, keys)))
    return tuple(label for label in frame.columns if str(label) in names)


def _outline_type(column: Any) -> pa.DataType:
    """A type that tells whether a column is binary, without converting it."""
    if hasattr(column.dtype, "pyarrow_dtype"):
        return column.dtype.pyarrow_dtype
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _outline_type(column.cat.categories.to_series())
    if column.dtype != object:
        return pa.int8()
    # The first cell decides, so that a damaged one later is an error rather than a lost column.
    for cell in column:
        if pd.isna(cell) is not True:
            return pa.binary() if isinstance(cell, bytes | bytearray | memoryview) else pa.int8()
    return pa.null()


def _table(arrays: dict[Hashable, Any]) -> pa.Table:
    return pa.table(list(arrays.values()), names=list(map(str, arrays)))


def key_array(column: Any) -> Any:
    """An Arrow array whose rows are equal just when the column's are."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pa.array(column.cat.codes.to_numpy())
    if _has_nan_and_null(column):
        return pa.array(arrow_reals(pa.array(column)))
    if not _is_mixed(column):
        with contextlib.suppress(*_UNCONVERTIBLE):
            return pa.array(column, from_pandas=True)
    try:
        return pa.array(KeyColumn(column).read(0, len(column))[0])
    except TypeError as error:
        raise TypeError(f"cannot group by {column.name!r}: {error}") from None


def _has_nan_and_null(column: Any) -> bool:
    """Whether the column's type has both, which as keys are one."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return bool(pa.types.is_floating(decoded_type(column.dtype.pyarrow_dtype)))
    return isinstance(column.array, pd.arrays.FloatingArray)


def _is_mixed(column: Any) -> bool:
    """Whether it holds objects that Arrow might force into one type, and so change."""
    cells = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return bool(cells.dtype == object and pd.api.types.infer_dtype(cells) != "string")


def _numbers(column: Any) -> Any:
    with contextlib.suppress(*_UNCONVERTIBLE):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
            return pa.array(column.to_numpy())  # a NaN needs no turning into a null and back
        if not _is_mixed(column):
            return pa.array(column, from_pandas=True)
    try:
        return pa.array(Column(column).read(0, len(column)))
    except TypeError as error:
        raise TypeError(f"in column {column.name!r}: {error}") from None


def _digest_cells(column: Any) -> Any:
    if column.isna().all():  # pandas gives such a column any type
        return pa.nulls(len(column), pa.binary())
    with contextlib.suppress(*_UNCONVERTIBLE):
        return pa.array(column, from_pandas=True)
    for row, (cell, is_null) in enumerate(zip(column, column.isna(), strict=True)):
        if not (is_null or isinstance(cell, bytes | bytearray | memoryview | str)):
            raise ValueError(
                f"cannot load the digest in column {column.name!r}, row {row}: expected bytes such "
                f"as TDigest.to_bytes() gives, not {type(cell).__name__}"
            )
    raise TypeError(f"column {column.name!r} has type {column.dtype}, so it holds no digests")


def _series(column: pa.ChunkedArray) -> Any:
    if column.type == pa.binary():
        return pd.Series(pd.arrays.ArrowExtensionArray(column))
    return pd.Series(column.to_numpy(), copy=True)


def _frame(labels: Sequence[Hashable], columns: list[Any]) -> Any:
    refuse_clashes(labels)
    return pd.concat(columns, axis=1, ignore_index=True).set_axis(pd.Index(labels), axis=1)
