"""The one way in: tells what kind of container holds a column of values or of keys."""

from __future__ import annotations

import enum
import functools
import importlib
import sys
from collections.abc import Callable, Iterable, Mapping
from types import GeneratorType
from typing import Any

import numpy as np

_SCALARS = (int, float, complex, str, bytes, bytearray, np.generic, type(None))
# Classes whose kind is remembered, which halves the cost of a short column. Each is kept alive.
_REMEMBERED_CLASSES = 128


class Kind(enum.Enum):
    """What `recognize` hands back with each kind is what readers may rely on."""

    SCALAR = enum.auto()  # one object, which need not be a number
    NUMPY = enum.auto()  # an ndarray or a masked array, and never a matrix
    ARROW = enum.auto()  # a pyarrow Array or ChunkedArray; a table is a column of structs
    PANDAS = enum.auto()  # an ExtensionArray
    POLARS = enum.auto()  # a Series
    FRAME = enum.auto()  # a pandas or Polars DataFrame
    LAZY = enum.auto()  # it has a shape, and its slices convert to NumPy, as on-disk arrays do
    SEQUENCE = enum.auto()  # a list or tuple
    ITERABLE = enum.auto()


def recognize(source: Any) -> tuple[Kind, Any]:
    """The container's kind, and the container in that kind's form. Large data is not copied."""
    reader = _recognizer_of(type(source))  # type: ignore[arg-type]
    return (reader, source) if isinstance(reader, Kind) else reader(source)


@functools.lru_cache(_REMEMBERED_CLASSES)
def _recognizer_of(cls: type) -> Kind | Callable[[Any], tuple[Kind, Any]]:
    """The kind of every instance of a class, or the function that finds it for one."""
    if issubclass(cls, np.ndarray):
        return Kind.NUMPY if cls is np.ndarray else _recognize_numpy
    if issubclass(cls, list | tuple):
        return Kind.SEQUENCE
    if issubclass(cls, _SCALARS):
        return Kind.SCALAR
    if cls in (range, GeneratorType, map):
        return Kind.ITERABLE
    if issubclass(cls, Mapping):
        raise TypeError("expected a column, not a mapping: pass its values(), or its keys()")
    if _is(cls, "pyarrow", "Array", "ChunkedArray"):
        return Kind.ARROW
    if _is(cls, "pandas", "Series", "Index", "api.extensions.ExtensionArray"):
        return _recognize_pandas
    if _is(cls, "polars", "Series"):
        return _recognize_polars
    if _is(cls, "pandas", "DataFrame") or _is(cls, "polars", "DataFrame"):
        return Kind.FRAME
    if _is(cls, "polars", "LazyFrame", "Expr"):
        raise TypeError(f"a Polars {cls.__name__} holds no data: collect a column first")
    if _is(cls, "xarray", "DataArray", "Variable"):
        return _recognize_xarray
    if _is(cls, "torch", "Tensor"):
        return _recognize_tensor
    if hasattr(cls, "as_py"):
        return lambda scalar: recognize(scalar.as_py())
    return _recognize_protocol


def _is(cls: type, library: str, *classes: str) -> bool:
    """`issubclass`, without importing: a library that is not imported has no classes."""
    module = sys.modules.get(library)
    for path in classes if module else ():
        found: Any = module
        for name in path.split("."):
            found = getattr(found, name, ())
        if issubclass(cls, found):
            return True
    return False


def _recognize_numpy(array: Any) -> tuple[Kind, Any]:
    # A matrix stays two-dimensional however it is indexed, even under a mask.
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    elif getattr(array, "baseclass", None) is np.matrix:
        array = np.ma.array(np.asarray(array), mask=np.asarray(array.mask))
    return Kind.NUMPY, array


def _recognize_polars(series: Any) -> tuple[Kind, Any]:
    if series.dtype == sys.modules["polars"].Object:  # older versions slice these wrongly
        return Kind.NUMPY, np.fromiter(series.to_list(), object, len(series))
    return Kind.POLARS, series


def _recognize_pandas(source: Any) -> tuple[Kind, Any]:
    if isinstance(source.dtype, np.dtype):
        return Kind.NUMPY, np.asarray(source)
    array = getattr(source, "array", source)
    if _is(type(array), "pandas", "arrays.ArrowExtensionArray"):
        return Kind.ARROW, array.__arrow_array__()
    return Kind.PANDAS, array


def _recognize_xarray(array: Any) -> tuple[Kind, Any]:
    # Not through Arrow, where it would add its coordinates as columns.
    if not isinstance(array.dtype, np.dtype):
        return recognize(array.data)  # one of pandas's arrays
    return (Kind.LAZY, array) if array.ndim else (Kind.NUMPY, np.asarray(array))


def _recognize_tensor(tensor: Any) -> tuple[Kind, Any]:
    # Every narrower float, such as bfloat16, is exact in float32.
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.detach().float()
    return Kind.NUMPY, tensor.numpy(force=True)  # without its gradient, and off any other device


def _recognize_protocol(source: Any) -> tuple[Kind, Any]:
    speaks_numpy = hasattr(source, "__array__")
    speaks_arrow = hasattr(source, "__arrow_c_stream__") or hasattr(source, "__arrow_c_array__")
    # A container that has a NumPy type would only have to convert itself for Arrow.
    if speaks_arrow and not (speaks_numpy and isinstance(getattr(source, "dtype", 0), np.dtype)):
        if is_installed("pyarrow"):
            return _recognize_arrow(source)
        if hasattr(source, "to_pylist"):
            return Kind.SEQUENCE, source.to_pylist()
        if not (speaks_numpy or isinstance(source, Iterable)):
            raise TypeError(f"reading a {type(source).__name__} needs pyarrow: install it")
    if speaks_numpy and hasattr(source, "__getitem__") and _is_sliceable(source):
        return Kind.LAZY, source
    if speaks_numpy or any(hasattr(source, f"__array_{x}__") for x in ("interface", "struct")):
        return _recognize_numpy(as_numpy(source))
    if hasattr(source, "__dlpack__"):
        return Kind.NUMPY, _from_dlpack(source)
    try:
        return Kind.NUMPY, np.asarray(memoryview(source))
    except TypeError:
        pass
    if isinstance(source, Iterable):
        return Kind.ITERABLE, source
    if hasattr(source, "__len__") and hasattr(source, "__getitem__"):
        return Kind.SEQUENCE, [source[i] for i in range(len(source))]
    return Kind.SCALAR, source


def _is_sliceable(source: Any) -> bool:
    shape = getattr(source, "shape", ())
    if not all(isinstance(length, int | np.integer) for length in shape):
        raise TypeError("the length of this column is unknown; for Dask, use cytdigest.dask")
    return len(shape) > 0


def is_installed(library: str) -> bool:
    """Whether an optional library can be imported. This imports it."""
    try:
        importlib.import_module(library)
    except ImportError:
        return False
    return True


def _recognize_arrow(source: Any) -> tuple[Kind, Any]:
    import pyarrow as pa

    try:
        if _is(type(source), "duckdb", "DuckDBPyRelation"):
            from cytdigest._inputs.relations import whole_relation

            return Kind.ARROW, whole_relation(source)
        is_stream = hasattr(source, "__arrow_c_stream__")
        return Kind.ARROW, pa.chunked_array(source) if is_stream else pa.array(source)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise TypeError(f"cannot read this {type(source).__name__} as a column: {error}") from error


def _from_dlpack(source: Any) -> Any:
    try:
        return np.from_dlpack(source)
    except (BufferError, RuntimeError) as error:
        raise TypeError(
            f"cannot read this {type(source).__name__} ({error}): copy it to main memory as float64"
        ) from error


def as_numpy(source: Any) -> Any:
    """A container's own conversion to NumPy, with its mask, checked against the shape it claims."""
    # Dask drops the mask when it converts itself.
    array = np.asanyarray(source.compute() if _is(type(source), "dask.array", "Array") else source)
    claimed = getattr(source, "shape", None)
    if claimed is not None:
        check_shape(array, tuple(claimed))
    return array


def lazy_rows(source: Any, start: int, stop: int) -> Any:
    """Some rows of a LAZY container, in NumPy."""
    return as_numpy(getattr(source, "iloc", source)[start:stop])  # by position, not by label


def check_shape(array: Any, expected: tuple[int, ...]) -> None:
    """Refuse what a container gave, unless it is as much as the container holds."""
    if array.shape != expected:
        raise ValueError(f"a column of shape {expected} gave entries of shape {array.shape}")


def refuse_set(source: object, name: str) -> None:
    """Refuse a set where entries are matched by position."""
    if isinstance(source, set | frozenset):
        raise TypeError(f"{name} are matched by position, and a set has no order: pass a list")
