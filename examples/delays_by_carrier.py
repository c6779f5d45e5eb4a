"""Arrival delays by carrier, streamed from a compressed file. Needs pyarrow."""

from pathlib import Path

from pyarrow import csv

import cytdigest as td

delays = td.DigestGroups()
with csv.open_csv(Path(__file__).with_name("flights-2013.csv.gz")) as batches:
    for batch in batches:
        delays.update(batch["carrier"], batch["arr_delay"])

print("carrier  flights  no data  median    p99  p99 is certainly")
for carrier, digest in sorted(delays.items(), key=lambda item: -item[1].count):
    median, p99 = digest.quantile([0.5, 0.99])
    low, high = digest.quantile_bounds(0.99)
    print(
        f"{carrier:7} {digest.count:8} {digest.missing:8} {median:7.0f} {p99:6.0f}"
        f"  from {low:.0f} to {high:.0f} minutes"
    )
