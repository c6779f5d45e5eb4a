"""A fast t-digest whose quantiles come with guaranteed bounds.

>>> digest = td.TDigest.from_values(range(101))
>>> digest.quantile(0.99), digest.quantile_bounds(0.99)
(99.0, (99.0, 99.0))
"""

from typing import TYPE_CHECKING, Any

from cytdigest._digest import TDigest, merge_all
from cytdigest._engine.kernels.chosen import backend

if TYPE_CHECKING:
    from cytdigest import bounds, formats, scales
    from cytdigest import tables as tables
    from cytdigest._collections.array import DigestArray, quantile
    from cytdigest._collections.groups import DigestGroups
    from cytdigest._collections.window import SlidingWindow
    from cytdigest._distances import ks_distance, wasserstein_distance

__version__ = "0.2.0"

# Loaded on first use, to keep the import quick: each name, and the module that has it.
_LAZY = {
    "DigestArray": "_collections.array",
    "DigestGroups": "_collections.groups",
    "SlidingWindow": "_collections.window",
    "bounds": "bounds",
    "dask": "dask",
    "formats": "formats",
    "ks_distance": "_distances",
    "plot": "plot",
    "quantile": "_collections.array",
    "scales": "scales",
    "tables": "tables",
    "wasserstein_distance": "_distances",
}

__all__ = [
    "DigestArray",
    "DigestGroups",
    "SlidingWindow",
    "TDigest",
    "backend",
    "bounds",
    "formats",
    "ks_distance",
    "merge_all",
    "quantile",
    "scales",
    "wasserstein_distance",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'cytdigest' has no attribute {name!r}")
    from importlib import import_module

    module = import_module(f"cytdigest.{_LAZY[name]}")
    globals()[name] = module if name == _LAZY[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    # Without the modules that need an extra, or help() would fail where that is not installed.
    return sorted({*globals(), *__all__})
