"""A digest for each key."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from cytdigest._collections.collection import Collection, Slots
from cytdigest._digest import NanPolicy, TDigest, Values, checked_levels
from cytdigest._engine.banks import bank_queries
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.batch import Batch
from cytdigest._engine.banks.shared_bank import SharedBank, SharedDraft
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION
from cytdigest._inputs.keys import KeyColumn
from cytdigest._inputs.stored_keys import loaded_key, stored_key
from cytdigest._inputs.values import WeightedColumn
from cytdigest._subclasses import own_state

if TYPE_CHECKING:
    import pyarrow as _pa
    from typing_extensions import Self

# Rows to a block: enough to give each group thousands of values at once, within these limits.
# Longer blocks cost the digests less for each value, and borrow more memory.
ROWS_PER_GROUP = 1 << 14
FEWEST_ROWS, MOST_ROWS = 1 << 17, 1 << 22
# A last block of less than this share of the one before joins it, since it would cost as much.
_SHORT_BLOCK = 0.5
_SAMPLE_ROWS = 1 << 14  # read first, to learn roughly how many keys the first block will have


class DigestGroups(Collection, Mapping[Any, TDigest]):
    """A digest for each key, in the order in which the keys first appeared.

    Keys are integers, text, categories, or anything else hashable. Missing keys form one group,
    None. `groups[key]` is a copy: changing it leaves the groups as they are. Queries and
    statistics give an array with a row for each key. The settings are `TDigest`'s.

    A call that raises changes nothing, a query changes nothing, and threads may share the groups.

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
    ) -> Self:
        """New groups of the values; see `update`."""
        groups = cls(compression, scale, nan_policy=nan_policy)
        groups.update(keys, values, weights)
        return groups

    def update(self, keys: Values, values: Values, weights: Values | None = None) -> None:
        """Add each value to its key's digest. Columns are matched by position, never by label."""
        if self._shared.update_few(keys, values, weights):
            return
        key_column, column = KeyColumn(keys), WeightedColumn(values, weights, paired=True)
        if None not in (key_column.size, column.size) and key_column.size != column.size:
            raise ValueError(f"there are {key_column.size} keys but {column.size} values")
        with self._shared.draft() as draft:
            _write_rows(draft, key_column, column)

    def to_arrow(self, q: ArrayLike = (0.5, 0.9, 0.99), *, digests: bool = False) -> _pa.Table:
        """A pyarrow table with a row for each key.

        The columns are key, count, missing, min, max, mean, and one such as p99 for each level in
        `q`. With `digests`, a last column, digest, holds each one's `to_bytes()`.
        """
        import pyarrow as pa

        from cytdigest._inputs.key_export import keys_to_arrow

        levels = checked_levels(q, "linear").reshape(-1)
        with self._shared.reading:
            keys, statistics = self._index(), bank_queries.statistics(self._bank)
            columns = {
                name: statistics[name] for name in ("count", "missing", "min", "max", "mean")
            }
            for level, column in zip(levels, self.quantile(levels).T, strict=True):
                columns[f"p{100 * level:.12g}"] = column
            table = {name: pa.array(column, from_pandas=True) for name, column in columns.items()}
            if digests:
                stored = (self._digest(slot).to_bytes() for slot in range(len(keys)))
                table["digest"] = pa.array(stored, pa.large_binary())
        return pa.table({"key": keys_to_arrow(keys), **table})

    def _arranged(self, rows: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        return rows.reshape(len(rows), *shape)

    def _slots_for(self, other: Self, draft: SharedDraft) -> Slots:
        return draft.slots_for(other._index())

    def _index(self) -> list[Any]:
        with self._shared.reading:
            return self._shared.keys.copy()

    def _label(self, slot: int) -> object:
        return self._shared.keys[slot]

    def _pickled_index(self) -> list[Any]:
        return list(range(len(self)))

    def _stored_index(self) -> list[Any]:
        return [stored_key(key) for key in self._index()]

    @classmethod
    def _loaded_index(cls, stored: list[Any]) -> tuple[list[Any], int]:
        return [loaded_key(key) for key in stored], len(stored)

    def __getitem__(self, key: object) -> TDigest:
        slot = self._shared.slot_of(key)
        if slot is None:
            raise KeyError(key)
        return self._digest(slot)

    def __contains__(self, key: object) -> bool:
        return self._shared.slot_of(key) is not None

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
                draft.bank.merge(bank, draft.slots_for(keys))


def _write_rows(draft: SharedDraft, keys: KeyColumn, column: WeightedColumn) -> None:
    """Add the rows a block at a time. The more keys the last block had, the longer the next."""
    start, key_count = 0, 0
    if keys.size is not None and keys.size > FEWEST_ROWS:
        key_count = len(keys.read(0, _SAMPLE_ROWS)[1])
    while True:
        size = min(max(ROWS_PER_GROUP * key_count, FEWEST_ROWS), MOST_ROWS)
        if keys.size is not None and size < keys.size - start < (1 + _SHORT_BLOCK) * size:
            size = keys.size - start
        values, weights = next(column.blocks(size, start))
        codes, distinct = keys.read(start, start + size)
        if len(codes) != len(values):
            raise ValueError("keys and values differ in length")
        if distinct:
            locate = functools.partial(operator.add, start)
            draft.bank.write(Batch(values, weights, draft.slots_for(distinct), codes, locate))
        if len(values) < size:
            return
        start, key_count = start + size, len(distinct)
        del values, weights, codes, distinct  # or two blocks would be alive at once
