from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

def plain_key(key: object) -> Any: ...
def number_objects(
    keys: Collection[Any], numbers: dict[Any, int], distinct: list[Any]
) -> NDArray[np.int32]: ...
