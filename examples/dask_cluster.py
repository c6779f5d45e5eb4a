"""Digest an array and a grouped frame on a local Dask cluster. Needs the `dask` extra."""

from pathlib import Path

import dask.array as da
import dask.dataframe as dd
from distributed import Client

import cytdigest.dask

if __name__ == "__main__":
    values = da.random.default_rng(0).standard_normal(20_000_000, chunks=1_000_000)
    path = Path(__file__).with_name("flights-2013.csv.gz")
    flights = dd.read_csv(path, blocksize=None, assume_missing=True).repartition(npartitions=8)

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        digest = cytdigest.dask.digest(values).compute()
        delays = cytdigest.dask.groups(flights, by="carrier", column="arr_delay").compute()

    print(f"p99.9 of {digest.count:,} normal values: {digest.quantile(0.999):.2f}")
    p99, carrier = max(zip(delays.quantile(0.99), delays, strict=True))
    print(f"worst p99 of {len(delays)} carriers: {carrier}, {p99:.0f} minutes")
