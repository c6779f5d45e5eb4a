"""Putting thousands of lines together at once, with pyarrow or else in plain Python.

Each distinct piece of text is put on a `Sheet` once, and gets a number. A printer arranges those
numbers with NumPy, and one lookup turns them into lines. Joining strings column by column is too
slow for a million rows, even in pyarrow.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cytdigest._inputs.values import Floats

Cells = NDArray[np.int32]  # For each row, the number of a piece of text on a sheet.
Texts = Any  # A column of strings, as one of the two classes holds it. It has `take`.
_ARROW_RANGE = (1e-4, 1e10)  # Where neither pyarrow nor Python writes an exponent.
_FEWEST_FOR_ARROW = 2_000  # Fewer rows do not repay importing pyarrow.


class PythonTexts:
    """Columns as arrays of Python strings. This is the plain twin of `ArrowTexts`."""

    def column(self, strings: list[str]) -> Texts:
        """The strings as a column."""
        return np.array(strings, object)

    def numbers(self, values: Floats, write_one: Callable[[float], str]) -> Texts:
        """Each value as `write_one` writes it, which for ordinary ones must be as `repr` does."""
        return self.column(list(map(write_one, values.tolist())))

    def lengths(self, texts: Texts) -> NDArray[np.int64]:
        """The length of each of these ASCII strings."""
        return np.fromiter(map(len, texts), np.int64)

    def picked(self, columns: list[Texts], picks: Cells) -> str:
        """The strings at these places among all the columns, end to end."""
        return "".join(np.concatenate(columns)[picks])


class ArrowTexts(PythonTexts):
    """Columns as Arrow arrays, which print about four times as fast."""

    def __init__(self) -> None:
        import pyarrow
        import pyarrow.compute

        self._pa, self._pc = pyarrow, pyarrow.compute
        self._type = pyarrow.large_string()

    def column(self, strings: list[str]) -> Texts:
        return self._pa.array(strings, self._type)

    def numbers(self, values: Floats, write_one: Callable[[float], str]) -> Texts:
        texts = self._pa.array(values).cast(self._type)
        if whole_suffix := write_one(1.0)[1:]:
            is_whole = (values == np.rint(values)).view(np.int8)
            suffixes = self.column(["", whole_suffix])
            texts = self._pc.binary_join_element_wise(texts, suffixes.take(is_whole), suffixes[0])
        smallest, largest = _ARROW_RANGE
        is_unusual = ~((smallest <= np.abs(values)) & (np.abs(values) < largest))
        unusual = super().numbers(values[is_unusual], write_one)
        return self._pc.replace_with_mask(texts, is_unusual, unusual) if len(unusual) else texts

    def lengths(self, texts: Texts) -> NDArray[np.int64]:
        return np.asarray(self._pc.binary_length(texts))

    def picked(self, columns: list[Texts], picks: Cells) -> str:
        _, offsets, data = self._pa.concat_arrays(columns).take(picks).buffers()
        return str(data[: int(np.frombuffer(offsets, np.int64)[len(picks)])], "utf-8")


class Sheet:
    """Lines in the making. Each piece of text is held once, and cells name it by its number."""

    def __init__(self, texts: PythonTexts) -> None:
        self.texts, self._pieces = texts, 0
        self._columns: list[Texts] = []

    def add(self, column: Texts | list[str], picks: ArrayLike | None = None) -> Cells:
        """Hold more pieces, and give the numbers of those picked, or else of all."""
        first, self._pieces = self._pieces, self._pieces + len(column)
        self._columns.append(self.texts.column(column) if isinstance(column, list) else column)
        return np.add(np.arange(len(column)) if picks is None else picks, first, dtype=np.int32)

    def lengths(self) -> NDArray[np.int64]:
        """The length of each piece that is ASCII, by its number."""
        return np.concatenate([self.texts.lengths(column) for column in self._columns])

    def lines(self, template: str, cells: Sequence[Cells]) -> str:
        """The template once for each row, with that row's cells in place of each %s."""
        literals = template.split("%s")
        pieces = []
        for literal, piece, cell in zip_longest(literals, self.add(literals), cells):
            pieces += [piece] * bool(literal) + [cell] * (cell is not None)
        return self.texts.picked(self._columns, np.stack(np.broadcast_arrays(*pieces)).ravel("F"))


def texts_for(rows: int) -> PythonTexts:
    """The quicker way to print columns of this many rows."""
    is_worth_it = rows >= _FEWEST_FOR_ARROW and importlib.util.find_spec("pyarrow")
    return ArrowTexts() if is_worth_it else PythonTexts()
