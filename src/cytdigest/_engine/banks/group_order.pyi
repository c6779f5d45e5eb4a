from typing import final

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.banks.bank import Bank

@final
class GroupOrder:
    def __new__(cls, codes: NDArray[np.int32], groups: int) -> GroupOrder: ...
    def __len__(self) -> int: ...
    def place(self, first: int, numbers: NDArray[np.float64], out: NDArray[np.float64]) -> None: ...
    def write(
        self, bank: Bank, values: NDArray[np.float64], weights: NDArray[np.float64] | None
    ) -> None: ...
