"""The figures that summarise a bank's digests: their names, and a column of each."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.banks import bank_queries
from cytdigest._engine.banks.bank import Bank

_STATISTICS = ("count", "missing", "min", "max", "mean")


def figure_names(levels: Iterable[float], bounds: bool) -> list[str]:
    """The statistics, and then for each level such names as p99, p99_low and p99_high."""
    endings = ("", "_low", "_high") if bounds else ("",)
    return [*_STATISTICS, *(f"p{100 * q + 0.0:.12g}{end}" for q in levels for end in endings)]


def figures(bank: Bank, levels: Iterable[float], bounds: bool, method: str) -> list[NDArray[Any]]:
    """A column for each of `figure_names`, with an entry for each digest."""
    statistics = bank_queries.statistics(bank)
    question = bank_queries.Question(method, bounds=bounds)
    parts = bank_queries.answers(bank, question, np.array(levels, np.float64))
    quantiles = (part[i] for i in range(parts.shape[1]) for part in parts)
    return [*(statistics[name] for name in _STATISTICS), *quantiles]
