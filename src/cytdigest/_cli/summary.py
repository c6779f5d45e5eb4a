"""The digests of several columns or groups: merging them, and storing them in one file."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import cytdigest as td
from cytdigest._cli.files import open_input
from cytdigest._cli.names import fold
from cytdigest._cli.terminal import CommandError, quoted

MAX_GROUPS = 1_000_000
Digests: TypeAlias = td.TDigest | td.DigestGroups

_INDEX = "cytdigest.json"
_VERSION = 1
_ZIP_SIGNATURE = b"PK\x03\x04"


def merge_into(digests: Digests, other: Digests) -> None:
    """Merge two digests, or two sets of groups; the library refuses one of each."""
    digests.merge(other)  # type: ignore[arg-type]


def _key_order(key: object) -> tuple[int, float, str]:
    """Numbers in their order, then words, then the missing key."""
    if key is None:
        return 2, 0.0, ""
    try:
        number = float(str(key))
    except ValueError:
        number = math.nan
    return (0, number, str(key)) if math.isfinite(number) else (1, 0.0, str(key))


@dataclass
class Summary:
    """Digests by column. A digest that was stored alone has no column name."""

    columns: dict[str | None, Digests]
    by: str | None = None

    @property
    def is_grouped(self) -> bool:
        """Whether each column is divided into groups."""
        return not any(isinstance(digests, td.TDigest) for digests in self.columns.values())

    def __iter__(self) -> Iterator[tuple[str | None, object, td.TDigest]]:
        """Each column, group and digest, in the order in which they are reported."""
        for column, digests in self.columns.items():
            if isinstance(digests, td.TDigest):
                yield column, None, digests
            else:
                for key in sorted(digests, key=_key_order):
                    yield column, key, digests[key]

    def only_digest(self) -> td.TDigest | None:
        """The digest, if there is one column and no groups."""
        first, *others = self.columns.values()
        return first if isinstance(first, td.TDigest) and not others else None

    def merge(self, other: Summary) -> None:
        """Take in another summary, column by column. Raises ValueError if they do not match."""
        if self.is_grouped != other.is_grouped:
            raise ValueError("one is in groups and the other is not")
        if self.by is not None and other.by is not None and fold(self.by) != fold(other.by):
            raise ValueError(f"it is grouped by {quoted(other.by)}, not by {quoted(self.by)}")
        if None in self.columns or None in other.columns:
            if len(self.columns) > 1 or len(other.columns) > 1:
                raise ValueError("one has several columns, and the other does not name its own")
            merge_into(*self.columns.values(), *other.columns.values())
            return
        spelled = {fold(name): name for name in self.columns if name and name not in other.columns}
        for name, digests in other.columns.items():
            label = name if name in self.columns else spelled.pop(fold(name or ""), name)
            if label in self.columns:
                merge_into(self.columns[label], digests)
            else:
                self.columns[label] = digests

    def to_bytes(self) -> bytes:
        """A lone digest's own bytes, or else a zip archive with a member for each column."""
        if (digest := self.only_digest()) is not None:
            return digest.to_bytes()
        index = {
            "version": _VERSION,
            "grouped": self.is_grouped,
            "by": self.by,
            "columns": list(self.columns),
        }
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            # ZipInfo's fixed date makes the same digests give the same bytes.
            archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index))
            for position, digests in enumerate(self.columns.values()):
                archive.writestr(zipfile.ZipInfo(f"{position}.bin"), digests.to_bytes())
        return buffer.getvalue()


def _from_archive(data: bytes) -> Summary:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise zipfile.BadZipFile("its members are compressed")
            index = json.loads(archive.read(_INDEX))
            if index["version"] != _VERSION:
                raise ValueError("it was saved by a newer cytdigest; upgrade to read it")
            names, by = index["columns"], index["by"]
            if not all(isinstance(name, str | None) for name in (*names, by)):
                raise zipfile.BadZipFile("a name is not text")
            if not 0 < len(names) == len(set(names)) == len(archive.infolist()) - 1:
                raise zipfile.BadZipFile("its index does not match its members")
            kind = td.DigestGroups if index["grouped"] else td.TDigest
            members = (archive.read(f"{position}.bin") for position in range(len(names)))
            return Summary(dict(zip(names, map(kind.from_bytes, members), strict=True)), by)
    except (zipfile.BadZipFile, KeyError, TypeError, EOFError, RuntimeError) as error:
        raise ValueError(f"it is damaged, or not a saved summary ({error})") from None


def load(path: str, format: str | None) -> Summary:
    """Open what --save wrote, a DigestGroups' bytes, or a digest in any known format."""
    with open_input(path) as source:
        data = source.stream.read()
    try:
        if format in (None, "native"):
            if data.startswith(_ZIP_SIGNATURE):
                return _from_archive(data)
            if data.startswith(td.DigestGroups().to_bytes()[:4]):
                return Summary({None: td.DigestGroups.from_bytes(data)})
        return Summary({None: td.formats.loads(data, format)})
    except ValueError as error:
        raise CommandError(f"{source.name}: {error}") from None
