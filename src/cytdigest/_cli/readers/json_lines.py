"""JSON Lines: an object on each line, whose nested fields are named as in ``request.ms``."""

from __future__ import annotations

import json
import math
import unicodedata
from collections import defaultdict, deque
from collections.abc import Generator, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from cytdigest._cli.files import Input
from cytdigest._cli.names import fold
from cytdigest._cli.readers.table import Batch, Chooser, Options, Table, check_width, single_array
from cytdigest._cli.readers.text import Passage, read_passages
from cytdigest._cli.terminal import quoted

_ARROW_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}
_FIRST_PASSAGE_BYTES = 1 << 17  # Small, because it is always Python that reads it.
# A passage's cost is its rows times the fields known, so a file that keeps bringing this many new
# fields is first read ahead, this many passages at most, to see whether it passes the limit.
_MANY_NEW_FIELDS, _MOST_PASSAGES_AHEAD = 100, 64
# pyarrow makes a cell for every field of every row, which must stay in proportion to the text.
_MOST_CELLS_PER_BYTE = 4
_ARROW_BLOCK_BYTES = 1 << 18  # pyarrow parses in pieces of this size, on its own threads.
_Path = tuple[str, ...]  # The keys that lead to a nested field.


def _unique_fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a field appears twice")
    return fields


_decode = json.JSONDecoder(object_pairs_hook=_unique_fields).decode


def _as_text(value: Any) -> str | None:
    text = value if value is None or isinstance(value, str) else json.dumps(value)
    # An escape such as \ud800 makes a string that is not Unicode.
    return text and text.encode(errors="backslashreplace").decode()


def _as_number(value: Any) -> float | None:
    if type(value) not in (int, float):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf


class _Columns(Mapping[str, pa.Array]):
    """A passage's fields. Each is made when asked for, since most rows may lack most fields."""

    def __init__(self, rows: list[dict[str, Any]], names: list[str]) -> None:
        self._rows, self._names = rows, names
        self._rows_with: dict[str, list[int]] = defaultdict(list)
        wanted = set(names)
        for position, row in enumerate(rows):
            for name in wanted.intersection(row):
                self._rows_with[name].append(position)

    def __getitem__(self, name: str) -> pa.Array:
        """Keep each value as text, and beside it as a number if JSON says it is one."""
        positions = self._rows_with[name]
        values = [None, *(self._rows[position][name] for position in positions)]
        numbers = pa.array(map(_as_number, values), pa.float64())
        text = pa.array(map(_as_text, values), pa.string())
        picks = np.zeros(len(self._rows), np.int32)
        picks[positions] = np.arange(1, len(values))
        return pa.StructArray.from_arrays([numbers, text], ["number", "text"]).take(picks)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _arrow_type(value: Any) -> pa.DataType:
    if isinstance(value, list):
        return pa.list_(_arrow_type(value[0]) if value else pa.string())
    return _ARROW_TYPES.get(type(value), pa.null())


def _fields(types: dict[_Path, pa.DataType], depth: int = 0) -> list[tuple[str, pa.DataType]]:
    """The fields of an Arrow schema, with a struct for the paths that begin alike."""
    nested: dict[str, dict[_Path, pa.DataType]] = {}
    fields = []
    for path, kind in types.items():
        if len(path) == depth + 1:
            fields.append((path[depth], kind))
        else:
            nested.setdefault(path[depth], {})[path] = kind
    # A field ever seen as an object is one; a passage in which it is not is left to Python.
    fields = [(key, kind) for key, kind in fields if key not in nested]
    return fields + [(key, pa.struct(_fields(inner, depth + 1))) for key, inner in nested.items()]


class JsonLinesTable(Table):
    """Python reads each passage that brings a surprise, and teaches pyarrow its fields' types."""

    open_ended = True

    def __init__(
        self, source: Input, chunks: Iterator[bytes], options: Options, notes: list[str]
    ) -> None:
        self._source, self._options = source, options
        first = next(chunks)
        chunks = chain([first[:_FIRST_PASSAGE_BYTES], first[_FIRST_PASSAGE_BYTES:]], chunks)
        self._passages = read_passages(chunks, source.name, notes, line=options.skip_lines + 1)
        self._name_of: dict[_Path, str] = {}
        self._arrow_types: dict[_Path, pa.DataType] = {}
        self._python_types: dict[_Path, type] = {}
        self._named: set[str] = set()  # The same as `names`, to look up.
        self.names = []

    def batches(self, choose: Chooser) -> Generator[Batch, None, None]:
        ahead: deque[Passage] = deque()
        while passage := (ahead.popleft() if ahead else next(self._passages, None)):
            known = len(self.names)
            batch = self.split_quickly(passage, choose) or self.split_plainly(passage, choose)
            while len(self.names) > known + _MANY_NEW_FIELDS and len(ahead) < _MOST_PASSAGES_AHEAD:
                known = len(self.names)
                if later := next(self._passages, None):
                    ahead.append(later)
                    self.split_plainly(later, list)
            yield batch

    def split_plainly(self, passage: Passage, choose: Chooser) -> Batch:
        """Read any passage, a line at a time."""
        rows, lines, malformed = [], [], []
        for line, data in enumerate(passage.data.splitlines(), passage.first_line):
            if not data.strip():
                continue
            try:
                record = _decode(data.decode())
                if not isinstance(record, dict):
                    raise ValueError("it is another kind of value")
                rows.append(self._flatten(record, (), {}))
            except (ValueError, RecursionError) as error:
                reason = error.msg if isinstance(error, json.JSONDecodeError) else error
                malformed.append(
                    f"line {line}: {quoted(data.decode())} is not a JSON object on one line "
                    f"({reason})"
                )
            else:
                lines.append(line)
        columns = _Columns(rows, choose())
        return Batch(len(rows), columns, lambda row: f"line {lines[row]}", malformed)

    def _flatten(
        self, record: dict[str, Any], parent: _Path, row: dict[str, Any]
    ) -> dict[str, Any]:
        """Put an object's fields into the row under their dotted names, and learn their types."""
        for key, value in record.items():
            path = (*parent, key)
            name = self._name_of.get(path) or self._add_name(path)
            if name in row:
                raise ValueError("a field appears twice")
            # An object is kept too, so that one in a column of numbers is refused, not missed.
            row[name] = value
            if isinstance(value, dict):
                self._flatten(value, path, row)
            elif type(value) is not self._python_types.get(path):
                self._learn(path, value)
        return row

    def _add_name(self, path: _Path) -> str:
        check_width(len(self._name_of) + 1, self._source.name)
        name = unicodedata.normalize("NFC", _as_text(".".join(path)) or "").strip()
        self._name_of[path] = name
        return name

    def _learn(self, path: _Path, value: Any) -> None:
        """Note a field's type for pyarrow. A null keeps the last type, as an int keeps float."""
        known = self._python_types.get(path)
        if known is None and self._name_of[path] not in self._named:
            self._named.add(self._name_of[path])
            self.names.append(self._name_of[path])
        if known is None or not (value is None or (known is float and type(value) is int)):
            self._python_types[path], self._arrow_types[path] = type(value), _arrow_type(value)

    def split_quickly(self, passage: Passage, choose: Chooser) -> Batch | None:
        """Read a passage with pyarrow, or give None where it might differ from `split_plainly`."""
        data, options = passage.data, self._options
        if not self._arrow_types or len(self.names) < len(self._arrow_types):
            return None
        if not data.startswith(b"{") or data.count(b"\n{") + 1 != passage.lines:
            return None
        wanted = set(choose())
        paths = {
            self._name_of[path]: path for path in self._arrow_types if self._name_of[path] in wanted
        }
        all_found = bool(options.columns) and len(wanted) >= len(set(options.named))
        types = self._arrow_types
        if all_found:
            types = {path: types[path] for path in paths.values()}
        if len(types) * passage.lines > _MOST_CELLS_PER_BYTE * len(data):
            return None
        try:
            table = pyarrow.json.read_json(
                passage.reader(),
                pyarrow.json.ReadOptions(block_size=_ARROW_BLOCK_BYTES),
                pyarrow.json.ParseOptions(
                    pa.schema(_fields(types)),
                    unexpected_field_behavior="ignore" if all_found else "error",
                ),
            )
            columns = {name: _leaf(table, path) for name, path in paths.items()}
        except (pa.ArrowException, KeyError):
            return None
        for name, column in columns.items():
            # Once parsed, a key that is a fraction has lost its spelling.
            is_key = fold(name) in map(fold, options.by)
            if pa.types.is_nested(column.type) or (is_key and pa.types.is_floating(column.type)):
                return None
        if table.num_rows != passage.lines:
            return None
        return Batch(passage.lines, columns, lambda row: f"line {passage.first_line + row}")


def _leaf(table: pa.Table, path: _Path) -> pa.Array:
    """The column of a field, however deep it is nested."""
    column = single_array(table[path[0]])
    for key in path[1:]:
        column = column.flatten()[column.type.get_field_index(key)]
    column.validate(full=True)
    # JSON's true is not a number.
    return column.cast(pa.string()) if pa.types.is_boolean(column.type) else column
