import math
import statistics

import numpy as np
import pytest
from scipy import stats

import cytdigest as td

digest = td.TDigest.from_values


@pytest.mark.parametrize("seed", range(10))
def test_small_samples_give_scipys_answers(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=rng.integers(1, 99)).round(1), rng.normal(size=rng.integers(1, 99))
    a, b = digest(x), digest(y)
    assert td.ks_distance(a, b) == pytest.approx(stats.ks_2samp(x, y, method="asymp").statistic)
    assert td.ks_distance(a, stats.norm.cdf) == pytest.approx(stats.kstest(x, "norm").statistic)
    assert td.wasserstein_distance(a, b) == pytest.approx(stats.wasserstein_distance(x, y))
    weights = rng.random(len(x))
    assert td.wasserstein_distance(digest(x, weights), b) == pytest.approx(
        stats.wasserstein_distance(x, y, weights)
    )


@pytest.mark.parametrize("shape", ["normal", "lognormal", "standard_exponential", "poisson"])
@pytest.mark.parametrize("factor", [1, 1.1, 3])
def test_large_samples_come_close(shape, factor, rng):
    x, y = getattr(rng, shape)(size=15_000), factor * getattr(rng, shape)(size=24_000)
    a, b = digest(x), digest(y, compression=300)
    assert td.ks_distance(a, b) == td.ks_distance(b, a)
    both = np.sort(np.append(x, y))  # SciPy would spend its time on the p-value
    first, second = (np.searchsorted(np.sort(each), both, "right") / len(each) for each in (x, y))
    assert td.ks_distance(a, b) == pytest.approx(np.abs(first - second).max(), abs=0.002)
    exact = stats.wasserstein_distance(x, y)
    assert td.wasserstein_distance(a, b) == pytest.approx(exact, rel=0.01, abs=0.002)
    assert td.ks_distance(a, a) == td.wasserstein_distance(a, a) == 0


def test_cdf_functions_may_be_scalar_or_have_steps(rng):
    a = digest(rng.normal(size=5000))
    scalar = td.ks_distance(a, statistics.NormalDist().cdf)
    assert scalar == pytest.approx(td.ks_distance(a, stats.norm.cdf))
    assert td.ks_distance(digest([0, 1]), stats.bernoulli(0.5).cdf) == 0
    with pytest.raises(ValueError, match="from 0 to 1"):
        td.ks_distance(a, lambda x: x)


@pytest.mark.parametrize("distance", [td.ks_distance, td.wasserstein_distance])
def test_edge_cases(distance):
    assert math.isnan(distance(td.TDigest(), digest([1])))
    assert math.isfinite(distance(digest([-1.7e308, 1.7e308]), digest([-1.7e308])))
    with pytest.raises(TypeError, match="TDigest"):
        distance(digest([1]), [1])
