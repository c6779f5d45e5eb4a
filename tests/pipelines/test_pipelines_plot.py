import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import cytdigest as td
from cytdigest import plot

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure(figsize=(3, 2), dpi=40).add_subplot()


def band_at(ax, x):
    outline = ax.collections[0].get_paths()[0].vertices
    heights = outline[outline[:, 0] == x, 1]
    return heights.min(), heights.max()


def test_the_cdf_band_holds_the_exact_cdf(ax, rng):
    values = rng.normal(size=20_000)
    digest = td.TDigest.from_values(values, compression=30)
    assert plot.cdf(digest, ax) is ax
    x, y = ax.lines[0].get_data()
    np.testing.assert_array_equal(y, digest.cdf(x))
    for point in x[::20]:
        low, high = band_at(ax, point)
        assert low <= np.mean(values <= point) <= high


def test_the_percentile_band_holds_the_exact_curve_on_a_nines_axis(ax, rng):
    values = rng.lognormal(size=10_000)
    plot.percentiles(td.TDigest.from_values(values, compression=30), ax=ax)
    plot.percentiles(td.TDigest.from_values([1, 2]), ax=ax, label="few")
    for q in ax.lines[0].get_xdata()[::20]:
        low, high = band_at(ax, q)
        assert low <= np.quantile(values, q) <= high
    assert ax.xaxis.get_transform().transform([0.9, 0.99, 0.999]) == pytest.approx([1, 2, 3])
    assert [label.get_text() for label in ax.get_xticklabels()][-2:] == ["99.9%", "99.99%"]


def test_centroids_lie_under_the_limit(ax, rng):
    digest = td.TDigest.from_values(rng.normal(size=100_000))
    limit, *marks = plot.centroids(digest, ax).lines
    assert sum(line.get_ydata().sum() for line in marks) == 100_000
    q, weights = marks[0].get_data()
    assert np.all(weights <= 1.05 * np.interp(q, *limit.get_data()))


def test_the_four_scales_in_a_new_figure():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    ax = plot.scales()
    pyplot.close(ax.figure)
    assert [line.get_label() for line in ax.lines] == ["k0", "k1", "k2", "k3"]
    assert all(np.all(np.diff(line.get_ydata()) > 0) for line in ax.lines)


@pytest.mark.parametrize("draw", [plot.cdf, plot.percentiles, plot.centroids])
def test_awkward_digests_render(draw, ax):
    for digest in (
        td.TDigest(),
        td.TDigest.from_values([5]),
        td.TDigest.from_values([1, 2], [1e-9, 0.5]),
        td.TDigest.from_values([1, 2], [1, 1e30]),
        td.TDigest.from_centroids([1, 2, 5], [3, 9, 2]),
    ):
        ax.clear()
        draw(digest, ax).figure.savefig(io.BytesIO(), format="raw")
        assert bool(ax.lines) == bool(digest)
    with pytest.raises(TypeError, match="TDigest"):
        draw([1, 2], ax)
