"""A digest for each cell of an array, and quantiles along an axis."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cytdigest._collections.collection import Collection, Members
from cytdigest._collections.runs import Axis as Axis
from cytdigest._collections.runs import CellRuns, Slab, size_of, slabs
from cytdigest._digest import NanPolicy, TDigest, Values, checked_levels, checked_threads
from cytdigest._engine.banks import bank_queries
from cytdigest._engine.banks.bank import MAX_DIGESTS, Bank
from cytdigest._engine.banks.bank_queries import Question
from cytdigest._engine.banks.draft import BankDraft
from cytdigest._engine.banks.shared_bank import SharedBank, SharedDraft
from cytdigest._engine.banks.short_runs import exact_quantiles
from cytdigest._engine.methods import Method
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION
from cytdigest._inputs.values import Floats, whole_array
from cytdigest._subclasses import own_state
from cytdigest._threads import run_jobs

if TYPE_CHECKING:
    from typing_extensions import Self

_Ask: TypeAlias = Callable[[Question, Floats], Floats]  # asks the digests of a slab

# `quantile` sorts runs up to this long, which is exact. Longer ones are quicker to digest.
_LONGEST_SORTED = 1 << 14
# Digests alive at once in each thread of `quantile`: more take fewer calls, and more memory.
_DIGESTS_AT_ONCE = 1 << 12
_MOST_DIMENSIONS = 31  # NumPy 1 allows 32, and a block has one more than the array


class DigestArray(Collection):
    """A digest for each cell of an array, such as one for each pixel.

    `array[index]` is a copy: a TDigest for one cell, or a DigestArray for several. Queries have the
    shape of their argument followed by `shape`, as `np.quantile` along an axis does.

    A call that raises changes nothing, a query changes nothing, and threads may share the array.

    Parameters
    ----------
    shape : int or tuple of ints
        The number of cells along each axis.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.

    Raises
    ------
    ValueError
        If a length is negative, or a setting is out of range.

    Examples
    --------
    >>> array = td.DigestArray(2)
    >>> array.update([[1, 10], [2, 20], [6, 60]])
    >>> array.quantile(0.5), array[1].max
    (array([ 2., 20.]), 60.0)
    """

    __slots__ = ("_members", "_shape")
    __module__ = "cytdigest"  # pickles name the public place
    _MAGIC = b"CYTA"
    _LABEL_HEADING = "cell"

    def __init__(
        self,
        shape: int | Iterable[int],
        compression: float = DEFAULT_COMPRESSION,
        scale: str = "k2",
        *,
        nan_policy: NanPolicy = "omit",
    ) -> None:
        lengths = _checked_shape(shape)
        settings = TDigest(compression, scale, nan_policy=nan_policy)
        self._hold(settings, list(lengths), Bank(settings, math.prod(lengths)))

    def _hold(self, settings: TDigest, index: list[Any], bank: Bank) -> None:
        self._settings, self._shared = settings, SharedBank(bank)
        self._shape: tuple[int, ...] = tuple(index)
        self._members: Members | None = None  # made when first indexed

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self._shape

    def update(self, block: Values, axis: Axis = 0, *, weights: Values | None = None) -> None:
        """Add a block of values.

        Parameters
        ----------
        block : array_like
            It has this array's shape once `axis` is taken away. A block of exactly this shape gives
            each cell one value.
        axis : int or tuple of ints
            The axes along which each cell's values lie.
        weights : array_like, optional
            A weight for each value, or for each step along `axis`, or one for all.

        Raises
        ------
        ValueError
            If a value is infinite, a weight is negative or not finite, or a value is missing and
            `nan_policy` is "raise". Also if the shapes do not match.
        """
        runs = self._runs(whole_array(block), axis, weights)
        with self._shared.draft() as draft:
            for first, cells in slabs(runs.shape, runs.most_cells):
                for slab in runs.parts(cells):
                    runs.write(draft.bank, slab, first)

    def transform(self, block: Values, axis: Axis = 0) -> Floats:
        """Replace each value by its `cdf` in its own cell's digest.

        Parameters
        ----------
        block : array_like
            Values, laid out as in `update`.
        axis : int or tuple of ints
            The axes along which each cell's values lie.

        Returns
        -------
        ndarray
            In the shape of the block. A missing value, or an empty digest, gives NaN.

        Raises
        ------
        ValueError
            If the shape without `axis` is not the array's.

        Examples
        --------
        >>> array = td.DigestArray(2)
        >>> array.update([[1, 10], [2, 20], [3, 30], [4, 40]])
        >>> array.transform([[1, 30], [4, None]])
        array([[0.25, 0.75],
               [1.  ,  nan]])
        """
        return self._map_cells(block, axis, lambda ask, values: ask(Question(None), values))

    def inverse_transform(
        self, levels: Values, axis: Axis = 0, *, method: Method = "linear"
    ) -> Floats:
        """Replace each level by its `quantile` in its own cell's digest.

        Parameters
        ----------
        levels : array_like
            Levels from 0 to 1, laid out as a block is in `update`.
        axis : int or tuple of ints
            The axes along which each cell's values lie.
        method : str
            How a quantile is defined, as in `numpy.quantile`.

        Returns
        -------
        ndarray
            In the shape of the levels. A missing level, or an empty digest, gives NaN.

        Raises
        ------
        ValueError
            If the shape without `axis` is not the array's, or a level is out of range.
        """
        checked_levels([], method)

        def quantiles(ask: _Ask, part: Floats) -> Floats:
            own = part.copy()  # which cannot change once checked
            missing = np.isnan(own)
            own[missing] = 0
            checked_levels([own.min(), own.max()], method)
            answers = ask(Question(method), own)
            answers[missing] = np.nan
            return answers

        return self._map_cells(levels, axis, quantiles)

    def _map_cells(
        self, block: Values, axis: Axis, answer: Callable[[_Ask, Floats], Floats]
    ) -> Floats:
        """An answer for each entry of a block, from `answer(ask, entries)` for each slab."""
        entries = whole_array(block)
        runs, result = self._runs(entries, axis, None), np.empty(entries.shape)

        def ask(first: int, count: int, question: Question, arguments: Floats) -> Floats:
            rows = arguments.reshape(count, -1)
            return bank_queries.own_answers(self._bank, question, first, rows).reshape(-1)

        with self._shared.reading:
            for first, cells in slabs(runs.shape, runs.most_cells):
                ask_slab = functools.partial(ask, first, size_of(cells))
                for slab in runs.parts(cells):
                    runs.put(result, slab, answer(ask_slab, runs.values_in(slab)))
        return result

    def _runs(self, block: NDArray[Any], axis: Axis, weights: Values | None) -> CellRuns:
        if block.shape == self._shape and np.ndim(axis) == 0 and axis == 0:
            axis = ()
        runs = CellRuns(block, weights, axis)
        if runs.shape != self._shape:
            raise ValueError(
                f"a block of shape {block.shape} has shape {runs.shape} without axis {axis}, "
                f"but the digests have shape {self._shape}"
            )
        return runs

    def _arranged(self, answers: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        return answers.reshape(shape + self._shape)

    def _members_for(self, other: Self, draft: SharedDraft) -> Members:
        if other.shape != self._shape:
            raise ValueError(f"cannot merge digests of shape {other.shape} into {self._shape}")
        return np.arange(len(self._bank), dtype=np.int32)

    def _index(self) -> list[Any]:
        return list(self._shape)

    _stored_index = _index

    def _label(self, member: int) -> object:
        return ", ".join(map(str, np.unravel_index(member, self._shape)))

    @classmethod
    def _loaded_index(cls, stored: list[Any]) -> tuple[list[Any], int]:
        if not all(type(length) is int for length in stored):
            raise ValueError("its shape is not whole numbers")
        return stored, math.prod(_checked_shape(stored))

    def __getitem__(self, index: Any) -> Any:
        if self._members is None:
            self._members = np.arange(len(self._bank), dtype=np.int32).reshape(self._shape)
        members = self._members[index]
        if members.ndim == 0:
            return self._digest(int(members))
        with self._shared.reading:
            bank = self._bank.take(members.ravel())
        return self._like_this(list(members.shape), bank)

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError("a DigestArray with no axes has no length")
        return self._shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __eq__(self, other: object) -> bool:
        """Arrays are equal when their shapes and all their digests are."""
        if not isinstance(other, DigestArray):
            return NotImplemented
        return self._shape == other._shape and all(
            self._digest(member) == other._digest(member) for member in range(len(self._bank))
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shape}, {self._settings_text()})"

    def __getstate__(self) -> Any:
        return own_state(self, DigestArray)


def quantile(
    a: Values,
    q: ArrayLike,
    axis: Axis | None = None,
    out: NDArray[Any] | None = None,
    overwrite_input: bool = False,
    method: Method = "linear",
    keepdims: bool = False,
    *,
    weights: Values | None = None,
    compression: float = DEFAULT_COMPRESSION,
    scale: str = "k2",
    threads: int = 1,
    nan_policy: NanPolicy = "omit",
) -> Any:
    """Estimate `np.quantile(a, q, axis)`, in little more memory than `a`.

    Missing values are skipped, as in `np.nanquantile`. Along a short axis, values without weights
    are sorted instead, and the answers are exact.

    Parameters
    ----------
    a : array_like
        The values.
    q : float or array_like
        Levels from 0 to 1.
    axis : int or tuple of ints, optional
        The axes to take away. By default, all.
    out : ndarray, optional
        An array of floats that receives the result, and is returned.
    overwrite_input : bool
        Ignored: `a` is always left as it is.
    method : str
        How a quantile is defined, as in `numpy.quantile`.
    keepdims : bool
        Whether the axes that are taken away stay, with a length of 1.
    weights : array_like, optional
        A weight for each value, or for each step along `axis`, or one for all.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.
    threads : int
        How many threads may share the work.

    Returns
    -------
    float or ndarray
        In the shape that `np.quantile` gives.

    Raises
    ------
    ValueError
        If a value is infinite, a weight is negative or not finite, or a value is missing and
        `nan_policy` is "raise". Also if a level is not from 0 to 1.

    Examples
    --------
    >>> td.quantile([[1, 10], [2, 20], [6, 60]], [0.5, 1], axis=0)
    array([[ 2., 20.],
           [ 6., 60.]])
    """
    settings = TDigest(compression, scale, nan_policy=nan_policy)
    levels, threads = checked_levels(q, method), checked_threads(threads)
    if axis is None and not keepdims:
        _check_out(out, levels.shape)
        settings.update(a, weights, threads=threads)
        return _delivered(settings.quantile(levels, method), out)
    values = whole_array(a)
    runs = CellRuns(values, weights, range(values.ndim) if axis is None else axis)
    kept = tuple(1 if i in runs.axes else length for i, length in enumerate(values.shape))
    shape = levels.shape + (kept if keepdims else runs.shape)
    _check_out(out, shape)
    answers = np.empty((levels.size, math.prod(runs.shape)))

    def answer_slab(part: tuple[int, Slab], is_cancelled: Callable[[], bool]) -> None:
        first, cells = part
        own = answers[:, first : first + size_of(cells)]
        if weights is None and runs.is_uncut and runs.length <= _LONGEST_SORTED:
            short = runs.values_in(next(runs.parts(cells))).reshape(-1, runs.length)
            rows = exact_quantiles(short, levels.reshape(-1), method, nan_policy == "raise")
            if rows is not None:  # or else the digests say what is wrong
                own[:] = rows.T
                return
        draft = BankDraft(Bank(settings, 0))
        draft.extend(size_of(cells))
        for slab in runs.parts(cells):
            if is_cancelled():
                return
            runs.write(draft, slab, 0)
        own[:] = bank_queries.answers(draft.commit(), Question(method), levels.reshape(-1))[0]

    share = -(-answers.shape[1] // threads)
    parts = slabs(runs.shape, min(runs.most_cells, _DIGESTS_AT_ONCE, share))
    run_jobs(answer_slab, list(parts), threads)
    return _delivered(answers.reshape(shape)[()], out)


def _check_out(out: object, shape: tuple[int, ...]) -> None:
    if out is None:
        return
    if not isinstance(out, np.ndarray) or not np.can_cast(np.float64, out.dtype, "same_kind"):
        kind = out.dtype if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"out must be an array of floats, not {kind}")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result has shape {shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")


def _delivered(result: Any, out: NDArray[Any] | None) -> Any:
    if out is None:
        return result
    out[...] = result
    return out


def _checked_shape(shape: int | Iterable[int]) -> tuple[int, ...]:
    lengths = tuple(map(operator.index, shape if isinstance(shape, Iterable) else [shape]))
    if len(lengths) > _MOST_DIMENSIONS or any(length < 0 for length in lengths):
        raise ValueError(f"a shape has at most {_MOST_DIMENSIONS} lengths, none negative")
    if math.prod(filter(None, lengths)) > MAX_DIGESTS:
        raise ValueError(f"a shape may have at most {MAX_DIGESTS:,} cells")
    return lengths
