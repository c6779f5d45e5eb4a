"""TDigest.from_centroids: what it keeps, estimates and refuses."""

import math

import numpy as np
import pytest

import cytdigest as td

from_centroids = td.TDigest.from_centroids
LEVELS = np.linspace(0, 1, 1001)


def classic_centroids(values, compression=100):
    """Cut sorted values by the k2 rule, keeping only means and weights."""
    n = len(values)
    ends = td.scales.k(np.array([1, n - 1]) / n, n, compression)
    cuts = np.round(n * td.scales.q(np.arange(*ends), n, compression)).astype(int)
    starts = np.unique([0, *cuts, n - 1])
    weights = np.diff([*starts, n])
    return np.add.reduceat(values, starts) / weights, weights


def test_keeps_centroids_and_totals():
    d = from_centroids([7.5, 1.5, 3.25, 9.0], [2, 4, 10, 0], min=1, max=8)
    assert d.centroids()["mean"].tolist() == [1.5, 3.25, 7.5]
    assert d.centroids()["weight"].tolist() == [4, 10, 2]
    assert (d.count, d.total_weight, d.min, d.max) == (16, 16, 1, 8)
    assert d.sum == 53.5
    assert d.quantile([0, 1]).tolist() == [1, 8]


def test_empty():
    assert from_centroids([], []) == from_centroids([1.0], [0]) == td.TDigest()
    assert from_centroids([], [], min=math.inf, max=-math.inf, compression=50).compression == 50


def test_unit_weights_are_values():
    values = np.random.default_rng(0).normal(size=700)
    d = from_centroids(values, np.ones(700))
    assert d.quantile(LEVELS) == pytest.approx(np.quantile(values, LEVELS))


@pytest.mark.parametrize(
    ("means", "weights"),
    [
        ([0.1, 0.1, 0.7, 0.7, 0.7, 9.5, 9.5], [30, 5, 1, 80, 9, 4, 4]),
        ([1, 2, 5, 20], [40, 30, 20, 10]),
    ],
    ids=["runs of equal means", "table of counts"],
)
def test_repeated_values_are_exact(means, weights):
    exact = np.quantile(np.repeat(means, weights), LEVELS)
    assert from_centroids(means, weights).quantile(LEVELS) == pytest.approx(exact, rel=1e-12)


def test_a_table_of_counts_may_have_a_mixed_centroid():
    d = from_centroids([0, 1, 2, 5, 18.25], [400, 300, 200, 90, 10])
    assert d.quantile([0.3, 0.45, 0.65, 0.75, 0.95]).tolist() == [0, 1, 1, 2, 5]


def test_evenly_spaced_integers_are_not_taken_for_repeats():
    d = from_centroids([0, 6, 17, 28, 34], [1, 11, 11, 11, 1], min=0, max=34)
    assert d.quantile(LEVELS) == pytest.approx(34 * LEVELS, abs=0.01)


@pytest.mark.parametrize("kind", ["lognormal", "gamma", "normal"])
def test_much_closer_than_straight_lines(kind):
    rng = np.random.default_rng(1)
    parameters = {"lognormal": (0, 2), "gamma": (0.1, 1), "normal": (0, 1)}[kind]
    values = np.sort(getattr(rng, kind)(*parameters, 500_000))
    means, weights = classic_centroids(values)

    def error(answers):
        return np.abs(np.searchsorted(values, answers) / len(values) - LEVELS).mean()

    lines = np.interp(LEVELS * len(values), np.cumsum(weights) - weights / 2, means)
    assert error(from_centroids(means, weights).quantile(LEVELS)) < error(lines) / 2


def test_bounds_allow_for_centroids_that_overlap_entirely():
    parts = np.random.default_rng(2).normal(size=(20, 50))
    means, weights = parts.mean(axis=1), np.full(20, 50)
    unknown = from_centroids(means, weights)
    assert unknown.quantile_bounds(0.5) == (-math.inf, math.inf)
    assert unknown.cdf_bounds(0.0) == (0, 1)

    d = from_centroids(means, weights, min=parts.min(), max=parts.max())
    assert d.quantile_bounds(0.5) == (parts.min(), parts.max())
    more = np.linspace(-1, 1, 5000)
    d.update(more)
    low, high = d.quantile_bounds(LEVELS)
    exact = np.quantile([*parts.ravel(), *more], LEVELS)
    assert np.all((low <= exact) & (exact <= high))


def test_scaling_fractional_weights_changes_no_answer():
    means, weights = [1.0, 2.5, 3.0, 7.0], np.array([0.3, 1.0, 2.6, 0.7])
    a, b = (from_centroids(means, weights * f, min=0, max=9) for f in (1, 2.0**-40))
    assert a.quantile(LEVELS) == pytest.approx(b.quantile(LEVELS))


def test_compression_is_chosen_to_hold_the_centroids():
    assert from_centroids([1, 2], [1, 1]).compression == 200
    d = from_centroids(np.arange(900) / 7, np.full(900, 100))
    assert td.bounds.max_centroids(d.count, d.compression) >= 900
    assert td.bounds.max_centroids(d.count, d.compression - 1) < 900
    given = from_centroids(np.arange(900) / 7, np.full(900, 100), compression=50, scale="k1")
    assert (given.compression, given.scale, len(given.centroids())) == (50, "k1", 900)


def test_a_mean_just_past_an_extreme_is_rounding():
    d = from_centroids([0.1 + 0.2], [3], min=0.3, max=0.3)
    assert d.median() == 0.3


@pytest.mark.parametrize("seed", range(150))
def test_any_finite_centroids_make_a_sound_digest(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 12)
    means = [
        rng.uniform(-1, 1, n) * 1.7e308,
        rng.integers(0, 9, n) * 5e-324,
        1 + rng.integers(0, 9, n) * 2.0**-52,
        rng.choice([-1, 1], n) * 10.0 ** rng.uniform(-300, 300, n),
        rng.normal(size=n),
    ][seed % 5]
    weights = [rng.integers(1, 4, n), rng.random(n), 10.0 ** rng.uniform(-200, 200, n)][seed % 3]
    ends = {"min": np.nextafter(means.min(), -np.inf), "max": means.max()} if seed % 2 else {}
    d = from_centroids(means, weights, **ends)
    answers = d.quantile(LEVELS)
    assert np.all(np.isfinite(answers)) and np.all(answers[1:] >= answers[:-1])
    assert d.centroids()["mean"].tolist() == np.unique(means).tolist()
    assert td.TDigest.from_bytes(d.to_bytes()).quantile(LEVELS).tolist() == answers.tolist()
    d.merge(d)
    assert d.total_weight == pytest.approx(2 * weights.sum())


@pytest.mark.parametrize(
    ("means", "weights", "options", "error", "reason"),
    [
        ([1, math.nan], [1, 1], {}, ValueError, "mean at position 1"),
        ([math.inf], [1], {}, ValueError, "mean at position 0"),
        ([1, 2], [1, -1], {}, ValueError, "weight at position 1"),
        ([1, 2], [math.nan, 1], {}, ValueError, "weight at position 0"),
        ([1, 2], [1e308, 1e308], {}, ValueError, "overflows"),
        ([1, 2], [1], {}, ValueError, "2 means but 1 weights"),
        ([[1, 2]], [[1, 1]], {}, ValueError, "one dimension"),
        (np.ma.array([1, 2], mask=[0, 1]), [1, 1], {}, ValueError, "masked"),
        ([1, 2], [1, 1], {"min": 1.5}, ValueError, "above the least mean"),
        ([1, 2], [1, 1], {"max": 1.5}, ValueError, "below the greatest mean"),
        ([1, 2], [1, 1], {"min": 3, "max": 0}, ValueError, "above max"),
        ([1, 2], [1, 1], {"min": math.nan}, ValueError, "finite"),
        ([1, 2], [1, 1], {"compression": 9}, ValueError, "compression"),
        (["1"], [1], {}, TypeError, "real numbers"),
        ([1j], [1], {}, TypeError, "real numbers"),
        ([1], [1], {"min": "0"}, TypeError, "real numbers"),
    ],
)
def test_refusals(means, weights, options, error, reason):
    with pytest.raises(error, match=reason):
        from_centroids(means, weights, **options)
