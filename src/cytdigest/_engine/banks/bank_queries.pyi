from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.banks.bank import Bank

def answers(bank: Bank, name: str, arguments: NDArray[np.float64]) -> NDArray[np.float64]: ...
def quantiles_with_bounds(
    bank: Bank, method: str, levels: NDArray[np.float64]
) -> list[NDArray[np.float64]]: ...
def answers_each(
    bank: Bank, name: str, first: int, count: int, arguments: NDArray[np.float64]
) -> NDArray[np.float64]: ...
def statistics(bank: Bank) -> dict[str, NDArray[Any]]: ...
