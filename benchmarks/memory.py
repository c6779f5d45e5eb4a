"""Resident bytes for each of many live sketches. Each count has a process of its own (Linux)."""

from __future__ import annotations

import mmap
import subprocess
import sys
from pathlib import Path

from libraries import LIBRARIES
from workloads import draw

SKETCHES = {library.name: library for library in LIBRARIES if library.update}


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE


def bytes_each(name: str, n: int) -> float:
    """Sketches that took n values, a hundred at a time, and then answered a query."""
    library, values = SKETCHES[name](), draw(n)
    batches = [values[i : i + 100] for i in range(0, n, 100)]

    def make() -> object:
        sketch = library.new()
        for batch in batches:
            getattr(sketch, library.update)(batch)
        if n:
            getattr(sketch, library.quantile)(0.99)
        return sketch

    held = [make()]
    before = resident()
    held += [make() for _ in range(500 if n > 100 else 20_000)]
    return (resident() - before) / (len(held) - 1)


def measure() -> dict[str, dict[int, float]]:
    return {
        name: {
            n: float(subprocess.check_output([sys.executable, __file__, name, str(n)]))
            for n in (0, 10, 20_000)
        }
        for name in SKETCHES
    }


if __name__ == "__main__":
    print(bytes_each(sys.argv[1], int(sys.argv[2])))
