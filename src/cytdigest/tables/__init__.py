"""Digests as cells of a table: pandas, Polars, Arrow, DuckDB, Dask or Spark. Needs pyarrow.

>>> import pyarrow as pa
>>> requests = pa.table({"hour": [0, 0, 1, 1], "page": list("abaa"), "ms": [10, 99, 20, 60]})
>>> hourly = td.tables.digest(requests, "ms", by=["hour", "page"])
>>> daily = td.tables.summarize(td.tables.merge(hourly, by="page"), q=0.5)
>>> daily.select(["page", "ms_count", "ms_p50"]).to_pydict()
{'page': ['a', 'b'], 'ms_count': [3, 1], 'ms_p50': [20.0, 99.0]}

The result is the kind of frame that came in. A Polars LazyFrame gives a DataFrame; a DuckDB
relation, a pyarrow dataset or any other Arrow stream gives a pyarrow Table. Those are read a batch
at a time. Groups come in order of first appearance, except on Dask and Spark, which stay lazy.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

try:
    import pyarrow as _pa  # noqa: F401
except ImportError as error:
    raise ImportError("cytdigest.tables needs pyarrow: pip install 'cytdigest[tables]'") from error

from cytdigest._engine.single.settings import DEFAULT_COMPRESSION
from cytdigest.tables import _frames
from cytdigest.tables._jobs import DigestJob, MergeJob, QuantilesJob, SummarizeJob

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from cytdigest._digest import NanPolicy
    from cytdigest._engine.methods import Method

__all__ = ["digest", "merge", "quantiles", "summarize"]

_Names: TypeAlias = Hashable | Iterable[Hashable]


def digest(
    frame: Any,
    values: _Names,
    by: _Names = (),
    *,
    weights: Hashable | None = None,
    compression: float = DEFAULT_COMPRESSION,
    scale: str = "k2",
    nan_policy: NanPolicy = "omit",
    threads: int = 1,
) -> Any:
    """A row for each group: its keys, then each value column's digest as `TDigest.to_bytes()`.

    `values` and `by` are each a column's name or a list of names, and `weights` is a name. With no
    `by` there is one row. A null key is a group. The settings are `TDigest`'s. The result is the
    same each time for the same number of `threads`.
    """
    names = _frames.names_in(frame, values), _frames.names_in(frame, by)
    return _frames.run(DigestJob(*names, weights, compression, scale, nan_policy, threads), frame)


def merge(
    frame: Any, by: _Names = (), *, columns: _Names | None = None, format: str | None = "native"
) -> Any:
    """A row for each group: its keys, then each digest column merged. Other columns are dropped.

    `columns` defaults to every binary column that is not in `by`. A null digest is an empty one. A
    merged digest has the settings of its first part that has values. `format` is as in
    `formats.loads`; the result is always in our own.
    """
    chosen = None if columns is None else _frames.names_in(frame, columns)
    return _frames.run(MergeJob(_frames.names_in(frame, by), chosen, format), frame)


def summarize(
    frame: Any,
    q: ArrayLike = (0.5, 0.9, 0.99),
    *,
    columns: _Names | None = None,
    bounds: bool = False,
    method: Method = "linear",
    format: str | None = "native",
) -> Any:
    """The frame with each digest column replaced by its figures, row for row.

    A column `ms` becomes `ms_count`, `ms_missing`, `ms_min`, `ms_max`, `ms_mean`, and one such as
    `ms_p99.9` for each level in `q`. With `bounds`, each of those is followed by `ms_p99.9_low` and
    `ms_p99.9_high`, between which the exact answer is certain to lie. A figure that an empty digest
    lacks is null. `method` is as in `TDigest.quantile`; `columns` and `format` are as in `merge`.
    """
    chosen = None if columns is None else _frames.names_in(frame, columns)
    return _frames.run(SummarizeJob(q, chosen, bounds, method, format), frame)


def quantiles(
    frame: Any,
    values: _Names,
    by: _Names = (),
    q: ArrayLike = (0.5, 0.9, 0.99),
    *,
    bounds: bool = False,
    method: Method = "linear",
    weights: Hashable | None = None,
    compression: float = DEFAULT_COMPRESSION,
    scale: str = "k2",
    nan_policy: NanPolicy = "omit",
    threads: int = 1,
) -> Any:
    """A row for each group: its keys, then each value column's figures.

    This is `digest` and then `summarize`, with no bytes in between.
    """
    names = _frames.names_in(frame, values), _frames.names_in(frame, by)
    digesting = DigestJob(*names, weights, compression, scale, nan_policy, threads)
    summarizing = SummarizeJob(q, digesting.values, bounds, method, "native")
    return _frames.run(QuantilesJob(digesting, summarizing), frame)
