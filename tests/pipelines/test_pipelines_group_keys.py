"""Keys of every kind, from every container, find their groups."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cytdigest as td
from cytdigest._collections import grouping
from cytdigest._engine.keys.object_keys import number_objects
from cytdigest._engine.keys.row_numbering import RowNumbering
from cytdigest._inputs.codes import byte_rows


def one_by_one(keys, values, weights=None):
    """The plain twin of DigestGroups."""
    rows = {}
    for i, key in enumerate(keys):
        rows.setdefault(key, []).append(i)
    return {
        key: td.TDigest.from_values(values[i], None if weights is None else weights[i])
        for key, i in rows.items()
    }


def chunked(keys, prepare=lambda chunk: chunk):
    kind = pa.array(keys).type
    parts = [keys[:7], [], keys[7:100], keys[100:]]
    return pa.chunked_array([prepare(pa.array(part, kind)) for part in parts])


def masked(keys):
    filler = next(key for key in keys if key is not None)
    return np.ma.array([filler if k is None else k for k in keys], mask=[k is None for k in keys])


ANY_KEYS = {
    "list": list,
    "generator": lambda keys: (key for key in keys),
    "objects": lambda keys: np.array(keys, object),
    "masked": masked,
    "pandas": pd.Series,
    "pandas objects": lambda keys: pd.Series(keys, dtype=object, index=range(len(keys), 0, -1)),
    "pandas nullable": lambda keys: pd.Series(pd.array(keys), index=range(len(keys), 0, -1)),
    "pandas array": pd.array,
    "pandas index": pd.Index,
    "pandas categorical": pd.Categorical,
    "pandas category": lambda keys: pd.Series(keys, dtype="category"),
    "pandas arrow": lambda keys: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(keys))),
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow sliced": lambda keys: pa.array(keys[:3] + keys)[3:],
    "arrow chunked": chunked,
    "arrow dictionary": lambda keys: pa.array(keys).dictionary_encode(),
    "arrow null entry": lambda keys: pa.array(keys).dictionary_encode(null_encoding="encode"),
    "arrow dictionaries": lambda keys: chunked(keys, pa.Array.dictionary_encode),
}
WORDS = ["/", "", "/a/rather/long/endpoint", "/a/rather/long/endpoinT", "größe", None]


def assert_groups_match(column, keys, rng):
    values = rng.normal(size=len(keys))
    groups, expected = td.DigestGroups.from_values(column, values), one_by_one(keys, values)
    assert list(groups) == list(expected)
    assert groups == expected
    return groups


@pytest.mark.parametrize("kind", ANY_KEYS)
@pytest.mark.parametrize("pool", [WORDS, [3, -1, 0, 2**40, None], [5, 4]])
def test_every_kind_of_key_column(kind, pool, rng):
    keys = [pool[i] for i in rng.integers(len(pool), size=500)]
    assert_groups_match(ANY_KEYS[kind](keys), keys, rng)


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["unused", *WORDS[:-1]])])
def test_polars_categories(dtype, rng):
    keys = [WORDS[i] for i in rng.integers(len(WORDS), size=500)]
    assert_groups_match(pl.Series(keys, dtype=dtype), keys, rng)


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u2", ">i4", "u8", "f4", "U1", "U3", "S3", "S11", "M8[D]", "M8[s]"]
)
def test_numpy_keys_become_python_objects(dtype, rng):
    column = rng.integers(100, size=3000).astype(dtype)[::3]
    groups = assert_groups_match(column, column.tolist(), rng)
    assert {type(key) for key in groups} == {type(column[0].item())}
    assert column[0] in groups


@pytest.mark.parametrize("width", [1, 2, 3, 4, 7, 8, 9, 16, 21])
@pytest.mark.parametrize("size", [0, 1, 17, 70_000])
def test_the_hash_table_agrees_with_a_dict(width, size, rng):
    keys = rng.integers(1, 4, (size, width), np.uint8).view(f"S{width}").ravel()
    codes, firsts = RowNumbering().number(byte_rows(keys))
    distinct = []
    assert np.array_equal(codes, number_objects(keys.tolist(), {}, distinct))
    assert keys[firsts].tolist() == distinct


def test_all_missing_keys_form_one_group():
    keys = [None, float("nan"), np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "ns"), True]
    groups = td.DigestGroups.from_values(keys, range(7))
    groups.update(np.array([np.nan, -np.nan, 0.0, -0.0]), range(4))
    groups.update(pa.nulls(2), [1, 2])
    assert dict(zip(groups, groups.count, strict=True)) == {None: 10, True: 1, 0: 2}
    assert groups[np.nan].count == 10


@pytest.mark.skipif(np.__version__ < "2", reason="StringDType came with NumPy 2")
def test_variable_width_numpy_strings(rng):
    keys = [WORDS[i] for i in rng.integers(len(WORDS), size=500)]
    column = np.array(keys, np.dtypes.StringDType(na_object=None))
    assert_groups_match(column[::-2], keys[::-2], rng)


def test_keys_that_only_convert_to_an_array():
    class Column:
        def __array__(self, dtype=None, copy=None):
            return np.array([4, 2, 4])

    assert td.DigestGroups.from_values(Column(), [1, 2, 3]).sum.tolist() == [4, 2]


@pytest.mark.parametrize("size", [63, 64, 65, 95, 96, 128, 200])
def test_any_length_divides_into_blocks(size, rng, monkeypatch):
    monkeypatch.setattr(grouping, "BLOCK_ROWS", 16)
    monkeypatch.setattr(grouping, "MOST_STREAMED", 64)
    keys = rng.integers(3, size=size).tolist()
    for column in (np.array(keys), iter(keys)):
        assert_groups_match(column, keys, rng)


def test_nanosecond_times_are_not_mistaken_for_integers():
    groups = td.DigestGroups.from_values(np.array(["2020-01-02"], "M8[ns]"), [1])
    assert list(groups) == [datetime.datetime(2020, 1, 2)]
