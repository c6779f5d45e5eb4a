"""Writes tables, sentences and pictures between the marks of the pages that show figures."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

PAGES = ["README.md", "docs/benchmarks.md", "docs/benchmark-tables.md"]


def figure(x: float) -> str:
    """About three significant digits, without an exponent."""
    if x == 0 or x >= 99.95:
        return f"{x:,.0f}"
    return f"{x:.1f}" if x >= 9.995 else f"{x:.2f}" if x >= 0.0995 else f"{x:.3f}"


def table(header: Iterable[object], rows: Iterable[Iterable[object]], align: str = "---:") -> str:
    lines = [list(header), *map(list, rows)]
    lines.insert(1, ["---"] + [align] * (len(lines[0]) - 1))
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


class Pages:
    """The pages under one root, to be saved under the same one or another."""

    def __init__(self, source: Path, target: Path) -> None:
        self.texts = {target / name: (source / name).read_text("utf-8") for name in PAGES}
        self.images = target / "docs/images"
        self.images.mkdir(parents=True, exist_ok=True)

    def say(self, name: str, words: str) -> None:
        """Replace what lies between the two marks of this name, on every page that has them."""
        marks = re.compile(rf"(<!-- {name} -->).*?(<!-- end -->)", re.S)
        if not any(map(marks.search, self.texts.values())):
            raise LookupError(f"no page has a place for {name!r}")
        for path, text in self.texts.items():
            self.texts[path] = marks.sub(lambda found: found[1] + words + found[2], text)

    def put(self, name: str, *blocks: str) -> None:
        """The same for tables and paragraphs, which need blank lines around them."""
        self.say(name, "\n".join(["\n", *blocks, ""]))

    def picture(self, name: str, picture: Figure) -> None:
        picture.savefig(self.images / f"{name}.png", dpi=90)

    def save(self) -> None:
        for path, text in self.texts.items():
            path.write_text(text, "utf-8")
            print(f"Wrote {path}")
