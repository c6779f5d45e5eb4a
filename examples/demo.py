"""Quantiles of the arrival delays of New York's flights in 2013, beside the exact ones."""

import csv
import gzip
from pathlib import Path

import numpy as np

import cytdigest as td

with gzip.open(Path(__file__).with_name("flights-2013.csv.gz"), "rt", newline="") as file:
    delays = np.array([float(row["arr_delay"] or "nan") for row in csv.DictReader(file)])

digest = td.TDigest.from_values(delays)

print(f"Arrival delay in minutes: {digest.count:,} flights, and {digest.missing:,} without one")
print(f"{'q':>7}{'estimate':>10}{'exact':>8}  certain to be in")
for q in (0.001, 0.01, 0.5, 0.9, 0.99, 0.999):
    low, high = digest.quantile_bounds(q)
    print(f"{q:>7}{digest.quantile(q):>10g}{np.nanquantile(delays, q):>8g}  {low:g} to {high:g}")
print(
    f"{len(digest.centroids())} centroids in {len(digest.to_bytes()):,} bytes; "
    f"the paper's bound is {td.bounds.max_centroids(digest.count)} centroids"
)
