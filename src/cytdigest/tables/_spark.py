"""Runs a job on a Spark dataframe, lazily. Only digests are shuffled.

Spark parses the dots and backticks in a name and ignores its case, so within the plan each column
is named by its position.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import functions, types
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type

from cytdigest.tables._jobs import GroupingJob, Job, MergeJob, with_keys_apart
from cytdigest.tables._stages import after_shuffle, before_shuffle


def run(job: Job, frame: Any) -> Any:
    """The job's result as a Spark dataframe."""
    if not hasattr(frame, "mapInArrow"):
        raise TypeError("expected a pyspark.sql DataFrame; use frame.to_spark() to get one")
    if frame.isStreaming and isinstance(job, GroupingJob):
        raise TypeError("a streaming dataframe has no end: digest each batch, in foreachBatch")
    names = job.needed(pa.schema((field.name, _arrow_type(field)) for field in frame.schema))
    needed = _selected(frame, names)
    if isinstance(job, GroupingJob):
        # This raises what it can, in terms of the caller's own job.
        final_names = job.output_schema(_arrow_schema(needed, names)).names
        job, copies = with_keys_apart(job, [*names, *final_names])
        needed, names = _selected(frame, [*names, *copies.values()]), [*names, *copies]
        first, schema = before_shuffle(job), _arrow_schema(needed, names)
        digests, names = _mapped([first], needed, names)
        if not job.by:
            digests = digests.union(_row_for_no_rows(first, schema, frame.sparkSession))
        result, _ = _mapped(after_shuffle(job), _shuffled(digests, len(job.by)), names)
    else:
        result, final_names = _mapped([job], needed, names)
    return result.toDF(*final_names)


def _position_names(count: int) -> list[str]:
    return [f"c{i}" for i in range(count)]


def _selected(frame: Any, names: list[Any]) -> Any:
    """These columns, each named by its new position."""
    by_position = frame.toDF(*_position_names(len(frame.columns)))
    columns = []
    for i in map(frame.columns.index, names):
        kind = frame.schema[i].dataType
        plain = _plain_type(kind)
        columns.append(by_position[i] if plain == kind else by_position[i].cast(plain))
    return by_position.select(*columns).toDF(*_position_names(len(names)))


def _plain_type(kind: Any) -> Any:
    """The type without what Arrow lacks: a limit on text, or nulls that may not be null."""
    if isinstance(kind, types.CharType | types.VarcharType):
        return types.StringType()

    def part(inner: Any, is_nullable: bool) -> tuple[Any, bool]:
        return _plain_type(inner), is_nullable or isinstance(inner, types.NullType)

    if isinstance(kind, types.ArrayType):
        return types.ArrayType(*part(kind.elementType, kind.containsNull))
    if isinstance(kind, types.MapType):
        values = part(kind.valueType, kind.valueContainsNull)
        return types.MapType(_plain_type(kind.keyType), *values)
    if isinstance(kind, types.StructType):
        return types.StructType(
            [types.StructField(f.name, *part(f.dataType, f.nullable), f.metadata) for f in kind]
        )
    return kind


def _arrow_type(field: types.StructField) -> pa.DataType:
    """The type in which a column reaches Python, or an empty union if it has none."""
    takes_zone = "timezone" in inspect.signature(to_arrow_type).parameters  # not in Spark 3
    try:
        return to_arrow_type(field.dataType, **({"timezone": "UTC"} if takes_zone else {}))
    except (TypeError, ValueError, NotImplementedError):
        return pa.dense_union([])


def _arrow_schema(frame: Any, names: list[str]) -> pa.Schema:
    """The frame's schema under its true names. Each column must be able to reach Python."""
    schema = pa.schema(zip(names, map(_arrow_type, frame.schema), strict=True))
    for field, own in zip(schema, frame.schema, strict=True):
        if pa.types.is_union(field.type):
            kind = own.dataType.simpleString()
            raise TypeError(f"column {field.name!r} has type {kind}, which Arrow cannot carry")
    return schema


def _mapped(jobs: list[Job], frame: Any, names: list[str]) -> tuple[Any, list[str]]:
    """Run the jobs in turn on each partition. This takes and gives a frame and its true names."""
    schema = output = _arrow_schema(frame, names)
    for job in jobs:
        output = job.output_schema(output)
    # A column that passes through keeps Spark's own type, which may say more than Arrow's.
    own = dict(zip(schema, (field.dataType for field in frame.schema), strict=True))
    kinds = (own.get(field) or from_arrow_type(field.type) for field in output)
    fields = list(map(types.StructField, _position_names(len(output)), kinds))
    work = functools.partial(_run_partition, jobs, schema)
    return frame.mapInArrow(work, types.StructType(fields)), output.names


def _run_partition(
    jobs: list[Job], schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """What a worker does with one partition, whose columns it first gives their true names."""
    typed = functools.partial(pa.RecordBatch.from_arrays, schema=schema)
    batches = (typed(batch.columns) for batch in batches)
    for job in jobs:
        table = job.run(schema, batches)
        schema, batches = table.schema, table.to_batches()
    for batch in batches:
        yield batch.rename_columns(_position_names(batch.num_columns))


def _row_for_no_rows(job: Job, schema: pa.Schema, session: Any) -> Any:
    """A row of empty digests, since Spark runs nothing at all on a frame with no partitions."""
    cells = [column[0].as_py() for column in job.run(schema, ()).columns]
    if isinstance(job, MergeJob):  # which has no settings of its own to give them
        cells = [None] * len(cells)
    return session.range(1, numPartitions=1).select(
        *(functions.lit(c).cast("binary") for c in cells)
    )


def _shuffled(digests: Any, key_count: int) -> Any:
    """Each key's rows in one partition, in an order that does not depend on timing."""
    keys = digests.columns[:key_count]
    marked = digests.withColumn("source", functions.spark_partition_id())
    gathered = marked.repartition(*keys) if keys else marked.repartition(1)
    return gathered.sortWithinPartitions("source").drop("source")
