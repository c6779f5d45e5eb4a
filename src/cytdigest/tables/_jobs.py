"""What each public function does to a stream of Arrow batches. Jobs can be pickled."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa

from cytdigest import formats
from cytdigest._collections import grouping
from cytdigest._digest import NanPolicy, TDigest, checked_levels, checked_threads
from cytdigest._engine.banks.bank import Bank
from cytdigest.tables._arrow import blocks, joined
from cytdigest.tables._digests import (
    DigestReader,
    column_names,
    digest_columns,
    named_figures,
    stored,
)
from cytdigest.tables._keys import GroupKeys
from cytdigest.tables._names import checked_name, refuse_clashes, require_columns
from cytdigest.tables._rollup import Rollup

if TYPE_CHECKING:
    from typing_extensions import Self

    from cytdigest._engine.methods import Method

_Job = TypeVar("_Job", bound="Job")

# Stored digests to merge in one go. More give each group more at once, for more memory.
_MERGED_BYTES = 1 << 25
# Digests to hold loaded while they are summarised: enough to hide the cost of the calls.
_SUMMARIZED_ROWS = 1 << 11


class Job(ABC):
    """A call's checked arguments. Names are text, unless they are a pandas frame's labels."""

    @abstractmethod
    def named(self) -> tuple[Hashable, ...]:
        """The columns that the caller named."""

    @abstractmethod
    def renamed(self, rename: Callable[[Any], Hashable]) -> Self:
        """The same job on columns of other names."""

    @abstractmethod
    def run(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> pa.Table:
        """The result, reading a batch at a time. Pass a list if they are all in memory."""

    def needed(self, schema: pa.Schema) -> list[Any]:
        """The columns to read. Of the types, it only matters which are binary."""
        require_columns(self.named(), schema.names)
        return list(dict.fromkeys(self.named()))

    def numeric_only(self) -> set[Hashable]:
        """The columns that are only read as numbers, and so may come as floats."""
        return set()

    def settled(self, schema: pa.Schema) -> Self:
        """The same job, with its columns of digests chosen now if the caller named none.

        Another library's types may look binary once they are in Arrow.
        """
        return self

    def output_schema(self, schema: pa.Schema) -> pa.Schema:
        """The result's schema. This raises every error that does not depend on the rows."""
        return self.run(schema, ()).schema


class GroupingJob(Job):
    """A job whose result has a row for each group, and starts with the columns `by`."""

    by: tuple[Any, ...]

    def numeric_only(self) -> set[Hashable]:
        return set(self.named()) - set(self.by)

    @abstractmethod
    def run_grouped(
        self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
    ) -> tuple[pa.Table, GroupKeys]:
        """The result, and its groups."""

    def run(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> pa.Table:
        return self.run_grouped(schema, batches)[0]


@dataclass(frozen=True)
class DigestJob(GroupingJob):
    """`tables.digest`."""

    values: tuple[Any, ...]
    by: tuple[Any, ...]
    weights: Any
    compression: float
    scale: str
    nan_policy: NanPolicy
    threads: int

    def __post_init__(self) -> None:
        if not self.values:
            raise ValueError("values must name at least one column")
        checked_name(self.weights)
        self._settings()
        checked_threads(self.threads)

    def _settings(self) -> TDigest:
        return TDigest(self.compression, self.scale, nan_policy=self.nan_policy)

    def named(self) -> tuple[Hashable, ...]:
        return (*self.by, *self.values, *(() if self.weights is None else (self.weights,)))

    def renamed(self, rename: Callable[[Any], Hashable]) -> Self:
        values, by = tuple(map(rename, self.values)), tuple(map(rename, self.by))
        weights = None if self.weights is None else rename(self.weights)
        return replace(self, values=values, by=by, weights=weights)

    def roll_up(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Rollup:
        """The digests of all the batches."""
        names = self.needed(schema)
        rows = sum(map(len, batches)) if isinstance(batches, list) else None
        columns = self.values, self.by, self.weights
        rollup = Rollup(
            schema, *columns, self._settings(), threads=self.threads, rows_in_memory=rows
        )
        # Blocks of one size also make the result the same however the rows came cut up.
        for block in blocks(_selected(batches, names), rollup.block_rows):
            rollup.add(block)
        return rollup

    def run_grouped(
        self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
    ) -> tuple[pa.Table, GroupKeys]:
        refuse_clashes((*self.by, *self.values))
        rollup = self.roll_up(schema, batches)
        return rollup.digests(), rollup.groups


@dataclass(frozen=True)
class MergeJob(GroupingJob):
    """`tables.merge`."""

    by: tuple[Any, ...]
    columns: tuple[Any, ...] | None
    format: str | None

    def __post_init__(self) -> None:
        _check_source(self.columns, self.format)

    def named(self) -> tuple[Hashable, ...]:
        return (*self.by, *(self.columns or ()))

    def renamed(self, rename: Callable[[Any], Hashable]) -> Self:
        columns = self.columns and tuple(map(rename, self.columns))
        return replace(self, by=tuple(map(rename, self.by)), columns=columns)

    def numeric_only(self) -> set[Hashable]:
        return set()

    def settled(self, schema: pa.Schema) -> Self:
        return replace(self, columns=tuple(self.needed(schema)[len(self.by) :]))

    def needed(self, schema: pa.Schema) -> list[Any]:
        require_columns(self.named(), schema.names)
        names = [*self.by, *(self.columns or digest_columns(schema, self.by))]
        require_columns(names, schema.names)
        refuse_clashes(names)
        return names

    def run_grouped(
        self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
    ) -> tuple[pa.Table, GroupKeys]:
        names = self.needed(schema)
        groups = GroupKeys([schema.field(name) for name in self.by])
        readers = [DigestReader(schema.field(name), self.format) for name in names[len(self.by) :]]
        banks = {reader.name: Bank(TDigest(), len(groups)) for reader in readers}
        for block in blocks(_selected(batches, names), grouping.BLOCK_ROWS, _MERGED_BYTES):
            members = groups.number(block)
            for reader in readers:
                reader.merge_into(banks[reader.name], block, members)
        return groups.beside({name: stored(bank) for name, bank in banks.items()}), groups


@dataclass(frozen=True)
class SummarizeJob(Job):
    """`tables.summarize`. Once made, `q` is a tuple of floats."""

    q: Any
    columns: tuple[Any, ...] | None
    bounds: bool
    method: Method
    format: str | None

    def __post_init__(self) -> None:
        _check_source(self.columns, self.format)
        levels = checked_levels(self.q, self.method).reshape(-1)
        object.__setattr__(self, "q", tuple(levels.tolist()))

    def named(self) -> tuple[Hashable, ...]:
        return self.columns or ()

    def renamed(self, rename: Callable[[Any], Hashable]) -> Self:
        return replace(self, columns=self.columns and tuple(map(rename, self.columns)))

    def summarized(self, schema: pa.Schema) -> list[Any]:
        """The columns of digests."""
        names = list(self.columns or digest_columns(schema, ()))
        require_columns(names, schema.names)
        return names

    def settled(self, schema: pa.Schema) -> Self:
        return replace(self, columns=tuple(self.summarized(schema)))

    def figure_names(self, name: str) -> list[str]:
        """The names of the columns that replace a column of digests."""
        return column_names(name, self.q, self.bounds)

    def needed(self, schema: pa.Schema) -> list[Any]:
        self.summarized(schema)
        return list(schema.names)

    def run(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> pa.Table:
        names = self.summarized(schema)
        readers = {name: DigestReader(schema.field(name), self.format) for name in names}
        kept = [name for name in schema.names if name not in readers]
        refuse_clashes([*kept, *(new for name in readers for new in self.figure_names(name))])
        parts = [self._replaced(block, readers) for block in blocks(batches, _SUMMARIZED_ROWS)]
        empty = pa.Table.from_batches([], schema)
        return joined(pa.concat_tables(parts or [self._replaced(empty, readers)]))

    def _replaced(self, block: pa.Table, readers: dict[str, DigestReader]) -> pa.Table:
        fields: list[pa.Field] = []
        columns: list[pa.Array | pa.ChunkedArray] = []
        for field, column in zip(block.schema, block.columns, strict=True):
            if field.name in readers:
                bank = readers[field.name].load(block)
                new = named_figures(field.name, bank, self.q, self.bounds, self.method)
                fields += [pa.field(name, cells.type) for name, cells in new.items()]
                columns += new.values()
            else:
                fields.append(field)
                columns.append(column)
        return pa.table(columns, schema=pa.schema(fields))


@dataclass(frozen=True)
class QuantilesJob(GroupingJob):
    """`tables.quantiles`."""

    digest: DigestJob
    summarize: SummarizeJob

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", self.digest.by)

    def named(self) -> tuple[Hashable, ...]:
        return self.digest.named()

    def renamed(self, rename: Callable[[Any], Hashable]) -> Self:
        return type(self)(self.digest.renamed(rename), self.summarize.renamed(rename))

    def run_grouped(
        self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
    ) -> tuple[pa.Table, GroupKeys]:
        asked = self.summarize
        new_names = (new for name in self.digest.values for new in asked.figure_names(name))
        refuse_clashes((*self.by, *new_names))
        rollup = self.digest.roll_up(schema, batches)
        return rollup.summary(asked.q, asked.bounds, asked.method), rollup.groups


def with_keys_apart(job: _Job, taken: Iterable[Hashable]) -> tuple[_Job, dict[str, Hashable]]:
    """The job with a new name for each key that is also read as numbers, and each one's old name.

    The caller adds a copy of the column under the new name, which is none of those `taken`.
    """
    if isinstance(job, QuantilesJob):
        digest, copies = with_keys_apart(job.digest, taken)
        return replace(job, digest=digest), copies
    if not isinstance(job, DigestJob):
        return job, {}
    padding = " " * max(len(str(name)) for name in taken)
    both = [key for key in job.by if key in job.values or key == job.weights]
    names = {key: f"key {i}{padding}" for i, key in enumerate(both)}
    job = replace(job, by=tuple(names.get(key, key) for key in job.by))
    return job, {new: old for old, new in names.items()}


def _selected(batches: Iterable[pa.RecordBatch], names: list[str]) -> Iterable[pa.RecordBatch]:
    return (batch.select(names) for batch in batches)


def _check_source(columns: tuple[Hashable, ...] | None, format: str | None) -> None:
    if columns is not None and not columns:
        raise ValueError("columns must name at least one column, or be None")
    if format is not None and format not in formats.READABLE:
        raise ValueError(f"unknown format {format!r}; choose from {', '.join(formats.READABLE)}")
