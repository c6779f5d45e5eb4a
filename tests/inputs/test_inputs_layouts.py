"""Whatever holds the numbers, the digest is that of a contiguous float64 copy."""

import array
import collections
import datetime
import decimal
import fractions
import signal
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cytdigest as td
from cytdigest._inputs.values import Column

digest_of = td.TDigest.from_values


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1)


LAYOUTS = {
    "read-only": read_only,
    "backward stride": lambda x: x[::-2],
    "broadcast": lambda x: np.broadcast_to(x[: len(x) // 2], (2, len(x) // 2)),
    "transposed": lambda x: x.reshape(-1, 2).T,
    "three axes": lambda x: x.reshape(2, -1, 5)[:, ::2],
    "big-endian": lambda x: x.astype(">f8"),
    "unaligned": unaligned,
    "0-d": lambda x: np.array(x[0]),
    "empty": lambda x: x[:0],
    "bool": lambda x: x > 50,
    **{
        name: lambda x, name=name: x.astype(name)
        for name in ["float16", "float32", "longdouble", "uint8", "int32", "uint64", "object"]
    },
    "list": lambda x: x.tolist(),
    "nested list": lambda x: x.reshape(-1, 2)[:500].tolist(),
    "tuple": lambda x: tuple(x),
    "deque": lambda x: collections.deque(x.tolist()),
    "array.array": lambda x: array.array("f", x),
    "pandas": lambda x: pd.Series(x, index=np.arange(len(x))[::-1]),
    "pandas frame": lambda x: pd.DataFrame(x.reshape(-1, 2)),
    "polars": pl.Series,
    "arrow": pa.array,
}


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a few thousand values fill several blocks."""
    monkeypatch.setattr("cytdigest._digest.BLOCK_SIZE", 4096)
    monkeypatch.setattr(td.TDigest, "_update_plain", lambda *_: False)  # it takes an array whole


@pytest.mark.parametrize("size", [20, 30_000])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(rng, layout, size, small_blocks):
    values = LAYOUTS[layout](rng.uniform(0, 100, size))
    plain = np.array(values, np.float64).ravel()
    assert digest_of(values) == digest_of(plain)
    assert digest_of(values, values) == digest_of(plain, plain)
    assert digest_of(values).count == plain.size


@pytest.mark.parametrize("size", [0, 5, 1024, 8192, 10_000])
def test_generators(rng, size, small_blocks):
    values = rng.random(size)
    assert digest_of(x for x in values.tolist()) == digest_of(values)
    assert digest_of(iter(values), iter(values)) == digest_of(values, values)


NULLABLE = {
    "list": lambda x: x,
    "masked": lambda x: np.ma.array([v or 0 for v in x], mask=[v is None for v in x]),
    "pandas Int64": lambda x: pd.Series(x, dtype="Int64"),
    "pandas Float32": lambda x: pd.Series(x, dtype="Float32"),
    "pandas arrow": lambda x: pd.Series(x, dtype="int64[pyarrow]"),
    "pandas object": lambda x: pd.Series([pd.NA if v is None else v for v in x], dtype=object),
    "pandas category": lambda x: pd.Series(x, dtype="category"),
    "pandas array": lambda x: pd.array(x, dtype="Int32"),
    "polars": lambda x: pl.Series(x, dtype=pl.Int32),
    "arrow": pa.array,
    "arrow sliced": lambda x: pa.array([7, None, 7, *x, 7])[3:-1],
    "arrow chunked": lambda x: pa.chunked_array([x[:3], [], x[3:]], pa.int16()),
    "arrow dictionary": lambda x: pa.array(x).dictionary_encode(),
    "arrow decimal": lambda x: pa.array(x, pa.decimal128(9, 2)),
}


AS_THEY_LIE = {
    **{name: lambda x, name=name: x.astype(name) for name in ["f2", "f4", "i1", "i8", "u8", "?"]},
    "strided": lambda x: x[::-3],
    "unaligned": unaligned,
    "masked": lambda x: np.ma.masked_greater(x.astype("i4"), 90)[::2],
    "pandas nullable": lambda x: pd.Series(x.round(), dtype="Int16").mask(x > 90),
    "arrow chunks": lambda x: pa.chunked_array([pa.array(x, mask=x > 90)[3:], [], x[:70]]),
    "arrow booleans": lambda x: pa.array(x > 50, mask=x > 90)[5:],
    "polars chunks": lambda x: pl.concat(
        [pl.Series(x, dtype=pl.Float32), pl.Series([None], dtype=pl.Float32)], rechunk=False
    ),
}


@pytest.mark.parametrize("kind", AS_THEY_LIE)
def test_ordinary_columns_are_read_without_a_copy(rng, kind, monkeypatch):
    if kind == "polars chunks" and not hasattr(pl.Series, "__arrow_c_stream__"):
        pytest.skip("this Polars exports no Arrow stream")
    values = AS_THEY_LIE[kind](rng.uniform(0, 100, 30_000))
    expected = digest_of(Column(values).read_all())
    monkeypatch.delattr(Column, "read")
    assert digest_of(values) == expected


@pytest.mark.parametrize("size", [30, 10_000])
@pytest.mark.parametrize("kind", NULLABLE)
def test_nulls_are_missing(kind, size, small_blocks):
    values = [None if i % 7 == 2 else i * i % 1009 for i in range(size)]
    digest = digest_of(NULLABLE[kind](values))
    assert digest == digest_of(np.array(values, float))
    assert digest.missing == values.count(None)
    with pytest.raises(ValueError, match="position 2 is missing"):
        digest_of(NULLABLE[kind](values), nan_policy="raise")


def test_a_mask_hides_even_an_infinity():
    assert digest_of(np.ma.masked_invalid([1, np.inf, 3])).median() == 2


def test_other_kinds_of_number():
    digest = td.TDigest()
    for value in [True, np.float32(2), np.int8(3), decimal.Decimal(4), fractions.Fraction(5)]:
        digest.add(value)
    for value in [None, np.nan, pd.NA, np.ma.masked]:
        digest.add(value)
    assert (digest.count, digest.sum, digest.missing) == (5, 15, 4)


def test_zero_and_constant_weights():
    assert digest_of([1, 2, np.nan, 99], [1, 1, 0, 0]) == digest_of([1, 2])
    assert digest_of([1, 2], 3) == digest_of([1, 2], [3, 3])
    digest = td.TDigest()
    digest.add(5, weight=0)
    assert digest == td.TDigest()


NOT_NUMBERS = [
    "12",
    b"12",
    [1, "2"],
    np.array(["1"]),
    1j,
    np.array([1 + 0j]),
    [1.0, np.complex128(1)],
    {1: 2},
    [object()],
    pd.Series(["1"]),
    pl.Series(["1"]),
    pa.array(["1"]),
]


@pytest.mark.parametrize("values", NOT_NUMBERS, ids=lambda values: type(values).__name__)
def test_text_and_complex_numbers_are_refused(values):
    digest = digest_of([5])
    for call in (digest.update, digest.add):
        with pytest.raises(TypeError):
            call(values)
    assert digest == digest_of([5])


@pytest.mark.parametrize(
    "values",
    [
        np.array([1], "m8[s]"),
        np.array([1], "M8[ns]"),
        [datetime.timedelta(1)],
        [np.timedelta64(1, "ns")],
        pd.Series(pd.date_range("2020", periods=2, tz="UTC")),
        pl.Series([datetime.date(2020, 1, 1)]),
        pa.array([1, None], pa.duration("ms")),
    ],
    ids=lambda values: type(values).__name__,
)
def test_dates_and_durations_need_a_unit(values):
    with pytest.raises(TypeError, match="unit"):
        digest_of(values)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_large_file_is_converted_a_block_at_a_time(tmp_path, threads):
    values = np.memmap(tmp_path / "values", np.float32, "w+", shape=(10, 2_000_000))
    tracemalloc.start()
    try:
        digest = digest_of(values.T, threads=threads)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert digest.count == values.size
    assert peak < 20e6  # a whole copy would take 160 MB


def test_a_failing_generator_changes_nothing():
    def values():
        yield from range(200_000)
        raise OSError("the disk went away")

    digest = digest_of([5])
    with pytest.raises(OSError, match="disk"):
        digest.update(values())
    assert digest == digest_of([5])


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_update(threads):
    digest = digest_of([5])
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            digest.update(np.broadcast_to(1.0, 10**11), threads=threads)
    finally:
        signal.signal(signal.SIGALRM, previous)
    digest.add(7)
    assert digest == digest_of([5, 7])
