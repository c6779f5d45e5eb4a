"""The digests of several columns or groups: merging them, and storing them in one file."""

from __future__ import annotations

import io
import json
import zipfile
from dataclasses import dataclass
from typing import TypeAlias

import cytdigest as td
from cytdigest._cli.files import open_input
from cytdigest._cli.names import fold
from cytdigest._cli.terminal import CommandError, listed
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.bank_storage import decode_bank
from cytdigest.formats._load import load_log

Digests: TypeAlias = td.TDigest | td.DigestGroups

_INDEX = "cytdigest.json"
# The second version of the index is written only for several keys, which the first cannot name.
_ONE_KEY_VERSION, _SEVERAL_KEYS_VERSION = 1, 2
_ZIP_SIGNATURE = b"PK\x03\x04"


def merge_into(digests: Digests, other: Digests) -> None:
    """Merge two digests, or two sets of groups; the library refuses one of each."""
    digests.merge(other)  # type: ignore[arg-type]


@dataclass
class Summary:
    """Digests by column. A digest that was stored alone has no column name."""

    columns: dict[str | None, Digests]
    by: tuple[str, ...] = ()  # With several names, each group's key is a tuple.

    @property
    def is_grouped(self) -> bool:
        """Whether each column is divided into groups."""
        return not any(isinstance(digests, td.TDigest) for digests in self.columns.values())

    @property
    def key_names(self) -> tuple[str, ...]:
        """A heading for each key. Groups that a program saved do not name theirs."""
        return (self.by or ("group",)) if self.is_grouped else ()

    def has_keys_for(self, by: tuple[str, ...]) -> bool:
        """Whether every group's key has a part for each of these names."""
        return len(by) < 2 or all(
            isinstance(groups, td.DigestGroups)
            and all(type(key) is tuple and len(key) == len(by) for key in groups)
            for groups in self.columns.values()
        )

    def only_digest(self) -> td.TDigest | None:
        """The digest, if there is one column and no groups."""
        first, *others = self.columns.values()
        return first if isinstance(first, td.TDigest) and not others else None

    def merge(self, other: Summary) -> None:
        """Take in another summary, column by column. Raises ValueError if they do not match."""
        if self.is_grouped != other.is_grouped:
            raise ValueError("one is in groups and the other is not")
        if self.by and other.by:
            if list(map(fold, self.by)) != list(map(fold, other.by)):
                raise ValueError(f"it is grouped by {listed(other.by)}, not by {listed(self.by)}")
        elif not other.has_keys_for(self.by) or not self.has_keys_for(other.by):
            raise ValueError("one is grouped by several keys, and the other is not")
        elif len(other.by) > 1:
            self.by = other.by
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
        has_several_keys = len(self.by) > 1
        index = {
            "version": _SEVERAL_KEYS_VERSION if has_several_keys else _ONE_KEY_VERSION,
            "grouped": self.is_grouped,
            "by": self.by if has_several_keys else next(iter(self.by), None),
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
            if index["version"] not in (_ONE_KEY_VERSION, _SEVERAL_KEYS_VERSION):
                raise ValueError("it was saved by a newer cytdigest; upgrade to read it")
            names, by = index["columns"], index["by"]
            if index["version"] == _ONE_KEY_VERSION:
                by = [] if by is None else [by]
            if not all(isinstance(name, str) for name in (*by, *set(names) - {None})):
                raise zipfile.BadZipFile("a name is not text")
            if not 0 < len(names) == len(set(names)) == len(archive.infolist()) - 1:
                raise zipfile.BadZipFile("its index does not match its members")
            kind = td.DigestGroups if index["grouped"] else td.TDigest
            members = (archive.read(f"{position}.bin") for position in range(len(names)))
            summary = Summary(
                dict(zip(names, map(kind.from_bytes, members), strict=True)), tuple(by)
            )
            if not summary.has_keys_for(summary.by):
                raise zipfile.BadZipFile("its index does not match its keys")
            return summary
    except (zipfile.BadZipFile, KeyError, TypeError, EOFError, RuntimeError) as error:
        raise ValueError(f"it is damaged, or not a saved summary ({error})") from None


def _from_tags(digests: dict[str | None, td.TDigest]) -> Summary:
    """A group for each tag of an HdrHistogram log, if it has any. All have the default settings."""
    if list(digests) == [None]:
        return Summary({None: digests[None]})
    bank, stored = Bank(td.TDigest(), len(digests)), [d.to_bytes() for d in digests.values()]
    decode_bank(bank, memoryview(b"".join(len(x).to_bytes(4, "little") + x for x in stored)))
    return Summary({None: td.DigestGroups._assemble(td.TDigest(), list(digests), bank)}, ("tag",))


def load(path: str, format: str | None) -> Summary:
    """Open what --save wrote, a DigestGroups' bytes, a log, or a digest in any known format."""
    with open_input(path) as source:
        data = source.stream.read()
    try:
        if format in (None, "native"):
            if data.startswith(_ZIP_SIGNATURE):
                return _from_archive(data)
            if data.startswith(td.DigestGroups().to_bytes()[:4]):
                return Summary({None: td.DigestGroups.from_bytes(data)})
        if tags := load_log(data, format):
            return _from_tags(tags)
        return Summary({None: td.formats.loads(data, format)})
    except ValueError as error:
        raise CommandError(f"{source.name}: {error}") from None
