"""What DigestGroups and DigestArray share: a bank of digests, its queries, and its bytes.

A *bank* is the engine's list of digests with the same settings, and a *member* is a place in it.
"""

from __future__ import annotations

import json
import zlib
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cytdigest._digest import NanPolicy, TDigest, checked_levels
from cytdigest._engine.banks import bank_queries, bank_storage
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.bank_queries import Question
from cytdigest._engine.banks.shared_bank import SharedBank, SharedDraft
from cytdigest._engine.methods import Method
from cytdigest._engine.single.reals import real_array
from cytdigest._inputs.values import Floats
from cytdigest._subclasses import set_own_state

if TYPE_CHECKING:
    from typing_extensions import Self

Members: TypeAlias = NDArray[np.int32]  # digests' positions in a bank

_VERSION = 1  # of the bytes that docs/storage.md specifies


class Collection(ABC):
    """Digests with the same settings, named by an index: their keys, or their shape."""

    __slots__ = ("__weakref__", "_settings", "_shared")
    _MAGIC: ClassVar[bytes]
    _LABEL_HEADING: ClassVar[str]  # above the digests' labels in a notebook
    _settings: TDigest  # an empty one
    _shared: SharedBank

    @abstractmethod
    def _hold(self, settings: TDigest, index: list[Any], bank: Bank) -> None:
        """Start a new collection off with these digests."""

    @abstractmethod
    def _arranged(self, answers: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """Shape answers that have a row for each entry of an argument, and in it each digest's."""

    @abstractmethod
    def _members_for(self, other: Self, draft: SharedDraft) -> Members:
        """Where each of the other's digests belongs in a draft of this collection."""

    @abstractmethod
    def _index(self) -> list[Any]:
        """What names the digests: the keys, or the shape."""

    @abstractmethod
    def __getstate__(self) -> Any:
        """A subclass's own attributes."""

    @abstractmethod
    def _label(self, member: int) -> object:
        """What names one digest: its key, or its place."""

    @abstractmethod
    def _stored_index(self) -> list[Any]:
        """The index, in JSON's types."""

    @classmethod
    @abstractmethod
    def _loaded_index(cls, stored: list[Any]) -> tuple[list[Any], int]:
        """The inverse of `_stored_index`, and the number of digests. Trusts nothing."""

    @property
    def compression(self) -> float:
        """Every digest's compression."""
        return self._settings.compression

    @property
    def scale(self) -> str:
        """The name of every digest's scale function."""
        return self._settings.scale

    @property
    def nan_policy(self) -> NanPolicy:
        """Whether a missing value is skipped ("omit") or refused ("raise")."""
        return self._settings.nan_policy

    @property
    def _bank(self) -> Bank:
        return self._shared.bank

    def _statistic(self, name: str) -> NDArray[Any]:
        with self._shared.reading:
            return self._arranged(bank_queries.statistics(self._bank)[name], ())

    @property
    def count(self) -> NDArray[np.int64]:
        """Each digest's `count`, as an array."""
        return self._statistic("count")

    @property
    def missing(self) -> NDArray[np.int64]:
        """Each digest's `missing`, as an array."""
        return self._statistic("missing")

    @property
    def total_weight(self) -> Floats:
        """Each digest's `total_weight`, as an array."""
        return self._statistic("total_weight")

    @property
    def min(self) -> Floats:
        """Each digest's `min`, as an array."""
        return self._statistic("min")

    @property
    def max(self) -> Floats:
        """Each digest's `max`, as an array."""
        return self._statistic("max")

    @property
    def sum(self) -> Floats:
        """Each digest's `sum`, as an array."""
        return self._statistic("sum")

    @property
    def mean(self) -> Floats:
        """Each digest's `mean`, as an array."""
        return self._statistic("mean")

    @property
    def var(self) -> Floats:
        """Each digest's `var`, as an array."""
        return self._statistic("var")

    @property
    def std(self) -> Floats:
        """Each digest's `std`, as an array."""
        deviations: Floats = np.sqrt(self.var)
        return deviations

    def merge(self, *others: Self) -> None:
        """Add everything in the others, digest by digest.

        Parameters
        ----------
        *others
            Collections of the same kind, which are left as they are.

        Raises
        ------
        TypeError
            If one is of another kind.
        ValueError
            If arrays differ in shape, or a total weight would overflow.
        """
        for other in others:
            if not self._is_like(other):
                raise TypeError(f"cannot merge {type(other).__name__} into {type(self).__name__}")
        with self._shared.draft() as draft:
            for other in others:
                with other._shared.reading:
                    draft.bank.merge(other._bank, self._members_for(other, draft))

    def _is_like(self, other: object) -> bool:
        return isinstance(other, Collection) and other._MAGIC == self._MAGIC

    def _answers(self, question: Question, argument: ArrayLike) -> list[Floats]:
        arguments = real_array(argument)
        with self._shared.reading:
            parts = bank_queries.answers(self._bank, question, arguments.reshape(-1))
        return [self._arranged(part, arguments.shape) for part in parts]

    def quantile(self, q: ArrayLike, method: Method = "linear") -> Floats:
        """Estimate each digest's quantiles.

        Parameters
        ----------
        q : float or array_like
            Levels from 0 to 1.
        method : str
            How a quantile is defined, as in `numpy.quantile`.

        Returns
        -------
        ndarray
            NaN for an empty digest. Groups have a row for each key, and an array's answers end in
            its shape.

        Raises
        ------
        ValueError
            If a level is not from 0 to 1, or the method is unknown.
        """
        levels = checked_levels(q, method)
        return self._answers(Question(method), levels)[0]

    def quantile_bounds(self, q: ArrayLike, method: Method = "linear") -> tuple[Floats, Floats]:
        """Find the range that is certain to contain each exact quantile.

        Parameters
        ----------
        q : float or array_like
            Levels from 0 to 1.
        method : str
            How a quantile is defined, as in `numpy.quantile`.

        Returns
        -------
        low, high : ndarray
            Each shaped like the result of `quantile`.

        Raises
        ------
        ValueError
            If a level is not from 0 to 1, or the method is unknown.
        """
        levels = checked_levels(q, method)
        low, high = self._answers(Question(method, estimates=False, bounds=True), levels)
        return low, high

    def cdf(self, x: ArrayLike) -> Floats:
        """Estimate the share of each digest's weight that is at or below some values.

        Parameters
        ----------
        x : float or array_like
            The values to ask about.

        Returns
        -------
        ndarray
            NaN for an empty digest. Groups have a row for each key, and an array's answers end in
            its shape.
        """
        return self._answers(Question(None), x)[0]

    def cdf_bounds(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """Find the range that is certain to contain each exact share.

        Parameters
        ----------
        x : float or array_like
            The values to ask about.

        Returns
        -------
        low, high : ndarray
            Each shaped like the result of `cdf`.
        """
        low, high = self._answers(Question(None, estimates=False, bounds=True), x)
        return low, high

    def _digest(self, member: int) -> TDigest:
        digest = TDigest.__new__(TDigest)
        with self._shared.reading:
            self._bank.copy_into(digest, member)
        return digest

    @classmethod
    def _assemble(cls, settings: TDigest, index: list[Any], bank: Bank) -> Self:
        new = cls.__new__(cls)
        new._hold(settings, index, bank)
        return new

    def _like_this(self, index: list[Any], bank: Bank) -> Self:
        """A collection of other digests, with these settings and a subclass's attributes."""
        new = self._assemble(self._settings, index, bank)
        if (state := self.__getstate__()) is not None:
            new.__setstate__(state)
        return new

    def copy(self) -> Self:
        """Copy the digests.

        Returns
        -------
        DigestGroups or DigestArray
            Independent digests in the same state.
        """
        with self._shared.reading:
            index = self._index()
            bank = self._bank.take(np.arange(len(self._bank), dtype=np.int32))
        return self._like_this(index, bank)

    def to_bytes(self, *, full: bool = False) -> bytes:
        """Store the digests as portable bytes, which load with the same answers.

        Parameters
        ----------
        full : bool
            As in `TDigest.to_bytes`.

        Returns
        -------
        bytes

        Raises
        ------
        TypeError
            If a key is of a kind that only pickle can store.
        """
        with self._shared.reading:
            return self._encode(self._stored_index(), full)

    def _encode(self, index: list[Any], full: bool) -> bytes:
        text = json.dumps(index, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
        out = bytearray(self._MAGIC + bytes([_VERSION]))
        for field in (self._settings.to_bytes(), text.encode("utf-8", "surrogatepass")):
            out += len(field).to_bytes(4, "little") + field
        bank_storage.encode_bank(self._bank, out, full)
        out += zlib.crc32(out).to_bytes(4, "little")
        return bytes(out)

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Self:
        """Load what `to_bytes` stored.

        Parameters
        ----------
        data : bytes-like
            From this release or an earlier one.

        Returns
        -------
        DigestGroups or DigestArray

        Raises
        ------
        ValueError
            If the bytes are damaged, or hold something else.
        """
        try:
            unchanging = data if type(data) is bytes else bytes(memoryview(data))
            return cls._assemble(*cls._decode(memoryview(unchanging)))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"cannot load this as a {cls.__name__}: {error}") from None

    @classmethod
    def _decode(cls, data: memoryview) -> tuple[TDigest, list[Any], Bank]:
        if data[:4] != cls._MAGIC:
            raise ValueError(f"it does not start with {cls._MAGIC!r}")
        if len(data) > 4 and data[4] > _VERSION:
            raise ValueError(f"its format version {data[4]} is too new: upgrade cytdigest")
        if len(data) < 9 or zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
            raise ValueError("the checksum does not match, so it is truncated or damaged")
        if data[4] != _VERSION:
            raise ValueError("its version is unknown")
        field, rest = _split_field(data[5:-4])
        settings = TDigest.from_bytes(field)
        field, rest = _split_field(rest)
        stored = json.loads(str(field, "utf-8", "surrogatepass"))
        if settings.count or settings.missing or type(stored) is not list:
            raise ValueError("its settings or its index is malformed")
        index, size = cls._loaded_index(stored)
        if 4 * size > len(rest):
            raise ValueError("it counts more digests than it holds")
        bank = Bank(settings, size)
        bank_storage.decode_bank(bank, rest)
        return settings, index, bank

    def __reduce__(self) -> tuple[Any, ...]:
        # The index travels apart, since pickle can store kinds of key that the bytes cannot.
        with self._shared.reading:
            index, data = self._index(), self._encode(self._pickled_index(), full=True)
        return type(self)._unpickle, (data, index), self.__getstate__()

    def _pickled_index(self) -> list[Any]:
        """What stands for the index in a pickle's bytes."""
        return self._stored_index()

    @classmethod
    def _unpickle(cls, data: bytes, index: list[Any]) -> Self:
        """Stored pickles call this, so its name and arguments must stay."""
        settings, _, bank = cls._decode(memoryview(data))
        return cls._assemble(settings, index, bank)

    def __setstate__(self, state: Any) -> None:
        set_own_state(self, state)

    def __add__(self, other: Self) -> Self:
        return self.copy().__iadd__(other) if self._is_like(other) else NotImplemented

    def __iadd__(self, other: Self) -> Self:
        if not self._is_like(other):
            return NotImplemented
        self.merge(other)
        return self

    def __sizeof__(self) -> int:
        with self._shared.reading:
            return object.__sizeof__(self) + self._bank.held_bytes()

    def _repr_html_(self) -> str:
        from cytdigest._notebook import SHOWN_DIGESTS, collection_html

        with self._shared.reading:
            size = len(self._bank)
            shown = [(self._label(i), self._digest(i)) for i in range(min(size, SHOWN_DIGESTS))]
        return collection_html(
            type(self).__name__, self._settings, self._LABEL_HEADING, shown, size
        )

    def _settings_text(self) -> str:
        return f"compression={self.compression:g}, scale={self.scale!r}"


def _split_field(data: memoryview) -> tuple[memoryview, memoryview]:
    stop = 4 + int.from_bytes(data[:4], "little")
    if stop > len(data):
        raise ValueError("a field is longer than the data")
    return data[4:stop], data[stop:]
