"""What each command does, given its parsed arguments."""

from __future__ import annotations

import warnings
from argparse import Namespace

import cytdigest as td
from cytdigest._cli.bounds_table import print_limits
from cytdigest._cli.files import STANDARD_STREAM, check_output, write_output
from cytdigest._cli.results import Results
from cytdigest._cli.rules import failures
from cytdigest._cli.summary import Summary, load
from cytdigest._cli.terminal import CommandError, RuleMetError, require

_LEVELS = (0.5, 0.9, 0.99, 0.999)
_PAPER_SCALES = ("k0", "k1", "k2", "k3")


def _levels(arguments: Namespace) -> list[float]:
    return list(dict.fromkeys(arguments.quantiles or _LEVELS))


def _finish(summary: Summary, arguments: Namespace, notes: list[str]) -> None:
    """Save the summary, print it, and hold it to the rules of --fail-if."""
    # Saving comes first, so that a reader who closes the pipe early does not lose the file.
    if arguments.save is not None:
        write_output(arguments.save, summary.to_bytes())
        if arguments.save == STANDARD_STREAM and not arguments.rules:
            return
    results = Results(summary)
    if arguments.save != STANDARD_STREAM:
        arguments.printer(results, _levels(arguments))
    if messages := list(failures(arguments.rules, results, notes)):
        raise RuleMetError(*messages)


def summarize(arguments: Namespace, notes: list[str]) -> None:
    """Digest data files, and report their quantiles."""
    require("pyarrow", "cli", "summarize")
    from cytdigest._cli.readers.table import Options
    from cytdigest._cli.summarize import Summarizer

    # Let the library refuse a bad compression or scale before any file is read.
    settings = td.TDigest(arguments.compression, arguments.scale)
    for path in (arguments.save, arguments.plot):
        if path is not None:
            check_output(path, arguments.files)
    if arguments.plot is not None:
        require("matplotlib", "plot", "--plot")
        from cytdigest._cli import picture

        format = picture.picture_format(arguments.plot)

    options = Options(**{name: getattr(arguments, name) for name in Options.__annotations__})
    summarizer = Summarizer(options, settings, notes)
    summary = summarizer.run(arguments.files or [STANDARD_STREAM])
    if arguments.plot is not None:
        write_output(arguments.plot, picture.draw(Results(summary), format, notes))
    _finish(summary, arguments, notes)


def merge(arguments: Namespace, notes: list[str]) -> None:
    """Merge saved digests, and report their quantiles."""
    if not arguments.files:
        raise CommandError("name the digests to merge; see 'cytdigest merge --help'")
    if arguments.save is not None:
        check_output(arguments.save, [])
    first, *others = arguments.files
    summary = load(first, arguments.source_format)
    for path in others:
        other = load(path, arguments.source_format)
        sizes = {len(summary.columns), len(other.columns)}
        try:
            summary.merge(other)
        except ValueError as error:
            raise CommandError(f"cannot merge {path} with {first}: {error}") from None
        if sizes != {len(summary.columns)}:
            notes.append("the files differ in their columns; each was merged where it appears")
    _finish(summary, arguments, notes)


def convert(arguments: Namespace, notes: list[str]) -> None:
    """Write a digest in another system's format."""
    check_output(arguments.output, [])
    digest = load(arguments.input, arguments.source_format).only_digest()
    if digest is None:
        raise CommandError(
            f"{arguments.input} holds several columns or groups, but a converted file holds one "
            "digest; save one with 'summarize --column NAME' and no --by"
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = td.formats.dumps(digest, arguments.target_format)
    notes += (f"warning: {warning.message}" for warning in caught)
    write_output(arguments.output, data.encode() if isinstance(data, str) else data)


def bounds(arguments: Namespace, notes: list[str]) -> None:
    """Print the paper's limits."""
    scales = _PAPER_SCALES if arguments.scale is None else [arguments.scale]
    print_limits(arguments.n, arguments.compression, scales, _levels(arguments), arguments.json)
