"""Seeded random trials of what must hold for any values, weights, settings, order and merges."""

from fractions import Fraction

import numpy as np
import pytest
from oracle import (
    ALL_METHODS,
    LEVELS,
    ORDERS,
    SCALES,
    TRIALS,
    VALUES,
    WEIGHTS,
    Exact,
    as_column,
    assert_bounds_hold,
    assert_well_formed,
    assert_within_size_bounds,
    feed,
    log_uniform,
    numpy_quantile,
    pick,
)

import cytdigest as td

SEEDS = range(TRIALS)


def random_digest(rng):
    return td.TDigest(log_uniform(rng, 10, 2000), pick(rng, SCALES))


def random_stream(rng, most, kind=None, weighting=None):
    n = log_uniform(rng, 3, most)
    values = pick(rng, ORDERS)((kind or pick(rng, VALUES))(rng, n))
    weights = (weighting or pick(rng, WEIGHTS))(rng, n)
    if weights is not None and not weights.any():
        weights[0] = 1
    return values, weights


def assert_all(digest, exact):
    assert_well_formed(digest)
    assert_within_size_bounds(digest)
    assert_bounds_hold(digest, exact)
    assert digest.count == len(exact.values)
    assert digest.total_weight == pytest.approx(exact.total / exact.unit, rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_stream(seed):
    rng = np.random.default_rng(seed)
    values, _ = random_stream(rng, 300_000)
    digest = feed(rng, random_digest(rng), values)
    assert_all(digest, Exact(values))
    assert digest.centroids()["weight"].sum() == len(values)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_weighted_stream(seed):
    rng = np.random.default_rng(seed)
    values, weights = random_stream(rng, 30_000)
    assert_all(feed(rng, random_digest(rng), values, weights), Exact(values, weights))


@pytest.mark.parametrize("seed", SEEDS)
def test_any_type_stride_and_missing_values(seed):
    rng = np.random.default_rng(seed)
    values, weights = random_stream(rng, 60_000)
    column, floats = as_column(rng, values)
    digest = random_digest(rng)
    plain, weights = digest.copy(), None if seed % 3 else weights
    size = log_uniform(rng, 1 + len(floats) // 30, 2 * len(floats))
    for start in range(0, len(floats), size):
        rows = slice(start, start + size)
        digest.update(column[rows], None if weights is None else weights[rows])
        plain.update(floats[rows], None if weights is None else weights[rows])
    assert digest.to_bytes(full=True) == plain.to_bytes(full=True)
    present, counted = ~np.isnan(floats), True if weights is None else weights > 0
    assert digest.missing == np.sum(~present & counted)
    if np.any(present & counted):
        assert_all(digest, Exact(floats[present], None if weights is None else weights[present]))


@pytest.mark.parametrize("seed", [*SEEDS, 2024, 2032, 2242])  # the last split light centroids
def test_merge_trees_with_storage_and_decay(seed):
    rng = np.random.default_rng(seed)
    kind = pick(rng, VALUES) if rng.random() < 0.7 else None
    weighting = pick(rng, WEIGHTS) if rng.random() < 0.5 else WEIGHTS["none"]
    model, decays = random_digest(rng), rng.random() < 0.3
    parts = []
    for _ in range(rng.integers(2, 12)):
        values, weights = random_stream(rng, 8000, kind, weighting)
        digest = feed(rng, model.copy() if seed % 2 else random_digest(rng), values, weights)
        parts.append((digest, values, [1] * len(values) if weights is None else weights.tolist()))
    while len(parts) > 1:
        chosen = [
            parts.pop(rng.integers(len(parts))) for _ in range(rng.integers(2, len(parts) + 1))
        ]
        digests = [
            td.TDigest.from_bytes(d.to_bytes()) if rng.random() < 0.5 else d for d, *_ in chosen
        ]
        digest, weights = td.merge_all(digests), [w for *_, part in chosen for w in part]
        if decays:
            factor = pick(rng, [0.5, 0.9, 3.0, 1e-3])
            digest.decay(factor)
            weights = [Fraction(w) * Fraction(factor) for w in weights]
        parts.append((digest, np.concatenate([values for _, values, _ in chosen]), weights))
    digest, values, weights = parts[0]
    assert_all(digest, Exact(values, weights))


@pytest.mark.parametrize("seed", SEEDS)
def test_few_distinct_values_give_numpys_answers(seed):
    rng = np.random.default_rng(seed)
    digest = random_digest(rng)
    kind = pick(rng, [kind for name, kind in VALUES.items() if name != "huge"])
    distinct = kind(rng, pick(rng, [1, 2, 3, 5, int(digest.compression // 2)]))
    values = pick(rng, ORDERS)(rng.choice(distinct, log_uniform(rng, 1, 50_000)))
    parts = np.array_split(values, rng.integers(1, 5))
    digest.merge(*[feed(rng, digest.copy(), part) for part in parts])
    values.sort()
    for method in ALL_METHODS:
        expected = numpy_quantile(values, LEVELS, method)
        assert np.array_equal(digest.quantile(LEVELS, method), expected)
        assert np.array_equal(digest.quantile_bounds(LEVELS, method), [expected, expected])
    shares = np.searchsorted(np.sort(values), distinct, "right") / len(values)
    assert np.array_equal(digest.cdf(distinct), shares)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_bounds_hold_for_each_of_numpys_methods(seed):
    rng = np.random.default_rng(seed)
    kind = pick(rng, [kind for name, kind in VALUES.items() if name != "huge"])
    values, counts = kind(rng, log_uniform(rng, 100, 5000)), None
    if seed % 2:
        counts = rng.integers(1, 4, len(values))
    digest = feed(rng, td.TDigest(log_uniform(rng, 10, 100), pick(rng, SCALES)), values, counts)
    values = np.sort(np.repeat(values, 1 if counts is None else counts))
    for method in ALL_METHODS:
        low, high = digest.quantile_bounds(LEVELS, method)
        answers = digest.quantile(LEVELS, method)
        for inside in (numpy_quantile(values, LEVELS, method), answers):
            assert (low <= inside).all() and (inside <= high).all(), method
        assert (answers[:-1] <= answers[1:]).all(), method


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_queries_change_nothing(seed):
    values, weights = random_stream(np.random.default_rng(seed), 3000)

    class Watched(td.TDigest):
        def add(self, value, weight=1.0):
            super().add(value, weight)
            self.cdf(value)

        def update(self, values, weights=None):
            super().update(values, weights)
            self.median(), self.mean, self.to_bytes()

    quiet, watched = (
        feed(np.random.default_rng(seed), kind(10 + 5 * seed % 200), values, weights)
        for kind in (td.TDigest, Watched)
    )
    assert watched.to_bytes() == quiet.to_bytes()
    assert watched.to_bytes(full=True) == quiet.to_bytes(full=True)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_every_step_of_a_stream_read_as_it_grows(seed):
    rng = np.random.default_rng(seed)
    values = pick(rng, ORDERS)(pick(rng, VALUES)(rng, log_uniform(rng, 100, 30_000)))
    digest = random_digest(rng)
    digest.update(values[:-70])
    for size in range(len(values) - 69, len(values) + 1):
        digest.add(values[size - 1])
        assert_within_size_bounds(digest)
        if size % 9 == 0:
            assert_all(digest, Exact(values[:size]))


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_rescaling_keeps_the_bounds(seed):
    rng = np.random.default_rng(seed)
    kind = pick(rng, [kind for name, kind in VALUES.items() if name not in ("huge", "decades")])
    values, weights = random_stream(rng, 20_000, kind)
    digest = feed(rng, random_digest(rng), values, weights)
    factor, offset = pick(rng, [1e-3, -1, 2, -0.37, 1e6]), pick(rng, [0, 32, -0.1, 1e12])
    digest.rescale(factor, offset)
    exact = Exact(values * factor + offset, weights)
    assert_well_formed(digest)
    assert_bounds_hold(digest, exact)
