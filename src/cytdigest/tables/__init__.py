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
    """Make a digest for each group and value column.

    Parameters
    ----------
    frame : dataframe
        A frame of pandas, Polars, pyarrow, DuckDB, Dask or Spark, or an Arrow stream.
    values : name or list of names
        The columns of numbers.
    by : name or list of names
        The keys. A null key is a group. With none there is one row.
    weights : name, optional
        A column of weights, for every value column.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.
    threads : int
        How many threads may share the work. The result is the same each time for the same number.

    Returns
    -------
    dataframe
        A row for each group: its keys, then each value column's digest as `TDigest.to_bytes()`.

    Raises
    ------
    KeyError
        If a column is missing. It is a ValueError too.
    TypeError
        If a column's type does not suit its use.
    ValueError
        If a value is infinite, a weight is negative or not finite, or a value is missing and
        `nan_policy` is "raise".
    """
    names = _frames.names_in(frame, values), _frames.names_in(frame, by)
    return _frames.run(DigestJob(*names, weights, compression, scale, nan_policy, threads), frame)


def merge(
    frame: Any, by: _Names = (), *, columns: _Names | None = None, format: str | None = "native"
) -> Any:
    """Merge the digests of each group.

    A null digest is an empty one. A merged digest has the settings of its first part that has
    values.

    Parameters
    ----------
    frame : dataframe
        A frame of pandas, Polars, pyarrow, DuckDB, Dask or Spark, or an Arrow stream.
    by : name or list of names
        The keys. A null key is a group. With none there is one row.
    columns : name or list of names, optional
        The columns of digests. By default, every binary column that is not a key.
    format : str or None
        The system that wrote the digests, as in `formats.loads`.

    Returns
    -------
    dataframe
        A row for each group: its keys, then each column's digest in our own format. Other columns
        are dropped.

    Raises
    ------
    KeyError
        If a column is missing. It is a ValueError too.
    TypeError
        If a column's type does not suit its use.
    ValueError
        If a digest is damaged, naming its column and row.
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
    """Replace each column of digests by its figures, row for row.

    Parameters
    ----------
    frame : dataframe
        A frame of pandas, Polars, pyarrow, DuckDB, Dask or Spark, or an Arrow stream.
    q : float or array_like
        Levels from 0 to 1.
    columns : name or list of names, optional
        The columns of digests. By default, every binary column that is not a key.
    bounds : bool
        Whether to follow each quantile by the two values between which the exact answer is certain
        to lie.
    method : str
        How a quantile is defined, as in `numpy.quantile`.
    format : str or None
        The system that wrote the digests, as in `formats.loads`.

    Returns
    -------
    dataframe
        A column `ms` becomes `ms_count`, `ms_missing`, `ms_min`, `ms_max`, `ms_mean`, and one such
        as `ms_p99.9` for each level, with `ms_p99.9_low` and `ms_p99.9_high` for its bounds. A
        figure that an empty digest lacks is null.

    Raises
    ------
    KeyError
        If a column is missing. It is a ValueError too.
    TypeError
        If a column's type does not suit its use.
    ValueError
        If a digest is damaged, naming its column and row.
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
    """Find the figures of each group: `digest` and then `summarize`, with no bytes in between.

    Parameters
    ----------
    frame : dataframe
        A frame of pandas, Polars, pyarrow, DuckDB, Dask or Spark, or an Arrow stream.
    values : name or list of names
        The columns of numbers.
    by : name or list of names
        The keys. A null key is a group. With none there is one row.
    q : float or array_like
        Levels from 0 to 1.
    bounds : bool
        Whether to follow each quantile by the two values between which the exact answer is certain
        to lie.
    method : str
        How a quantile is defined, as in `numpy.quantile`.
    weights : name, optional
        A column of weights, for every value column.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.
    threads : int
        How many threads may share the work. The result is the same each time for the same number.

    Returns
    -------
    dataframe
        A row for each group: its keys, then each value column's figures, as in `summarize`.

    Raises
    ------
    KeyError
        If a column is missing. It is a ValueError too.
    TypeError
        If a column's type does not suit its use.
    ValueError
        If a value is infinite, a weight is negative or not finite, or a value is missing and
        `nan_policy` is "raise".
    """
    names = _frames.names_in(frame, values), _frames.names_in(frame, by)
    digesting = DigestJob(*names, weights, compression, scale, nan_policy, threads)
    summarizing = SummarizeJob(q, digesting.values, bounds, method, "native")
    return _frames.run(QuantilesJob(digesting, summarizing), frame)
