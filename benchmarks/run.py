"""Runs the benchmarks, prints our aims, and rewrites the figures of the README and docs/."""

from __future__ import annotations

import argparse
import json
import os
import platform
import re
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

os.environ["POLARS_MAX_THREADS"] = "1"  # read once, at import

import accuracy
import aims
import by_key
import effort
import fragile
import illustrations
import memory
import pyarrow as pa
import report
import scaling
import speed
import summary
import tradeoffs
from alternatives import ALTERNATIVES
from libraries import RELEASE, Cytdigest
from page import Pages, figure
from t_digests import T_DIGESTS
from worker import Worker
from workloads import BY_NAME, TIMED, Workload

import cytdigest as td

ROOT = Path(__file__).parents[1]
OTHERS = [*T_DIGESTS, *ALTERNATIVES]


def timed(workloads: list[Workload], release: Worker | None, peers: bool = True) -> list[Any]:
    rows = []
    for workload in workloads:
        rows.append(row := speed.measure(workload, release, peers))
        ns = row["ns"]
        fastest = ", ".join(f"{name} {figure(ns[name])}" for name in sorted(ns, key=ns.get)[:5])
        print(f"  {workload.name}, ns a {row['unit']}: {fastest}", flush=True)
    return rows


def measure_tables() -> Any:
    import tables

    return tables.measure(rows=100_000) if effort.is_quick() else tables.measure()


def measure_keys(python: str | None) -> by_key.Figures:
    """The cases on two threads are left to the one section that needs a second core."""
    cases = [case for case, _ in by_key.cases() if not case.startswith(by_key.TWO_THREADS)]
    return dict(by_key.timed_cases(cases, python))


def sections(release: Worker | None, python: str | None) -> dict[str, Callable[[], Any]]:
    return {
        **{name: partial(timed, workloads, release) for name, workloads in TIMED.items()},
        "scaling": scaling.measure,
        "threads": scaling.two_threads,
        "sweeps": scaling.sweeps,
        "tables": measure_tables,
        "keys": partial(measure_keys, python),
        "accuracy": accuracy.measure,
        "peers": accuracy.peers,
        "fragile": fragile.measure,
        "tradeoffs": tradeoffs.measure,
        "memory": partial(memory.measure, OTHERS, python),
        "illustrations": illustrations.measure,
    }


def describe_setup() -> dict[str, Any]:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text() if cpu_info.exists() else "")
    cpu = model[1] if model else platform.processor()
    return {
        "machine": {"CPU": cpu, "kernel set": td.backend(), "Python": platform.python_version()},
        "libraries": [
            [
                kind.name,
                f"{kind.package} {td.__version__ if kind is Cytdigest else version(kind.package)}",
                f"{kind.setting} = {kind.size}" if kind.setting else "",
            ]
            for kind in [Cytdigest, *OTHERS]
        ],
    }


def parse() -> argparse.Namespace:
    names = list(sections(None, None))
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"of {', '.join(names)}; by default all")
    add("--release", metavar="PYTHON", help="an interpreter that has the last release installed")
    add("--only", metavar="PATTERN", help="print the matching workloads' times, and write nothing")
    add("--no-peers", action="store_true", help="with --only: time no other library")
    add("--cpu-time", action="store_true", help="with --only: count CPU time, for a busy machine")
    add("--quick", action="store_true", help="try the harness on tiny data, in build/quick/")
    add("--report", action="store_true", help="measure nothing: report the saved results")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(names):
        parser.error(f"there is no section {unknown.pop()!r}")
    if (arguments.no_peers or arguments.cpu_time) and not arguments.only:
        parser.error("--no-peers and --cpu-time go with --only")
    if arguments.release and not shutil.which(arguments.release):
        parser.error(f"--release takes a Python interpreter, and {arguments.release} is not one")
    if arguments.only:
        try:
            pattern = re.compile(arguments.only, re.I)
        except re.error as error:
            parser.error(f"--only takes a regular expression: {error}")
        chosen = [w for name in arguments.sections or TIMED for w in TIMED.get(name, [])]
        arguments.only = [workload for workload in chosen if pattern.search(workload.name)]
        if not arguments.only:
            parser.error("no workload matches. They are:\n  " + "\n  ".join(BY_NAME))
    arguments.sections = arguments.sections or names
    return arguments


def measure(jobs: dict[str, Callable[[], Any]], saved: Path) -> None:
    """Each section has a file of its own, so that an interrupted run loses only that one."""
    saved.mkdir(parents=True, exist_ok=True)
    for name, job in {"setup": describe_setup, **jobs}.items():
        print(f"Measuring {name}", flush=True)
        start = time.perf_counter()
        (saved / f"{name}.json").write_text(json.dumps(job(), indent=1), "utf-8")
        print(f"  took {time.perf_counter() - start:.0f} s", flush=True)


def load(saved: Path) -> dict[str, Any]:
    paths = {name: saved / f"{name}.json" for name in report.WRITERS}
    return {k: json.loads(path.read_text("utf-8")) for k, path in paths.items() if path.exists()}


def publish(results: dict[str, Any], root: Path) -> None:
    pages = Pages(ROOT, root)
    for name, found in results.items():
        report.WRITERS[name](pages, found)
    if lacking := summary.NEEDS - set(results):
        print(f"The summary stays as it was, for want of results for {', '.join(sorted(lacking))}")
    else:
        summary.write(pages, results)
    pages.save()


def main() -> None:
    arguments = parse()
    pa.set_cpu_count(1)
    for variable, is_set in [
        (effort.QUICK, arguments.quick),
        (effort.CPU_TIME, arguments.cpu_time),
    ]:
        if is_set:
            os.environ[variable] = "1"
    root = ROOT / "build/quick" if effort.is_quick() else ROOT
    saved = (root if effort.is_quick() else ROOT / "build") / "benchmarks"
    with ExitStack() as stack:
        release = None
        if arguments.release:
            release = stack.enter_context(Worker(RELEASE, arguments.release))
            if release.location == td.__file__:
                raise SystemExit(f"{arguments.release} has this cytdigest, not another one.")
        if arguments.only:
            rows = timed(arguments.only, release, peers=not arguments.no_peers)
            print(*aims.speeds(rows), sep="\n")
            return
        if not arguments.report:
            jobs = sections(release, arguments.release)
            measure({name: jobs[name] for name in arguments.sections}, saved)
    if not (results := load(saved)):
        raise SystemExit(f"There are no results in {saved} to report.")
    publish(results, root)
    aims.show({name: results[name] for name in arguments.sections if name in results})


if __name__ == "__main__":
    main()
