"""A digest for each key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from cytdigest._collections import grouping
from cytdigest._collections.collection import Collection, Members
from cytdigest._collections.figures import figure_names, figures
from cytdigest._digest import NanPolicy, TDigest, Values, checked_levels, checked_threads
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.shared_bank import SharedBank, SharedDraft
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION
from cytdigest._inputs.keys import KeyColumn
from cytdigest._inputs.stored_keys import loaded_key, stored_key
from cytdigest._inputs.values import WeightedColumn
from cytdigest._subclasses import own_state

if TYPE_CHECKING:
    import pyarrow as _pa
    from typing_extensions import Self


class DigestGroups(Collection, Mapping[Any, TDigest]):
    """A digest for each key, in the order in which the keys first appeared.

    Keys are integers, text, categories, or anything else hashable. Missing keys form one group,
    None. `groups[key]` is a copy: changing it leaves the groups as they are. Queries and statistics
    give an array with a row for each key.

    A call that raises changes nothing, a query changes nothing, and threads may share the groups.

    Parameters
    ----------
    compression, scale, nan_policy
        The settings of each digest, as for `TDigest`.

    Raises
    ------
    ValueError
        If a setting is out of range.

    Examples
    --------
    >>> groups = td.DigestGroups.from_values(["a", "b", "a", None], [1, 5, 3, 7])
    >>> list(groups), groups.quantile(0.5), groups["a"].count
    (['a', 'b', None], array([2., 5., 7.]), 2)
    """

    __slots__ = ()
    __module__ = "cytdigest"  # pickles name the public place
    _MAGIC = b"CYTG"
    _LABEL_HEADING = "key"

    def __init__(
        self,
        compression: float = DEFAULT_COMPRESSION,
        scale: str = "k2",
        *,
        nan_policy: NanPolicy = "omit",
    ) -> None:
        settings = TDigest(compression, scale, nan_policy=nan_policy)
        self._hold(settings, [], Bank(settings, 0))

    def _hold(self, settings: TDigest, index: list[Any], bank: Bank) -> None:
        self._settings, self._shared = settings, SharedBank(bank, index)

    @classmethod
    def from_values(
        cls,
        keys: Values,
        values: Values,
        weights: Values | None = None,
        *,
        compression: float = DEFAULT_COMPRESSION,
        scale: str = "k2",
        nan_policy: NanPolicy = "omit",
        threads: int = 1,
    ) -> Self:
        """Make groups of some values.

        Parameters
        ----------
        keys : column
            A key for each value. Columns are matched by position, never by label.
        values : column
            Numbers, in any container that `TDigest.update` takes.
        weights : column or float, optional
            A weight for each value, or one for all.
        compression, scale, nan_policy
            The settings of each digest, as for `TDigest`.
        threads : int
            How many threads may share the work. The result is the same each time for the same
            number.

        Returns
        -------
        DigestGroups

        Raises
        ------
        TypeError
            If a key is not hashable, or a value is not a number.
        ValueError
            If a value is infinite, a weight is negative or not finite, or a value is missing and
            `nan_policy` is "raise". Also if the columns differ in length.
        """
        groups = cls(compression, scale, nan_policy=nan_policy)
        # A subclass's own `update` may know nothing of threads.
        groups.update(keys, values, weights, **({} if threads == 1 else {"threads": threads}))
        return groups

    def update(
        self, keys: Values, values: Values, weights: Values | None = None, *, threads: int = 1
    ) -> None:
        """Add each value to its key's digest.

        Parameters
        ----------
        keys : column
            A key for each value. Columns are matched by position, never by label.
        values : column
            Numbers, in any container that `TDigest.update` takes.
        weights : column or float, optional
            A weight for each value, or one for all.
        threads : int
            How many threads may share the work. The result is the same each time for the same
            number.

        Raises
        ------
        TypeError
            If a key is not hashable, or a value is not a number.
        ValueError
            If a value is infinite, a weight is negative or not finite, or a value is missing and
            `nan_policy` is "raise". Also if the columns differ in length.
        """
        if threads == 1 and self._shared.update_few(keys, values, weights):
            return
        threads = checked_threads(threads)
        key_column = KeyColumn(keys, grouping.spread_over(threads))
        column = WeightedColumn(values, weights, paired=True)
        if None not in (key_column.size, column.size) and key_column.size != column.size:
            raise ValueError(f"there are {key_column.size} keys but {column.size} values")
        with self._shared.draft() as draft:
            _write_rows(draft, key_column, column, threads)

    def to_arrow(self, q: ArrayLike = (0.5, 0.9, 0.99), *, digests: bool = False) -> _pa.Table:
        """Summarise the groups in a table.

        Parameters
        ----------
        q : float or array_like
            Levels from 0 to 1.
        digests : bool
            Whether to add a last column, digest, with each one's `to_bytes()`.

        Returns
        -------
        pyarrow.Table
            A row for each key, with the columns key, count, missing, min, max, mean, and one such
            as p99 for each level.

        Raises
        ------
        ValueError
            If a level is not from 0 to 1.
        """
        import pyarrow as pa

        from cytdigest._inputs.arrow_numbering import from_numpy
        from cytdigest._inputs.key_export import keys_to_arrow

        levels = checked_levels(q, "linear").reshape(-1)
        with self._shared.reading:
            keys, columns = self._index(), figures(self._bank, levels, False, "linear")
            table = dict(zip(figure_names(levels, False), map(from_numpy, columns), strict=True))
            if digests:
                stored = (self._digest(i).to_bytes() for i in range(len(keys)))
                table["digest"] = pa.array(stored, pa.large_binary())
        return pa.table({"key": keys_to_arrow(keys), **table})

    def _arranged(self, answers: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        return answers.T.reshape(answers.shape[-1], *shape)

    def _members_for(self, other: Self, draft: SharedDraft) -> Members:
        return draft.members_for(other._index())

    def _index(self) -> list[Any]:
        with self._shared.reading:
            return self._shared.keys.copy()

    def _label(self, member: int) -> object:
        return self._shared.keys[member]

    def _pickled_index(self) -> list[Any]:
        return list(range(len(self)))

    def _stored_index(self) -> list[Any]:
        return [stored_key(key) for key in self._index()]

    @classmethod
    def _loaded_index(cls, stored: list[Any]) -> tuple[list[Any], int]:
        return [loaded_key(key) for key in stored], len(stored)

    def __getitem__(self, key: object) -> TDigest:
        member = self._shared.member_of(key)
        if member is None:
            raise KeyError(key)
        return self._digest(member)

    def __contains__(self, key: object) -> bool:
        return self._shared.member_of(key) is not None

    def __iter__(self) -> Iterator[Any]:
        return iter(self._index())

    def __len__(self) -> int:
        with self._shared.reading:
            return len(self._bank)

    def __eq__(self, other: object) -> bool:
        """Equal to a mapping of the same keys to equal digests, in any order."""
        if not isinstance(other, Mapping):
            return NotImplemented
        return len(self) == len(other) and all(self[key] == other.get(key) for key in self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._settings_text()}, groups={len(self)})"

    def __sizeof__(self) -> int:
        with self._shared.reading:
            return super().__sizeof__() + self._shared.key_bytes()

    def __getstate__(self) -> Any:
        return own_state(self, DigestGroups)

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, tuple) and isinstance(state[0], list):
            # The first release pickled the keys here, beside the attributes.
            keys, state = state
            self._rename(keys)
        super().__setstate__(state)

    def _rename(self, keys: list[Any]) -> None:
        """Give the digests these keys, merging those whose keys now count as the same."""
        bank = self._bank
        try:
            self._hold(self._settings, keys, bank)
        except ValueError:
            self._hold(self._settings, [], Bank(self._settings, 0))
            with self._shared.draft() as draft:
                draft.bank.merge(bank, draft.members_for(keys))


def _write_rows(draft: SharedDraft, keys: KeyColumn, column: WeightedColumn, threads: int) -> None:
    """Number the keys a block at a time, and hand the rows on."""
    patience = grouping.Patience(grouping.MOST_STREAMED)
    writer = grouping.GroupWriter({"": draft.bank}, patience, threads=threads, all_rows=keys.size)
    size = grouping.block_rows(threads)
    for block, (values, weights) in enumerate(column.pieces(size)):
        codes, new_keys = keys.read(block * size, (block + 1) * size)
        if len(codes) != len(values):
            raise ValueError("keys and values differ in length")
        writer.add(codes, draft.members_for(new_keys, are_unseen=True), [values], weights)
    writer.flush()
