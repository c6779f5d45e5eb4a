"""ClickHouse's sketches, through chdb: on one thread, from a table that it holds in memory."""

from __future__ import annotations

import itertools
import json
import weakref
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from libraries import Library, RefusedError, as_arrow
from streams import Floats


@cache
def session() -> Any:
    """Started at first use, so that a process that is to be forked has none of its threads."""
    from chdb.session import Session

    opened = Session()
    opened.query("set max_threads = 1")
    opened.query("set output_format_json_quote_denormals = 1")
    return opened


class Table:
    """A table in ClickHouse's memory, which is dropped with this object."""

    numbers = itertools.count()

    def __init__(self, **columns: Any) -> None:
        self.name = f"data_{next(self.numbers)}"
        data = pa.table(columns)  # chdb finds it by its name
        # Arrow's columns all arrive as Nullable, which would cost time where nothing is null.
        select = ", ".join(
            name if data[name].null_count else f"assumeNotNull({name}) as {name}"
            for name in columns
        )
        session().query(
            f"create table {self.name} engine = Memory as select {select} from Python(data)"
        )
        weakref.finalize(self, session().query, f"drop table {self.name} sync").atexit = False

    def select(self, expression: str) -> Any:
        found = session().query(f"select {expression} from {self.name}", "JSONCompactEachRow")
        return json.loads(found.bytes())[0]


class ClickHouse(Library):
    """The sketch is made anew by each query, so the table stands for it."""

    package, is_database = "chdb", True
    function: str

    def call(self, prefix: str, levels: list[float], suffix: str = "") -> str:
        parameters = [self.size, *levels] if self.setting else levels
        return f"{prefix}{self.function}{suffix}({', '.join(map(str, parameters))})(value)"

    def adopt(self, column: Any) -> Table:
        return Table(value=as_arrow(column))

    def adopt_rows(self, keys: Any, values: Floats) -> tuple[Table]:
        return (Table(key=keys, value=values),)

    def build(self, values: Floats) -> Table:
        return self.adopt(values)

    def summarise(self, table: Table) -> Any:
        return table.select(self.call("quantile", [0.99]))

    def answers(self, table: Table, levels: Floats) -> Floats:
        return np.array(table.select(self.call("quantiles", levels.tolist())), float)

    def dump(self, table: Table) -> bytes:
        return bytes.fromhex(table.select(f"hex({self.call('quantile', [0.99], 'State')})"))

    def grouped(self, table: Table) -> Any:
        query = f"select key, {self.call('quantile', [0.99])} from {table.name} group by key"
        return session().query(query, "Native")


class ClickHouseTDigest(ClickHouse):
    name, function = "ClickHouse t-digest", "TDigest"


class ClickHouseDD(ClickHouse):
    name, function = "ClickHouse DD", "DD"
    setting, size = "relative_accuracy", 0.01

    def summarise(self, table: Table) -> Any:
        try:
            return super().summarise(table)
        except Exception as error:
            if "key range too large" in str(error):  # for values that span hundreds of decades
                raise RefusedError from error
            raise


class ClickHouseBFloat16(ClickHouse):
    name, function = "ClickHouse BFloat16", "BFloat16"
