"""Runs a job on any kind of frame, reading only the columns that it needs."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable
from importlib import import_module
from typing import Any

import pyarrow as pa

from cytdigest._inputs.relations import outline, read_relation
from cytdigest.tables._jobs import Job
from cytdigest.tables._names import checked_name, is_column

# The top package of a frame's class or of a base class, and our module for its frames.
_ADAPTERS = {
    "pandas": "_pandas",
    "polars": "_polars",
    "dask": "_dask",
    "dask_expr": "_dask",
    "pyspark": "_spark",
}
# Batches that a dataset reads ahead. Arrow's own 16, for each of 4 files, take far more memory.
_READ_AHEAD = 2


def _adapter_for(frame: object) -> str | None:
    for kind in type(frame).__mro__:
        if kind.__name__ in ("DataFrame", "LazyFrame"):
            adapter = _ADAPTERS.get(kind.__module__.partition(".")[0])
            if adapter:
                return adapter
    return None


def _is_a(frame: object, module: str, name: str) -> bool:
    """As `isinstance`, without importing a module that the caller has not."""
    return isinstance(frame, getattr(sys.modules.get(module), name, ()))


def names_in(frame: Any, names: Any) -> tuple[Hashable, ...]:
    """A name or a list of names, as a tuple. A tuple is a list, unless pandas has it as a label."""
    if names is None:
        return ()
    if isinstance(names, str | bytes) or not isinstance(names, Iterable):
        names = (names,)
    elif isinstance(names, tuple) and _adapter_for(frame) in ("_pandas", "_dask"):
        names = (names,) if names in list(frame.columns) else names
    elif isinstance(names, set | frozenset):
        raise TypeError("give the columns as a list, since a set has no order")
    elif is_column(names) and not _is_a(names, "pandas", "Index"):
        names = (names,)  # to be refused as a name, rather than read as a list of them
    return tuple(map(checked_name, names))


def run(job: Job, frame: Any) -> Any:
    """The job's result, as the kind of frame that belongs to this one."""
    if adapter := _adapter_for(frame):
        return import_module(f"{__package__}.{adapter}").run(job, frame)
    if isinstance(frame, pa.RecordBatch):
        table = job.run(frame.schema, [frame])
        columns = [column.combine_chunks() for column in table.columns]
        return pa.RecordBatch.from_arrays(columns, schema=table.schema)
    if isinstance(frame, pa.Table):
        table = frame.select(list(map(frame.column_names.index, job.needed(frame.schema))))
        return job.run(table.schema, table.to_batches())
    if _is_a(frame, "duckdb", "DuckDBPyRelation"):
        job = job.settled(columns := outline(frame))
        positions = {name: columns.names.index(name) for name in job.needed(columns)}
        stream = read_relation(
            frame, list(positions.values()), [positions[name] for name in job.numeric_only()]
        )
    else:
        stream = _stream(job, frame)
    return job.run(stream.schema, stream)


def _stream(job: Job, frame: Any) -> pa.RecordBatchReader:
    if isinstance(frame, pa.RecordBatchReader):
        return frame
    if _is_a(frame, "pyarrow.dataset", "Dataset"):
        return _scan(frame, job.needed(frame.schema))
    if _is_a(frame, "pyarrow.dataset", "Scanner"):
        return frame.to_reader()
    try:
        if hasattr(frame, "__arrow_c_stream__"):
            return pa.RecordBatchReader.from_stream(frame)
        if hasattr(frame, "__arrow_c_array__"):
            return pa.table(frame).to_reader()
    except pa.ArrowInvalid as error:
        raise TypeError(f"cannot read this {type(frame).__name__} as a table: {error}") from None
    raise TypeError(
        "expected a frame of pandas, Polars, pyarrow, DuckDB, Dask or Spark, or an Arrow stream; "
        f"not {type(frame).__name__}"
    )


def _scan(dataset: Any, names: list[str]) -> pa.RecordBatchReader:
    import pyarrow.dataset as ds

    options = None
    if isinstance(getattr(dataset, "format", None), ds.ParquetFileFormat):
        own = dataset.format.default_fragment_scan_options
        if own.equals(ds.ParquetFragmentScanOptions()):
            # Arrow's default holds all that it has read of a file until the file ends.
            options = ds.ParquetFragmentScanOptions(pre_buffer=False)
    return dataset.scanner(
        columns=names,
        batch_readahead=_READ_AHEAD,
        fragment_readahead=1,
        fragment_scan_options=options,
    ).to_reader()
