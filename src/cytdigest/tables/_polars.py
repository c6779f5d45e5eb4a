"""Runs a job on a Polars frame, eager or lazy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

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
    frame = frame.select([_for_arrow(name, types, name in kept) for name in names])
    schema = _reader(pl.DataFrame(schema=frame.collect_schema())).schema
    batches = (batch for part in _parts(frame) for batch in _reader(part))
    result = pl.DataFrame(
        job.run(schema, list(batches) if isinstance(frame, pl.DataFrame) else batches)
    )
    changed = [name for name in kept if result[name].dtype != types[name]]
    return result.with_columns(result[name].cast(types[name]) for name in changed)


def _for_arrow(name: str, types: dict[str, Any], is_kept: bool) -> pl.Expr:
    """The column in a type that Arrow has. One that is kept in the result must lose nothing."""
    column = pl.nth(list(types).index(name))  # since `pl.col` reads some names as patterns
    if types[name] == pl.Object:
        raise TypeError(f"column {name!r} holds Python objects, which Arrow cannot read")
    if _is_wide_integer(types[name]):
        return column.cast(pl.String if is_kept else pl.Float64)
    if any(map(_is_wide_integer, _inner_types(types[name]))):
        raise TypeError(f"column {name!r} has type {types[name]}, which Arrow cannot read")
    return column


def _is_wide_integer(kind: Any) -> bool:
    return str(kind) in ("Int128", "UInt128")  # by name, since older Polars has neither


def _inner_types(kind: Any) -> Iterator[Any]:
    """The types within a list, an array or a struct, at every depth."""
    if kind.is_nested():
        for inner in [field.dtype for field in kind.fields] if kind == pl.Struct else [kind.inner]:
            yield inner
            yield from _inner_types(inner)


def _outline_type(kind: Any) -> pa.DataType:
    """A type that tells a job as much as it needs to choose its columns."""
    return pa.binary() if kind == pl.Binary else pa.null() if kind == pl.Null else pa.int8()


def _reader(frame: pl.DataFrame) -> pa.RecordBatchReader:
    if hasattr(frame, "__arrow_c_stream__"):
        return pa.RecordBatchReader.from_stream(frame)
    return frame.to_arrow().to_reader()  # which copies all text, but older Polars has no other way


def _parts(frame: pl.DataFrame | pl.LazyFrame) -> Iterable[pl.DataFrame]:
    if isinstance(frame, pl.DataFrame):
        return [frame]
    # Older Polars cannot hand over a result in parts.
    return frame.collect_batches() if hasattr(frame, "collect_batches") else [frame.collect()]
