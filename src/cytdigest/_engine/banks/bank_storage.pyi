from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.keys.byte_column import ByteColumn

def load_digests(bank: Bank, column: ByteColumn, describe: Callable[[int], str]) -> None: ...
def merge_digests(
    bank: Bank, column: ByteColumn, members: NDArray[np.int32], describe: Callable[[int], str]
) -> None: ...
def store_digests(
    bank: Bank, start: int, enough_bytes: int
) -> tuple[NDArray[np.int64], bytearray]: ...
def encode_bank(bank: Bank, out: bytearray, full: bool) -> None: ...
def decode_bank(bank: Bank, data: memoryview) -> None: ...
