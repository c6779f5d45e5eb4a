"""Fast paths that choose other cuts than the general sweep, each beside the sweep on the same data.

Those that give the very same bits are compared in tests/kernels.
"""

import numpy as np
import pytest
from oracle import Exact, assert_bounds_hold, assert_within_size_bounds
from streams import SHAPES, body_and_tail

import cytdigest as td


def assert_as_good(fast, plain, values):
    assert_bounds_hold(fast, Exact(values))
    assert_within_size_bounds(fast)
    for digest in (fast, plain):
        centroids = digest.centroids()
        error = centroids["mean"] @ centroids["weight"] - values.sum()
        assert abs(error) <= 1e-4 * np.abs(values).sum()
    body, tail = np.array([body_and_tail(np.sort(values), d.quantile) for d in (fast, plain)]).T
    assert body[0] <= 1.5 * body[1] + 20 and tail[0] <= 1.5 * tail[1] + 0.1


@pytest.mark.parametrize("shape", SHAPES)
def test_placing(rng, shape):
    values, sorted_in = SHAPES[shape](rng, 300_000), td.TDigest()
    for part in np.array_split(values, 10):
        sorted_in.update(np.sort(part))  # a sorted block is never placed
    assert_as_good(td.TDigest.from_values(values), sorted_in, values)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_pouring(rng, shape, stored):
    values = SHAPES[shape](rng, 256 * 1200)
    parts = [td.TDigest.from_values(part) for part in np.split(values, 256)]
    level = parts = [td.TDigest.from_bytes(d.to_bytes()) for d in parts] if stored else parts
    poured = td.merge_all(parts)
    if shape in ("late narrow spike", "random walk"):  # parts unlike each other suit a tree better
        assert_bounds_hold(poured, Exact(values))
        return
    while len(level) > 1:  # a merge that doubles the weight is never poured
        level = [a + b for a, b in zip(level[::2], level[1::2], strict=True)]
    assert_as_good(poured, level[0], values)


@pytest.mark.parametrize("shape", SHAPES)
def test_patching(rng, shape):
    values = SHAPES[shape](rng, 100_029)
    patched = td.TDigest.from_values(values[:100_000])
    patched.update(values[100_000:])
    flushed = patched.copy()
    flushed.decay(1)
    assert_as_good(patched, flushed, values)
