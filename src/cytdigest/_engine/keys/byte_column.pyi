from typing import Any, final

import numpy as np
from numpy.typing import NDArray

@final
class ByteColumn:
    def __new__(
        cls, layout: int | str, buffers: list[Any], count: int, first: int = 0
    ) -> ByteColumn: ...
    def take(
        self, chosen: NDArray[np.int32]
    ) -> tuple[NDArray[np.uint8], NDArray[np.int64], bytearray]: ...
    def strings(self, chosen: NDArray[np.int32], *, as_text: bool) -> list[Any]: ...
