"""Checks the names of the columns that go in and come out."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence


class MissingColumnError(KeyError, ValueError):
    """A KeyError, as pandas and pyarrow raise, and a ValueError, as other bad arguments do."""

    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would quote it


def is_column(thing: object) -> bool:
    """Whether this is a series or an Arrow array, rather than a name or a list of them."""
    return any(hasattr(thing, sign) for sign in ("to_frame", "to_pylist", "to_arrow_table"))


def checked_name(name: Hashable) -> Hashable:
    """The name, unless it is something else, such as the column itself or an expression."""
    with contextlib.suppress(TypeError):
        hash(name)
        if not is_column(name):
            return name
    raise TypeError(f"expected a column's name, not {type(name).__name__}")


def require_columns(wanted: Iterable[Hashable], present: Sequence[Hashable]) -> None:
    """Raise unless each wanted name belongs to exactly one of the columns present."""
    copies = Counter(present)
    for name in wanted:
        if not copies[name]:
            listed = ", ".join(map(repr, present)) or "none"
            raise MissingColumnError(f"there is no column {name!r}; the columns are {listed}")
        if copies[name] > 1:
            raise ValueError(f"the frame has {copies[name]} columns named {name!r}; rename one")


def refuse_clashes(result_names: Iterable[Hashable]) -> None:
    """Raise if two columns of a result would have the same name."""
    for name, copies in Counter(result_names).items():
        if copies > 1:
            raise ValueError(f"the result would have {copies} columns named {name!r}")
