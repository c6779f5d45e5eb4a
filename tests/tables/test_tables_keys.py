"""Keys of every Arrow type, however they are cut up, group as they would in a dict."""

import datetime as dt
import struct
import uuid
from decimal import Decimal

import numpy as np
import pytest

pa = pytest.importorskip("pyarrow")
import pyarrow.compute as pc  # noqa: E402

from cytdigest import tables  # noqa: E402
from cytdigest._engine.keys.byte_column import ByteColumn  # noqa: E402
from cytdigest._engine.keys.row_numbering import RowNumbering  # noqa: E402
from cytdigest._inputs.arrow import LAYOUTS  # noqa: E402

# Either side of each size at which a key is held differently, and alike but for one byte.
TEXTS = [
    "",
    "\0",
    "é",
    *(a + "x" * n + b for n in (6, 7, 10, 11, 30, 31, 70) for a, b in ("ab", "ac", "bb")),
]
BYTES = [text.encode() for text in TEXTS]
LISTS = [[], [None], ["a"], ["a", None], ["a", "b" * 20], ["b" * 20, "a"]]
PAIRS = [{"a": a, "b": b} for a in (None, 1, 2) for b in (None, "", "x" * 20)]
POOLS = [
    (pa.null(), []),
    (pa.bool_(), [True, False]),
    (pa.int8(), [0, -1, 127]),
    (pa.uint16(), [0, 1, 256]),
    (pa.int64(), [0, -1, 2**53, 2**53 + 1, 2**32]),
    (pa.uint64(), [0, 2**64 - 1]),
    (pa.float32(), [0.0, 1.5, -1.5, np.inf]),
    (pa.float64(), [0.0, 5e-324, -np.inf]),
    (pa.decimal128(30, 2), [Decimal(0), Decimal(2**64) / 100]),
    (pa.decimal256(50, 0), [Decimal(0), Decimal(2**128), Decimal(-1)]),
    (pa.date32(), [dt.date(1970, 1, 1), dt.date(2024, 2, 29)]),
    (pa.time64("us"), [dt.time(0), dt.time(1)]),
    (pa.duration("s"), [0, 1]),
    (pa.timestamp("s", "Europe/Paris"), [0, 1729987200, 1729990800]),
    (pa.month_day_nano_interval(), [(0, 0, 0), (1, 0, 0), (0, 0, 1)]),
    (pa.binary(3), [b"\0\0\0", b"abc"]),
    (pa.uuid(), [uuid.UUID(int=i).bytes for i in range(3)]),
    *((kind, TEXTS) for kind in (pa.string(), pa.large_string(), pa.string_view())),
    *((kind, BYTES) for kind in (pa.binary(), pa.large_binary(), pa.binary_view())),
    (pa.dictionary(pa.int8(), pa.string()), TEXTS),
    (pa.dictionary(pa.int32(), pa.int64()), [5, 0, 3]),
    (pa.list_(pa.string()), LISTS),
    (pa.large_list(pa.string_view()), LISTS),
    (pa.list_view(pa.string()), LISTS),
    (pa.list_(pa.int8(), 2), [[0, 0], [0, None], [None, 0]]),
    (pa.struct({"a": pa.int8(), "b": pa.string_view()}), PAIRS),
    (pa.list_(pa.struct({"a": pa.int8(), "b": pa.string()})), [PAIRS[:n] for n in range(4)]),
    (pa.map_(pa.string(), pa.int8()), [[], [("a", 1)], [("a", 2)], [("a", 1), ("b", None)]]),
]


def drawn(rng, kind, pool, sizes):
    """Chunks that are each a slice of an array of their own."""
    pool = [*pool, None]
    picks = ([pool[i] for i in rng.integers(len(pool), size=size + 3)] for size in sizes)
    return pa.chunked_array([pa.array(pick, kind)[3:] for pick in picks], kind)


def check(keys):
    """Group the row numbers by the keys, and compare with a dict."""
    by = keys.column_names
    table = keys.append_column("row", pa.array(np.arange(len(keys))))
    expected = {}
    for row, key in enumerate(keys.to_pylist()):
        expected.setdefault(repr(key), []).append(row)
    result = tables.quantiles(table, "row", by, q=[])
    result.validate(full=True)
    assert result.select(by).schema == keys.schema
    assert list(map(repr, result.select(by).to_pylist())) == list(expected)
    assert result["row_count"].to_pylist() == list(map(len, expected.values()))
    assert result["row_mean"].to_pylist() == pytest.approx(list(map(np.mean, expected.values())))


@pytest.mark.parametrize(("kind", "pool"), POOLS, ids=[str(kind) for kind, _ in POOLS])
def test_each_type(kind, pool, rng):
    for sizes in ([], [90], [1, 0, 40, 70], [5] * 20):
        check(pa.table({"k": drawn(rng, kind, pool, sizes)}))
    keys = {"k": drawn(rng, kind, pool, [50, 50]), "j": drawn(rng, pa.bool_(), [True], [30, 70])}
    check(pa.table(keys))


def test_many_groups_in_many_columns(rng):
    numbers = rng.integers(0, 12, (5, 5000))
    keys = {str(i): column for i, column in enumerate(numbers)}
    check(
        pa.table({**keys, "text": [f"a long key, number {n:05}" for n in numbers[0] * numbers[1]]})
    )


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_zeros_are_one_key_and_nans_another_and_null_a_third(dtype):
    odd_nan = (np.array([np.nan], dtype).view(f"u{dtype[1]}") + 1).view(dtype)[0]
    keys = np.array([7, -0.0, np.nan, 0.0, -np.nan, odd_nan, 0.0], dtype)
    keys = pa.array(keys, mask=np.arange(7) == 6)[1:]
    result = tables.quantiles(pa.table({"k": keys, "v": range(6)}), "v", "k")
    assert result["v_count"].to_pylist() == [2, 3, 1]
    assert result["k"].is_null().to_pylist() == [False, False, True]


def test_dictionaries_group_by_their_values():
    def encoded(indices, values):
        return pa.DictionaryArray.from_arrays(pa.array(indices, pa.int8()), values)

    chunks = [encoded([0, 1, 2, None, 3], ["a", None, "b", "a"]), encoded([0, 1], ["b", "c"])]
    check(pa.table({"k": pa.chunked_array(chunks * 6)}))
    # More values in all than one dictionary's indices could reach.
    chunks = [encoded(range(100), [f"{i} {j}" for j in range(100)]) for i in range(70)]
    check(pa.table({"k": pa.chunked_array(chunks)}))


def test_runs():
    check(pa.table({"k": pc.run_end_encode(pa.array([7, 7, 1, None, None, 7, 1, 1]))[1:]}))


def test_instants_differ_to_the_nanosecond():
    keys = pa.array([1, 2, 1], pa.timestamp("ns", "Asia/Tokyo"))
    assert tables.digest(pa.table({"k": keys, "v": [1, 2, 3]}), "v", "k")["k"].chunk(0) == keys[:2]


def test_keys_do_not_keep_their_batches_alive():
    keys = pa.array(["a key too long to sit in its view"] * 10_000, pa.string_view())
    result = tables.digest(pa.table({"k": keys, "v": np.ones(10_000)}), "v", "k")
    assert result["k"].get_total_buffer_size() < 1000


def test_a_union_is_refused():
    keys = pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])])
    with pytest.raises(TypeError, match="cannot group by 'k'"):
        tables.digest(pa.table({"k": keys, "v": [1]}), "v", "k")


@pytest.mark.parametrize(
    ("layout", "buffers"),
    [
        (8, [None, bytes(7)]),
        ("offsets32", [None, bytes(4), b"abc"]),
        ("offsets32", [None, struct.pack("2i", 0, 4), b"abc"]),
        ("offsets64", [None, struct.pack("2q", 2, 1), b"abc"]),
        ("views", [None, struct.pack("4i", 13, 0, 1, 0), bytes(20)]),
        ("views", [None, struct.pack("4i", 13, 0, 0, 8), bytes(20)]),
        ("views", [None, struct.pack("4i", -1, 0, 0, 8), bytes(20)]),
    ],
)
def test_a_row_outside_its_buffers_is_refused(layout, buffers):
    with pytest.raises(ValueError, match="buffers"):
        RowNumbering().number(ByteColumn(layout, buffers, 1))


@pytest.mark.parametrize("wrong", [-1, -(2**31), 2**31 - 1, 10**6])
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()], ids=str)
@pytest.mark.parametrize("distinct", [3, 3000])
def test_a_bad_row_among_known_keys_is_refused(kind, wrong, distinct):
    array = pa.array([f"a key of some length {i % distinct}" for i in range(6000)], kind)
    _, entries, *data = array.buffers()
    words = np.frombuffer(entries, "i8" if kind == pa.large_string() else "i4")
    for field in (0, 2, 3) if kind == pa.string_view() else (0,):  # size, buffer and offset
        spoiled = words.copy()
        spoiled[5000 * (4 if kind == pa.string_view() else 1) + field] = wrong
        with pytest.raises(ValueError, match="buffers"):
            RowNumbering().number(ByteColumn(LAYOUTS[kind], [None, spoiled, *data], len(array)))


@pytest.mark.parametrize("width", [1, 3, 8, 9, 32, 33])
def test_rows_near_the_end_of_a_buffer_get_the_codes_of_their_like(width, rng):
    """The quick loops read past a key, so a buffer's last rows take the plain way, as do all the
    rows of a buffer of one."""
    keys = rng.integers(0, 256, (40, width), np.uint8)[rng.integers(40, size=300)]
    quick, plain = RowNumbering(), RowNumbering()
    codes, firsts = quick.number(ByteColumn(width, [None, keys], len(keys)))
    assert codes.tolist() == [plain.number(ByteColumn(width, [None, k], 1))[0][0] for k in keys]
    assert firsts.tolist() == sorted(np.unique(keys, return_index=True, axis=0)[1])
