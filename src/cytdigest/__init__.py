"""A fast t-digest whose quantiles come with guaranteed bounds.

>>> digest = td.TDigest.from_values(range(101))
>>> digest.quantile(0.99), digest.quantile_bounds(0.99)
(99.0, (99.0, 99.0))
"""

from typing import TYPE_CHECKING, Any

from _cytdigest.kernels import backend
from cytdigest._digest import TDigest, merge_all

if TYPE_CHECKING:
    from cytdigest import bounds, formats, scales
    from cytdigest._groups import DigestGroups

__version__ = "0.1.0"

# Loaded on first use, to keep the import quick: each name, and the module that has it.
_LAZY = {
    "DigestGroups": "_groups",
    "bounds": "bounds",
    "formats": "formats",
    "plot": "plot",
    "scales": "scales",
}

__all__ = ["DigestGroups", "TDigest", "backend", "bounds", "formats", "merge_all", "scales"]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'cytdigest' has no attribute {name!r}")
    from importlib import import_module

    module = import_module(f"cytdigest.{_LAZY[name]}")
    globals()[name] = module if name == _LAZY[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
