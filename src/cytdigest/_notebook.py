"""The HTML that a notebook shows for a digest, or for a collection of them."""

from __future__ import annotations

import decimal
import html
import math
from collections.abc import Iterable, Sequence

from cytdigest._engine.single.digest import Digest

SHOWN_DIGESTS = 10  # rows of a collection; only these are queried
_DIGEST_LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
_COLLECTION_LEVELS = (0.5, 0.9, 0.99)
_LONGEST_LABEL = 40  # characters
_DIGITS = 4  # significant ones, after any that all of a digest's values share
_MOST_DIGITS = 17  # enough for any float
_FAINT = "opacity:0.7"  # not a colour, so that it suits light and dark themes


def digest_html(digest: Digest) -> str:
    """A digest's settings, and a row for each of a few quantiles."""
    now = digest._snapshot()  # so that the figures agree, whatever other threads write
    facts = f"count {now.count:,}" + (f", missing {now.missing:,}" if now.missing else "")
    title = _title(type(digest).__name__, now, facts)
    if not now.count:
        return f"<div>{title}</div>"
    least, most = _extremes(now)
    rows = [
        ("min", [least, "", ""]),
        *((_level_name(level), _quantile(now, level)) for level in _DIGEST_LEVELS),
        ("max", [most, "", ""]),
    ]
    return f"<div>{title}{_table(['', 'estimate', 'at least', 'at most'], rows)}</div>"


def collection_html(
    name: str, settings: Digest, heading: str, shown: Sequence[tuple[object, Digest]], size: int
) -> str:
    """A collection's settings, and a row for each (label, digest) shown of its `size`."""
    title = _title(name, settings, f"{size:,} digest{'' if size == 1 else 's'}")
    if not shown:
        return f"<div>{title}</div>"
    headings = [heading, "count", "min", *map(_level_name, _COLLECTION_LEVELS), "max"]
    table = _table(headings, ((str(label), _summary(digest)) for label, digest in shown))
    note = "Each exact quantile lies within the range beneath its estimate."
    if size > len(shown):
        note = f"The first {len(shown)} of {size:,}. {note}"
    return f'<div>{title}{table}<div style="{_FAINT}">{note}</div></div>'


def _title(name: str, settings: Digest, facts: str) -> str:
    return (
        f'<div><strong>{html.escape(name)}</strong> {facts} <span style="{_FAINT}">'
        f"(compression {settings.compression:g}, scale {settings.scale}, "
        f"nan_policy {settings.nan_policy})</span></div>"
    )


def _table(headings: Sequence[str], rows: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Each row is a label, which is text, and cells, which are HTML."""
    style = "text-align:right;vertical-align:top;padding:0.25em 0.75em;white-space:nowrap"
    head = "".join(f'<th style="{style}">{heading}</th>' for heading in headings)
    body = "".join(
        f'<tr><th style="{style}">{_label(label)}</th>'
        + "".join(f'<td style="{style}">{cell}</td>' for cell in cells)
        + "</tr>"
        for label, cells in rows
    )
    # The classes stop notebooks from reading a key with dollar signs as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )


def _label(text: str) -> str:
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    # A lone surrogate could not be sent to the browser.
    return html.escape(text.encode("utf-8", "backslashreplace").decode())


def _summary(digest: Digest) -> list[str]:
    if not digest.count:
        return ["0", *[""] * (len(_COLLECTION_LEVELS) + 2)]
    least, most = _extremes(digest)
    quantiles = [
        f'{estimate}<br><small style="{_FAINT}">{low} to {high}</small>'
        for estimate, low, high in (_quantile(digest, level) for level in _COLLECTION_LEVELS)
    ]
    return [f"{digest.count:,}", least, *quantiles, most]


def _level_name(level: float) -> str:
    return f"p{100 * level:g}"


def _extremes(digest: Digest) -> tuple[str, str]:
    return _number(digest.min, digest), _number(digest.max, digest)


def _quantile(digest: Digest, level: float) -> list[str]:
    """The estimate and its bounds, which are rounded outward so that they stay certain."""
    low, high = digest.quantile_bounds(level)
    return [
        _number(digest.quantile(level), digest),
        _number(low, digest, decimal.ROUND_FLOOR),
        _number(high, digest, decimal.ROUND_CEILING),
    ]


def _number(number: float, digest: Digest, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
    """A number with enough digits to tell the digest's values apart."""
    spread, size = digest.max - digest.min, max(abs(digest.min), abs(digest.max))
    shared = math.floor(math.log10(max(size / spread, 1))) if spread else 0
    exact, digits = decimal.Decimal(repr(float(number))), _DIGITS + shared
    if exact.adjusted() < _MOST_DIGITS - 1:  # written out in full, so zeros must not pad it
        digits = max(digits, exact.adjusted() + 1)
    rounded = decimal.Context(min(digits, _MOST_DIGITS), rounding).create_decimal(exact)
    return repr(float(rounded)).removesuffix(".0")
