"""The picture that ``--plot`` saves. Importing this module imports matplotlib."""

from __future__ import annotations

import io
import os
import warnings

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from cytdigest import plot
from cytdigest._cli.results import Results
from cytdigest._cli.terminal import CommandError, printable

_MOST_PANELS = 24
_PANELS_ACROSS = 4
_LONGEST_TITLE = 60  # Characters. More would run into the next panel.


def picture_format(path: str) -> str:
    """The kind of picture that a file's name asks for."""
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise CommandError(f"cannot draw {path}: end its name with .png, .svg or .pdf")
    return suffix


def draw(results: Results, format: str, notes: list[str]) -> bytes:
    """Draw a percentile curve for each column and group that has values."""
    rows = results.order[results.statistics["count"][results.order] > 0]
    panels = [(results.name(row), results.digest(row)) for row in rows[:_MOST_PANELS]]
    if len(rows) > _MOST_PANELS:
        notes.append(f"the plot shows only the first {_MOST_PANELS} digests that have values")
    across = min(len(panels), _PANELS_ACROSS) or 1
    down = -(-len(panels) // across) or 1
    figure = Figure(figsize=(2 + 4.5 * across, 1 + 3.2 * down), layout="constrained")
    for position, (title, digest) in enumerate(panels, 1):
        axes = plot.percentiles(digest, ax=figure.add_subplot(down, across, position))
        axes.set_title(printable(title)[:_LONGEST_TITLE], parse_math=False)
    if not panels:
        figure.text(0.5, 0.5, "no values", horizontalalignment="center")
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=format)
    return buffer.getvalue()
