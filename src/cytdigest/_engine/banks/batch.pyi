from collections.abc import Callable
from typing import final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

@final
class Batch:
    def __new__(
        cls,
        values: NDArray[np.float64],
        weights: NDArray[np.float64] | None,
        slots: NDArray[np.int32],
        codes: NDArray[np.int32] | None,
        locate: Callable[[int], object],
    ) -> Self: ...
    def __len__(self) -> int: ...
    @property
    def reach(self) -> int: ...
