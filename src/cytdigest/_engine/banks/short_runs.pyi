import numpy as np
from numpy.typing import NDArray

def exact_quantiles(
    runs: NDArray[np.float64], levels: NDArray[np.float64], method: str, refuses_missing: bool
) -> NDArray[np.float64] | None: ...
