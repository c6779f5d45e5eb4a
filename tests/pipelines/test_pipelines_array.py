import tracemalloc
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from oracle import assert_identical

import cytdigest as td
from cytdigest._collections import array as _array
from cytdigest._collections import runs as _runs
from cytdigest._engine.methods import Method

AXES = [None, 0, 1, -1, (0, 2), (2, 0), (0, 1, 2), ()]


@pytest.fixture(params=["whole", "in slabs"])
def tiling(request, monkeypatch):
    if request.param == "in slabs":
        monkeypatch.setattr(_runs, "_SLAB_VALUES", 8)
        monkeypatch.setattr(_runs, "_SHORTEST_PART", 3)


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("q", [0.3, [0, 0.5, 1], [[0.1], [0.9]]])
@pytest.mark.parametrize("keepdims", [False, True])
def test_small_arrays_give_numpys_answers(axis, q, keepdims, rng, tiling):
    a = rng.normal(size=(5, 4, 6))
    expected = np.quantile(a, q, axis, keepdims=keepdims)
    for threads in (1, 3):
        answers = td.quantile(a, q, axis, keepdims=keepdims, threads=threads)
        assert_identical(answers, expected)


def test_numpys_other_arguments(rng):
    a = rng.normal(size=(5, 4, 6))
    for axis in (np.array([0, 1]), np.array(1), np.int8(-1), None):
        before, expected = a.copy(), np.quantile(a, [0.2, 0.7], axis)
        out = np.empty(expected.shape, np.float32)
        assert td.quantile(a, [0.2, 0.7], axis, out, overwrite_input=True) is out
        np.testing.assert_array_equal(out, expected.astype(np.float32))
        np.testing.assert_array_equal(a, before)
    assert td.quantile(a, 1, out=np.empty(()))[()] == a.max()
    np.testing.assert_array_equal(td.quantile(a, 0.5, 0, out=a[0]), np.median(before, axis=0))


def test_other_inputs(rng):
    a = rng.integers(50, size=(9, 4))
    expected = np.median(a, axis=0)
    for source in (a.tolist(), np.asfortranarray(a, ">f4"), pd.DataFrame(a, dtype="Int64")):
        np.testing.assert_array_equal(td.quantile(source, 0.5, 0), expected)
    assert td.quantile(iter(range(5)), 0.5, 0) == td.quantile(iter(range(5)), 0.5) == 2
    assert isinstance(td.quantile([1, 2], 0.5, 0), float)
    holes = np.ma.masked_greater(a, 40)
    expected = np.nanmedian(holes.astype(float).filled(np.nan), axis=0)
    np.testing.assert_array_equal(td.quantile(holes, 0.5, 0), expected)
    assert np.isnan(td.quantile(np.empty((0, 2)), 0.5, 0)).tolist() == [True, True]
    assert td.quantile(np.empty((0, 2)), [0.5], 1).shape == (1, 0)


def test_whole_weights_act_as_repeats(rng, tiling):
    a, weights = rng.normal(size=(3, 7)), rng.integers(4, size=7)
    expected = np.quantile(np.repeat(a, weights, axis=1), 0.4, axis=1)
    for shaped in (weights, np.tile(weights, (3, 1))):
        np.testing.assert_array_equal(td.quantile(a, 0.4, 1, weights=shaped), expected)


@pytest.mark.parametrize(
    ("arguments", "options", "error"),
    [
        ((0.5, 2), {}, ValueError),
        ((0.5, (0, 0)), {}, ValueError),
        ((0.5, 0.0), {}, TypeError),
        ((0.5, np.array([0.0])), {}, TypeError),
        ((0.5, 0), {"out": np.empty(2)}, ValueError),
        ((0.5, 0), {"out": np.empty(3, int)}, TypeError),
        ((0.5, 0), {"out": [0.0] * 3}, TypeError),
        ((0.5, 0), {"weights": {1, 2}}, TypeError),
        ((2, 0), {}, ValueError),
        ((0.5, 0), {"threads": 0}, ValueError),
        ((0.5, 0), {"weights": [1, 2, 3]}, ValueError),
        ((0.5, 0), {"weights": -1, "threads": 2}, ValueError),
    ],
)
def test_bad_arguments(arguments, options, error):
    with pytest.raises(error):
        td.quantile(np.ones((2, 3)), *arguments, **options)


@pytest.mark.parametrize("method", get_args(Method))
@pytest.mark.parametrize("length", [1, 2, 100, 3000])
def test_short_runs_are_sorted_for_numpys_own_answers(method, length, rng, monkeypatch):
    a, levels = rng.lognormal(size=(length, 5)), [0, 0.013, 0.25, 0.5, 0.99, 1]
    a[1::3, 1], a[:, 2] = np.nan, np.nan
    if length <= 100:  # digests, the plain twin, are then exact too
        digested = td.quantile(a, levels, 0, method=method, weights=1)
        assert_identical(td.quantile(a, levels, 0, method=method), digested)
    monkeypatch.delattr(_array, "Bank")
    answers = td.quantile(a, levels, 0, method=method)
    assert np.isnan(answers[:, 2]).all()
    for cell in (0, 1, 3, 4):
        present = a[~np.isnan(a[:, cell]), cell]
        np.testing.assert_array_equal(answers[:, cell], np.quantile(present, levels, method=method))


def test_short_runs_refuse_what_a_digest_would():
    for bad, policy in ((np.inf, "omit"), (np.nan, "raise")):
        with pytest.raises(ValueError, match=r"position \(1, 0\)"):
            td.quantile([[1, 2], [bad, 4]], 0.5, 0, nan_policy=policy)
    assert td.quantile([[1.7e308, 1.7e308, np.nan]], 0.5, 1) == 1.7e308


def test_long_runs_match_one_digest_each_for_any_thread_count(rng):
    a = rng.lognormal(size=(20_000, 6))
    expected = [td.TDigest.from_values(column).quantile(0.99) for column in a.T]
    for threads in (1, 2, 5):
        assert td.quantile(a, 0.99, 0, threads=threads).tolist() == expected


def test_a_large_array_is_converted_a_slab_at_a_time():
    a = np.broadcast_to(np.arange(100_000, dtype="f4")[:, None], (100_000, 100))
    tracemalloc.start()
    medians = td.quantile(a, 0.5, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25e6  # all of it as float64 would be 80 MB
    assert medians == pytest.approx(np.full(100, 50_000), abs=50)


def test_blocks_and_single_frames_add_up(rng, tiling):
    frames = rng.normal(size=(30, 3, 4))
    array = td.DigestArray((3, 4))
    array.update(frames[:10])
    array.update(np.moveaxis(frames[10:29], 0, -1), axis=-1)
    array.update(frames[29])
    np.testing.assert_array_equal(array.quantile([0.2, 1]), np.quantile(frames, [0.2, 1], axis=0))
    np.testing.assert_array_equal(array.cdf(0), np.mean(frames <= 0, axis=0))
    np.testing.assert_array_equal(array.max, frames.max(axis=0))
    assert array[1, -1] == td.TDigest.from_values(frames[:, 1, -1])


def test_frames_one_at_a_time_match_updating_each_digest(rng):
    frames = np.where(rng.random((1500, 2)) < 0.01, np.nan, rng.normal(size=(1500, 2)))
    array, plain = td.DigestArray(2, 20), [td.TDigest(20), td.TDigest(20)]
    for frame in frames:
        array.update(frame)
        for digest, value in zip(plain, frame, strict=True):
            digest.update([value])
    assert list(array) == plain


@pytest.mark.parametrize("axis", [0, 1, -1, (3, 0)])
def test_transforms_ask_each_cells_own_digest(axis, rng, tiling):
    array = td.DigestArray((2, 3))
    weights = np.broadcast_to(np.arange(6).reshape(2, 3) > 0, (2000, 2, 3))  # one cell stays empty
    array.update(rng.lognormal(size=(2000, 2, 3)), weights=weights)
    before, axes = array.to_bytes(full=True), np.atleast_1d(axis)
    runs = rng.random((5,) * len(axes) + (2, 3))
    runs[1, ..., 1] = np.nan
    block = np.moveaxis(runs, range(len(axes)), axes)
    shares, values = (
        np.moveaxis(result, axes, range(len(axes)))
        for result in (array.transform(block, axis), array.inverse_transform(block, axis))
    )
    for cell in np.ndindex(2, 3):
        own = runs[(..., *cell)]
        np.testing.assert_array_equal(shares[(..., *cell)], array[cell].cdf(own))
        expected = np.where(np.isnan(own), np.nan, array[cell].quantile(np.nan_to_num(own)))
        np.testing.assert_array_equal(values[(..., *cell)], expected)
    assert array.to_bytes(full=True) == before


def test_transforms_of_one_frame_no_frames_and_bad_blocks():
    array = td.DigestArray(2)
    array.update([[1, 10], [3, 30]])
    assert array.transform(np.ma.array([np.inf, 10], mask=False)).tolist() == [1, 0.5]
    assert array.inverse_transform([0.5, 1]).tolist() == [2, 30]
    assert array.inverse_transform([0.5, 1], method="inverted_cdf").tolist() == [1, 30]
    assert array.transform(np.empty((0, 2))).shape == (0, 2)
    assert td.DigestArray(()).transform(1.0).shape == ()
    for levels in ([0.5, 1.5], [-np.inf, 0]):
        with pytest.raises(ValueError, match="from 0 to 1"):
            array.inverse_transform(levels)
    with pytest.raises(ValueError, match="shape"):
        array.transform(np.ones((2, 3)))


@pytest.mark.parametrize(
    "index", [0, np.s_[:, ::-2], np.s_[..., None], ([2, 0], [1, 1]), np.eye(3, 4, dtype=bool)]
)
def test_indexing_copies_as_numpy_indexes(index, rng):
    frames = rng.normal(size=(5, 3, 4))
    array = td.DigestArray((3, 4))
    array.update(frames)
    part = array[index]
    assert_identical(part.min, frames.min(axis=0)[index])
    part.update(np.zeros(part.shape))
    array[0, 0].add(1)
    assert (array.count == 5).all()
    assert [row.shape for row in array] == [(4,)] * 3
    with pytest.raises(IndexError):
        array[3, 0]


@pytest.mark.parametrize("length", [4, 100_000])
def test_a_refused_update_names_the_entry_and_changes_nothing(length):
    array = td.DigestArray((2, 3))
    array.update(np.ones((2, 3)))
    before, block = array.to_bytes(full=True), np.ones((2, length, 3))
    block[1, length - 1, 2] = np.inf
    with pytest.raises(ValueError, match=rf"position \(1, {length - 1}, 2\)"):
        array.update(block, axis=1)
    with pytest.raises(ValueError, match="shape"):
        array.update(block)
    with pytest.raises(TypeError, match="unit"):
        array.update(np.ones((2, 3), "m8[s]"))
    assert array.to_bytes(full=True) == before


def test_merging(rng):
    a, b = td.DigestArray(3), td.DigestArray(3)
    a.update(rng.normal(size=(5000, 3)))
    b.update(rng.normal(size=(5000, 3)), weights=0.5)
    assert list(a + b) == [x + y for x, y in zip(a, b, strict=True)]
    assert a + b != a
    with pytest.raises(ValueError, match="shape"):
        a.merge(b, td.DigestArray((3, 1)))
    assert a.count.tolist() == [5000] * 3


@pytest.mark.parametrize(
    ("shape", "error"), [(-1, ValueError), ((2**20, 2**20), ValueError), (1.5, TypeError)]
)
def test_bad_shapes(shape, error):
    with pytest.raises(error):
        td.DigestArray(shape)


def test_a_bad_axis_is_refused_in_the_callers_terms():
    for axis, message in [(2, "^axis 2 is out of bounds"), ((0, -2), "duplicate value in 'axis'")]:
        with pytest.raises(ValueError, match=message):
            td.quantile(np.ones((2, 2)), 0.5, axis)
