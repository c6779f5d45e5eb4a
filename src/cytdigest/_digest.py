"""The public digest: argument handling and conveniences over the compiled type."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union

import numpy as np

from cytdigest import _dicts, _foreign, _histogram
from cytdigest._engine.single.digest import Digest, set_public_class
from cytdigest._engine.single.reals import real_array
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION
from cytdigest._inputs.values import BLOCK_SIZE, Floats, WeightedColumn
from cytdigest._subclasses import own_state, set_own_state

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Self

    from cytdigest._engine.methods import Method
    from cytdigest._estimate import Estimate

NanPolicy: TypeAlias = Literal["omit"] | Literal["raise"]
Values: TypeAlias = Union["ArrayLike", Iterable[Any]]


class TDigest(Digest):
    """A small summary of a stream of numbers, from which to estimate quantiles.

    A call that raises changes nothing, even on Ctrl-C or `MemoryError`. A query changes nothing,
    and threads may share a digest. `a + b` is a new digest of both with the settings of `a`,
    `a += b` merges, and `a == b` compares what `to_bytes` stores. An empty digest is false.

    Parameters
    ----------
    compression : float
        From 10 to 100,000. More keeps more centroids, and gives closer answers.
    scale : {"k0", "k1", "k2", "k3", "k2-unnormalized", "k3-unnormalized"}
        The scale function, which says at which quantiles the centroids are small.
    nan_policy : {"omit", "raise"}
        Whether NaN, None and nulls are skipped and counted in `missing`, or refused.

    Raises
    ------
    ValueError
        If a setting is none of these.

    Examples
    --------
    >>> digest = td.TDigest()
    >>> digest.update([3, 9, 4, None])
    >>> digest.median(), digest.count, digest.missing
    (4.0, 3, 1)
    """

    __slots__ = ()
    __module__ = "cytdigest"  # pickles name the public place

    def __init__(
        self,
        compression: float = DEFAULT_COMPRESSION,
        scale: str = "k2",
        *,
        nan_policy: NanPolicy = "omit",
    ) -> None:
        self._configure(compression, scale, nan_policy)

    @classmethod
    def from_values(
        cls,
        values: Values,
        weights: Values | None = None,
        *,
        compression: float = DEFAULT_COMPRESSION,
        scale: str = "k2",
        nan_policy: NanPolicy = "omit",
        threads: int = 1,
    ) -> Self:
        """A new digest of the values.

        Parameters
        ----------
        values, weights
            As for `update`.
        compression, scale, nan_policy
            As for `TDigest`.
        threads : int
            As for `update`.

        Returns
        -------
        TDigest

        Raises
        ------
        ValueError, TypeError
            As `TDigest` and `update` do.
        """
        digest = cls(compression, scale, nan_policy=nan_policy)
        digest.update(values, weights, threads=threads)
        return digest

    @classmethod
    def from_centroids(
        cls,
        means: ArrayLike,
        weights: ArrayLike,
        *,
        min: float | None = None,
        max: float | None = None,
        compression: float | None = None,
        scale: str = "k2",
    ) -> Self:
        """A digest with another system's centroids, whose ranges are estimated.

        Parameters
        ----------
        means, weights : array_like
            An entry for each centroid, in any order.
        min, max : float, optional
            The exact least and greatest of the original values.
        compression : float, optional
            By default `TDigest`'s, or enough to hold the centroids.
        scale : str
            As for `TDigest`.

        Returns
        -------
        TDigest
            Its bounds reach from `min` to `max`, or are infinite without them.

        Raises
        ------
        ValueError
            For unequal lengths, a number that is not finite, a negative weight, and a `min` or
            `max` that the means contradict.
        """
        return cls._from_estimate(
            _foreign.estimate(
                means, weights, min=min, max=max, compression=compression, scale=scale
            )
        )

    @classmethod
    def from_histogram(
        cls,
        counts: ArrayLike,
        edges: ArrayLike,
        *,
        closed: Literal["left", "right"] = "left",
        min: float | None = None,
        max: float | None = None,
        sum: float | None = None,
        compression: float | None = None,
        scale: str = "k2",
    ) -> Self:
        """A digest of a histogram, whose bounds are true of the values that were counted.

        Parameters
        ----------
        counts : array_like
            The weight in each bucket. It is not cumulative. It may be fractional, as a rate is;
            the digest's `count` is then an estimate, and its `total_weight` is the sum.
        edges : array_like
            The buckets' rising edges, one more than the counts. The outer two may be infinite.
        closed : {"left", "right"}
            Which edge a bucket holds: the lower, as in NumPy, or the upper, as in Prometheus.
            The histogram's outer edges are both held.
        min, max, sum : float, optional
            Those of the original values. Without them they are estimated, as the variance always
            is, and no bound rests on an estimate. `min` and `max` are then the outer edges, or
            guesses in an infinite bucket.
        compression : float, optional
            By default `TDigest`'s, or enough to hold the buckets.
        scale : str
            As for `TDigest`.

        Returns
        -------
        TDigest
            Until it is merged or written to, its bounds are no wider than the buckets. In an
            infinite bucket they reach the given `min` or `max`, or are infinite. A histogram of
            one value answers its estimate at every level, 0 and 1 too.

        Raises
        ------
        ValueError
            For wrong lengths, edges that do not rise, a count that is negative or not finite,
            and a `min`, `max` or `sum` that the buckets contradict.

        Examples
        --------
        >>> td.TDigest.from_histogram([90, 10], [0, 100, 250]).quantile_bounds(0.99)
        (100.0, 250.0)
        """
        buckets = _histogram.Buckets(_histogram.rows_between(counts, edges, closed), min, max, sum)
        return cls._from_estimate(_histogram.estimate(buckets, compression, scale))

    @classmethod
    def _from_estimate(cls, estimate: Estimate) -> Self:
        digest = cls(estimate.compression, estimate.scale)
        if len(estimate.table):
            digest._restore(estimate.header, estimate.table)
        return digest

    def update(self, values: Values, weights: Values | None = None, *, threads: int = 1) -> None:
        """Add many values.

        Parameters
        ----------
        values : array_like or iterable
            An array of any shape, a dataframe column, or any iterable of numbers. Each becomes
            the nearest float, which rounds an integer past 2⁵³. A missing value is treated as
            `nan_policy` says, even if its weight is missing too.
        weights : array_like, iterable or float, optional
            How many times each value counts: in the shape of `values`, or one number for all.
            A value whose weight is zero is ignored, whatever it is, and not counted.
        threads : int
            The number of parts to split an array or column into, each for a thread. The result is
            the same each time for the same number.

        Raises
        ------
        ValueError
            For unequal shapes; and, with its position, for an infinite value, a weight that is
            negative or not finite, and a missing value under `nan_policy="raise"`.
        TypeError
            For what is not a real number, such as text or a date.
        """
        if weights is None and threads == 1 and self._update_plain(values):
            return  # the engine took them as they are
        threads = checked_threads(threads)
        column = WeightedColumn(values, weights)
        shared = BLOCK_SIZE // 2  # so much pays for a thread, and each may have to convert it
        if threads == 1 or column.size is None or column.size <= shared:
            self._update_pieces(column.pieces(BLOCK_SIZE), 0)
        else:
            from cytdigest._threads import digest_parts

            self._merge(digest_parts(self._empty, column, column.size, shared, threads))

    def merge(self, *others: TDigest) -> None:
        """Add everything in the other digests.

        Parameters
        ----------
        *others : TDigest
            They may have any settings, and are left as they are.

        Raises
        ------
        TypeError
            If one is not a digest.
        """
        self._merge(others)

    def decay(self, factor: float) -> None:
        """Multiply every weight by a factor, so that later values count for more.

        Parameters
        ----------
        factor : float
            A positive number. `count` is not changed by it.

        Raises
        ------
        ValueError
            If the factor is not positive and finite, or the total weight would overflow.
        """
        factor = checked_finite(factor, "factor")
        if factor <= 0:
            raise ValueError(f"factor must be positive, not {factor}; clear() forgets everything")
        self._decay(factor)

    def rescale(self, factor: float, offset: float = 0) -> None:
        """Replace every value x by `x * factor + offset`, as for a change of unit.

        Parameters
        ----------
        factor : float
            Any finite number but zero. A negative one reverses the order.
        offset : float
            Any finite number.

        Raises
        ------
        ValueError
            If either is not such a number, or a value would overflow.
        """
        factor = checked_finite(factor, "factor")
        if factor == 0:
            raise ValueError("factor must not be zero, which would erase the values")
        self._rescale(factor, checked_finite(offset, "offset"))

    def copy(self) -> Self:
        """Copy the digest.

        Returns
        -------
        TDigest
            An independent digest in the same state.
        """
        copy = self._snapshot()
        if type(self) is not TDigest:
            set_own_state(copy, own_state(self, TDigest))
        return copy

    def median(self) -> float:
        """Estimate the median.

        Returns
        -------
        float
            `quantile(0.5)`.
        """
        return self.quantile(0.5)

    def iqr(self) -> float:
        """Estimate the interquartile range.

        Returns
        -------
        float
            `quantile(0.75) - quantile(0.25)`.
        """
        lower, upper = self.quantile([0.25, 0.75])
        return float(upper) - float(lower)

    def mad(self) -> float:
        """Estimate the median absolute deviation.

        Returns
        -------
        float
            The median distance of the values from their median, not scaled. NaN when empty.
        """
        return self._median_deviation()

    def trimmed_mean(self, low: float, high: float) -> float:
        """Estimate the mean of the weight between two quantile levels.

        Parameters
        ----------
        low, high : float
            The levels.

        Returns
        -------
        float
            NaN when empty.

        Raises
        ------
        ValueError
            Unless `0 <= low < high <= 1`.

        Examples
        --------
        >>> td.TDigest.from_values([1, 2, 4, 100]).trimmed_mean(0.25, 0.75)
        3.0
        """
        low, high = checked_finite(low, "low"), checked_finite(high, "high")
        if not 0 <= low < high <= 1:
            raise ValueError(f"levels must have 0 <= low < high <= 1, not {low} and {high}")
        return self.mean if high - low == 1 else self._trimmed_mean(low, high)

    def histogram(
        self,
        bins: int | ArrayLike = 10,
        range: tuple[float, float] | None = None,
        density: bool = False,
    ) -> tuple[NDArray[Any], Floats]:
        """Estimate what `np.histogram` gives for the values.

        Parameters
        ----------
        bins : int or array_like
            The number of equal bins, or their rising edges.
        range : (float, float), optional
            The outer edges of equal bins. By default they are `min` and `max`.
        density : bool
            Whether to scale the result so that its integral is 1.

        Returns
        -------
        weights : ndarray
            The weight in each bin, as integers if the weights are whole, or else the density.
        edges : ndarray
            One more than the bins. Only the last bin holds its upper edge.

        Raises
        ------
        ValueError
            For bins or a range that `np.histogram` refuses.
        TypeError
            For a rule such as "auto", which needs the values.

        Examples
        --------
        >>> td.TDigest.from_values([1, 2, 2, 5]).histogram(2)
        (array([3, 1]), array([1., 3., 5.]))
        """
        if isinstance(bins, str):
            raise TypeError("bins must be a number or edges: rules by name need the values")
        now = self._snapshot()
        edges = np.histogram_bin_edges([now.min, now.max] if now else [], bins, range)
        cuts = real_array(edges).copy()
        with np.errstate(over="ignore"):
            cuts[:-1] = np.nextafter(cuts[:-1], -np.inf)  # only the last bin holds its top edge
        weights = np.diff(now._weight_up_to(cuts)) if now else np.zeros(len(edges) - 1)
        if density:
            with np.errstate(invalid="ignore"):
                return weights / np.diff(edges) / weights.sum(), edges
        return (weights.astype(np.int64) if now._has_whole_weights() else weights), edges

    def centroids(self) -> NDArray[np.void]:
        """List the centroids in rising order.

        Returns
        -------
        ndarray
            A structured array with the fields "mean", "weight", "low" and "high". The last two are
            the ends of the centroid's range.
        """
        return _dicts.centroid_array(self)

    def to_dict(self) -> dict[str, Any]:
        """Store the digest as a dictionary.

        Returns
        -------
        dict
            What `to_bytes` stores, as strict JSON.
        """
        return _dicts.to_dict(self)

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any]) -> Self:
        """Load a digest from a dictionary.

        Parameters
        ----------
        mapping : mapping
            What `to_dict` gave, in this release or an earlier one.

        Returns
        -------
        TDigest

        Raises
        ------
        ValueError
            If it is damaged, or of a newer format.
        """
        digest = cls._for_loading()
        _dicts.load_dict(digest, mapping)
        return digest

    def _empty(self) -> TDigest:
        """A new digest with these settings."""
        return TDigest(self.compression, self.scale, nan_policy=self.nan_policy)

    def _scale_n(self) -> float:
        """The n of the scale functions: whole weights count as repeats."""
        return self.total_weight if self._has_whole_weights() else self.count

    def __add__(self, other: TDigest) -> Self:
        if not isinstance(other, TDigest):
            return NotImplemented
        total = self.copy()
        total.merge(other)
        return total

    def __iadd__(self, other: TDigest) -> Self:
        if not isinstance(other, TDigest):
            return NotImplemented
        self.merge(other)
        return self

    def __eq__(self, other: object) -> bool:
        """Digests are equal when their settings, statistics and centroids are."""
        if not isinstance(other, TDigest):
            return NotImplemented
        return self.to_bytes() == other.to_bytes()

    def __bool__(self) -> bool:
        return self.count > 0

    def __repr__(self) -> str:
        now = self._snapshot()
        held = f", min={now.min:g}, max={now.max:g}" if now else ""
        return (
            f"{type(now).__name__}(compression={now.compression:g}, scale={now.scale!r}, "
            f"count={now.count}{held})"
        )

    def _repr_html_(self) -> str:
        from cytdigest._notebook import digest_html

        return digest_html(self)

    def __getstate__(self) -> Any:
        """A subclass's own attributes."""
        return own_state(self, TDigest)

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes], Any]:
        load = type(self).from_bytes if type(self) is TDigest else type(self)._from_pickle
        return load, (self.to_bytes(full=True),), self.__getstate__()


# The busiest methods are bound to this class itself, where Python calls them more quickly.
_QUERIES = ["quantile", "percentile", "quantile_bounds", "cdf", "sf", "cdf_bounds"]
set_public_class(TDigest, ["add", "_update_plain", "to_bytes", *_QUERIES])


def merge_all(digests: Iterable[TDigest]) -> TDigest:
    """Merge any number of digests into a new one.

    Parameters
    ----------
    digests : iterable of TDigest
        They are read one at a time, so a generator of any length needs little memory.

    Returns
    -------
    TDigest
        It has the first one's settings, or the defaults if there is none.

    Raises
    ------
    TypeError
        If one is not a digest.

    Examples
    --------
    >>> td.merge_all(td.TDigest.from_values([x]) for x in range(5)).median()
    2.0
    """
    remaining = iter(digests)
    for first in remaining:
        total = first._empty() if isinstance(first, TDigest) else TDigest()
        total._merge(itertools.chain([first], remaining))
        return total
    return TDigest()


def snapshot_of(digest: object) -> TDigest:
    """A copy of an argument that must be a digest, which other threads' writes cannot change."""
    if not isinstance(digest, TDigest):
        raise TypeError(f"expected a TDigest, not {type(digest).__name__}")
    return digest._snapshot()


def checked_levels(q: ArrayLike, method: Method) -> Floats:
    """Quantile levels as an array of our own, which cannot change once checked."""
    levels = real_array(q).copy()
    TDigest().quantile(levels, method)  # refuses what any digest would
    return levels


def checked_threads(threads: int) -> int:
    """A number of threads, which must be whole and positive."""
    if operator.index(threads) < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    return threads


def checked_finite(number: float, name: str) -> float:
    """An argument as a float, which must be one finite number."""
    array = real_array(number)
    if array.ndim or not math.isfinite(array):
        raise ValueError(f"{name} must be a finite number, not {number!r}")
    return float(array)
