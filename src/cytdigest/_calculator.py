"""What `scales` and `bounds` share: checked arguments, and the engine's scale functions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cytdigest._engine.single import settings
from cytdigest._engine.single.reals import real_array
from cytdigest._inputs.values import Floats

_LARGEST = float(np.finfo(np.float64).max)
# The share by which a figure may pass a limit through rounding alone, and still count as within it.
ROUNDING = 1e-12


def within(values: ArrayLike, name: str, low: float, high: float = _LARGEST) -> Floats:
    """An argument as an array, all of which must lie from `low` to `high`."""
    array = real_array(values)
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        allowed = (
            f"finite and at least {low:g}" if high == _LARGEST else f"from {low:g} to {high:g}"
        )
        raise ValueError(f"{name} must be {allowed}, not {array[outside][0]}")
    return array


def positive(values: ArrayLike, name: str) -> Floats:
    """An argument as an array, all of which must be finite and above 0."""
    array = within(values, name, 0)
    if not array.all():
        raise ValueError(f"{name} must be positive")
    return array


def evaluate(
    function: str, x: ArrayLike, n: ArrayLike, compression: ArrayLike, scale: str
) -> Floats:
    """The engine's function of this name, such as "k" or "slope", over broadcast arguments."""
    arguments = np.broadcast_arrays(
        real_array(x),
        real_array(n),
        within(compression, "compression", settings.MIN_COMPRESSION, settings.MAX_COMPRESSION),
    )
    flat_x, flat_n, flat_compression = (array.flatten() for array in arguments)
    out = np.empty(arguments[0].shape)
    settings.evaluate(function, flat_x, flat_n, flat_compression, scale, out.reshape(-1))
    return out


def unwrapped(result: NDArray[Any]) -> Any:
    """A Python number for scalar arguments, and the array otherwise."""
    return result if result.ndim else result.item()
