import numpy as np
from numpy.typing import NDArray

def bucket_table(
    buckets: NDArray[np.float64],
    *,
    step: float,
    are_counts: bool,
    has_min: bool,
    has_max: bool,
    mean: float,
) -> tuple[NDArray[np.float64], float, float]: ...
