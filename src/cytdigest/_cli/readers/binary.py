"""Parquet, Arrow and NumPy's .npy, which declare their columns' types."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from cytdigest._cli.files import Input
from cytdigest._cli.names import distinct_names
from cytdigest._cli.readers.table import Batch, Chooser, Table, check_width, single_array
from cytdigest._cli.terminal import CommandError, listed, quoted
from cytdigest._inputs.arrow import indices_and_table
from cytdigest.tables._arrow import as_table

# Larger batches hide the cost of each call, and smaller ones take less memory.
_BATCH_CELLS, _MOST_BATCH_ROWS, _FEWEST_BATCH_ROWS = 1 << 19, 1 << 17, 256
_NPY_BATCH_BYTES = 1 << 22
_READ_BYTES = 1 << 16  # Parquet's buffer for each column, in place of a whole row group.
_PARQUET = "Parquet file"
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# From NumPy's units of time to the nearest that Arrow has.
_TIME_UNITS = {**dict.fromkeys("WDhms", "s"), "ms": "ms", "us": "us", "ns": "ns"}


def _row(first: int, row: int) -> str:
    return f"row {first + row + 1}"


@contextmanager
def _reading(file: str, kind: str) -> Iterator[None]:
    """Name the file and its kind in any failure to read it."""
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise CommandError(f"{file} is not a readable {kind}: {str(error).strip()}") from None


def _decoded(column: pa.Array) -> pa.Array:
    """The column with no dictionary or run-end encoding, and its text in Arrow's plain type."""
    column.validate(full=True)
    if encoded := indices_and_table(column):
        indices, values = encoded
        return _decoded(values).take(indices)
    if str(column.type) in ("large_string", "string_view"):
        return column.cast(pa.string())
    return column


def _flattened(rows: pa.RecordBatch | pa.Table) -> pa.Table:
    """The rows with a column for each field of their structs, named as in ``request.ms``."""
    table = as_table(rows)
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _flat_schema(schema: pa.Schema) -> pa.Schema:
    return _flattened(pa.Table.from_batches([], schema)).schema


class ArrowTable(Table):
    """A file that declares its columns' types, read as Arrow batches.

    `stored` holds the flattened columns' names as the file spells them. `read` takes those that
    are needed, and the rows wanted in each batch. `rows` is 0 where it is not known.
    """

    typed = True

    def __init__(
        self,
        name: str,
        kind: str,
        stored: list[str],
        read: Callable[[list[str], int], Iterable[pa.RecordBatch | pa.Table]],
        rows: int = 0,
    ) -> None:
        self._name, self._kind, self._read, self._rows = name, kind, read, rows
        self._rows_read = 0
        check_width(len(stored), name)
        self.names = distinct_names(stored)
        # A name may be repeated. Asking for it brings all its columns, in the order of the file.
        self._names_of: dict[str, list[str]] = defaultdict(list)
        for spelling, column in zip(stored, self.names, strict=True):
            self._names_of[spelling].append(column)

    def share_read(self) -> float | None:
        return self._rows_read / self._rows if self._rows else None

    def batches(self, choose: Chooser) -> Generator[Batch, None, None]:
        chosen = set(choose())
        needed = [x for x, names in self._names_of.items() if chosen.intersection(names)]
        rows = min(max(_BATCH_CELLS // max(len(chosen), 1), _FEWEST_BATCH_ROWS), _MOST_BATCH_ROWS)
        with _reading(self._name, self._kind):
            for table in map(_flattened, self._read(needed, rows)):
                columns = {
                    name: _decoded(single_array(table[index]))
                    for spelling in needed
                    for name, index in zip(
                        self._names_of[spelling],
                        table.schema.get_all_field_indices(spelling),
                        strict=True,
                    )
                }
                for start in range(0, table.num_rows, rows):
                    parts = {name: cells.slice(start, rows) for name, cells in columns.items()}
                    first, count = self._rows_read, min(rows, table.num_rows - start)
                    self._rows_read += count
                    yield Batch(count, parts, partial(_row, first))


def _parquet_file(source: str | BinaryIO) -> Any:
    import pyarrow.parquet

    return pyarrow.parquet.ParquetFile(source, buffer_size=_READ_BYTES, pre_buffer=False)


def _parquet_batches(file: Any, columns: list[str], rows: int) -> Any:
    return file.iter_batches(rows, columns=columns, use_threads=False)


def open_parquet(source: Input) -> Table:
    """Open a Parquet file."""
    data = source.seekable()
    with _reading(source.name, _PARQUET):
        file = _parquet_file(data)
        names, read = _flat_schema(file.schema_arrow).names, partial(_parquet_batches, file)
        return ArrowTable(source.name, _PARQUET, names, read, file.metadata.num_rows)


def open_arrow(source: Input) -> Table:
    """Open an Arrow file, which is also called Feather, or an Arrow stream."""
    kind, settings = "Arrow file", pa.ipc.IpcReadOptions(use_threads=False)
    with _reading(source.name, kind):
        if source.head.startswith(b"ARROW1"):
            file = pa.ipc.open_file(source.seekable(), options=settings)
            batches = map(file.get_batch, range(file.num_record_batches))
        else:
            file = batches = pa.ipc.open_stream(source.stream, options=settings)
        return ArrowTable(source.name, kind, _flat_schema(file.schema).names, lambda *_: batches)


def _partition_keys(file: str) -> dict[str, str | None]:
    """The keys in a path such as ``day=007/0.parquet``. pyarrow would read that one as 7."""
    parts = (part.partition("=") for part in Path(file).parent.parts)
    keys = {unquote(name): unquote(key) for name, equals, key in parts if equals}
    return {name: None if key == _NULL_PARTITION else key for name, key in keys.items()}


def _common_type(name: str, types: Iterable[pa.DataType], folder: str) -> pa.DataType:
    """The type that holds a column's values from all the files of a folder."""
    schemas = [pa.schema({name: _decoded(pa.nulls(0, kind)).type}) for kind in types]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        raise CommandError(
            f"{folder}: column {quoted(name)} has the types {listed(sorted(map(str, types)))} in "
            "different files; choose other columns with --column"
        ) from None


def open_folder(folder: str) -> Table:
    """Open the Parquet files in a folder, where a subfolder such as ``day=07`` gives a column."""
    import pyarrow.dataset

    def read(columns: list[str], rows: int) -> Iterator[pa.Table]:
        common = {name: _common_type(name, types[name], folder) for name in columns}
        for path, keys in keys_of.items():
            with _reading(path, _PARQUET), _parquet_file(os.path.abspath(path)) as file:
                for table in map(_flattened, _parquet_batches(file, columns, rows)):
                    yield _conformed(table, common, keys)

    if os.path.isdir(os.path.join(folder, "_delta_log")):
        raise CommandError(f"{folder} is a Delta table, whose files also hold its deleted rows")
    kind, place = "folder of Parquet files", os.path.abspath(folder)
    with _reading(folder, kind):
        found = pyarrow.dataset.dataset(place, pa.schema([]), "parquet").files
    if not found:
        raise CommandError(f"cannot read {folder}: the folder has no Parquet files")
    within = (os.path.relpath(file, place) for file in found)
    keys_of = {os.path.join(folder, file): _partition_keys(file) for file in within}
    types: dict[str, set[pa.DataType]] = defaultdict(set)
    all_rows = 0
    for path in keys_of:
        with _reading(path, _PARQUET), _parquet_file(os.path.abspath(path)) as file:
            all_rows += file.metadata.num_rows
            for field in _flat_schema(file.schema_arrow):
                types[field.name].add(field.type)
    for name in chain.from_iterable(keys_of.values()):
        types.setdefault(name, {pa.string()})
    return ArrowTable(folder, kind, list(types), read, all_rows)


def _conformed(
    table: pa.Table, types: dict[str, pa.DataType], keys: dict[str, str | None]
) -> pa.Table:
    """One file's rows in the folder's types. A column that it lacks is its key, or else null."""
    columns, present = {}, set(table.column_names)
    for name, kind in types.items():
        cells = table[name] if name in present else pa.repeat(keys.get(name), table.num_rows)
        # Only a large whole number that becomes a float may be rounded.
        columns[name] = cells.cast(kind, safe=not pa.types.is_floating(kind))
    return pa.table(columns)


def _npy_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, Any, tuple[str, ...]]:
    """An array's shape, whether it is stored by column, its type, and its fields' names."""
    npy, version = np.lib.format, np.lib.format.read_magic(file)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, is_by_column, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if min(shape, default=0) < 0 or not dtype.itemsize:
        raise ValueError("its shape or type is empty or impossible")
    fields = dtype.names or ()
    if version >= (3, 0):  # It differs from 2 only in spelling its header in UTF-8, not Latin-1.
        fields = tuple(name.encode("latin-1").decode(errors="replace") for name in fields)
    return shape, is_by_column, dtype, fields


def open_npy(source: Input) -> Table:
    """Open an array: a matrix or a structured array has columns, and any other shape is one."""

    def items(first: int, count: int) -> Any:
        file.seek(start + first * dtype.itemsize)
        return np.frombuffer(file.read(count * dtype.itemsize), dtype)

    def read(columns: list[str], _: int) -> Iterator[pa.Table]:
        step = max(_NPY_BATCH_BYTES // (width * max(dtype.itemsize, 8)), 1)
        wanted = [positions[name] for name in columns]
        for first in range(0, all_rows, step):
            rows = min(step, all_rows - first)
            if fields:
                records = items(first, rows)
                arrays = [records[dtype.names[index]] for index in wanted]
            elif is_by_column:
                arrays = [items(index * all_rows + first, rows) for index in wanted]
            else:
                matrix = items(first * width, rows * width).reshape(rows, -1)
                arrays = [matrix[:, index] for index in wanted]
            yield pa.table(list(map(_from_numpy, arrays)), columns)

    kind, file = ".npy file", source.seekable()
    with _reading(source.name, kind):
        shape, is_by_column, dtype, fields = _npy_header(file)
        start = file.tell()
        if file.seek(0, os.SEEK_END) - start != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"its data is cut short, or too long, for the shape {shape}")
    width = max(shape[1], 1) if len(shape) == 2 and not fields else 1
    check_width(width, source.name)
    all_rows = math.prod(shape) // width
    positions = {name: index for index, name in enumerate(distinct_names(fields or [""] * width))}
    return ArrowTable(source.name, kind, list(positions), read, all_rows)


def _from_numpy(array: Any) -> pa.Array:
    """An Arrow column of any NumPy type, including those that pyarrow refuses."""
    kind = array.dtype.kind if array.ndim == 1 else "V"
    if kind == "f":
        with np.errstate(over="ignore"):
            return pa.array(array.astype(np.float64))
    if kind == "m" and (unit := np.datetime_data(array.dtype)[0]) in _TIME_UNITS:
        return pa.array(array.astype(f"m8[{_TIME_UNITS[unit]}]"))
    if kind in "biu":
        return pa.array(array.astype(array.dtype.newbyteorder("=")))
    if kind == "S":
        return pa.array([text.decode(errors="backslashreplace") for text in array.tolist()])
    # As text, dates serve as keys, and are refused as numbers like any other word.
    return pa.array([str(value) for value in array], pa.string())
