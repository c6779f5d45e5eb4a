import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def output_of(name):
    command = [sys.executable, EXAMPLES / name]
    return subprocess.check_output(command, text=True, timeout=300).splitlines()


@pytest.fixture(scope="module")
def delays():
    return pd.read_csv(EXAMPLES / "flights-2013.csv.gz").groupby("carrier")["arr_delay"]


def test_delays_by_carrier(delays):
    rows = {row[0]: row for row in map(str.split, output_of("delays_by_carrier.py")[1:])}
    assert {carrier: int(row[1]) for carrier, row in rows.items()} == delays.count().to_dict()
    for carrier, p99 in delays.quantile(0.99).items():
        assert int(rows[carrier][6]) - 0.5 <= p99 <= int(rows[carrier][8]) + 0.5


def test_latency_window():
    alerts = [int(line.split()[0]) for line in output_of("latency_window.py") if "ALERT" in line]
    assert alerts == list(range(8, 15))


def test_dask_cluster(delays):
    array_line, groups_line = output_of("dask_cluster.py")
    assert array_line == "p99.9 of 20,000,000 normal values: 3.09"
    assert f"of 16 carriers: {delays.quantile(0.99).idxmax()}," in groups_line
