from typing import Any, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from cytdigest._engine.banks.bank import Bank

@final
class Question:
    def __new__(
        cls, method: str | None, *, estimates: bool = True, bounds: bool = False
    ) -> Self: ...
    @property
    def parts(self) -> int: ...

def count_exact_lists(bank: Bank) -> int: ...
def answers(
    bank: Bank, question: Question, arguments: NDArray[np.float64]
) -> NDArray[np.float64]: ...
def own_answers(
    bank: Bank, question: Question, first: int, arguments: NDArray[np.float64]
) -> NDArray[np.float64]: ...
def statistics(bank: Bank) -> dict[str, NDArray[Any]]: ...
