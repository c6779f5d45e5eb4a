"""The rules of ``--fail-if``, such as ``p99>250``."""

from __future__ import annotations

import operator
import re
from argparse import ArgumentTypeError
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytdigest._cli.digits import finite_number
from cytdigest._cli.results import QUANTILE_SUFFIXES, STATISTICS, Results
from cytdigest._cli.terminal import LONGEST_LIST, counted, quoted

_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_PERCENTILE = re.compile(r"p(\d+(?:\.\d+)?)(|_low|_high)")


@dataclass(frozen=True)
class Rule:
    """A figure, a comparison and a limit. A row fails if the comparison is true of it."""

    text: str
    figure: str
    comparison: str
    limit: float

    def figures(self, results: Results) -> NDArray[Any]:
        """The figure of each row, which need not be among those that are printed."""
        if percentile := _PERCENTILE.fullmatch(self.figure):
            level = float(Decimal(percentile[1]) / 100)
            return results.quantiles([level])[QUANTILE_SUFFIXES.index(percentile[2])][:, 0]
        return results.statistics[self.figure]


def parse_rule(text: str) -> Rule:
    """Read a rule, or tell argparse what is wrong with it."""
    parts = re.fullmatch(r"\s*([^\s<>=]+)\s*([<>]=?)\s*(.*?)\s*", text)
    if parts is None:
        raise ArgumentTypeError(
            f"{quoted(text)} is not a rule such as 'p99>250', which needs its quotes"
        )
    figure, comparison, number = parts[1].lower(), parts[2], parts[3]
    percentile = _PERCENTILE.fullmatch(figure)
    if figure not in STATISTICS and not (percentile and float(percentile[1]) <= 100):
        raise ArgumentTypeError(
            f"{quoted(figure)} is not {', '.join(STATISTICS)} or a percentile such as p99.9"
        )
    if (limit := finite_number(number)) is None:
        raise ArgumentTypeError(f"{quoted(number)} is not a plain number; durations are in seconds")
    return Rule(text.strip(), figure, comparison, limit)


def failures(rules: Sequence[Rule], results: Results, notes: list[str]) -> Iterator[str]:
    """A message for each row that meets a rule. A rule with nothing to compare gets a note."""
    for rule in rules:
        option, figures = f"--fail-if {quoted(rule.text)}", rule.figures(results)
        rows = results.order[_COMPARISONS[rule.comparison](figures[results.order], rule.limit)]
        for row in rows[:LONGEST_LIST]:
            shown = repr(figures[row].item()).removesuffix(".0")
            yield f"{option} is met by {results.name(row)}: {rule.figure} is {shown}"
        if len(rows) > LONGEST_LIST:
            yield f"{option} is met by {counted(len(rows) - LONGEST_LIST, 'more row')}"
        if unchecked := int(np.isnan(figures).sum()):
            notes.append(f"{option} was not checked on {counted(unchecked, 'row')} with no values")
        elif not len(figures):
            notes.append(f"{option} was not checked, since there are no groups")
