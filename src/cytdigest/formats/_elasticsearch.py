"""Values of Elasticsearch's histogram and tdigest field types."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from . import _export, _json
from ._record import Format, Record

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

# A field stores no compression. This is the default of the aggregations that read it.
_QUERY_COMPRESSION = 100


def _claims(means_key: str, document: _json.Document) -> bool:
    return means_key in document and "counts" in document


def _read(means_key: str, document: _json.Document) -> Record:
    means = _json.numbers(_json.items(document, means_key), means_key)
    weights = _json.numbers(_json.items(document, "counts"), "counts")
    low, high, value_sum = (_json.optional_number(document, key) for key in ("min", "max", "sum"))
    return Record(means, weights, low, high, sum=value_sum)


def _arrays(means_key: str, digest: TDigest, *, unit_ends: bool) -> dict[str, Any]:
    join_limit = _export.k2_join_limit(digest, _QUERY_COMPRESSION)
    means, weights = _export.centroids(digest, unit_ends=unit_ends, join_limit=join_limit)
    _export.whole_total(weights, bits=63)
    return {means_key: means.tolist(), "counts": [int(weight) for weight in weights.tolist()]}


def _write_histogram(digest: TDigest) -> str:
    # The end values stand in for min and max, which are not stored.
    return _json.render(_arrays("values", digest, unit_ends=True))


def _write_tdigest(digest: TDigest) -> str:
    document = _arrays("centroids", digest, unit_ends=False)
    if digest.total_weight:
        document.update(_export.known_totals(digest))
    return _json.render(document)


FORMATS = tuple(
    Format(name, "json", partial(_claims, means_key), partial(_read, means_key), write)
    for name, means_key, write in [
        ("elasticsearch-histogram", "values", _write_histogram),
        ("elasticsearch-tdigest", "centroids", _write_tdigest),
    ]
)
