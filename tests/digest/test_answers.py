"""Kinds of input on which a sound digest can still mislead: gaps, steps, long histories."""

from functools import reduce

import numpy as np
import pytest
from oracle import Exact, assert_bounds_hold, assert_well_formed
from streams import BODY, band, body_and_tail, by_add, in_batches, stored, stored_parts

import cytdigest as td

digest_of = td.TDigest.from_values

FEEDS = {
    "at once": digest_of,
    "in batches": in_batches,
    "by add": by_add,
    "merged": lambda values: td.merge_all(stored_parts(values, 50)),
}


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("sign", [1, -1], ids=["high", "low"])
@pytest.mark.parametrize(("far", "count"), [(1000, 980), (60, 1020), (1e6, 9900)])
def test_answers_avoid_a_gap(far, count, sign, feed):
    for seed in range(5, 9):
        rng = np.random.default_rng(seed)
        near, away = rng.normal(10, 1, 100_000 - count), rng.normal(far, far / 20, count)
        values = sign * rng.permutation(np.r_[near, away])
        level = 0.5 + sign * (0.5 - round(count, -3) / 100_000)  # just beside the gap
        answer = FEEDS[feed](values).quantile(level)
        assert answer == pytest.approx(np.quantile(values, level), rel=0.05), seed


STEPS = {
    "tenths": lambda counts: counts / 10,
    "cents": lambda counts: counts / 100,
    "quarters": lambda counts: counts / 4,
    "hundreds": lambda counts: counts * 100,
    "six decimals": lambda counts: counts / 1e6,
    "float32 tenths": lambda counts: (counts / 10).astype(np.float32).astype(float),
    "multiplied tenths": lambda counts: counts * 0.1,
}


def assert_on_step_and_accurate(digest, values, error_when_whole):
    answers = digest.quantile(BODY, "inverted_cdf")
    assert np.isin(answers, values).all()
    error, _ = body_and_tail(np.sort(values), lambda q: digest.quantile(q, "inverted_cdf"))
    assert error <= 1.5 * error_when_whole + 10  # in ppm; the grid falls differently on each step


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("step", STEPS)
def test_values_on_a_step_are_as_good_as_whole_numbers(step, feed):
    counts = np.round(np.random.default_rng(5).normal(150, 60, 100_000))
    whole, values = FEEDS[feed](counts), STEPS[step](counts)
    error, _ = body_and_tail(np.sort(counts), lambda q: whole.quantile(q, "inverted_cdf"))
    digest = FEEDS[feed](values)
    for each in (digest, stored(digest), td.TDigest.from_dict(digest.to_dict())):
        assert_on_step_and_accurate(each, values, error)


def test_a_step_that_is_a_product_already_is_lost_in_rescaling_but_the_bounds_hold(rng):
    values = STEPS["multiplied tenths"](np.round(rng.normal(150, 60, 100_000)))
    digest = digest_of(values)
    digest.rescale(1.8, 32)
    assert digest.to_dict()["step"] is None
    assert_bounds_hold(digest, Exact(values * 1.8 + 32))


@pytest.mark.parametrize("step", [step for step in STEPS if step != "multiplied tenths"])
def test_a_step_survives_rescaling(rng, step):
    counts = np.round(rng.normal(150, 60, 100_000))
    whole, values = digest_of(counts), STEPS[step](counts)
    error, _ = body_and_tail(np.sort(counts), lambda q: whole.quantile(q, "inverted_cdf"))
    for factor, offset in [(1000, 0), (0.001, 0), (1.8, 32), (-1, 0.5)]:
        digest = digest_of(values)
        digest.rescale(factor, offset)
        merged = stored(digest) + digest
        assert_on_step_and_accurate(stored(merged), values * factor + offset, error)


@pytest.mark.parametrize("other", ["cents", "quarters", "hundreds"])
def test_merging_two_steps_keeps_the_one_they_share(rng, other):
    counts = np.round(rng.normal(150, 60, 50_000))
    parts = counts / 10, STEPS[other](counts)
    digest = stored(digest_of(parts[0])) + stored(digest_of(parts[1]))
    answers = digest.quantile(BODY, "inverted_cdf")
    assert np.array_equal(answers, np.round(answers, 2))
    assert_bounds_hold(digest, Exact(np.concatenate(parts)))


def assert_about_as_narrow(ours, theirs):
    """Of two bands. The mean may grow as its target does for data in parts, from 1.8% to 2.2%.
    The widest place and p99 each hang on one centroid, and so vary more."""
    assert ours[0] <= 2.2 / 1.8 * theirs[0] and ours[1] <= 1.5 * theirs[1] and ours[2] <= 0.4


@pytest.mark.parametrize("seed", [5, 6, 7])
def test_the_order_of_a_merge_does_not_widen_the_bounds(seed):
    values = np.random.default_rng(seed).lognormal(size=365 * 5000)
    days, ordered = [digest_of(day) for day in np.split(values, 365)], np.sort(values)
    forward = band(ordered, reduce(lambda total, day: total + day, days))
    backward = band(ordered, reduce(lambda total, day: day + total, days))
    assert_about_as_narrow(backward, forward)


@pytest.mark.parametrize("batch", [10, 300])
@pytest.mark.parametrize("seed", [5, 6, 7])
def test_resuming_does_not_widen_the_bounds(seed, batch):
    values, digest = np.random.default_rng(seed).lognormal(size=(1000, batch)), td.TDigest()
    for part in values:
        digest.update(part)
        digest = stored(digest)
    ordered = np.sort(values.ravel())
    resumed, at_once = band(ordered, digest), band(ordered, digest_of(values))
    # Old centroids may grow heavier than one call cuts them, whether or not they are stored.
    streamed = band(ordered, in_batches(values.ravel(), batch))
    assert resumed[0] <= 2.2 / 1.8 * at_once[0] and resumed[2] <= 0.4
    assert resumed[1] <= max(1.5 * at_once[1], 1.1 * streamed[1])
    assert_bounds_hold(digest, Exact(ordered))


OUTLIERS = {
    "one": [5000],
    "both ends": [-7e6, -300, -2, 40, 41, 5000, 1e9],
    "many": np.linspace(-900, 900, 3000),
}


@pytest.mark.parametrize(
    ("outliers", "factor", "rounds"),
    [
        ("one", 0.5, 5000),
        ("both ends", 0.9, 7500),
        *[(outliers, 0.2, 700) for outliers in OUTLIERS],
        *[(outliers, 1e-3, 200) for outliers in OUTLIERS],
    ],
)
def test_weight_that_has_underflowed_is_forgotten(rng, outliers, factor, rounds):
    digest = digest_of(OUTLIERS[outliers])
    for values in rng.random((rounds, 10)):
        digest.decay(factor)
        digest.update(values)
    assert digest.min >= 0 and digest.max < 1
    assert digest.total_weight == pytest.approx(10 / (1 - factor))
    assert_well_formed(stored(digest))
