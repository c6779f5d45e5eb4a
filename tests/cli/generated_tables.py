"""Tables with known values, written as programs write them, and a judge of how they are read.

    python tests/cli/generated_tables.py [FILES]

reads that many (20,000 by default), and fails on any misreading or if over 5% are refused.
A file that stops only at an odd line is counted apart, since the manual promises that it stops.
"""

import contextlib
import csv
import io
import json
import logging
import random
import re
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cytdigest._cli import main

MOST_REFUSED = 0.05
NAMES = ["ms", "bytes", "p95", "load", "size_kb", "temp"]
TEXTS = [
    "get",
    "/a/{}",
    "New York",
    "Room {}",
    "Smith, John",
    "a;b",
    "x|y",
    "/p?at={},{}",
    "/t/{},{},{}",
    "k={};v={}",
    "10.0.{}.{}",
    "2024-01-0{} 10:00:0{}",
]
TITLES = [
    "Results",
    "Report, made today",
    "Site A; north",
    "# made by a program, at noon",
]
ODD_LINES = ["retrying", "timed out, will retry", "lost; see the log | later"]


@dataclass
class Table:
    """A file, the numbers in each of its columns, and the options that are true of it."""

    text: str
    columns: list[list[float]]
    names: list[str] | None
    true_options: dict[str, list[str]]
    has_odd_lines: bool


def by_savetxt(rows, names, gap):
    file = io.StringIO()
    np.savetxt(file, np.array(rows, object), "%s", gap, header=gap.join(names or []))
    return file.getvalue()


def by_csv(rows, names, gap):
    file = io.StringIO()
    csv.writer(file, delimiter=gap).writerows([names, *rows] if names else rows)
    return file.getvalue()


def by_pandas(rows, names, gap):
    return pd.DataFrame(rows, columns=names).to_csv(sep=gap, index=False, header=bool(names))


def by_logging(rows, names, gap):
    formatter, lines = logging.Formatter(f"%(asctime)s{gap}%(message)s"), []
    for second, row in enumerate(rows):
        fields = {
            "msg": gap.join(row),
            "created": 1.7e9 + second,
            "msecs": (123 + 37 * second) % 1000,
        }
        lines.append(formatter.format(logging.makeLogRecord(fields)) + "\n")
    return "".join(lines)


def by_aligning(rows, names, gap):
    rows = [names, *rows] if names else rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join(gap.join(map(str.rjust, row, widths)) + "\n" for row in rows)


GAPS = {
    by_savetxt: [" ", ",", ", ", "\t", ";", "; ", " , ", " | "],
    by_csv: [",", ",", "\t", ";", "|", " "],
    by_pandas: [",", ",", "\t", ";", "|", " "],
    by_logging: [" ", " ", "\t", " | ", ";"],
    by_aligning: [" ", "  ", " | ", ", "],
}


def number_cells(choose, length):
    decimals, size = choose.randint(0, 6), choose.randint(0, 6)
    low = choose.choice([0, 0, 10**size / 10, 10**size / 10, -(10**size)])
    return [f"{choose.uniform(low, 10**size):.{decimals}f}" for _ in range(length)]


def text_cells(choose, length, shapes):
    """Cells of one shape, or with a few of another."""
    usual, rare = choose.choices(shapes, k=2)
    picks = choose.choices([usual, rare], [1, choose.choice([0, 0.05, 1])], k=length)
    return [shape.format(*choose.choices(range(1, 10), k=3)) for shape in picks]


def make_table(seed):
    choose = random.Random(seed)
    write = choose.choice(list(GAPS))
    gap, length = choose.choice(GAPS[write]), choose.choice([2, 3, 5, 10, 30, 100, 300])
    delimiter = gap.strip(" ") or " "
    columns = [number_cells(choose, length) for _ in range(choose.choice([1, 1, 2, 2, 3, 5]))]
    numbers = [list(map(float, column)) for column in columns]
    names = choose.sample(NAMES, len(columns))
    headings = list(names)
    if delimiter in ";\t" and write is by_pandas and choose.random() < 0.5:
        decimal, columns = ",", [[cell.replace(".", ",") for cell in cells] for cells in columns]
    else:
        decimal = "."
    # Only these writers quote a cell that holds the delimiter.
    shapes = [x for x in TEXTS if write in (by_csv, by_pandas) or delimiter not in x]
    for name in ["path", "who"][: choose.choice([0, 0, 1, 1, 2])]:
        position = choose.randint(0, len(columns))
        columns.insert(position, text_cells(choose, length, shapes))
        headings.insert(position, name)
    has_header = write is not by_logging and choose.random() < 0.5
    text = write(list(zip(*columns, strict=True)), headings if has_header else None, gap)
    lines = text.splitlines(keepends=True)
    has_odd_lines = length >= 30 and choose.random() < 0.15
    for _ in range(has_odd_lines * choose.randint(1, 2)):
        lines.insert(choose.randint(2, len(lines)), choose.choice(ODD_LINES) + "\n")
    if choose.random() < 0.1:
        lines.insert(choose.randint(1, len(lines)), "\n")
    # A line with a word for each column would be a header.
    title, width = (
        choose.choice(TITLES),
        len(
            next(
                csv.reader(
                    [text.splitlines()[-1].strip()], delimiter=delimiter, skipinitialspace=True
                )
            )
        ),
    )
    is_header_like = width > 1 and len(title.removeprefix("# ").split(delimiter)) == width
    if has_title := choose.random() < 0.1 and (has_header or not is_header_like):
        lines.insert(0, title + choose.choice(["\n", "\n\n"]))
    # Where the title could be the header too, only the numbers are judged.
    has_names = has_header and not (has_title and (is_header_like or width == 1))
    true_options = {
        "--delimiter": ["--delimiter", delimiter]
        if len(columns) > 1 or write is by_logging
        else [],
        "--decimal": ["--decimal", decimal],
        "--header": ["--header" if has_header else "--no-header"],
        "--skip-lines": ["--skip-lines", str(lines[0].count("\n"))] if has_title else [],
        "--skip-invalid": ["--skip-invalid"] if has_odd_lines or has_title else [],
    }
    return Table("".join(lines), numbers, names if has_names else None, true_options, has_odd_lines)


def summarize(path, options):
    """The results, or None and the error."""
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = main(["summarize", str(path), "--json", "-q", "0.5", *options])
    return None if status else json.loads(output.getvalue()), errors.getvalue()


def is_right(table, results):
    """Whether the results are those of the columns of numbers, and of no others."""
    found = [[x["count"], x["min"], x["max"], x["mean"]] for x in results]
    known = [[len(x), min(x), max(x), np.mean(x)] for x in table.columns]
    names = [x["column"] for x in results]
    if names != table.names and not all(
        x.isdecimal() or x == "value" or not table.names for x in names
    ):
        return False
    return len(found) == len(known) and np.allclose(found, known, rtol=1e-9, atol=1e-7)


def judge(table, path):
    """Read the table, and after each refusal take the advice that is true of it."""
    path.write_bytes(table.text.encode())
    options, unused = [], {name: words for name, words in table.true_options.items() if words}
    while True:
        results, error = summarize(path, options)
        if results is not None:
            if not is_right(table, results):
                return "misread"
            is_stop = table.has_odd_lines and options == ["--skip-invalid"]
            return "stopped at an odd line" if is_stop else "refused" if options else "right"
        advised = [name for name in unused if name in error]
        if not advised:
            return "ill advised"
        words = unused.pop(advised[0])
        # Where the advice gives a number of lines, it is followed to the letter.
        lines = re.search(r"--skip-lines (\d+)", error)
        options += ["--skip-lines", lines[1]] if lines and words[0] == "--skip-lines" else words


def survey(seeds, path):
    """The seeds that came to each verdict."""
    verdicts = defaultdict(list)
    for seed in seeds:
        verdicts[judge(make_table(seed), path)].append(seed)
    return verdicts


if __name__ == "__main__":
    files = int(sys.argv[1]) if sys.argv[1:] else 20_000
    with tempfile.TemporaryDirectory() as folder:
        verdicts = survey(range(files), Path(folder, "table"))
    print({verdict: len(seeds) for verdict, seeds in verdicts.items()})
    if wrong := verdicts["misread"] + verdicts["ill advised"]:
        sys.exit(f"the first seeds that went wrong: {wrong[:20]}")
    sys.exit(len(verdicts["refused"]) > MOST_REFUSED * files)
