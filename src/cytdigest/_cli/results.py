"""A summary's rows as arrays of figures, in the order in which they are reported."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import cytdigest as td
from cytdigest._cli.digits import finite_number
from cytdigest._cli.summary import Digests, Summary
from cytdigest._digest import checked_levels
from cytdigest._engine.banks import bank_queries
from cytdigest._inputs.values import Floats

STATISTICS = ("count", "missing", "min", "mean", "max")
QUANTILE_SUFFIXES = ("", "_low", "_high")  # As in p99_low; in the order of `Results.quantiles`.
_LONGEST_AS_NUMBERS = 24  # Each eight characters of a key take one more pass to sort.


class Label(NamedTuple):
    """The columns' names, or one --by key: its distinct values, and which of them each row has."""

    distinct: list[Any]
    codes: NDArray[np.intp]


class Results:
    """A row for each column and group, as the digests hold them; `order` sorts them."""

    def __init__(self, summary: Summary) -> None:
        self.key_names, self._digests = summary.key_names, list(summary.columns.values())
        statistics = list(map(_statistics, self._digests))
        self.statistics = {
            name: _joined([each[name] for each in statistics]) for name in STATISTICS
        }
        sizes = [len(each["count"]) for each in statistics]
        columns = Label(list(summary.columns), np.repeat(np.arange(len(sizes)), sizes))
        keys = _keys(summary) if summary.is_grouped else []
        self.labels = [columns, *keys]
        ranks = [_ranks(key.distinct)[key.codes] for key in reversed(keys)]
        if len(ranks) == 1:  # Sorting by one number is several times quicker.
            self.order = np.argsort(columns.codes * len(keys[0].distinct) + ranks[0])
        else:
            self.order = np.lexsort([*ranks, columns.codes])

    def quantiles(self, levels: Sequence[float]) -> list[Floats]:
        """The estimates, the low bounds and the high bounds, each with a column for each level."""
        least = self.statistics["min"]
        if self.key_names and np.array_equal(least, self.statistics["max"], equal_nan=True):
            # Each group is one value, as when the key is an ID, and so is its every quantile.
            return [np.broadcast_to(least[:, None], (len(least), len(levels)))] * 3
        answers = (_quantiles_with_bounds(each, levels) for each in self._digests)
        return [_joined(list(map(np.atleast_2d, parts))) for parts in zip(*answers, strict=True)]

    def _labels_of(self, row: int) -> list[Any]:
        return [label.distinct[label.codes[row]] for label in self.labels]

    def name(self, row: int) -> str:
        """Name a row, as in "ms, region = east"."""
        column, *keys = self._labels_of(row)
        parts = [
            f"{name} = {key_text(key)}" for name, key in zip(self.key_names, keys, strict=True)
        ]
        return ", ".join(parts if column is None else [column, *parts]) or "the digest"

    def digest(self, row: int) -> td.TDigest:
        """A row's digest."""
        digests = self._digests[int(self.labels[0].codes[row])]
        keys = self._labels_of(row)[1:]
        if isinstance(digests, td.TDigest):
            return digests
        return digests[tuple(keys) if len(keys) > 1 else keys[0]]


def key_text(key: object) -> str:
    """A key, as people read it."""
    return "(missing)" if key is None else str(key)


def _joined(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _statistics(digests: Digests) -> dict[str, NDArray[Any]]:
    if isinstance(digests, td.TDigest):
        return {name: np.array([getattr(digests, name)]) for name in STATISTICS}
    return bank_queries.statistics(digests._bank)  # One pass, where the properties make one each.


def _quantiles_with_bounds(digests: Digests, levels: Sequence[float]) -> list[Floats]:
    checked = checked_levels(levels, "linear")
    if isinstance(digests, td.TDigest):
        return [digests.quantile(checked), *digests.quantile_bounds(checked)]
    question = bank_queries.Question("linear", bounds=True)
    return [part.T for part in bank_queries.answers(digests._bank, question, checked)]


def _text_order(texts: list[str]) -> NDArray[np.intp]:
    """The order that sorts the texts. Short ASCII ones are sorted as numbers, in half the time."""
    longest, joined = max(map(len, texts), default=0), "".join(texts)
    if not (0 < longest <= _LONGEST_AS_NUMBERS and joined.isascii() and "\0" not in joined):
        return np.array(sorted(range(len(texts)), key=texts.__getitem__), np.intp)
    words = np.array(texts, f"S{-(-longest // 8) * 8}").view(">u8").reshape(len(texts), -1)
    return np.lexsort(words.T[::-1].astype(np.uint64))


def _ranks(distinct: list[Any]) -> NDArray[np.intp]:
    """Each key's place: numbers in their order, then words, then the missing key."""
    texts = list(map(str, distinct))
    order = _text_order(texts)
    # Whatever begins with a digit, a sign or a point sorts before the colon.
    candidates = np.sort(order[: bisect.bisect(order, ":", key=texts.__getitem__)])
    numbers = np.full(len(texts), math.inf)
    read = (finite_number(texts[position]) for position in candidates.tolist())
    numbers[candidates] = [math.inf if number is None else number for number in read]
    if None in distinct:
        numbers[distinct.index(None)] = math.nan  # NumPy sorts it last.
    ranks = np.empty_like(order)
    ranks[order[np.argsort(numbers[order], kind="stable")]] = np.arange(len(order))
    return ranks


def _label(values: Iterable[Any]) -> Label:
    code_of: dict[Any, int] = {}
    codes = np.array([code_of.setdefault(value, len(code_of)) for value in values], np.intp)
    return Label(list(code_of), codes)


def _keys(summary: Summary) -> list[Label]:
    """Split the groups' keys, which are tuples if there are several --by columns."""
    columns = (x for x in summary.columns.values() if isinstance(x, td.DigestGroups))
    groups = list(chain.from_iterable(columns))
    if len(summary.by) > 1:
        return [_label(map(itemgetter(position), groups)) for position in range(len(summary.by))]
    return [_label(groups) if len(summary.columns) > 1 else Label(groups, np.arange(len(groups)))]
