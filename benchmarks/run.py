"""Runs the benchmarks, and rewrites their tables and pictures in docs/."""

from __future__ import annotations

import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import accuracy
import memory
import report
import speed
from libraries import LIBRARIES
from streams import SHAPES
from workloads import CLIFFS, MAIN, Workload

import cytdigest as td


def timed(workloads: list[Workload]) -> list[dict[str, Any]]:
    results = []
    for workload in workloads:
        results.append(row := speed.measure(workload))
        print(f"{workload.name:40}{row['ratio']:6.2f}x {row['fastest']}", flush=True)
    return results


SECTIONS = {
    "speed": lambda: {"main": timed(MAIN)},
    "cliffs": lambda: {"cliffs": timed(CLIFFS)},
    "scaling": lambda: {
        "backends": speed.by_backend(),
        "length": speed.by_length(),
        "compression": speed.by_compression(),
        "threads": speed.two_threads(),
    },
    "accuracy": lambda: {
        "shapes": [accuracy.measure(shape) for shape in SHAPES],
        "against_q": accuracy.against_q(),
        "against_bytes": accuracy.against_bytes(),
    },
    "memory": lambda: {"bytes": memory.measure()},
}


def describe_setup() -> None:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text() if cpu_info.exists() else "")
    cpu = model[1] if model else platform.processor()
    report.put_table(
        "machine",
        ["CPU", "kernel set", "Python"],
        [[cpu, td.backend(), platform.python_version()]],
    )
    larger = {library.name: library.size for library in accuracy.PEERS}
    report.put_table(
        "libraries",
        ["library", "version", "setting", "for speed and memory", "for accuracy"],
        (
            [k.name, version(k.package), k.setting, k.size or "", larger.get(k.name, k.size) or ""]
            for k in LIBRARIES
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    sections = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    describe_setup()
    for section in sections:
        print(f"Measuring {section}", flush=True)
        getattr(report, section)(SECTIONS[section]())
    print(f"Wrote {report.DOCS / 'benchmarks.md'}")
