"""Exact answers, the invariants every digest must keep, and hostile data to try them on."""

import bisect
import itertools
import math
import os
from fractions import Fraction

import numpy as np

import cytdigest as td

TRIALS = int(os.environ.get("CYTDIGEST_TRIALS", "60"))  # for each property; more take longer
SCALES = ["k0", "k1", "k2", "k3", "k2-unnormalized", "k3-unnormalized"]
METHODS = ["linear", "inverted_cdf"]  # those that `Exact` knows, with any weights
ALL_METHODS = [
    *METHODS,
    *["averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf", "hazen"],
    *["weibull", "median_unbiased", "normal_unbiased", "lower", "higher", "midpoint", "nearest"],
]
_TAIL = np.geomspace(1e-6, 0.01, 15)
LEVELS = np.sort(np.concatenate([np.linspace(0, 1, 101), _TAIL, 1 - _TAIL]))


def signs(rng, n):
    return rng.choice([-1.0, 1.0], n)


VALUES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(0, 3, n),
    "whole": lambda rng, n: np.round(rng.normal(0, 10 ** rng.uniform(0, 5), n)),
    "large whole": lambda rng, n: 2.0**53 + rng.integers(-3000, 3000, n),
    "few": lambda rng, n: rng.choice(rng.normal(size=7), n),
    "atoms": lambda rng, n: np.where(rng.random(n) < 0.5, rng.integers(-2, 3, n), rng.random(n)),
    "walk": lambda rng, n: np.cumsum(rng.normal(size=n)),
    "decades": lambda rng, n: signs(rng, n) * 10.0 ** (302 * (2 * rng.random(n) ** 2 - 1)),
    "huge": lambda rng, n: rng.uniform(-1, 1, n) * 1.7e308,
    "subnormal": lambda rng, n: rng.integers(-2000, 2000, n) * 5e-324,
    "adjacent": lambda rng, n: 1 + rng.integers(0, 900, n) * 2.0**-52,
    "spike": lambda rng, n: rng.normal(size=n) * np.where(np.arange(n) < 0.7 * n, 1, 1e-9),
    "cents": lambda rng, n: np.round(rng.lognormal(2, rng.uniform(0.1, 2), n), 2),
    "quarters": lambda rng, n: np.round(rng.normal(0, 300, n)) / 4,
    "float32 tenths": lambda rng, n: np.round(rng.normal(15, 40, n), 1).astype("f4").astype(float),
    "multiplied tenths": lambda rng, n: np.round(rng.normal(0, 300, n)) * 0.1,
    "a step that ends": lambda rng, n: (
        np.round(rng.normal(0, 300, n)) / np.where(np.arange(n) < 0.8 * n, 10, 7)
    ),
}

WEIGHTS = {
    "none": lambda rng, n: None,
    "whole": lambda rng, n: rng.integers(0, 6, n).astype(float),
    "large whole": lambda rng, n: np.floor(10 ** rng.uniform(0, 9, n)),
    "past 2**53": lambda rng, n: np.floor(10 ** rng.uniform(0, 18, n)),
    "fractional": lambda rng, n: rng.random(n),
    "decades": lambda rng, n: 10 ** rng.uniform(-40, 40, n),
    "tiny": lambda rng, n: rng.random(n) * 1e-300,
}


def ends_inward(values):
    ordered = np.sort(values)
    return np.column_stack([ordered, ordered[::-1]]).ravel()[: len(values)]


ORDERS = {
    "as drawn": lambda values: values,
    "rising": np.sort,
    "falling": lambda values: np.sort(values)[::-1],
    "ends inward": ends_inward,
    "middle outward": lambda values: ends_inward(values)[::-1],
}


def pick(rng, options):
    options = list(options.values() if isinstance(options, dict) else options)
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high):
    return round(math.exp(rng.uniform(math.log(low), math.log(high))))


def feed(rng, digest, values, weights=None):
    """Add the values in batches of random sizes, some of them one at a time."""
    start = 0
    while start < len(values):
        stop = start + log_uniform(rng, 1, len(values) + 1)
        batch = values[start:stop], None if weights is None else weights[start:stop]
        if stop - start > 30:
            digest.update(*batch)
        else:
            for i, value in enumerate(batch[0]):
                digest.add(value, 1 if weights is None else batch[1][i])
        start = stop
    return digest


class Exact:
    """The true distribution. Ranks are whole numbers of `1 / unit`, so nothing is rounded."""

    def __init__(self, values, weights=None):
        values = np.asarray(values, float)
        if weights is None:
            self.values = np.sort(values)
            self.ranks, self.unit = range(1, len(values) + 1), 1
        else:
            kept = [i for i in np.argsort(values).tolist() if weights[i]]
            self.values = values[kept]
            ratios = [weights[i].as_integer_ratio() for i in kept]
            self.unit = max((below for _, below in ratios), default=1)  # all are powers of two
            self.ranks = list(itertools.accumulate(a * (self.unit // b) for a, b in ratios))
        self.total = self.ranks[-1] if self.ranks else 0

    def at_rank(self, rank):
        return float(self.values[min(bisect.bisect_left(self.ranks, rank), len(self.values) - 1)])

    def quantile(self, q, method, whole_weights):
        """With whole weights the position is rounded to a float, as NumPy's is."""
        if not whole_weights:
            return self.at_rank(Fraction(q) * self.total)
        if method == "inverted_cdf":
            return self.at_rank(math.ceil(self.total * q - 1) + 1)
        index, t = divmod((self.total - 1) * q, 1)
        a, b = self.at_rank(index + 1), self.at_rank(index + 2)
        if not math.isfinite(b - a):
            return a * (1 - t) + b * t
        return a + (b - a) * t if t < 0.5 else b - (b - a) * (1 - t)

    def cdf(self, x):
        index = np.searchsorted(self.values, x, "right")
        return self.ranks[index - 1] / self.total if index else 0.0


def numpy_quantile(values, levels, method):
    if method != "closest_observation":
        return np.quantile(values, levels, method=method)
    # Older NumPy broke this method's ties toward the odd rank, where its definition says even.
    ranks = np.clip(np.rint(len(values) * levels), 1, len(values))
    return np.sort(values)[ranks.astype(int) - 1]


def assert_well_formed(digest):
    centroids = digest.centroids()
    low, mean, high = centroids["low"], centroids["mean"], centroids["high"]
    assert np.isfinite(centroids.view(float)).all()
    assert (low <= mean).all() and (mean <= high).all() and (high[:-1] < low[1:]).all()
    assert math.isclose(centroids["weight"].sum(), digest.total_weight, rel_tol=1e-9)
    assert (low[0], high[-1]) == (digest.min, digest.max)
    for method in METHODS:
        answers = digest.quantile(LEVELS, method)
        assert (answers[:-1] <= answers[1:]).all()
        assert (answers[0], answers[-1]) == (digest.min, digest.max)
    shares = digest.cdf(np.sort(np.concatenate([low, mean, high, answers])))
    assert (shares[:-1] <= shares[1:]).all() and shares[0] >= 0 and shares[-1] == 1


def as_column(rng, values):
    """The values in a random type and layout, with some missing; and the same as plain floats."""
    dtype = np.dtype(pick(rng, list("dddfeqihbQIHB?")))
    if dtype.kind != "b":
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        values = values.clip(float(limits.min) / 2, float(limits.max) / 2)
    stride = pick(rng, [1, 1, 3, -1])
    column = np.zeros(len(values) * abs(stride), dtype)[::stride]
    column[:] = values
    missing = rng.random(len(values)) < pick(rng, [0, 0, 0.02, 0.5, 0.95])
    floats = np.where(missing, np.nan, column.astype(float))
    if dtype.kind == "f" and rng.random() < 0.5:
        column[missing] = np.nan
        return column, floats
    return np.ma.array(column, mask=missing) if missing.any() else column, floats


def assert_within_size_bounds(digest):
    report = td.bounds.check(digest)
    assert report.ok, str(report)


def assert_bounds_hold(digest, exact):
    assert (digest.min, digest.max) == (exact.values[0], exact.values[-1])
    whole_weights = digest.to_dict()["whole_weights"]
    for method in METHODS:
        lows, highs = digest.quantile_bounds(LEVELS, method)
        for q, low, high in zip(LEVELS.tolist(), lows, highs, strict=True):
            assert low <= exact.quantile(q, method, whole_weights) <= high, (q, method)
        answers = digest.quantile(LEVELS, method)
        assert (lows <= answers).all() and (answers <= highs).all()
    centroids = digest.centroids()[:: max(1, len(digest.centroids()) // 40)]
    edges = np.concatenate([centroids["low"], centroids["high"], answers[::4]])
    points = np.concatenate([edges, np.nextafter(edges, -np.inf), np.nextafter(edges, np.inf)])
    for x, low, high in zip(points, *digest.cdf_bounds(points), strict=True):
        assert low <= exact.cdf(x) <= high, x


def assert_identical(ours, expected):
    ours, expected = np.asarray(ours), np.asarray(expected)
    assert (ours.shape, ours.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_array_equal(ours, expected)
