"""What reaches the terminal besides results: errors, notes and progress."""

from __future__ import annotations

import importlib
import shutil
import sys
import time
import unicodedata
from collections.abc import Iterable, Sequence

_HIDDEN_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_DIRECTION_CONTROLS = {*range(0x202A, 0x202F), *range(0x2066, 0x206A), 0x061C, 0x200E, 0x200F}
_LONGEST_QUOTE = 60
LONGEST_LIST = 100
_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2


class CommandError(Exception):
    """A failure that the user can mend, described in one line."""


class RuleMetError(Exception):
    """The results were given, but rows of them met --fail-if. Each argument names one."""


def require(module: str, extra: str, purpose: str) -> None:
    """Refuse a job whose optional package is not installed, and say how to get it."""
    try:
        importlib.import_module(module)
    except ImportError:
        raise CommandError(
            f"{purpose} needs {module}; install it with: pip install 'cytdigest[{extra}]'"
        ) from None


def printable(text: str) -> str:
    """Spell out the characters that could move the cursor or reorder the line."""
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _HIDDEN_CATEGORIES
        or ord(character) in _DIRECTION_CONTROLS
        else character
        for character in text
    )


def quoted(text: str) -> str:
    """Show a cell or a name inside a message."""
    return f"'{text[:_LONGEST_QUOTE]}...'" if len(text) > _LONGEST_QUOTE else f"'{text}'"


def listed(names: Sequence[str]) -> str:
    """Show several names inside a message."""
    shown = ", ".join(map(quoted, names[:LONGEST_LIST])) or "none"
    hidden = len(names) - LONGEST_LIST
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def counted(number: int, noun: str) -> str:
    """Put a number before a noun with a regular plural."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def tell(messages: Iterable[str]) -> None:
    """Print each distinct message as one line on standard error."""
    if sys.stderr is not None:
        for message in dict.fromkeys(messages):
            print(f"cytdigest: {printable(message)}", file=sys.stderr)


class Progress:
    """One line on standard error, drawn only on a terminal and only once the work is long."""

    def __init__(self) -> None:
        self._enabled = sys.stderr is not None and sys.stderr.isatty()
        self._due = time.monotonic() + _QUIET_SECONDS
        self._width = 0

    def show(self, name: str, rows: int, share: float | None) -> None:
        """Report the rows read from a file, and the share of it that they make if known."""
        if not self._enabled or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REDRAW_SECONDS
        percent = "" if share is None else f" ({share:.0%})"
        line = f"{counted(rows, 'row')}{percent} of {printable(name)}"
        self._draw(line[: shutil.get_terminal_size().columns - 1])

    def clear(self) -> None:
        """Leave the line empty for whatever is printed next."""
        if self._width:
            self._draw("")

    def _draw(self, line: str) -> None:
        sys.stderr.write(f"\r{line.ljust(self._width)}\r")
        sys.stderr.flush()
        self._width = len(line)
