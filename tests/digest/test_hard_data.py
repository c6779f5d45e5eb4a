"""Ordinary kinds of data on which a digest could give a poor estimate without a word."""

import numpy as np
import pytest
from oracle import Exact, assert_bounds_hold, assert_within_size_bounds
from streams import (
    BODY,
    WAYS,
    as_tree,
    body_and_tail,
    by_add,
    in_batches,
    rank_errors,
    stored,
    stored_parts,
)

import cytdigest as td

digest_of = td.TDigest.from_values
STREAMED = {
    "by add": by_add,
    "batches of 100": in_batches,
    "batches of 1,000": lambda x: in_batches(x, 1000),
    "merged": lambda x: td.merge_all(stored_parts(x, 100)),
}


def body_error(digest, values):
    return body_and_tail(np.sort(values), digest.quantile)[0]


@pytest.mark.parametrize(
    ("offset", "spread", "size", "feed"),
    [(1.7e18, 1e6, 100_000, by_add), (1e9, 1e-3, 10**6, in_batches), (-1e12, 1, 10**6, digest_of)],
)
def test_the_mean_at_a_large_offset(rng, offset, spread, size, feed):
    values = offset + rng.uniform(0, spread, size)
    mean = offset + (values - offset).mean()
    for digest in (feed(values), stored(feed(values))):
        assert abs(digest.mean - mean) <= 3 * abs(np.spacing(offset))
        assert digest.sum == pytest.approx(mean * size, rel=1e-15)


@pytest.mark.parametrize("unit", [1, 1 / 300, 1e-9, np.pi])
def test_bucket_counts_in_any_unit(unit):
    buckets = np.arange(150)
    values, counts = 2 ** (buckets / 8), np.ceil(1e4 * np.exp(-(((buckets - 75) / 17) ** 2) / 2))
    digest, levels = digest_of(values, counts * unit), [1e-4, 1e-3, 0.5, 0.99, 0.999, 0.9999]
    expected = np.quantile(np.repeat(values, counts.astype(int)), levels, method="inverted_cdf")
    assert np.array_equal(digest.quantile(levels, "inverted_cdf"), expected)
    assert expected[4] == 65_536
    assert_within_size_bounds(digest)


def test_importance_weights_keep_their_tail():
    errors = []
    for seed in range(30):
        z = np.random.default_rng(seed).normal(2, 1, 200)
        values, weights = np.exp(z), np.exp(2 - 2 * z)
        exact = Exact(values, weights).quantile(0.999, "inverted_cdf", False)
        errors.append(abs(digest_of(values, weights).quantile(0.999) / exact - 1))
    assert np.mean(errors) < 0.005


def test_stored_rows_with_uneven_weights_merge_as_well_as_they_add(rng):
    z = rng.normal(2, 1, (300, 100))
    values, weights = np.exp(z), np.exp(2 - 2 * z)
    parts = [td.TDigest.from_values(*part).to_bytes() for part in zip(values, weights, strict=True)]
    merged = td.merge_all(map(td.TDigest.from_bytes, parts))
    added = td.TDigest()
    for part in zip(values, weights, strict=True):
        added.update(*part)
    points = added.quantile(np.linspace(0.01, 0.99, 99))
    widths = [np.diff(each.cdf_bounds(points), axis=0).mean() for each in (merged, added)]
    assert widths[0] < 1.2 * widths[1]
    assert len(merged.to_bytes()) < 1.2 * len(added.to_bytes())
    assert_bounds_hold(merged, Exact(values.ravel(), weights.ravel()))


def late_ties(rng, size):
    values = rng.lognormal(3, 1, size)
    values[size // 10 :] = values[size // 10 :].round()
    return values


@pytest.mark.parametrize("way", [*STREAMED, "load, update, save"])
def test_ties_that_begin_after_continuous_values(rng, way):
    values = late_ties(rng, 100_000)
    digest = (WAYS | STREAMED)[way](values)
    assert body_error(digest, values) < 500
    assert_bounds_hold(digest, Exact(values))


@pytest.mark.parametrize("size", [30_000, 100_000, 500_000])
@pytest.mark.parametrize("shuffled", [False, True])
def test_ties_among_continuous_values_in_one_call(size, shuffled):
    for rng in map(np.random.default_rng, range(6)):
        values = late_ties(rng, size)
        if shuffled:
            rng.shuffle(values)
        assert body_error(digest_of(values), values) < 200


def with_stray(row):
    return lambda x: np.where(np.arange(len(x)) == row, np.pi, x.round())


TIES = {
    "prices that end in .99": lambda x: np.floor(x) + 0.99,
    "whole numbers, and one π early": with_stray(5),
    "whole numbers, and one π late": with_stray(75_000),
    "whole minutes, in hours": lambda x: x.round() / 60,
}


@pytest.mark.parametrize("way", STREAMED)
@pytest.mark.parametrize("ties", TIES)
def test_streamed_ties_are_about_as_good_as_one_call(rng, ties, way):
    values = TIES[ties](rng.lognormal(4, 1, 100_000))
    digest = STREAMED[way](values)
    at_once = body_error(digest_of(values), values)
    # Stored parts have each pooled ties of their own, which no merge can tell apart again.
    assert body_error(digest, values) < (3 if way == "merged" else 2) * at_once and at_once < 150
    assert_bounds_hold(digest, Exact(values))


@pytest.mark.parametrize("way", ["batches of 5,000", "tree"])
@pytest.mark.parametrize("ties", TIES)
def test_heavy_ties_are_not_joined_to_spare_light_ones(rng, ties, way):
    values = TIES[ties](rng.lognormal(4, 1, 100_000))
    if way == "tree":
        digest = as_tree(stored_parts(values, 64), lambda pair: stored(td.merge_all(pair)))
    else:
        digest = in_batches(values, 5000)
    assert body_error(digest, values) < 300


@pytest.mark.parametrize("seed", range(6))
def test_the_last_of_many_spikes_is_found_too(seed):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(3, 1, 100_000)
    values[::5] = rng.choice(rng.lognormal(3, 1, 12), 20_000) + rng.normal(0, 1e-3, 20_000)
    worst = rank_errors(np.sort(values), BODY, digest_of(values).quantile(BODY)).max()
    assert worst < 0.25 * (0.2 / 12)  # a spike that was missed would misplace about half itself


@pytest.mark.parametrize("seed", range(12))
def test_a_valley(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=10**6) + 6 * (rng.random(10**6) < 0.5)
    ordered = np.sort(values)
    for digest in (digest_of(values), in_batches(values, 1000)):
        assert rank_errors(ordered, BODY, digest.quantile(BODY)).max() < 800e-6


@pytest.mark.parametrize(("place", "width"), [(1.5, 1e-4), (0.83, 1e-4), (2.7, 1e-5), (1.1, 3e-5)])
def test_the_foot_of_a_spike_is_not_spread_over_its_neighbour(place, width):
    rng = np.random.default_rng(3)
    values = np.concatenate([rng.lognormal(size=900_000), rng.normal(place, width, 100_000)])
    assert rank_errors(np.sort(values), BODY, digest_of(values).quantile(BODY)).max() < 400e-6


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("scale", ["k0", "k1", "k2"])
def test_sentinels_stay_out_of_ordinary_centroids(scale, sign):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        values = rng.lognormal(3, 0.5, 100_000)
        values[rng.choice(100_000, 50, replace=False)] = 2**31 - 1
        level, streamed = 0.5 + sign * 0.499, td.TDigest(scale=scale)
        for part in sign * values.reshape(100, -1):
            streamed.update(part)
        for digest in (streamed, digest_of(sign * values, scale=scale)):
            assert digest.quantile(level) == pytest.approx(
                np.quantile(sign * values, level), rel=0.05
            )


@pytest.mark.parametrize("sign", [1, -1])
def test_values_are_forgotten_with_their_weight(rng, sign):
    digest = td.TDigest()
    for step in range(3000):
        digest.decay(0.5)
        digest.update(sign * (step + rng.random(20)))
    assert 1900 < min(abs(digest.min), abs(digest.max)) < 1980
    assert_within_size_bounds(digest)


@pytest.mark.parametrize("feed", [digest_of, by_add])
@pytest.mark.parametrize(
    ("origin", "unit"), [(0, 0.3), (0, 0.07), (0, 1.1), (1.7e9, 1e3), (1.7e9, 1e6), (1.7e9, 1e9)]
)
def test_steps_that_the_format_can_hold(rng, origin, unit, feed):
    steps = rng.lognormal(4, 1, 50_000).round()
    values = (origin + steps) * unit
    digest = stored(feed(values))
    assert body_error(digest, values) < 15
    assert np.isin(digest.quantile(BODY[:1900], "inverted_cdf"), values).all()


def test_coarse_fractional_centroids_obey_a_finer_rule():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        fine = td.TDigest(2000)
        fine.merge(stored(digest_of(rng.normal(size=200), rng.random(200), compression=20)))
        assert td.bounds.check(fine).ok


@pytest.mark.parametrize("copies", [1, 20_000])
def test_rows_that_count_for_nothing(rng, copies):
    noise = np.repeat(rng.random((copies, 1)), 3, axis=1) * (copies > 1)
    ignored = digest_of(np.add(noise, [0.1, 0.5, np.inf]), np.tile([5, 3, 0], (copies, 1)))
    assert (ignored.total_weight, ignored.missing, ignored.count) == (8 * copies, 0, 2 * copies)
    holed = np.add(noise, [1, np.nan, 3]), np.tile([1, np.nan, 1], (copies, 1))
    assert (digest_of(*holed).count, digest_of(*holed).missing) == (2 * copies, copies)
    with pytest.raises(ValueError, match="position 1 is missing"):
        digest_of(*holed, nan_policy="raise")


def test_rows_that_count_for_nothing_in_collections():
    values, weights = [1, np.inf, np.nan, 3], [1, 0, np.nan, 1]
    expected, one_by_one, window = digest_of(values, weights), td.TDigest(), td.SlidingWindow(60)
    for value, weight in zip(values, weights, strict=True):
        one_by_one.add(value, weight)
    window.update(values, weights)
    groups = td.DigestGroups.from_values(["a"] * 4, values, weights)
    for digest in (one_by_one, groups["a"], window.digest()):
        assert digest == expected and digest.missing == 1


def test_quantities_with_units_are_refused():
    units = pytest.importorskip("pint").UnitRegistry()
    digest = td.TDigest()
    with pytest.raises(TypeError, match="second"):
        digest.update([1 * units.s, 2 * units.s, 500 * units.ms])
    with pytest.raises(TypeError, match="second"):
        digest.add(1 * units.s)
    digest.add(50 * units.percent)
    assert (digest.count, digest.max) == (1, 0.5)
