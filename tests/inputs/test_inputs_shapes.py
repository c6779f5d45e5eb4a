"""Nested columns, whole frames, lists of arrays, sets and unusual containers."""

import array
import collections
import datetime as dt
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cytdigest as td
from cytdigest._engine.single.reals import real_array
from cytdigest._inputs.arrow import arrow_reals
from cytdigest._inputs.values import Column

digest_of, groups_of = td.TDigest.from_values, td.DigestGroups.from_values


def totals(values):
    digest = digest_of(values)
    return digest.count, digest.missing, digest.sum


def test_a_null_category_is_missing():
    assert totals(pa.table(pd.DataFrame({"x": pd.Categorical([9, None, 5])}))["x"]) == (2, 1, 14)


ROWS = [[1, 2], None, [3, None], [5, 6]]
SIDES = {"a": [1, None, 3, 5], "b": [2.0, None, None, 6.0]}
PAIRS = pa.list_(pa.int64(), 2)
TWO_WIDE = {
    "polars array": lambda: pl.Series(ROWS, dtype=pl.Array(pl.Int64, 2)),
    "polars struct": lambda: pl.DataFrame(SIDES).to_struct(),
    "polars frame": lambda: pl.DataFrame(SIDES),
    "arrow list": lambda: pa.array(ROWS, PAIRS),
    "arrow chunks": lambda: pa.chunked_array([ROWS[:1], ROWS[1:]], PAIRS),
    "arrow tensor": lambda: pa.ExtensionArray.from_storage(
        pa.fixed_shape_tensor(pa.int64(), [2]), pa.array(ROWS, PAIRS)
    ),
    "arrow struct": lambda: pa.StructArray.from_arrays(
        [[1, 7, 3, 5], [2, 7, None, 6]], ["a", "b"], mask=pa.array([row is None for row in ROWS])
    ),
    "arrow table": lambda: pa.table({**SIDES, "a": pa.array(SIDES["a"]).dictionary_encode()}),
    "arrow batch": lambda: pa.record_batch(SIDES),
    "pandas frame": lambda: pd.DataFrame(SIDES, index=[3, 2, 1, 0]),
    "pandas nullable": lambda: pd.DataFrame(SIDES).astype({"a": "category", "b": "Int8"}),
    "list of columns": lambda: [pa.array([1, 2]), [None] * 2, pl.Series([3, None]), range(5, 7)],
    "masked matrix": lambda: np.ma.array(
        np.array([[1, 2], [7, 7], [3, 7], [5, 6]]).view(np.matrix),
        mask=[[0, 0], [1, 1], [0, 1], [0, 0]],
    ),
}


@pytest.mark.parametrize("kind", TWO_WIDE)
def test_rows_of_numbers_are_read_whole_and_in_order(kind):
    source, expected = TWO_WIDE[kind](), np.array([[1, 2], [None] * 2, [3, None], [5, 6]], float)
    assert totals(source) == (5, 3, 17)
    np.testing.assert_array_equal(real_array(source), expected)
    np.testing.assert_array_equal(real_array(source[2:]), expected[2:])
    for start, stop in [(0, 1), (1, 6), (5, 6), (7, 99)]:
        np.testing.assert_array_equal(Column(source).read(start, stop), expected.flat[start:stop])
    assert td.quantile(source, 0.5, axis=0).tolist() == [3, 4]
    with pytest.raises((TypeError, ValueError), match=r"hashable|one dimension"):
        groups_of(source, range(4))


def test_arrays_of_arrays():
    cube = np.arange(12).reshape(2, 3, 2)
    for source in (
        pl.Series(cube.tolist(), dtype=pl.Array(pl.Int64, (3, 2))),
        pa.array(cube.tolist(), pa.list_(PAIRS, 3)),
        pa.FixedShapeTensorArray.from_numpy_ndarray(cube),
    ):
        assert real_array(source[1:]).tolist() == cube[1:].tolist()


@pytest.mark.parametrize("make", [pl.Series, pa.array, pd.Series])
def test_lists_of_any_length_are_refused(make):
    with pytest.raises(TypeError, match="expected"):
        digest_of(make([[1, 2], [3, 4]]))


@pytest.mark.parametrize("make", [pl.DataFrame, pd.DataFrame, pa.table])
@pytest.mark.parametrize("other", [dt.datetime(2020, 1, 1), dt.date.min, dt.timedelta(1), "1", [1]])
def test_each_column_of_a_frame_is_checked(make, other):
    with pytest.raises(TypeError, match=r"expected|need a unit"):
        digest_of(make({"t": [other], "x": [1.5]}))


@pytest.mark.parametrize("make", [pd.Series, pd.Categorical, pa.array])
def test_periods_are_not_numbers(make):
    with pytest.raises(TypeError):
        digest_of(make(pd.period_range("2020", periods=2, freq="D").array))


@pytest.mark.parametrize("fill", [0, 4, np.nan])
def test_sparse_columns(fill):
    sparse = pd.Series(pd.arrays.SparseArray([4, 0, np.nan, 0, 2.5], fill_value=fill))
    assert totals(sparse) == (4, 1, 6.5)
    assert list(groups_of(sparse, range(5))) == [4, 0, None, 2.5]


def test_a_union_of_numbers():
    union = pa.UnionArray.from_sparse(
        pa.array([0, 1, 0], pa.int8()), [pa.array([1, 7, None]), pa.array([7, 2.5, 7])]
    )
    assert totals(union) == (2, 1, 3.5)
    assert list(groups_of(union, range(3))) == [1, 2.5, None]


@pytest.mark.parametrize("scale", [-3, 0, 4, 22, 30])
def test_decimals_become_the_nearest_floats(scale, rng):
    digits = rng.integers(-(2**62), 2**62, 300) >> rng.integers(0, 40, 300)
    items = [decimal.Decimal(number).scaleb(-scale) for number in digits.tolist()]
    assert real_array(pa.array(items, pa.decimal128(38, scale))).tolist() == [*map(float, items)]


def test_plain_floats_are_not_copied():
    values = np.arange(9.0)
    for make in (np.asarray, pa.array, pl.Series, lambda x: pd.Series(x, copy=False)):
        assert np.shares_memory(Column(make(values)).read(2, 5), values)
    assert np.shares_memory(arrow_reals(pa.chunked_array([values, values[:0]])), values)


def test_masks_survive_at_any_depth():
    row = np.ma.array([1, 99], mask=[0, 1])
    assert totals([[row, row], ([2, np.ma.masked], row)]) == (4, 4, 5)
    assert totals([[[[row]]]]) == (1, 1, 1)
    assert np.isnan(digest_of([1]).cdf([[row]])).tolist() == [[[False, True]]]


def test_ragged_and_endless_lists_are_refused():
    with pytest.raises(ValueError, match="same shape"):
        digest_of([[1, 2], [3]])
    endless = []
    endless.append(endless)
    with pytest.raises(ValueError, match="nested"):
        digest_of(endless)


def test_a_list_that_keeps_growing_is_read_as_far_as_it_reached():
    class Growing:
        def __float__(self):
            values.append(self)
            return 1.0

    values = [Growing()] * 3
    assert totals(values) == (3, 0, 3)


@pytest.mark.parametrize("kind", [set, frozenset])
def test_a_set_is_never_matched_by_position(kind):
    unordered, digest = kind([1, 2]), digest_of([5])
    for call in (
        lambda: digest.update([3, 4], unordered),
        lambda: digest.update(unordered, [3, 4]),
        lambda: digest.cdf(unordered),
        lambda: digest.update([[3, 4], unordered]),
        lambda: groups_of(unordered, [3, 4]),
        lambda: groups_of([3, 4], unordered),
        lambda: td.DigestArray(()).update([3, 4], weights=unordered),
        lambda: td.SlidingWindow(9).update([3, 4], at=unordered),
        lambda: td.SlidingWindow(9).update(unordered, at=[3, 4]),
    ):
        with pytest.raises(TypeError, match="no order"):
            call()
    assert digest_of(unordered, 2) == digest_of([1, 2], 2)


def test_the_views_of_a_dict_are_in_order():
    counts = collections.Counter([3, 3, 8])
    assert digest_of(counts.keys(), counts.values()) == digest_of([3, 8], [2, 1])
    assert groups_of(counts.keys(), counts.values()).sum.tolist() == [2, 1]


def only(*names):
    def make(values):
        def forward(name):
            return lambda self, *args, **options: getattr(values, name)(*args, **options)

        return type("Only", (), {name: forward(name) for name in names})()

    return make


def in_library(library, make):
    return lambda values: make(pytest.importorskip(library), values)


UNUSUAL = {
    "dlpack": only("__dlpack__"),
    "__array__": only("__array__"),
    "indexing": only("__len__", "__getitem__"),
    "buffer": lambda x: array.array("d", x),
    "arrow scalars": lambda x: list(pa.array(x)),
    "0-d arrays": lambda x: [np.array(item) for item in x],
    "arro3": in_library("arro3.core", lambda m, x: m.Array(pa.array(x, from_pandas=True))),
    "arro3 chunks": in_library("arro3.core", lambda m, x: m.ChunkedArray(pa.chunked_array([x]))),
    "bfloat16": in_library("ml_dtypes", lambda m, x: x.astype(m.bfloat16)),
    "float8": in_library("ml_dtypes", lambda m, x: x.astype(m.float8_e4m3fn)),
    "xarray": in_library("xarray", lambda m, x: m.DataArray(x, {"t": [9, 8, 7, 6]}, "t")),
    "xarray nullable": in_library("xarray", lambda m, x: m.DataArray(pd.Series(x, dtype="Int8"))),
    "xarray items": in_library("xarray", lambda m, x: list(m.DataArray(x))),
    "dask": in_library(
        "dask.array", lambda m, x: m.from_array(np.ma.masked_equal(np.nan_to_num(x), 0), 3)
    ),
}


@pytest.mark.parametrize("kind", UNUSUAL)
def test_unusual_containers_hold_values_and_keys(kind):
    source = UNUSUAL[kind](np.array([1, 2, np.nan, 1]))
    assert totals(source) == (3, 1, 4)
    assert real_array(source)[[0, 1, 3]].tolist() == [1, 2, 1]
    groups = groups_of(source, [1, 2, 4, 8])
    assert dict(zip(groups, groups.sum, strict=True)) == {1: 9, 2: 2, None: 4}


SCALARS = {
    "arrow": lambda x: pa.scalar(x.item(), from_pandas=True, type=pa.float64()),
    "arrow decimal": lambda x: pa.scalar(3 if x == 3 else None, pa.decimal128(5, 2)),
    "arrow integer": lambda x: pa.scalar(3 if x == 3 else None, pa.int8()),
    "dlpack": UNUSUAL["dlpack"],
    "bfloat16": in_library("ml_dtypes", lambda m, x: m.bfloat16(x.item())),
    "xarray": in_library("xarray", lambda m, x: m.DataArray(x)),
}


@pytest.mark.parametrize("kind", SCALARS)
def test_other_libraries_scalars(kind):
    three, null = SCALARS[kind](np.array(3.0)), SCALARS[kind](np.array(np.nan))
    digest = td.TDigest()
    digest.add(three, three)
    digest.add(null)
    digest.update([three, null])
    digest.update(three, three)
    assert (digest.count, digest.missing, digest.total_weight, digest.max) == (3, 2, 7, 3)
    assert digest.cdf(three) == digest.cdf(3)


def test_a_container_that_gives_too_little_is_refused():
    class Short:
        shape = (4,)

        def __getitem__(self, rows):
            return np.ones(3)

        def __array__(self, dtype=None, copy=None):
            return np.ones(3)

    with pytest.raises(ValueError, match="gave entries"):
        digest_of(Short())
    with pytest.raises(ValueError, match="gave entries"):
        groups_of(Short(), range(4))


def test_an_arrow_stream_without_pyarrow_asks_for_it(monkeypatch):
    source = only("__arrow_c_stream__")(pa.chunked_array([[1]]))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(TypeError, match="needs pyarrow"):
        digest_of(source)


def test_numpy_input_imports_no_other_library():
    program = """if True:
        import sys, numpy
        before = set(sys.modules)
        import cytdigest as td
        td.DigestGroups.from_values(numpy.arange(2), [[1], [2]]).to_bytes()
        new = {name.split(".")[0] for name in set(sys.modules) - before}
        print([name for name in new - sys.stdlib_module_names - {"numpy"} if "cy" not in name])
    """
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
