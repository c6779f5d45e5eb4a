import contextlib
import functools
import io
import runpy
import subprocess
import sys
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def output_of(name):
    """In this process, since a new one would spend seconds on its imports."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return output.getvalue().splitlines()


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


def test_dask_cluster(delays, monkeypatch):
    # Its workers are threads here. The tests of Dask have a cluster of processes.
    options = {"protocol": "tcp", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    start = functools.partialmethod(distributed.Client.__init__, processes=False, **options)
    monkeypatch.setattr(distributed.Client, "__init__", start)
    array_line, groups_line = output_of("dask_cluster.py")
    assert array_line == "p99.9 of 20,000,000 normal values: 3.09"
    assert f"of 16 carriers: {delays.quantile(0.99).idxmax()}," in groups_line


def test_quantile_scaler():
    rows = [line.split() for line in output_of("quantile_scaler.py")[2:]]
    assert [row[0] for row in rows] == ["income", "temperature", "wait"]
    figures = np.array([row[1:] for row in rows], float)
    assert figures[:, 1] == pytest.approx(figures[:, 0], rel=0.005)
    assert figures[:, 2:] == pytest.approx(np.full((3, 5), 0.2), abs=0.015)


def test_prometheus_collector():
    command = [sys.executable, EXAMPLES / "prometheus_collector.py"]  # which starts processes
    output = subprocess.check_output(command, text=True, timeout=300)
    (metric,) = text_string_to_metric_families(output)
    assert (metric.type, len(metric.samples)) == ("summary", 10)
    requests = runpy.run_path(EXAMPLES / "prometheus_collector.py")["simulated_requests"]
    batches = [batch for worker in range(3) for batch in requests(worker)]
    endpoints, seconds = map(np.concatenate, zip(*batches, strict=True))
    for sample in metric.samples:
        own = seconds[endpoints == sample.labels["endpoint"]]
        if "quantile" in sample.labels:
            rank = np.mean(own <= sample.value)
            assert rank == pytest.approx(float(sample.labels["quantile"]), abs=0.002)
        else:
            exact = {"request_seconds_count": len(own), "request_seconds_sum": own.sum()}
            assert sample.value == pytest.approx(exact[sample.name], rel=1e-9)
