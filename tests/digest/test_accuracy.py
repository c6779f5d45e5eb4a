"""Rank error at the defaults and a million values: body in ppm, tail in percent."""

import numpy as np
import pytest
from streams import BODY, SHAPES, TAILS, body_and_tail, merged_ways

import cytdigest as td

SMOOTH = ["uniform", "normal", "lognormal(0, 2)", "Pareto(1)", "drifting lognormal"]
WHOLE = ["flight delays", "rounded lognormal(4, 1)"]
LIMITS = {
    **dict.fromkeys(SMOOTH, (55, 0.6)),
    **dict.fromkeys(["two modes", "30% zeros"], (65, 0.6)),
    **dict.fromkeys(["gamma(0.1)", "two clumps"], (130, 0.6)),
    "random walk": (300, 0.7),
    **dict.fromkeys(WHOLE, (50, 0.4)),
}


@pytest.mark.parametrize("shape", LIMITS)
def test_one_stream_and_a_hundred_merged_parts(rng, shape):
    values = SHAPES[shape](rng, 10**6)
    ordered, digest = np.sort(values), td.TDigest.from_values(values)
    errors = np.array(body_and_tail(ordered, digest.quantile))
    assert (errors <= LIMITS[shape]).all()
    assert len(digest.centroids()) <= 130
    limits = (150, 0.6) if shape in WHOLE else errors * (1.3 if shape in SMOOTH else 2.5)
    for way, merged in merged_ways(values).items():
        assert (np.array(body_and_tail(ordered, merged.quantile)) <= limits).all(), way


def test_poisson_is_exact_however_merged(rng):
    values, levels = SHAPES["Poisson(20)"](rng, 10**6), np.append(BODY, TAILS)
    for digest in [td.TDigest.from_values(values), *merged_ways(values).values()]:
        assert np.array_equal(digest.quantile(levels), np.quantile(values, levels))


@pytest.mark.parametrize("batch", [1000, 10**6])
@pytest.mark.parametrize("shape", SMOOTH)
def test_the_certain_band_is_narrow_in_the_tail(rng, shape, batch):
    values, digest = SHAPES[shape](rng, 10**6), td.TDigest()
    for part in values.reshape(-1, batch):
        digest.update(part)
    low, high = digest.quantile_bounds(0.99)
    assert np.mean((low <= values) & (values <= high)) <= 0.004
