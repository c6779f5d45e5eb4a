"""Runs a job on a Polars frame, eager or lazy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from cytdigest.tables._jobs import GroupingJob, Job, SummarizeJob


def run(job: Job, frame: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    """The job's result as a DataFrame."""
    types = dict(frame.collect_schema())
    outline = pa.schema((name, _outline_type(kind)) for name, kind in types.items())
    names = job.needed(outline)
    if isinstance(job, GroupingJob):
        kept = set(job.by)
    else:
        assert isinstance(job, SummarizeJob)
        kept = set(names) - set(job.summarized(outline))
    positions = {name: i for i, name in enumerate(types)}
    casts = [_type_for_arrow(name, types[name], name in kept) for name in names]
    try:
        frame = _selected(frame, [positions[name] for name in names], casts)
    except pl.exceptions.InvalidOperationError:
        raise _cannot_read(names) from None
    is_eager = isinstance(frame, pl.DataFrame)
    readers = map(_reader, _pieces(frame))
    first = next(readers) if is_eager else _reader(pl.DataFrame(schema=frame.collect_schema()))
    if len(first.schema) != len(names):
        raise _cannot_read(names)
    schema = pa.schema(map(pa.Field.with_name, first.schema, names))
    batches = (_checked(batch, names) for reader in chain([first], readers) for batch in reader)
    table = job.run(schema, list(batches) if is_eager else batches)
    result = pl.DataFrame(table.rename_columns(list(map(str, range(table.num_columns)))))
    changed = [
        column.cast(types[name])
        for i, name in enumerate(table.column_names)
        if name in kept and (column := result.to_series(i)).dtype != types[name]
    ]
    if changed:
        result = result.with_columns(changed)
    result.columns = table.column_names
    return result


def _checked(batch: pa.RecordBatch, names: list[str]) -> pa.RecordBatch:
    """The batch under its true names, unless Polars gave something other than was asked for."""
    try:
        batch.validate()
        return batch.rename_columns(names)
    except pa.ArrowInvalid:
        raise _cannot_read(names) from None


def _cannot_read(names: list[str]) -> TypeError:
    return TypeError(f"this version of Polars cannot hand over the columns {names}: upgrade it")


def _selected(frame: Any, positions: list[int], casts: list[Any]) -> Any:
    """These columns, each cast to its type unless that is None, and named by its new position.

    Polars reads some names as patterns, and makes one up for a column whose name is empty.
    """
    is_eager = isinstance(frame, pl.DataFrame)
    columns = map(frame.to_series if is_eager else pl.nth, positions)
    chosen = [
        (column if kind is None else column.cast(kind)).alias(str(i))
        for i, (column, kind) in enumerate(zip(columns, casts, strict=True))
    ]
    return chosen[0].to_frame().hstack(chosen[1:]) if is_eager else frame.select(chosen)


def _type_for_arrow(name: str, kind: Any, is_kept: bool) -> Any:
    """A type that Arrow has, or None for the column's own. A kept column must lose nothing."""
    inner = list(_inner_types(kind))
    if kind == pl.Object:
        raise TypeError(f"column {name!r} holds Python objects, which Arrow cannot read")
    if _is_wide_integer(kind):
        return pl.String if is_kept else pl.Float64
    if any(map(_is_wide_integer, inner)):
        raise TypeError(f"column {name!r} has type {kind}, which Arrow cannot read")
    if pl.Categorical in inner or pl.Enum in inner:  # some versions of Polars abort on these
        return _with_text_for_categories(kind)
    return None


def _with_text_for_categories(kind: Any) -> Any:
    parts = list(map(_with_text_for_categories, _parts_of(kind)))
    if kind == pl.Struct:
        return pl.Struct({f.name: part for f, part in zip(kind.fields, parts, strict=True)})
    if kind == pl.Array:
        return pl.Array(parts[0], kind.size)
    if parts and kind.is_nested():
        return type(kind)(*parts)
    return pl.String if kind in (pl.Categorical, pl.Enum) else kind


def _is_wide_integer(kind: Any) -> bool:
    return str(kind) in ("Int128", "UInt128")  # by name, since older Polars has neither


def _parts_of(kind: Any) -> list[Any]:
    """The types directly within a struct, a list, an array, a map or an extension type."""
    if kind == pl.Struct:
        return [field.dtype for field in kind.fields]
    if hasattr(kind, "ext_storage"):
        return [kind.ext_storage()]
    return [getattr(kind, part) for part in ("inner", "key", "value") if hasattr(kind, part)]


def _inner_types(kind: Any) -> Iterator[Any]:
    """The types within a type, at every depth."""
    for part in _parts_of(kind):
        yield part
        yield from _inner_types(part)


def _outline_type(kind: Any) -> pa.DataType:
    """A type that tells a job as much as it needs to choose its columns."""
    return pa.binary() if kind == pl.Binary else pa.null() if kind == pl.Null else pa.int8()


def _reader(frame: pl.DataFrame) -> pa.RecordBatchReader:
    if len(frame) and _garbles_slices(frame):
        frame = frame[np.arange(len(frame))]
    if hasattr(frame, "__arrow_c_stream__"):
        return pa.RecordBatchReader.from_stream(frame)
    return frame.to_arrow().to_reader()  # which copies all text, but older Polars has no other way


def _pieces(frame: pl.DataFrame | pl.LazyFrame) -> Iterable[pl.DataFrame]:
    if isinstance(frame, pl.DataFrame):
        return [frame]
    # Older Polars cannot hand over a result in parts.
    return frame.collect_batches() if hasattr(frame, "collect_batches") else [frame.collect()]


def _garbles_slices(frame: pl.DataFrame) -> bool:
    """Polars 1 hands over a slice of structs or arrays wrongly."""
    return pl.__version__.startswith("1.") and any(
        part in (pl.Struct, pl.Array)
        for kind in frame.dtypes
        for part in (kind, *_inner_types(kind))
    )
