"""Quantiles over the recent past."""

from __future__ import annotations

import math
import operator
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from cytdigest._collections.grouping import GroupWriter, Patience
from cytdigest._digest import NanPolicy, TDigest, Values, checked_finite, merge_all
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.draft import BankDraft
from cytdigest._engine.keys.row_numbering import RowNumbering
from cytdigest._engine.single.locking import Turn
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION
from cytdigest._inputs.codes import byte_rows
from cytdigest._inputs.containers import refuse_set
from cytdigest._inputs.values import Column, Piece, WeightedColumn
from cytdigest._subclasses import own_state, set_own_state

_BLOCK = 1 << 18  # timed values sorted at once: more is quicker, and borrows more memory
_FARTHEST = 2**53  # beyond this, floats cannot tell one bucket from the next
_BEFORE_ALL = -2 * _FARTHEST  # stands for no bucket yet
_STATE_KEY, _STATE_VERSION = "cytdigest.SlidingWindow", 2  # version 1 was the bare attributes


class _Contents(NamedTuple):
    """All that a write changes, so that one assignment can swap it in. Buckets are numbered."""

    digests: dict[int, TDigest]
    newest: int = _BEFORE_ALL  # the newest bucket written
    clocked: int = _BEFORE_ALL  # the newest bucket that the clock has written to
    late: int = 0  # values dropped

    def moved(self, buckets: int) -> _Contents:
        digests = {bucket + buckets: digest for bucket, digest in self.digests.items()}
        return _Contents(digests, self.newest + buckets, self.clocked + buckets, self.late)


class SlidingWindow:
    """The values of the last `span` of time, kept as `buckets` digests of equal spans.

    The window at time t is t's bucket and the `buckets - 1` before it, so it reaches back at most
    `span`, and at least `span` less one bucket.

    A late value goes to the bucket of its own time. If that has already left the window of the
    newest time written, the value is dropped, and counted in `late`.

    A call that raises changes nothing, a query changes nothing, and threads may share a window.

    Parameters
    ----------
    span : float
        A length of time. All times are numbers in its unit.
    buckets : int
        The parts that the span is divided into.
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.
    clock : callable, optional
        Gives the time when a call has no `at`. By default it is seconds since 1970.

    Raises
    ------
    ValueError
        If `span` or `buckets` is not positive, or a setting is out of range.
    TypeError
        If the clock cannot be called.

    Examples
    --------
    >>> window = td.SlidingWindow(60, buckets=6)
    >>> window.update([5, 7, 9], at=[0, 30, 65])
    >>> window.digest(at=65).median()
    8.0
    """

    __slots__ = (
        "__dict__", "__weakref__", "_blank", "_buckets", "_clock", "_contents", "_span", "_turn"
    )  # fmt: skip
    __module__ = "cytdigest"  # pickles name the public place

    def __init__(
        self,
        span: float,
        buckets: int = 10,
        compression: float = DEFAULT_COMPRESSION,
        scale: str = "k2",
        *,
        nan_policy: NanPolicy = "omit",
        clock: Callable[[], float] | None = None,
    ) -> None:
        self._span, self._buckets = checked_finite(span, "span"), operator.index(buckets)
        if self._span <= 0 or not 1 <= self._buckets < 1 << 31:
            raise ValueError(f"span and buckets must be positive, not {span} and {buckets}")
        if clock is not None and not callable(clock):
            raise TypeError("clock must be a function that returns the time")
        self._blank = TDigest(compression, scale, nan_policy=nan_policy)
        self._clock = clock
        self._turn = Turn(reentrant=True)
        self._contents = _Contents({})

    @property
    def span(self) -> float:
        """The length of time that the window covers."""
        return self._span

    @property
    def buckets(self) -> int:
        """The number of parts that the span is divided into."""
        return self._buckets

    @property
    def late(self) -> int:
        """The number of values dropped because their bucket had left the window."""
        return self._contents.late

    def clear(self) -> None:
        """Forget every value and every time, keeping the settings."""
        with self._turn:
            self._contents = _Contents({})

    def add(
        self, value: SupportsFloat | None, weight: SupportsFloat = 1.0, *, at: float | None = None
    ) -> None:
        """Add one value.

        Parameters
        ----------
        value, weight
            As in `TDigest.add`.
        at : float, optional
            The value's time. By default, the clock's.

        Raises
        ------
        ValueError
            If a value is infinite, a weight is negative or not finite, or a value is missing and
            `nan_policy` is "raise". Also if the time is not finite.
        """
        with self._turn:
            bucket, contents = self._bucket(at), self._contents
            digest = contents.digests.get(bucket)
            if digest is None or (at is None and bucket != contents.clocked):
                digest = self._blank.copy()
                digest.add(value, weight)
                self._write_part(digest, bucket, by_clock=at is None)
            else:
                digest.add(value, weight)

    def update(
        self, values: Values, weights: Values | None = None, *, at: Values | None = None
    ) -> None:
        """Add many values.

        Parameters
        ----------
        values, weights
            As in `TDigest.update`.
        at : float or column, optional
            One time for all, or a time for each. By default, the clock's. Times may come in any
            order, and count as late just as they would one `add` at a time.

        Raises
        ------
        ValueError
            If a value is infinite, a weight is negative or not finite, or a value is missing and
            `nan_policy` is "raise". Also if a time is not finite.
        """
        refuse_set(at, "times")
        times = None if at is None else Column(at)
        if times is not None and times.shape != ():
            self._update_each(WeightedColumn(values, weights, paired=True), times)
            return
        moment = None if times is None else float(times.read(0, 1)[0])
        self._bucket(moment)  # a bad time must not use an iterator up
        # Digest first, so that a slow source keeps nobody waiting.
        part = self._blank.copy()
        part.update(values, weights)
        with self._turn:
            self._write_part(part, self._bucket(moment), by_clock=at is None)

    def _write_part(self, part: TDigest, bucket: int, by_clock: bool) -> None:
        """Add a digest of values that all belong in one bucket."""
        size, contents = part.count + part.missing, self._contents
        if not size:
            return
        if by_clock:
            # One bucket back may be the clock's jitter, and is waited out. Further back, the
            # contents follow the clock, and so go on growing older.
            if bucket < contents.clocked - 1:
                contents = contents.moved(bucket - contents.clocked)
            bucket = max(bucket, contents.clocked)
            contents = contents._replace(clocked=bucket)
        has_left = bucket <= contents.newest - self._buckets
        self._swap_in(contents, {bucket: part}, bucket, size if has_left else 0)

    def _update_each(self, column: WeightedColumn, times: Column) -> None:
        with self._turn:
            parts: dict[int, TDigest] = {}
            newest, late, start = self._contents.newest, 0, 0
            for piece in column.pieces(_BLOCK):
                buckets = self._buckets_of(times, start, len(piece[0]))
                if not len(buckets):
                    break
                counted = True if piece[1] is None else piece[1].floats() != 0
                buckets = np.where(counted, buckets, _BEFORE_ALL)
                newest_so_far = np.maximum(np.maximum.accumulate(buckets), newest)
                late += int(np.count_nonzero(counted & (buckets <= newest_so_far - self._buckets)))
                newest = int(newest_so_far[-1])
                # Values that have left the window share one bucket, only to be checked.
                gone = newest - self._buckets
                for bucket, part in self._split(piece, np.maximum(buckets, gone), start):
                    parts[bucket] = parts[bucket] + part if bucket in parts else part
                parts = {bucket: part for bucket, part in parts.items() if bucket > gone}
                start += len(buckets)
            self._swap_in(self._contents, parts, newest, late)

    def _split(
        self, piece: Piece, buckets: NDArray[np.int64], start: int
    ) -> Iterator[tuple[int, TDigest]]:
        codes, firsts = RowNumbering().number(byte_rows(buckets))
        draft = BankDraft(Bank(self._blank, 0))
        writer = GroupWriter({"": draft}, Patience(_BLOCK), first_row=start)
        writer.add(codes, np.arange(len(firsts), dtype=np.int32), piece[:1], piece[1])
        writer.flush()
        bank = draft.commit()
        for member, bucket in enumerate(buckets[firsts].tolist()):
            part = self._blank.copy()
            bank.copy_into(part, member)
            yield bucket, part

    def _swap_in(self, old: _Contents, parts: dict[int, TDigest], newest: int, late: int) -> None:
        """Replace the contents by `old` with the parts added, less the buckets that have left."""
        newest = max(newest, old.newest)
        gone = newest - self._buckets
        digests = {bucket: digest for bucket, digest in old.digests.items() if bucket > gone}
        for bucket, part in parts.items():
            if bucket > gone:
                digests[bucket] = digests[bucket] + part if bucket in digests else part
        self._contents = _Contents(digests, newest, old.clocked, old.late + late)

    def digest(self, at: float | None = None) -> TDigest:
        """Merge the buckets of the window at some time.

        Parameters
        ----------
        at : float, optional
            By default the clock's time. For a window that was given no `clock` and has only been
            written with `at`, it is the newest time written.

        Returns
        -------
        TDigest
            A new digest.

        Raises
        ------
        ValueError
            If the time is not finite.
        """
        with self._turn:
            digests, last, clocked, _ = self._contents
            if at is not None:
                last = self._bucket(at)
            elif self._clock is not None or clocked != _BEFORE_ALL:
                last = max(self._bucket(None), clocked)
            held = [b for b in sorted(digests) if last - self._buckets < b <= last]
            return merge_all([self._blank, *(digests[bucket] for bucket in held)])

    def _bucket(self, at: float | None) -> int:
        moment = (self._clock or time.time)() if at is None else at
        if type(moment) is not float:
            moment = checked_finite(moment, "a time")
        position = moment * self._buckets / self._span
        if not abs(position) < _FARTHEST:
            raise ValueError(f"the time {moment} is not finite, or too large for buckets so short")
        return math.floor(position)

    def _buckets_of(self, times: Column, start: int, size: int) -> NDArray[np.int64]:
        moments = times.read(start, start + _BLOCK)
        if len(moments) != size:
            raise ValueError("values and times differ in length")
        with np.errstate(over="ignore"):
            positions = moments * self._buckets / self._span
        if not (valid := np.abs(positions) < _FARTHEST).all():
            raise ValueError(
                f"the time at position {start + valid.argmin()} is missing, infinite, "
                "or too large for buckets so short"
            )
        return np.floor(positions).astype(np.int64)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(span={self._span:g}, buckets={self._buckets})"

    def __getstate__(self) -> Any:
        """Any attributes of the caller's, as for any object, and the window under one more key."""
        with self._turn:
            digests, newest, clocked, late = self._contents
            window = {
                "version": _STATE_VERSION,
                "span": self._span,
                "buckets": self._buckets,
                "clock": self._clock,
                "blank": self._blank,
                "digests": {bucket: digest.copy() for bucket, digest in digests.items()},
                "newest": newest,
                "clocked": clocked,
                "late": late,
            }
        own = own_state(self, SlidingWindow)
        attributes, slots = own if isinstance(own, tuple) else (own, None)
        attributes = {**(attributes or {}), _STATE_KEY: window}
        return (attributes, slots) if slots else attributes

    def __setstate__(self, state: Any) -> None:
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        attributes = dict(attributes)
        window = attributes.pop(_STATE_KEY, None)
        if window is None:
            names = "span", "buckets", "clock", "blank", "digests", "newest", "clocked", "late"
            window = {name: attributes.pop(f"_{name}") for name in names}
        elif window["version"] > _STATE_VERSION:
            raise ValueError(f"window version {window['version']} is too new: upgrade cytdigest")
        self._span, self._buckets = window["span"], window["buckets"]
        self._clock, self._blank = window["clock"], window["blank"]
        self._turn = Turn(reentrant=True)
        self._contents = _Contents(*(window[name] for name in _Contents._fields))
        set_own_state(self, (attributes, slots))
