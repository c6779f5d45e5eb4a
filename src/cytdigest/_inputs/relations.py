"""Reads a DuckDB relation through Arrow. Importing this module imports pyarrow."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pyarrow as pa

# Types of which Arrow garbles some values, and a condition in SQL that is true for those. It takes
# 128 bits for a signed number, and counts an interval's hours in 64 bits of nanoseconds.
_GARBLED = {
    "uhugeint": f"{{}} > {2**127 - 1}::UHUGEINT",
    "interval": f"abs(hour({{}})) >= {2**63 // (3600 * 10**9)}",
}


def outline(relation: Any) -> pa.Schema:
    """The names of the columns, with types that only tell which hold plain bytes."""
    kinds = [pa.binary() if kind.id == "blob" else pa.int8() for kind in relation.types]
    return pa.schema(zip(relation.columns, kinds, strict=True))


def read_relation(
    relation: Any, positions: Sequence[int], numeric: Collection[int] = ()
) -> pa.RecordBatchReader:
    """All the rows of the columns at these positions, even if some were fetched already.

    The columns at the positions in `numeric` may come as floats. Each other one comes whole, or
    raises TypeError if its type cannot, or ValueError at a value that cannot.
    """
    names, kinds = relation.columns, relation.types
    # Names will not do, since DuckDB ignores their case. But on a join, `#n` also counts the copies
    # of the join's columns that are hidden, and `*` drops those.
    flat = relation.project("*")
    chosen = flat.project(", ".join(f"#{i + 1} AS c{j}" for j, i in enumerate(positions)))
    if list(map(str, chosen.types)) != [str(kinds[i]) for i in positions] or not all(
        flat.columns[i].startswith(names[i]) for i in positions
    ):
        raise TypeError("DuckDB gave other columns than were asked for: store the relation first")
    columns, checks = [], {}
    for j, i in enumerate(positions):
        if i in numeric and kinds[i].id == "uhugeint":
            columns.append(f"c{j}::VARCHAR::DOUBLE")  # a direct cast would round twice
            continue
        columns.append(f"c{j}")
        if condition := _garbled(f"c{j}", kinds[i], names[i]):
            checks[condition] = f"column {names[i]!r} has a {kinds[i]} too large for Arrow"
    stream = pa.RecordBatchReader.from_stream(chosen.project(", ".join([*columns, *checks])))
    schema = pa.schema(stream.schema.field(j).with_name(names[i]) for j, i in enumerate(positions))

    def batches() -> Iterator[pa.RecordBatch]:
        for batch in stream:
            for flags, problem in zip(batch.columns[len(schema) :], checks.values(), strict=True):
                if flags.cast(pa.bool_()).true_count:
                    raise ValueError(f"{problem}; cast it to text")
            yield pa.RecordBatch.from_arrays(batch.columns[: len(schema)], schema=schema)

    return pa.RecordBatchReader.from_batches(schema, batches())


def whole_relation(relation: Any) -> pa.ChunkedArray:
    """A relation of numbers as a column of structs."""
    every = range(len(relation.columns))
    return pa.chunked_array(read_relation(relation, every, every))


def _garbled(value: str, kind: Any, column: str, depth: int = 0) -> str:
    """SQL for whether Arrow would garble a value or a part of it; empty if it never does."""

    def any_item(items: str, item_kind: Any) -> str:
        item = f"item{depth}"
        condition = _garbled(item, item_kind, column, depth + 1)
        return condition and f"list_bool_or([{condition} FOR {item} IN {items}])"

    if kind.id == "time with time zone":
        raise TypeError(f"column {column!r} would lose its offsets in Arrow; cast it to text")
    if kind.id in ("list", "array"):
        conditions = [any_item(value, kind.children[0][1])]
    elif kind.id == "map":
        conditions = [any_item(f"map_{part}s({value})", inner) for part, inner in kind.children]
    elif kind.id in ("struct", "tuple", "union"):
        extract = "union_extract" if kind.id == "union" else "struct_extract"
        conditions = [
            _garbled(f"{extract}({value}, {_field(name, i)})", inner, column, depth)
            for i, (name, inner) in enumerate(kind.children)
        ]
    else:
        conditions = [_GARBLED.get(kind.id, "").format(value)]
    return " OR ".join(filter(None, conditions))


def _field(name: str, position: int) -> str:
    """SQL that picks a field of a struct, which may have no name."""
    return "'" + name.replace("'", "''") + "'" if name else str(position + 1)
