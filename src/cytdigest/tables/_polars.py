"""Runs a job on a Polars frame, eager or lazy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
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
    # Polars makes up a name for a column whose name is empty, so they cross over by position.
    chosen = [_for_arrow(name, types, name in kept).alias(str(i)) for i, name in enumerate(names)]
    if isinstance(frame, pl.DataFrame):  # older Polars reads a name as a pattern even in `pl.nth`
        frame = frame.clone()
        frame.columns = list(map(str, range(frame.width)))
    try:
        frame = frame.select(chosen)
        schema = _reader(pl.DataFrame(schema=frame.collect_schema())).schema
    except pl.exceptions.InvalidOperationError:
        raise _cannot_read(names) from None
    if len(schema) != len(names):
        raise _cannot_read(names)
    schema = pa.schema(field.with_name(name) for field, name in zip(schema, names, strict=True))
    batches = (_checked(batch, names) for part in _pieces(frame) for batch in _reader(part))
    table = job.run(schema, list(batches) if isinstance(frame, pl.DataFrame) else batches)
    result = pl.DataFrame({str(i): pl.Series(column) for i, column in enumerate(table.columns)})
    changed = [
        column.cast(types[name])
        for name, column in zip(table.column_names, result, strict=True)
        if name in kept and column.dtype != types[name]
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


def _for_arrow(name: str, types: dict[str, Any], is_kept: bool) -> pl.Expr:
    """The column in a type that Arrow has. One that is kept in the result must lose nothing."""
    column = pl.nth(list(types).index(name))  # since `pl.col` reads some names as patterns
    kind, inner = types[name], list(_inner_types(types[name]))
    if kind == pl.Object:
        raise TypeError(f"column {name!r} holds Python objects, which Arrow cannot read")
    if _is_wide_integer(kind):
        return column.cast(pl.String if is_kept else pl.Float64)
    if any(map(_is_wide_integer, inner)):
        raise TypeError(f"column {name!r} has type {kind}, which Arrow cannot read")
    if pl.Categorical in inner or pl.Enum in inner:  # some versions of Polars abort on these
        return column.cast(_with_text_for_categories(kind))
    return column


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
    if hasattr(frame, "__arrow_c_stream__"):
        return pa.RecordBatchReader.from_stream(frame)
    return frame.to_arrow().to_reader()  # which copies all text, but older Polars has no other way


def _pieces(frame: pl.DataFrame | pl.LazyFrame) -> Iterable[pl.DataFrame]:
    if hasattr(pl.LazyFrame, "collect_batches"):
        return [frame] if isinstance(frame, pl.DataFrame) else frame.collect_batches()
    # Older Polars cannot hand over a result in parts, and garbles a slice of structs or arrays.
    whole = frame if isinstance(frame, pl.DataFrame) else frame.collect()
    is_nested = any(
        part in (pl.Struct, pl.Array)
        for kind in whole.dtypes
        for part in (kind, *_inner_types(kind))
    )
    return [whole[np.arange(len(whole))] if is_nested else whole]
