from typing import final

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.single.numbers import Numbers

@final
class GroupOrder:
    def __new__(cls, codes: NDArray[np.int32], groups: int, shares: int = 1) -> GroupOrder: ...
    @property
    def edges(self) -> NDArray[np.int32]: ...
    def place(self, pieces: list[Numbers], out: NDArray[np.float64], share: int = 0) -> None: ...
