"""Time `cytdigest summarize` on a large CSV, against pyarrow merely streaming the same column.

    python benchmarks/command_line.py [--megabytes 1000] [--repeats 3]

Each contender is a process of its own, timed from start to exit, and they take turns. The file is
made in a temporary folder and deleted afterwards. Runs on Linux and macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

BLOCK_ROWS = 100_000
PEER = "pyarrow, streaming the column"

# Run apart, because a child's peak memory starts from that of its parent.
WRITE = f"""
import sys
import numpy as np, pyarrow as pa, pyarrow.csv as csv

rng, rows, n = np.random.default_rng(0), 0, {BLOCK_ROWS}
regions = pa.array([f"region-{{i}}" for i in range(20)])
with open(sys.argv[1], "wb") as file:
    file.write(b"time,region,status,bytes,latency_ms\\n")
    while file.tell() < float(sys.argv[2]) * 1e6:
        block = {{
            "time": (1_700_000_000 + rows + np.arange(n)).astype("datetime64[s]"),
            "region": regions.take(rng.integers(0, len(regions), n)),
            "status": rng.choice([200, 304, 404, 500], n),
            "bytes": rng.integers(0, 1_000_000, n),
            "latency_ms": rng.lognormal(3, 1, n).round(3),
        }}
        options = csv.WriteOptions(include_header=False, quoting_style="none")
        csv.write_csv(pa.table(block), file, options)
        rows += n
print(rows)
"""

STREAM = """
import sys
import pyarrow.csv as csv

options = csv.ConvertOptions(include_columns=["latency_ms"])
rows = sum(batch.num_rows for batch in csv.open_csv(sys.argv[1], convert_options=options))
print('[{"count": %d}]' % rows)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def write_csv(path, megabytes):
    """Write a request log of about this size, and give its number of rows."""
    return int(subprocess.check_output([sys.executable, "-c", WRITE, path, str(megabytes)]))


def measure(arguments, rows):
    """Run Python with these arguments, and check that it saw every row."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status or sum(result["count"] for result in json.loads(output)) != rows:
        raise SystemExit(f"failed, or miscounted: {arguments}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6)


def compare(path, megabytes, repeats):
    rows = write_csv(path, megabytes)
    summarize = ["-m", "cytdigest", "summarize", path, "--column", "latency_ms", "--json"]
    contenders = {
        PEER: ["-c", STREAM, path],
        "summarize --column": summarize,
        "summarize --column --by": [*summarize, "--by", "region"],
    }
    runs = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, arguments in contenders.items():
            runs[name].append(measure(arguments, rows))

    costs = {}
    for name, results in runs.items():
        seconds, cpu_seconds, peaks = zip(*results, strict=True)
        costs[name] = Cost(min(seconds), min(cpu_seconds), max(peaks))
    print(f"\n{path.stat().st_size / 1e6:,.0f} MB, {rows:,} rows, best of {repeats}")
    print(f"{'':30}{'seconds':>9}{'ratio':>7}{'CPU s':>9}{'ratio':>7}{'peak MB':>9}")
    for name, (seconds, cpu_seconds, peak) in costs.items():
        print(
            f"{name:30}{seconds:9.2f}{seconds / costs[PEER].seconds:7.2f}"
            f"{cpu_seconds:9.2f}{cpu_seconds / costs[PEER].cpu_seconds:7.2f}{peak:9.0f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, default=1000, help="the size of the file")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # The smaller file shows whether memory grows with the size.
        for megabytes in (arguments.megabytes / 10, arguments.megabytes):
            compare(Path(folder, "requests.csv"), megabytes, arguments.repeats)


if __name__ == "__main__":
    main()
