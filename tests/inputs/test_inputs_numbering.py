"""The list and the hash table number keys as a dict does."""

import threading

import numpy as np
import pyarrow as pa
import pytest

from cytdigest._collections.grouping import spread_over
from cytdigest._engine.keys.byte_column import ByteColumn
from cytdigest._engine.keys.row_numbering import RowNumbering, paired
from cytdigest._inputs import codes as _codes
from cytdigest._inputs.arrow import byte_column
from cytdigest._inputs.codes import byte_rows
from cytdigest._inputs.keys import KeyColumn


def number_words(keys, missing=None):
    numbering = RowNumbering()
    codes, firsts = numbering.number(byte_rows(keys, missing))
    assert len(firsts) > 200 or numbering.slow_rows < 800
    return codes, firsts, numbering.hashed


def assert_as_a_dict(codes, firsts, keys):
    numbers = {}
    assert codes.tolist() == [numbers.setdefault(key, len(numbers)) for key in keys]
    assert firsts.tolist() == np.unique(codes, return_index=True)[1].tolist()


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u4", "i8", "u8"])
@pytest.mark.parametrize("end", ["min", "max"])
def test_close_integers_need_no_hash(dtype, end, rng):
    steps, limits = rng.integers(100, size=2000).astype(dtype), np.iinfo(dtype)
    keys = (
        np.array([limits.min], dtype) + steps
        if end == "min"
        else np.array([limits.max], dtype) - steps
    )
    missing = rng.random(len(keys)) < 0.1
    codes, firsts, hashed = number_words(keys, missing)
    assert_as_a_dict(codes, firsts, np.ma.array(keys, mask=missing).tolist())
    assert hashed == 0


@pytest.mark.parametrize("run", [5, 20, 700])
def test_sorted_keys_soon_go_the_quick_way(run, rng):
    keys, missing = np.arange(20_000) // run, rng.random(20_000) < 0.01
    numbering = RowNumbering()
    codes, firsts = numbering.number(byte_rows(keys, missing))
    assert_as_a_dict(codes, firsts, np.ma.array(keys, mask=missing).tolist())
    assert run < 700 or numbering.slow_rows < 1000


def test_integers_outside_the_sampled_range_are_hashed(rng):
    keys = rng.integers(50, size=5000)
    keys[1:6] = [-(2**63), 2**63 - 1, 900, -900, 900]
    codes, firsts, hashed = number_words(keys)
    assert_as_a_dict(codes, firsts, keys.tolist())
    assert hashed == 4


@pytest.mark.parametrize("size", [0, 1, 63, 65, 30_000])
def test_scattered_and_unaligned_integers(size, rng):
    keys = np.frombuffer(
        b"\0" + (rng.integers(size + 1, size=size) << 40).tobytes(), "i8", offset=1
    )
    codes, firsts, _ = number_words(keys)
    assert_as_a_dict(codes, firsts, keys.tolist())


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary(), pa.binary_view()], ids=str)
def test_strings_that_differ_in_one_byte_or_in_length(kind, rng):
    pool = [bytes(at) + b"x" + bytes(rest) for at in range(50) for rest in range(50 - at)]
    pool += [None, *map(bytes, range(50)), *(b"%d" % i for i in range(6000))]
    keys = [pool[i] for i in rng.integers(len(pool), size=25_000)]
    codes, distinct = KeyColumn(pa.array([b"cut", *keys], kind)[1:]).read(0, len(keys))
    assert (distinct, [distinct[code] for code in codes]) == (list(dict.fromkeys(keys)), keys)


@pytest.mark.parametrize("longest", [5, 20, 100])
@pytest.mark.parametrize("layout", ["fixed", "offsets", "large offsets", "views", "shared views"])
def test_known_text_is_looked_up_the_quick_way(layout, longest, rng):
    sizes = [longest] * 40 if layout == "fixed" else rng.integers(longest + 1, size=40)
    pool = [None, *(bytes(rng.integers(2, size=size, dtype=np.uint8)) for size in sizes)]
    picks = rng.integers(len(pool), size=20_000)
    keys = [pool[i] for i in picks]
    kinds = {
        "fixed": pa.binary(longest),
        "offsets": pa.binary(),
        "large offsets": pa.large_binary(),
    }
    array = pa.array(keys, kinds.get(layout, pa.binary_view()))
    column = byte_column(array[3:])
    if layout == "shared views":
        _, views, *data = pa.array(pool, array.type).buffers()
        views = pa.py_buffer(np.frombuffer(views, "V16")[picks].view(np.uint8))
        data = [part.to_pybytes() + bytes(32) for part in data]
        column = ByteColumn("views", [array.buffers()[0], views, *data], len(keys) - 3, 3)
    numbering = RowNumbering()
    assert_as_a_dict(*numbering.number(column), keys[3:])
    assert numbering.slow_rows < 1000
    if layout == "shared views" or (layout == "views" and longest <= 12):
        assert numbering.recalled_rows > 10_000


@pytest.mark.parametrize("shuffled", [False, True])
def test_views_into_many_buffers(shuffled, rng):
    pool = [bytes(rng.integers(2, size=size, dtype=np.uint8)) for size in range(70)]
    parts = [[pool[i] for i in rng.integers(70, size=size)] for size in (1, 3, 900, 40, 3000) * 2]
    array = pa.concat_arrays([pa.array(part, pa.binary_view()) for part in parts])
    order = rng.permutation(len(array)) if shuffled else np.arange(len(array))
    _, views, *data = array.buffers()
    views = np.frombuffer(views, np.uint32)[: 4 * len(array)].reshape(-1, 4)[order]
    buffers = [None, views.reshape(-1).view(np.uint8), *(part.to_pybytes() for part in data)]
    numbering, keys = RowNumbering(), array.to_pylist()
    codes, firsts = numbering.number(ByteColumn("views", buffers, len(array)))
    assert_as_a_dict(codes, firsts, [keys[i] for i in order])
    assert len(data) >= 6 and numbering.slow_rows < 1000
    row = next(i for i in range(6000, len(array)) if views[i, 0] > 12)
    size, _, buffer, offset = views[row]
    for place in ((buffer, len(data[buffer]) - size + 1), (buffer, 2**32 - 1), (len(data), offset)):
        views[row, 2:] = place
        with pytest.raises(ValueError, match="outside"):
            RowNumbering().number(ByteColumn("views", buffers, len(array)))


def test_arrow_text_is_numbered_in_place(monkeypatch):
    monkeypatch.delattr(_codes, "number_objects")
    codes, keys = KeyColumn(pa.chunked_array([["a", None], ["a"]])).read(0, 3)
    assert (codes.tolist(), keys) == ([0, 1, 0], ["a", None])


def test_offsets_and_indices_that_were_overwritten_are_refused():
    entries = np.array([0, 1, 1], np.int32)
    text = pa.StringArray.from_buffers(2, pa.py_buffer(entries), pa.py_buffer(b"ab"))
    encoded = pa.DictionaryArray.from_arrays(pa.array(entries), ["a", "b"])
    entries[1] = 99
    for column in (text, encoded):
        with pytest.raises(ValueError, match="outside"):
            KeyColumn(column).read(0, 2)


def test_an_object_seen_before_needs_no_look_up():
    class Counted:
        hashes = 0

        def __hash__(self):
            self.hashes += 1
            return 0

    key = Counted()
    assert KeyColumn([key] * 100).read(0, 100)[1] == [key]
    assert key.hashes < 10


@pytest.mark.parametrize("dtype", ["i8", "S24"])
def test_keys_that_change_meanwhile_still_get_valid_codes(dtype, rng):
    versions = [rng.integers(top, size=20_000).astype(dtype) for top in (3, 9000, 2**60)]
    keys, done = versions[0].copy(), threading.Event()

    def overwrite():
        while not done.is_set():
            for version in versions:
                keys[:] = version

    writer = threading.Thread(target=overwrite)
    writer.start()
    try:
        for _ in range(10):
            codes, firsts = RowNumbering().number(byte_rows(keys))
            assert (codes.min(), codes.max()) == (0, len(firsts) - 1)
    finally:
        done.set()
        writer.join()


@pytest.mark.parametrize("stray", [None, -1, 2**18, 2**40])
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8"])
@pytest.mark.parametrize("first", [0, -50, 20240101])
def test_the_list_grows_both_ways_and_keeps_what_it_had(dtype, stray, first, rng):
    numbering, seen = RowNumbering(), {}
    for low, high in ((0, 3), (0, 100), (-3000, 100), (0, 40_000)):
        keys = np.tile(first + rng.integers(low, high, 1000), 3)
        if high == 3 and stray is not None:
            keys[2:4] = stray, first + 77  # which are hashed, though the list may reach them later
        array = pa.array(keys.astype(dtype), mask=rng.random(len(keys)) < 0.01)[1:]
        codes, _ = numbering.number(byte_column(array))
        assert codes.tolist() == [seen.setdefault(key, len(seen)) for key in array.to_pylist()]
    assert numbering.hashed <= (0 if stray is None else 2)


def test_each_pair_of_codes_has_a_word_of_its_own():
    left, right = np.indices((50, 50), np.int32).reshape(2, -1)
    assert sorted(paired(left, right)) == list(range(50 * 50))
    ends = np.array([0, 1, 2**16, 2**31 - 2, 2**31 - 1], np.int32)
    assert len(set(paired(np.repeat(ends, 5), np.tile(ends, 5)))) == 25


@pytest.mark.parametrize("dtype", ["i8", "S12"])
@pytest.mark.parametrize("row", [0, 300, 599])
def test_copies_of_new_keys_are_checked(dtype, row):
    keys = np.arange(700).astype(dtype)
    for other in (5, 10**9):  # a known key, and one never seen
        numbering, copies = RowNumbering(), keys[100:].copy()
        numbering.number(byte_rows(keys))
        numbering.check_newest(byte_rows(copies))
        copies[row] = other
        with pytest.raises(ValueError, match="changed while"):
            numbering.check_newest(byte_rows(copies))


@pytest.mark.parametrize("order", ["skewed", "sorted"])
@pytest.mark.parametrize("kind", [pa.int64(), pa.string(), pa.string_view()], ids=str)
def test_threads_give_the_codes_that_one_would(kind, order, rng):
    keys = rng.zipf(1.5, 270_000) % 5000 * 10**9
    keys[1] = 10**15  # so that even sorted integers are soon hashed
    keys[2:] = np.sort(keys[2:]) if order == "sorted" else keys[2:]
    missing = (rng.random(len(keys)) < 0.01) & (np.arange(len(keys)) > 20_000)
    array = pa.array(keys, mask=missing)
    array = array if kind == pa.int64() else array.cast(pa.string()).cast(kind)
    shared, spread = [], spread_over(3)
    numbering = RowNumbering(lambda *job: shared.append(job[2] - job[1]) or spread(*job))
    for _ in range(2):
        slow_rows = numbering.slow_rows
        codes, firsts = numbering.number(byte_column(array))
        if not slow_rows:
            assert_as_a_dict(codes, firsts, array.to_pylist())
            first_codes = codes
    assert np.array_equal(codes, first_codes) and numbering.slow_rows - slow_rows < 1000
    # Sorted keys end in unknown ones the first time, and are then left to one thread.
    assert len(shared) == (1 if order == "sorted" else 2) and min(shared) > 0.9 * len(keys)
