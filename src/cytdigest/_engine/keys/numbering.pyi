from typing import Any

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.keys.byte_column import ByteColumn
from cytdigest._engine.keys.object_keys import number_objects as number_objects
from cytdigest._engine.keys.object_keys import plain_key as plain_key

def number_words(
    keys: NDArray[Any], missing: NDArray[np.bool_] | None = None
) -> tuple[NDArray[np.int32], NDArray[np.int32], int]: ...
def strings_at(column: ByteColumn, rows: NDArray[np.int32], as_text: bool) -> list[Any]: ...
def number_array(
    keys: NDArray[Any], missing: NDArray[np.bool_] | None = None
) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
