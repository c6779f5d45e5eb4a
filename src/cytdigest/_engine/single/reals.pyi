from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

PICK_A_UNIT: str

def read_containers_with(function: Callable[[Any], NDArray[np.float64]]) -> None: ...
def real_number(value: object) -> float: ...
def read_reals(iterator: Iterator[object], out: NDArray[np.float64]) -> int: ...
def real_array(values: object) -> NDArray[np.float64]: ...

__pyx_capi__: dict[str, object]
