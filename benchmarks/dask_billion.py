"""Percentiles of a billion values on a Dask cluster: cytdigest beside Dask's own use of crick.

The values are lognormal, made chunk by chunk from a fixed seed and never all held. Each method
gets a new cluster, so that its peak memory is its own. Errors are exact: a further pass counts
the values at or below each estimate. Needs the `bench` extra, and Linux or macOS.
"""

import argparse
import resource
import sys
import time

import dask.array as da
import numpy as np
from distributed import Client

import cytdigest.dask

PERCENTILES = np.array([0.01, 1, 25, 50, 75, 99, 99.9, 99.99])


def making_alone(values):
    values.sum().compute()


def with_cytdigest(values):
    return cytdigest.dask.digest(values).compute().percentile(PERCENTILES)


def with_crick(values):
    return da.percentile(values, PERCENTILES, internal_method="tdigest").compute()


def usage():
    """This process's CPU seconds and peak bytes."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time(), peak * (1 if sys.platform == "darwin" else 1024)


def cluster(workers):
    return Client(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address=None,
    )


def measure(method, values, workers):
    with cluster(workers) as client:
        method(da.ones(100 * workers, chunks=10))  # imports are not timed
        before, start = client.run(usage), time.perf_counter()
        estimates = method(values)
        seconds, after = time.perf_counter() - start, client.run(usage)
    cpu = sum(after[worker][0] - before[worker][0] for worker in after)
    return estimates, seconds, cpu, max(peak for _, peak in after.values())


def counts_up_to(chunk, estimates):
    return np.array([[np.count_nonzero(chunk <= estimate) for estimate in estimates]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1e9, help="values in all (default 1e9)")
    parser.add_argument("--chunk", type=float, default=4e6, help="values a chunk (default 4e6)")
    parser.add_argument("--workers", type=int, default=2, help="processes (default 2)")
    options = parser.parse_args()
    size = int(options.size)
    values = da.random.default_rng(0).lognormal(size=size, chunks=int(options.chunk))

    print(f"{size:,} values, {values.nbytes / 1e9:g} GB, on {options.workers} workers")
    print(f"{'':14}{'seconds':>9}{'CPU seconds':>13}{'peak MB a worker':>18}")
    estimates = {}
    methods = {"making alone": making_alone, "cytdigest": with_cytdigest, "crick": with_crick}
    for name, method in methods.items():
        answers, seconds, cpu, peak = measure(method, values, options.workers)
        print(f"{name:14}{seconds:9.1f}{cpu:13.1f}{peak / 1e6:18.0f}", flush=True)
        if answers is not None:
            estimates[name] = answers

    points = np.concatenate(list(estimates.values()))
    with cluster(options.workers):
        counts = values.map_blocks(
            counts_up_to, points, new_axis=1, chunks=(1, len(points)), meta=np.empty((0, 0), int)
        )
        shares = counts.sum(axis=0).compute().reshape(len(estimates), -1) / size
    print("\nerror in rank, parts per million")
    print(f"{'percentile':14}" + "".join(f"{p:9g}" for p in PERCENTILES))
    for name, errors in zip(estimates, 1e6 * np.abs(shares - PERCENTILES / 100), strict=True):
        print(f"{name:14}" + "".join(f"{error:9.2f}" for error in errors))


if __name__ == "__main__":
    main()
