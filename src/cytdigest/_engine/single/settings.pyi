import numpy as np
from numpy.typing import NDArray

def compression_holding(centroids: float, n: float, scale: str) -> int: ...
def evaluate(
    function: str,
    x: NDArray[np.float64],
    n: NDArray[np.float64],
    compression: NDArray[np.float64],
    scale: str,
    out: NDArray[np.float64],
) -> None: ...

__pyx_capi__: dict[str, object]
SCALE_NAMES: tuple[str, ...]
MIN_COMPRESSION: int
MAX_COMPRESSION: int
DEFAULT_COMPRESSION: int
