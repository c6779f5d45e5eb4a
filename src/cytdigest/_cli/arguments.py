"""The commands' options."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NoReturn

import cytdigest as td
from cytdigest._cli import commands, report
from cytdigest._cli.digits import finite_number
from cytdigest._cli.rules import parse_rule
from cytdigest._cli.terminal import quoted, tell

_USAGE_STATUS = 2
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        tell([f"error: {message}; see '{self.prog} --help'"])
        raise SystemExit(_USAGE_STATUS)


class _Once(argparse.Action):
    """Refuse a second use, which argparse would let replace the first."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        if getattr(namespace, self.dest) is not None:
            raise argparse.ArgumentError(self, "may be given only once")
        setattr(namespace, self.dest, value)


class _Levels(argparse.Action):
    """Take the numbers after -q, and leave the rest, as in ``-q 0.5 data.csv``, to be files."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option: Any = None) -> None:
        for position, word in enumerate(words):
            try:
                levels = [float(part) for part in word.split(",")]
            except ValueError:
                if not position:
                    raise argparse.ArgumentError(self, f"{quoted(word)} is not a number") from None
                namespace.strays = [*namespace.strays, *words[position:]]
                return
            if not all(0 <= level <= 1 for level in levels):
                raise argparse.ArgumentError(
                    self, f"{word} is not between 0 and 1; the 99th percentile is 0.99"
                )
            namespace.quantiles = [*namespace.quantiles, *levels]


def _whole_number(word: str) -> int:
    number = finite_number(word)
    if number is None or number < 0 or not number.is_integer():
        raise argparse.ArgumentTypeError(f"{quoted(word)} is not a whole number from 0 up")
    return int(word) if word.isdecimal() else int(number)


def _delimiter(word: str) -> str:
    character = _DELIMITER_NAMES.get(word, word)
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise argparse.ArgumentTypeError("give one ASCII character, 'tab' or 'space'")
    return character


def _encoding(word: str) -> str:
    try:
        "".encode(word)
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"{quoted(word)} is not a known encoding") from None
    return word


def _add_levels(parser: _Parser) -> None:
    add = partial(parser.add_argument, nargs="+", action=_Levels, default=[], metavar="Q")
    add("-q", "--quantiles", help="levels from 0 to 1 (default: 0.5 0.9 0.99 0.999)")


def _add_report(parser: _Parser) -> None:
    _add_levels(parser)
    parser.set_defaults(printer=report.print_table)
    add = partial(parser.add_mutually_exclusive_group().add_argument, dest="printer")
    add("--json", action="store_const", const=report.print_json, help="print JSON, not a table")
    add("--csv", action="store_const", const=report.print_csv, help="print CSV, not a table")
    parser.add_argument(
        "--fail-if",
        dest="rules",
        action="append",
        type=parse_rule,
        default=[],
        metavar="RULE",
        help="exit with status 3 if any row meets a rule such as 'p99>250'; repeat for more",
    )


def _add_digest(parser: _Parser, scale: str | None) -> None:
    add = parser.add_argument
    add("--compression", type=float, default=200.0, metavar="D", help="10 to 100000 (default: 200)")
    add("--scale", default=scale, metavar="S", help=f"k0, k1, k2 or k3 (default: {scale or 'all'})")


def _add_source_format(parser: _Parser) -> None:
    add = partial(parser.add_argument, choices=td.formats.READABLE, metavar="FORMAT")
    add("--from", dest="source_format", help="the format, if it is not recognised: %(choices)s")


def _add_summarize(parser: _Parser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="CSV, JSON Lines, Parquet, Arrow, .npy or numbers")
    add_name = partial(add, action="append", default=[], metavar="NAME")
    which = "a column's name or number; repeat for more (default: all that hold numbers)"
    add_name("-c", "--column", dest="columns", help=which)
    add_name("--by", help="group by this; repeat for more")
    add("--weight", action=_Once, metavar="NAME", help="the column that weights each row")
    _add_report(parser)
    add("--save", metavar="OUT", help="save the digests, for merge or convert")
    add("--plot", metavar="OUT", help="draw the percentile curves as .png, .svg or .pdf")
    _add_digest(parser, "k2")

    reading = parser.add_argument_group("reading", "Needed only where a file is ambiguous.")
    add = reading.add_argument
    add("--skip-invalid", action="store_true", help="leave out and count bad cells and rows")
    add("--missing", action="append", default=[], metavar="TEXT", help="another word for missing")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="a character, 'tab' or 'space'")
    add("--encoding", type=_encoding, metavar="NAME", help="such as cp1251 or shift_jis")
    add("--header", action=argparse.BooleanOptionalAction, help="whether line 1 holds names")
    add("--skip-lines", type=_whole_number, default=0, metavar="N", help="ignore the first N lines")
    add("--no-quotes", dest="quotes", action="store_false", help='read " as ordinary text')


def _add_merge(parser: _Parser) -> None:
    parser.add_argument("files", nargs="*", metavar="DIGEST", help="in any format --from names")
    _add_report(parser)
    parser.add_argument("--save", metavar="OUT", help="save the merged digests")
    _add_source_format(parser)


def _add_convert(parser: _Parser) -> None:
    parser.add_argument("input", metavar="IN", help="a digest, or - for standard input")
    parser.add_argument("output", metavar="OUT", help="a file, or - for standard output")
    add = partial(parser.add_argument, choices=td.formats.WRITABLE, metavar="FORMAT")
    add("--to", dest="target_format", required=True, help="the format to write: %(choices)s")
    _add_source_format(parser)


def _add_bounds(parser: _Parser) -> None:
    parser.add_argument("n", type=_whole_number, metavar="N", help="how many values, such as 1e6")
    _add_digest(parser, None)
    _add_levels(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, not a table")


_COMMANDS = {
    commands.summarize: (_add_summarize, "print the quantiles of files or of standard input"),
    commands.merge: (_add_merge, "merge saved digests and print their quantiles"),
    commands.convert: (_add_convert, "write a digest in another system's format"),
    commands.bounds: (_add_bounds, "print the limits on size and weight for N values"),
}


@cache
def _parser() -> _Parser:
    parser = _Parser(prog="cytdigest", description="Quantiles of files too big to load.")
    parser.add_argument("--version", action="version", version=f"cytdigest {td.__version__}")
    subparsers = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")
    for command, (add_arguments, purpose) in _COMMANDS.items():
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        subparser = subparsers.add_parser(command.__name__, help=purpose, description=sentence)
        subparser.set_defaults(run=command, parser=subparser, strays=[])
        add_arguments(subparser)
    return parser


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line, or exit with one line that says what is wrong with it."""
    arguments, rest = _parser().parse_known_args(words)
    # Files may stand anywhere among the options.
    rest = arguments.strays + rest
    takes_files = hasattr(arguments, "files")
    if unknown := [word for word in rest if not takes_files or (word[:1] == "-" and word != "-")]:
        arguments.parser.error(f"unrecognised arguments: {' '.join(unknown)}")
    if rest:
        arguments.files = arguments.files + rest
    return arguments
