"""`TDigest.from_histogram`: true bounds, close estimates, and clear refusals."""

import json
import math
import pickle

import numpy as np
import pytest
from histograms import assert_true_of, bucket_of, random_histogram
from oracle import LEVELS, TRIALS, VALUES, Exact, assert_within_size_bounds, feed, pick

import cytdigest as td

from_histogram = td.TDigest.from_histogram
PROMETHEUS = np.array([0, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, math.inf])


def reloaded(rng, digest):
    forms = [
        lambda: td.TDigest.from_bytes(digest.to_bytes()),
        lambda: td.TDigest.from_dict(json.loads(json.dumps(digest.to_dict(), allow_nan=False))),
        lambda: pickle.loads(pickle.dumps(digest)),
    ]
    back = pick(rng, forms)()
    assert back == digest
    assert np.array_equal(back.quantile(LEVELS), digest.quantile(LEVELS))
    assert np.array_equal(back.quantile_bounds(LEVELS), digest.quantile_bounds(LEVELS))
    return back


@pytest.mark.parametrize("seed", range(TRIALS))
def test_bounds_are_true_and_no_wider_than_the_buckets(seed):
    rng = np.random.default_rng(seed)
    kind, fractional = pick(rng, list(VALUES)), rng.random() < 0.3
    digest, values, weights, edges = random_histogram(rng, kind, fractional)
    assert_true_of(reloaded(rng, digest), values, weights)
    if kind == "huge":  # no range can be wider than the largest float
        return
    exact, levels = Exact(values, weights), np.array([0, *rng.random(50), 1])
    answers = [exact.quantile(q, "inverted_cdf", not fractional) for q in levels]
    lows, highs = digest.quantile_bounds(levels, "inverted_cdf")
    assert (edges[bucket_of(answers, edges, "right")] <= lows).all()
    assert (highs <= edges[bucket_of(answers, edges, "left") + 1]).all()


@pytest.mark.parametrize("seed", range(TRIALS))
def test_bounds_stay_true_whatever_is_done_next(seed):
    rng = np.random.default_rng([1, seed])
    kind = pick(rng, list(VALUES))
    digest, values, weights, _ = random_histogram(rng, kind, rng.random() < 0.2)
    for _ in range(5):
        action = pick(rng, ["histogram", "histogram", "digest", "values", "decay", "rescale"])
        new = VALUES[kind](rng, pick(rng, [1, 5, 60, 2000]))
        new_weights = np.ones(len(new))
        if action == "histogram":
            other, new, new_weights, _ = random_histogram(rng, kind, rng.random() < 0.1)
            digest = digest + other if rng.random() < 0.5 else other + digest
        elif action == "digest":
            digest = td.TDigest.from_values(new, compression=pick(rng, [10, 200])) + digest
        elif action == "values":
            feed(rng, digest, new)
        elif action == "decay":
            factor = pick(rng, [0.25, 1, 2])
            digest.decay(factor)
            new, new_weights, weights = [], [], weights * factor
        else:
            factor, offset = pick(rng, [-1, 0.1, -0.7]), pick(rng, [0, 0, 32])
            digest.rescale(factor, offset)
            new, new_weights, values = [], [], values * factor + offset
        values, weights = np.append(values, new), np.append(weights, new_weights)
        digest = reloaded(rng, digest) if rng.random() < 0.5 else digest
        assert_true_of(digest, values, weights)


def test_a_bucket_of_one_value_keeps_its_range():
    digest = from_histogram([1, 0, 1, 1], [0, 10, 20, 30, 40])
    below = [math.nextafter(x, 0) for x in (10, 30)]
    assert np.transpose(digest.quantile_bounds([0, 0.5, 1])).tolist() == [
        [0, below[0]],
        [20, below[1]],
        [30, 40],
    ]
    assert 20 < digest.median() < 30
    many = np.linspace(0, 1, 1000)  # so many are answered from a copy
    assert np.array_equal(
        np.transpose(digest.quantile_bounds(many)), [digest.quantile_bounds(q) for q in many]
    )


@pytest.mark.parametrize("values", [[40.0, 60.0], [50.0] * 500, np.linspace(1, 99, 3000)])
def test_values_inside_a_bucket_of_one_leave_its_edges_certain(values):
    digest = from_histogram([1], [0, 100]) + td.TDigest.from_values(values)
    digest.decay(1)  # empties the buffer
    assert digest.to_dict()["whole_weights"]
    assert (digest.quantile_bounds(0)[0], digest.quantile_bounds(1)[1]) == (0, 100)
    for hidden in 0, 50, 100:
        assert_true_of(digest, [*values, hidden])
    assert_within_size_bounds(digest)


def test_many_sparse_histograms_merge_with_narrow_bounds():
    rng, edges = np.random.default_rng(0), np.geomspace(0.01, 1e4, 161)
    parts = rng.lognormal(3, 1, (300, 200))
    total = td.merge_all(from_histogram(np.histogram(x, edges)[0], edges) for x in parts)
    assert_true_of(total, parts.ravel())
    assert_within_size_bounds(total)
    lows, highs = total.quantile_bounds([0.01, 0.5, 0.99, 0.999])
    assert (highs / lows < (edges[1] / edges[0]) ** 4).all()


@pytest.mark.parametrize("kind", ["lognormal", "whole", "walk"])
def test_long_arrays_go_into_a_histogram(kind):
    rng = np.random.default_rng(0)
    values = VALUES[kind](rng, 200_000)
    digest = from_histogram(*np.histogram(values[:300], 200))
    for part in np.split(values[300:], [100, 60_000]):
        digest.update(part)
    assert_true_of(reloaded(rng, digest), values)
    assert_within_size_bounds(digest)


def test_small_rates_keep_their_tails_in_a_merge():
    rates = from_histogram(np.array([9000, 950, 45, 5]) / 3600, [0, 10, 100, 1000, 10_000])
    low, high = (rates + rates).quantile_bounds(0.998)
    assert 90 < low < high < 1100


def test_infinite_buckets_reach_the_ends_that_are_given():
    arguments = [5, 90, 5], [-math.inf, 0, 10, math.inf]
    unknown, known = from_histogram(*arguments), from_histogram(*arguments, min=-7, max=31)
    assert (unknown.quantile_bounds(0.01)[0], unknown.quantile_bounds(0.99)[1]) == (-np.inf, np.inf)
    assert -math.inf < unknown.min < 0 and 10 < unknown.max < math.inf
    assert (known.quantile_bounds(0.01)[0], known.quantile_bounds(0.99)[1]) == (-7, 31)
    assert (known.min, known.max, known.count) == (-7, 31, 100)


def test_the_closed_side_decides_the_share_at_an_edge():
    assert from_histogram([3, 1], [0, 1, 2], closed="right").cdf_bounds(1) == (0.75, 0.75)
    assert from_histogram([3, 1], [0, 1, 2], closed="left").cdf_bounds(1) == (0.75, 1)


SMOOTH = {
    "lognormal": (lambda rng, n: rng.lognormal(3.7, 0.7, n), PROMETHEUS),
    "gamma": (lambda rng, n: rng.gamma(3, 80, n), PROMETHEUS),
    "Pareto": (lambda rng, n: 1 + rng.pareto(2, n), 2.0 ** np.arange(20)),
    "negative": (lambda rng, n: -rng.lognormal(0, 1, n), -(2.0 ** np.arange(10, -10, -1))),
    "normal": (lambda rng, n: rng.normal(size=n), 12),
    "exponential": (lambda rng, n: rng.exponential(size=n), 20),
}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("has_sum", [False, True])
def test_estimates_are_closer_than_straight_lines(name, has_sum):
    draw, bins = SMOOTH[name]
    values, levels = draw(np.random.default_rng(0), 50_000), np.linspace(0.01, 0.99, 99)
    counts, edges = np.histogram(values, bins)
    digest = from_histogram(counts, edges, sum=values.sum() if has_sum else None)
    straight = np.interp(levels, np.cumsum([0, *counts]) / len(values), edges)
    exact = np.quantile(values, levels)
    assert np.abs(digest.quantile(levels) - exact).mean() < 0.6 * np.abs(straight - exact).mean()


def test_the_sum_places_the_values():
    low, high = (from_histogram([100], [0, 10], sum=total) for total in (200, 800))
    assert (low.sum, high.mean) == (200, 8) and low.median() < 2.5 and high.median() > 7.5
    tail = from_histogram([1000, 1], [0, 1, math.inf], sum=5500)
    assert 4500 < tail.max < 5500 and tail.median() < 0.5
    rows = tail.centroids()
    assert rows["mean"] @ rows["weight"] == pytest.approx(5500)


def test_settings():
    assert from_histogram([2, 3], [0, 1, 2]).compression == td.TDigest().compression
    digest = from_histogram(np.full(1000, 50), np.arange(1001), scale="k1")
    assert (digest.compression, digest.scale, len(digest.centroids())) == (1000, "k1", 1000)
    empty = from_histogram([0, 0], [0, 1, 2], sum=0, compression=30)
    assert empty == td.TDigest(30)


@pytest.mark.parametrize("format", ["trino", "java-merging", "fastdigest-dict"])
def test_an_edge_is_not_exported_as_a_value(format):
    back = td.formats.loads(td.formats.dumps(from_histogram([40, 40], [0, 10, 20]), format))
    back.decay(0.5)
    for q, hidden in (0, 9), (1, 11):
        low, high = back.quantile_bounds(q)
        assert low <= hidden <= high


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"counts": [1, 2]}, "one more edge"),
        ({"counts": [[0, 2, 3]]}, "one dimension"),
        ({"edges": [0, 1, 1, 3]}, "edges must rise"),
        ({"edges": [0, 1, math.nan, 3]}, "edges must rise"),
        ({"edges": [0, 1, math.inf, math.inf]}, "edges must rise"),
        *[({"counts": [0, x, 3]}, "count at position 1") for x in (-1, math.nan, math.inf)],
        ({"counts": [0, 1e308, 1e308]}, "overflows"),
        ({"closed": "both"}, "closed must be"),
        *[({"min": x}, "min, .* is not in the first bucket") for x in (0.5, 2, math.nan)],
        *[({"max": x}, "max, .* is not in the last bucket") for x in (1.5, 3.5, math.inf)],
        ({"counts": [0, 0, 3], "min": 2.6, "max": 2.5}, "above max"),
        *[({"sum": x}, "sum, .* is impossible") for x in (7.9, 13.1, math.nan, math.inf)],
        ({"sum": 12, "max": 2.5}, "sum, .* is impossible"),
        *[({"counts": [0, 0, 0], name: 1}, f"{name} .* empty") for name in ("min", "max", "sum")],
        ({"compression": 1}, "compression"),
        ({"scale": "k9"}, "scale"),
    ],
)
def test_contradictions_are_refused_by_name(changes, reason):
    with pytest.raises(ValueError, match=reason):
        from_histogram(**{"counts": [0, 2, 3], "edges": [0, 1, 2, 3], **changes})
