"""How columns are named and found."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from cytdigest._cli.terminal import CommandError, listed, quoted

ONLY_COLUMN = "value"


def fold(name: str) -> str:
    """Reduce a name to what matters in finding a column."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def distinct_names(header: Sequence[str]) -> list[str]:
    """Name blank columns by their position, and add the position to repeated names."""
    if len(header) == 1 and not header[0].strip():
        return [ONLY_COLUMN]
    names = [
        unicodedata.normalize("NFC", name.strip()) or str(position)
        for position, name in enumerate(header, 1)
    ]
    uses = Counter(names)
    return [
        name if uses[name] == 1 else f"{name} (column {position})"
        for position, name in enumerate(names, 1)
    ]


def find_column(wanted: str, names: Sequence[str], file: str) -> str | None:
    """Find a column by its exact name, or else ignoring case, spaces and underscores."""
    if wanted in names:
        return wanted
    folded = fold(wanted)
    matches = [
        name for name in names if folded in (fold(name), fold(re.sub(r"\(column \d+\)$", "", name)))
    ]
    if len(matches) > 1:
        raise CommandError(
            f"{file}: {quoted(wanted)} is ambiguous, as it could be any of {listed(matches)}; "
            "give one of those names, or the column's number"
        )
    return matches[0] if matches else None
