"""Runs a job on a Dask dataframe, lazily. Only digests are shuffled."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cytdigest._inputs.keys import KeyColumn
from cytdigest.tables import _pandas
from cytdigest.tables._hashes import key_hashes
from cytdigest.tables._jobs import GroupingJob, Job, MergeJob, SummarizeJob, with_keys_apart
from cytdigest.tables._keys import GroupKeys
from cytdigest.tables._stages import after_shuffle, before_shuffle

# The result has a partition for this many of the input's. With more, there are fewer tasks, and
# each holds more digests.
_INPUTS_A_PARTITION = 8
_HASH = "hash"  # the shuffled frame's other columns are named by their positions


def run(job: Job, frame: Any) -> Any:
    """The job's result as a Dask dataframe."""
    # A frame of no rows raises every error that does not depend on them, and gives the types.
    empty_result = _pandas.run(job, frame._meta).iloc[:0]
    job = _with_columns_named(job, frame._meta, empty_result)
    if not isinstance(job, GroupingJob):
        return frame.map_partitions(functools.partial(_pandas.run, job), meta=empty_result)

    needed = frame[[label for label in frame.columns if label in job.named()]]
    job, copies = with_keys_apart(job, [*_pandas.labels_of(needed._meta), *empty_result.columns])
    if copies:
        needed = _mapped(functools.partial(_with_copies, copies), needed)
    first = before_shuffle(job)
    digests = _mapped(functools.partial(_keys_and_digests, first, len(job.by)), needed)
    partitions = math.ceil(frame.npartitions / _INPUTS_A_PARTITION) if job.by else 1
    if partitions == 1:
        gathered = digests.repartition(npartitions=1)
    else:
        # Of Dask's methods, only this one brings rows in an order that does not depend on timing.
        gathered = digests.shuffle(_HASH, npartitions=partitions, shuffle_method="tasks")
    labels = _pandas.run(first, needed._meta).columns
    finish = functools.partial(_finished, after_shuffle(job), labels, empty_result.columns)
    return _mapped(finish, gathered)


def _with_copies(copies: dict[str, Hashable], partition: Any) -> Any:
    columns = {new: _pandas.column_of(partition, old).array for new, old in copies.items()}
    return partition.assign(**columns)


def tuple_keys(columns: Sequence[Any]) -> Any:
    """pandas columns as one column of tuples, which makes a tuple only for each distinct row."""
    arrays = [_pandas.key_array(column) for column in columns]
    table = pa.table(arrays, names=[str(i) for i in range(len(arrays))])
    groups = GroupKeys(list(table.schema))
    codes = groups.number(table)
    rows = groups.first_rows()
    parts = [
        _objects(in_arrow) if isinstance(column.dtype, pd.ArrowDtype) else column.iloc[rows]
        for column, in_arrow in zip(columns, groups.columns(), strict=True)
    ]
    distinct = zip(*parts, strict=True)
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object, tupleize_cols=False))


def _objects(keys: pa.ChunkedArray) -> list[Any]:
    """Arrow keys as `DigestGroups` has them. pandas would drop the nanoseconds of a time of day."""
    codes, distinct = KeyColumn(keys).read(0, len(keys))
    return [distinct[code] for code in codes.tolist()]


def _with_columns_named(job: Job, empty: Any, empty_result: Any) -> Job:
    """Choose the columns of digests once, or partitions might each choose others."""
    if isinstance(job, MergeJob) and job.columns is None:
        return replace(job, columns=tuple(empty_result.columns[len(job.by) :]))
    if isinstance(job, SummarizeJob) and job.columns is None:
        kept = list(empty_result.columns)
        return replace(job, columns=tuple(label for label in empty.columns if label not in kept))
    return job


def _mapped(work: Callable[[Any], Any], frame: Any) -> Any:
    """Run the work on each partition. Its result for no rows tells Dask the types."""
    return frame.map_partitions(work, meta=work(frame._meta).iloc[:0], clear_divisions=True)


def _keys_and_digests(job: Job, key_count: int, partition: Any) -> Any:
    """One partition's digests, with a hash of each row's keys to shuffle them by."""
    result = _pandas.run(job, partition)
    hashes = np.zeros(len(result), np.uint64)
    for i in range(key_count):
        hashes = pd.util.hash_array(hashes + key_hashes(result.iloc[:, i]))
    positions = [str(i) for i in range(result.shape[1])]
    return result.set_axis(positions, axis=1).assign(**{_HASH: hashes})


def _finished(jobs: list[Job], labels: Any, final_labels: Any, partition: Any) -> Any:
    """One partition of the result, from the digests that the shuffle brought to it."""
    result = partition.drop(columns=_HASH).set_axis(labels, axis=1)
    for job in jobs:
        result = _pandas.run(job, result)
    return result.set_axis(final_labels, axis=1)
