"""Runs a job on a Dask dataframe, lazily. Only digests are shuffled."""

from __future__ import annotations

import datetime
import functools
import math
import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cytdigest._inputs.arrow_keys import code_arrow
from cytdigest.tables import _pandas
from cytdigest.tables._jobs import GroupingJob, Job, MergeJob, SummarizeJob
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
    first = before_shuffle(job)
    digests = _mapped(functools.partial(_keys_and_digests, first, len(job.by)), needed)
    partitions = math.ceil(frame.npartitions / _INPUTS_A_PARTITION) if job.by else 1
    if partitions == 1:
        gathered = digests.repartition(npartitions=1)
    else:
        # Of Dask's methods, only this one brings rows in an order that does not depend on timing.
        gathered = digests.shuffle(_HASH, npartitions=partitions, shuffle_method="tasks")
    labels = _pandas.run(first, frame._meta).columns
    return _mapped(functools.partial(_finished, after_shuffle(job), labels), gathered)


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
    codes, distinct = code_arrow(keys)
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
        hashes = pd.util.hash_array(hashes + _hashes(result.iloc[:, i]))
    positions = [str(i) for i in range(result.shape[1])]
    return result.set_axis(positions, axis=1).assign(**{_HASH: hashes})


def _hashes(keys: Any) -> NDArray[np.uint64]:
    """A number for each key, the same for equal keys in any partition.

    Dask's own hash would part 0.0 from -0.0, or 1 from 1.0.
    """
    if isinstance(keys.dtype, pd.CategoricalDtype):
        of_codes = np.append(_hashes(keys.cat.categories.to_series()), np.uint64(0))
        codes: NDArray[np.integer[Any]] = keys.cat.codes.to_numpy()
        return np.asarray(of_codes[codes], np.uint64)  # a missing key's code is -1
    if keys.dtype.kind in "biuf":
        keys = pd.Series(keys.to_numpy(np.float64, na_value=np.nan) + 0.0)
    is_missing = keys.isna()
    if keys.dtype.kind not in "fmMU" and not isinstance(keys.dtype, pd.StringDtype):
        keys = pd.Series(list(map(_text_to_hash, keys)), dtype=object)
    hashes = pd.util.hash_pandas_object(keys, index=False).to_numpy()
    return np.where(is_missing, np.uint64(0), hashes)


def _text_to_hash(key: Any) -> str:
    """Text that is the same for equal keys in any process, as Python's hash of text is not.

    It is empty for a class whose equality we do not know, which costs only those keys' spread over
    the partitions.
    """
    if isinstance(key, str):
        return key.encode(errors="backslashreplace").decode()  # pandas cannot hash a surrogate
    if isinstance(key, bytes):
        return key.hex()
    if isinstance(key, pd.Interval):
        key = (key.left, key.right)
    if isinstance(key, tuple | list | dict):
        return ",".join(map(_text_to_hash, key.values() if isinstance(key, dict) else key))
    if isinstance(key, Number | np.bool_) and not isinstance(key, np.timedelta64):
        return str(hash(key)) if key == key else ""  # equal numbers of any type have one hash
    return str(key) if type(key) in (datetime.date, uuid.UUID, pd.Period) else ""


def _finished(jobs: list[Job], labels: Sequence[Hashable], partition: Any) -> Any:
    """One partition of the result, from the digests that the shuffle brought to it."""
    result = partition.drop(columns=_HASH).set_axis(labels, axis=1)
    for job in jobs:
        result = _pandas.run(job, result)
    return result
