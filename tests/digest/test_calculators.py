"""The calculators against the paper's formulas, written out again here."""

import math

import numpy as np
import pytest
from oracle import SCALES, VALUES, WEIGHTS

import cytdigest as td
from cytdigest import bounds, scales
from cytdigest._engine.single import settings

Q = np.linspace(0.001, 0.999, 199)
N, DELTA = 10**6, 200
Z2, Z3 = 4 * math.log(N / DELTA) + 24, 4 * math.log(N / DELTA) + 21
LOGIT, FOLDED_LOG = np.log(Q / (1 - Q)), np.where(Q <= 0.5, np.log(2 * Q), -np.log(2 * (1 - Q)))
PAPER = {  # k(q), and the greatest weight near q
    "k0": (DELTA * Q / 2, 2 * N / DELTA + 0 * Q),
    "k1": (
        DELTA / (2 * np.pi) * np.arcsin(2 * Q - 1),
        2 * N * np.sin(np.pi / DELTA) * np.sqrt(Q * (1 - Q)),
    ),
    "k2": (DELTA / Z2 * LOGIT, N * Z2 * Q * (1 - Q) / DELTA),
    "k3": (DELTA / Z3 * FOLDED_LOG, N * Z3 * np.minimum(Q, 1 - Q) / DELTA),
    "k2-unnormalized": (DELTA * LOGIT, N * Q * (1 - Q) / DELTA),
    "k3-unnormalized": (DELTA * FOLDED_LOG, N * np.minimum(Q, 1 - Q) / DELTA),
}


@pytest.mark.parametrize("scale", SCALES)
def test_scale_functions(scale):
    k, weight = PAPER[scale]
    assert scales.k(Q, N, scale=scale) == pytest.approx(k, abs=1e-9)
    assert scales.q(k, N, scale=scale) == pytest.approx(Q)
    rise = scales.k(Q + 1e-8, N, scale=scale) - scales.k(Q - 1e-8, N, scale=scale)
    assert scales.slope(Q, N, scale=scale) == pytest.approx(rise / 2e-8, rel=1e-5)
    assert bounds.max_weight(Q, N, scale=scale) == pytest.approx(weight)
    assert bounds.max_weight(Q, N, scale=scale, exact=True) == pytest.approx(
        weight, rel=0.07, abs=1e4 * (scale == "k0")
    )


@pytest.mark.parametrize("compression", [10, 200, 5000])
@pytest.mark.parametrize("scale", SCALES)
def test_the_digests_shortcut_equals_one_step_of_the_scale(scale, compression):
    room, n = np.empty_like(Q), 1e12
    settings.evaluate("room", Q, np.full_like(Q, n), np.full_like(Q, compression), scale, room)
    step = np.minimum(scales.k(Q, n, compression, scale) + 1, scales.k(1, n, compression, scale))
    expected = scales.q(step, n, compression, scale) - Q
    assert np.minimum(room / n, 1 - Q) == pytest.approx(expected, rel=1e-6)


def greedy_count(scale):
    count = before = 0
    while before < N:
        end = min(scales.k(before / N, N, scale=scale) + 1, scales.k(1, N, scale=scale))
        before = max(math.floor(N * scales.q(end, N, scale=scale) + 1e-6), before + 1)
        count += 1
    return count


@pytest.mark.parametrize(
    ("scale", "greedy", "most"),
    [("k0", 100, 200), ("k1", 101, 200), ("k2", 97, 180), ("k3", 97, 179)],
)
def test_centroid_counts_for_a_million_values(scale, greedy, most):
    assert greedy_count(scale) == greedy
    assert bounds.max_centroids(N, scale=scale) == most
    assert greedy - 8 <= bounds.min_centroids(N, scale=scale) <= greedy


@pytest.mark.parametrize(
    ("scale", "below", "above"), [("k2", 9.1e23, 9.2e23), ("k3", 6.5e22, 6.7e22)]
)
def test_where_the_size_bound_reaches_the_compression(scale, below, above):
    assert bounds.max_centroids(below * DELTA, scale=scale) < DELTA
    assert bounds.max_centroids(above * DELTA, scale=scale) >= DELTA


def test_size_bounds_for_few_values():
    assert bounds.max_centroids([0, 1, 50]).tolist() == [0, 1, 50]
    assert bounds.max_centroids(800, scale="k2-unnormalized") == 800
    assert bounds.max_centroids(N, scale="k2-unnormalized") == int(800 * (math.log(5000) + 0.5))
    assert scales.normalizer([1, N]) == pytest.approx([24, Z2])
    assert scales.normalizer(N, scale="k1") == 1


def test_unit_weight_regions():
    assert [bounds.all_unit_below(scale=s) for s in SCALES[:4]] == pytest.approx(
        [DELTA, DELTA / np.pi, 4 * DELTA / 24, DELTA / 21]
    )
    assert bounds.unit_tail(N, scale="k3") == pytest.approx(DELTA / (N * Z3))
    for scale in SCALES[1:]:
        assert scales.slope(bounds.unit_tail(N, scale=scale), N, scale=scale) == pytest.approx(N)


def test_q_worst_is_the_end_farther_from_the_median():
    assert bounds.conservative_weight(1000, 50, N) == bounds.max_weight(0.001, N)
    assert bounds.conservative_weight(N - 1050, 50, N) == bounds.max_weight(0.001, N)


@pytest.mark.parametrize("scale", SCALES[:4])
def test_compression_for_is_the_least_that_serves(scale):
    least = bounds.compression_for(0.99, 0.001, N, scale)
    assert (
        bounds.max_weight(0.99, N, least, scale)
        <= 1000
        < bounds.max_weight(0.99, N, least - 1, scale)
    )


def test_max_bytes_is_a_ceiling_for_the_longest_numbers(rng):
    digest = td.TDigest.from_values(VALUES["decades"](rng, 5000), WEIGHTS["fractional"](rng, 5000))
    assert bounds.max_bytes(5000) / 4 < len(digest.to_bytes()) <= bounds.max_bytes(5000)


def test_check_reports_a_centroid_that_is_too_heavy():
    report = bounds.check(td.TDigest.from_centroids([1, 2, 3], [1000] * 3, min=0, max=4))
    assert not report.ok and "OUTSIDE" in str(report)


@pytest.mark.parametrize(
    "call",
    [
        lambda: scales.k(1.1, N),
        lambda: scales.k(0.5, 0),
        lambda: scales.k(0.5, N, 9),
        lambda: scales.k(0.5, N, scale="k9"),
        lambda: scales.q(101, N, scale="k0"),
        lambda: scales.slope(np.nan, N),
        lambda: scales.normalizer(-1),
        lambda: bounds.max_centroids(np.inf),
        lambda: bounds.min_centroids([1, -1]),
        lambda: bounds.max_weight(-0.1, N),
        lambda: bounds.conservative_weight(N, 1, N),
        lambda: bounds.all_unit_below(1e6),
        lambda: bounds.unit_tail(0),
        lambda: bounds.compression_for(0.5, 1e-9, N),
        lambda: bounds.compression_for(0.5, 0, N),
    ],
)
def test_arguments_out_of_range(call):
    with pytest.raises(ValueError):
        call()
