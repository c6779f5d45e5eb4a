from collections.abc import Callable
from typing import final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.single.locking import Turn
from cytdigest._engine.single.numbers import Numbers

@final
class BankDraft:
    def __new__(cls, base: Bank, reading: Turn | None = None) -> Self: ...
    def __len__(self) -> int: ...
    def extend(self, size: int) -> None: ...
    def writers(
        self,
        values: Numbers,
        weights: Numbers | None,
        members: NDArray[np.int32],
        edges: NDArray[np.int32],
        cuts: list[int] | None = None,
    ) -> list[Callable[[], None]]: ...
    def merge(self, other: Bank, members: NDArray[np.int32]) -> None: ...
    def refuse(
        self, values: Numbers, weights: Numbers | None, locate: Callable[[int], object]
    ) -> None: ...
    def commit(self) -> Bank: ...
