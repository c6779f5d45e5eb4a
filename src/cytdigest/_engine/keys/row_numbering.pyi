from typing import final

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.keys.byte_column import ByteColumn

def paired(left: NDArray[np.int32], right: NDArray[np.int32]) -> NDArray[np.uint64]: ...

@final
class RowNumbering:
    def __len__(self) -> int: ...
    @property
    def hashed(self) -> int: ...
    def number(self, column: ByteColumn) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
