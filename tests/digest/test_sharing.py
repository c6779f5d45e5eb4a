"""Threads write to, read and store the same groups, array or window, all at once.

This is most telling without the GIL. CYTDIGEST_TRIALS sets the number of rounds.
"""

import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import cytdigest as td

ROUNDS = int(os.environ.get("CYTDIGEST_TRIALS", "6"))
WRITERS = 4
# Every write gives a digest each of these equally often, so half of a write would show. They are
# few enough to be held exactly, so the order of the writes does not matter.
UNIT = np.arange(8.0)
REPEATS = [1, 40, 1500]  # for the shortcut, the buffers and the draft
LEVELS = np.linspace(0, 1, 9)


@pytest.fixture(autouse=True)
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def assert_whole(digest):
    if digest:
        centroids = digest.centroids()
        assert centroids["low"].tolist() == centroids["high"].tolist() == UNIT.tolist()
        assert (centroids["weight"] == digest.count / len(UNIT)).all()


def stress(write, *reads):
    """Returns the number of values that the writers gave to a digest that they all share."""
    start, done = threading.Barrier(WRITERS + len(reads)), threading.Event()

    def keep_writing(writer):
        start.wait()
        for number in range(ROUNDS):
            for repeats in REPEATS:
                write(np.tile(UNIT, repeats), writer, number)

    def keep_reading(read):
        start.wait()
        while not done.is_set():
            read()
        read()

    with ThreadPoolExecutor(start.parties) as pool:
        readers = [pool.submit(keep_reading, read) for read in reads]
        try:
            list(pool.map(keep_writing, range(WRITERS)))
        finally:
            done.set()
        for reader in readers:
            reader.result()
    return WRITERS * ROUNDS * sum(REPEATS) * len(UNIT)


def copies_of(collection):
    yield collection.copy()
    yield type(collection).from_bytes(collection.to_bytes())
    yield pickle.loads(pickle.dumps(collection))
    yield collection + collection


def query(collection):
    assert np.isin(collection.quantile(LEVELS, "lower"), UNIT).all()
    assert (collection.cdf(3) == 0.5).all() and (collection.count % len(UNIT) == 0).all()
    assert sys.getsizeof(collection) and repr(collection) and collection._repr_html_()


@pytest.mark.parametrize("key", [int, str])
def test_groups(key):
    groups = td.DigestGroups.from_values([key(0)] * len(UNIT), UNIT)

    def write(values, writer, number):
        # Each round brings new keys, so the table of keys grows under the readers.
        keys = np.repeat([key(0), key(1 + number * WRITERS + writer)], len(values))
        if writer == 0:
            groups.merge(td.DigestGroups.from_values(keys, np.tile(values, 2)))
        elif writer == 1:
            groups.update(keys.tolist(), values.tolist() * 2)
        else:
            groups.update(keys, np.tile(values, 2), threads=writer - 1)

    def look_up():
        for name in list(groups)[-5:]:
            assert_whole(groups[name])

    def store():
        for copy in copies_of(groups):
            shared, *others = copy.count
            assert shared - sum(others) in (len(UNIT), 2 * len(UNIT))
            assert_whole(copy[key(0)])

    written = stress(write, partial(query, groups), look_up, store)
    assert groups[key(0)].count == written + len(UNIT) == groups.count[1:].sum() + len(UNIT)
    assert len(groups) == 1 + ROUNDS * WRITERS


def test_an_array():
    array = td.DigestArray((2, 3))

    def write(values, writer, number):
        block = np.tile(values[:, None, None], array.shape)
        if writer == 0:
            other = td.DigestArray(array.shape)
            other.update(block)
            array.merge(other)
        else:
            array.update(block, weights=np.ones(len(block)) if writer == 1 else None)

    def look_up():
        assert_whole(array[1, 2])
        assert np.ptp(array[0].count) == 0
        assert (array.transform(np.full((4, 2, 3), 3)) == 0.5).all()

    def store():
        for copy in copies_of(array):
            assert np.ptp(copy.count) == 0
            assert_whole(copy[0, 0])

    write(UNIT, 1, 0)
    written = stress(write, partial(query, array), look_up, store)
    assert (array.count == written + len(UNIT)).all()


@pytest.mark.parametrize("buckets", [1, ROUNDS], ids=["sliding", "holding all"])
def test_a_window(buckets):
    window, kept = td.SlidingWindow(buckets, buckets), []

    def write(values, writer, number):
        window.update(values, at=np.full(len(values), number) if writer % 2 else number)
        if number >= ROUNDS - buckets:
            kept.append(len(values))

    written = stress(
        write,
        lambda: assert_whole(window.digest()),
        lambda: assert_whole(pickle.loads(pickle.dumps(window)).digest()),
    )
    assert window.digest().count == sum(kept)
    assert window.late <= written - sum(kept) and window.late % len(UNIT) == 0
