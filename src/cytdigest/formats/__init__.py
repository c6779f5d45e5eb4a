"""Read and write the t-digests of other systems, and read their histograms.

>>> import cytdigest as td
>>> data = td.formats.dumps(td.TDigest.from_values([1, 2, 6]), "postgres-text")
>>> data
'flags 1 count 3 compression 200 centroids 3 (1.0, 1) (2.0, 1) (6.0, 1)'
>>> td.formats.loads(data).median()
2.0
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cytdigest._digest import TDigest, snapshot_of

from . import _load, _record, _registry

__all__ = ["READABLE", "WRITABLE", "dumps", "loads"]

#: The names that `loads` takes.
READABLE: tuple[str, ...] = (_load.NATIVE, *_registry.FORMATS)
#: The names that `dumps` takes.
WRITABLE: tuple[str, ...] = (
    _load.NATIVE,
    *(name for name, format in _registry.FORMATS.items() if format.write),
)


def loads(
    data: bytes | bytearray | memoryview | str | Mapping[str, Any], format: str | None = None
) -> TDigest:
    """Open a stored digest, ours or another system's, or a histogram.

    Parameters
    ----------
    data : bytes, str or mapping
        Text formats may come as UTF-8 bytes, JSON formats as a dictionary, and an HdrHistogram
        as base64. Nothing is ever unpickled.
    format : str, optional
        One of `READABLE`. By default every reader whose signature fits the data is tried.

    Returns
    -------
    TDigest
        It keeps the stored centroids or buckets until it is next changed. Other systems' t-digests
        do not record how far a centroid reaches, so their bounds are wide.

    Raises
    ------
    ValueError
        With each reader's reason, if the data is damaged or fits no format, and with the
        candidates if it fits several.
    TypeError
        If the data is of a type that the format cannot come as.

    Examples
    --------
    >>> td.formats.loads('{"values": [1.5, 4.0], "counts": [3, 1]}').mean
    2.125
    """
    if isinstance(data, (bytearray, memoryview)):
        data = bytes(data)
    if not isinstance(data, (bytes, str, Mapping)):
        raise TypeError(f"data must be bytes, str or a mapping, not {type(data).__name__}")
    if format is None:
        return _load.load_any(data)
    if format == _load.NATIVE:
        return _load.load_native(data)
    return _load.load_as(data, _find(format, READABLE))


def dumps(d: TDigest, format: str) -> bytes | str:
    """Write a digest for another system, adapting its centroids to that system's reader.

    Parameters
    ----------
    d : TDigest
        It is not changed.
    format : str
        One of `WRITABLE`.

    Returns
    -------
    bytes or str
        A str for JSON and text formats.

    Raises
    ------
    ValueError
        With the reason, for what the format cannot hold, such as fractional weights where it
        counts in integers.

    Warns
    -----
    UserWarning
        If the weights are too light for the reader.

    Examples
    --------
    >>> td.formats.dumps(td.TDigest.from_values([1.5, 4.0]), "elasticsearch-histogram")
    '{"values": [1.5, 4.0], "counts": [1, 1]}'
    """
    d = snapshot_of(d)  # a writer reads it several times
    if format == _load.NATIVE:
        return d.to_bytes()
    write = _find(format, WRITABLE).write
    if write is None:
        raise ValueError(f"{format} can only be read; write one of {', '.join(WRITABLE)}")
    try:
        return write(d)
    except ValueError as error:
        raise ValueError(f"cannot write this digest as {format}: {error}") from None


def _find(name: str, choices: tuple[str, ...]) -> _record.Format:
    if name in _registry.FORMATS:
        return _registry.FORMATS[name]
    if str(name).startswith(("crick", "pytdigest")):
        raise ValueError(
            f"{name} is not a portable format; pass its centroids to TDigest.from_centroids"
        )
    raise ValueError(f"unknown format {name!r}; choose from {', '.join(choices)}")
