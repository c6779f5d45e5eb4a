from typing import final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from cytdigest._engine.single.digest import Digest

MAX_DIGESTS: int

@final
class Bank:
    def __new__(cls, settings: Digest, size: int) -> Self: ...
    def __len__(self) -> int: ...
    def copy_into(self, digest: Digest, member: int) -> None: ...
    def take(self, members: NDArray[np.int32]) -> Bank: ...
    def held_bytes(self) -> int: ...
