"""What a digest holds, that nothing leaks, and what happens when memory runs out."""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from streams import AWKWARD, SHAPES, by_add, in_batches

import cytdigest as td
from cytdigest._engine.single.numbers import Numbers


def test_an_empty_digest_is_small():
    assert sys.getsizeof(td.TDigest()) < 300
    assert sys.getsizeof(td.TDigest.from_values(np.arange(10.0))) < 300 + 10 * 8


def test_ten_queried_values_take_no_more_than_they_first_did():
    """The limits are the sizes in the release that wrote format version 1."""
    at_once, one_by_one = td.TDigest.from_values(np.arange(10.0)), by_add(np.arange(10.0))
    assert at_once.median() == one_by_one.median()
    assert sys.getsizeof(at_once) <= 1064 and sys.getsizeof(one_by_one) <= 1112


@pytest.mark.parametrize("name", [*SHAPES, *AWKWARD])
def test_a_full_digest_is_small(rng, name):
    values = {**SHAPES, **AWKWARD}[name](rng, 10**6)
    for batch in (100, 1000):
        digest = in_batches(values, batch)
        digest.median()
        assert sys.getsizeof(digest) < 12_288, batch


def test_merge_all_holds_one_digest_at_a_time(rng):
    data = td.TDigest.from_values(rng.random(5000)).to_bytes()
    tracemalloc.start()
    try:
        total = td.merge_all(td.TDigest.from_bytes(data) for _ in range(3000))
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()
    assert total.count == 3000 * 5000


def operations(values, other):
    """Calls that allocate in the engine, each taking the digest to work on."""
    data, full = other.to_bytes(), other.to_bytes(full=True)
    loaded = td.TDigest.from_bytes(data)
    holed = np.where(values > 0.9, np.nan, values)
    piece = Numbers.of_floats(holed), Numbers.of_floats(values)
    return {
        "add": lambda d: d.add(0.5, 2),
        "few": lambda d: d.update(values[:1000]),
        # Not through `update`, whose generators crash CPython 3.13.0 if it cannot allocate them.
        "many": lambda d: d._update_pieces([piece], 0),
        "merge": lambda d: d.merge(other, loaded, loaded),
        "decay": lambda d: d.decay(0.5),
        "rescale": lambda d: d.rescale(-2),
        "query": lambda d: (d.quantile(values), d.cdf_bounds(0.5), d.mad()),
        "copy": lambda d: d.copy(),
        "store": lambda d: (d.to_bytes(), d.to_bytes(full=True)),
        "load": lambda d: (td.TDigest.from_bytes(data), td.TDigest.from_bytes(full)),
    }


@pytest.fixture
def values(rng):
    return rng.random(12_000)


@pytest.fixture
def digest(rng):
    digest = td.TDigest.from_values(rng.random(20_000))
    digest.update(rng.random(100))
    return digest


def test_a_long_loop_leaks_neither_memory_nor_references(values, digest):
    infinite, text, level = np.append(values, np.inf), ["text"], 0.123
    calls = [
        *operations(values, digest).values(),
        lambda d: (d.quantile(level), d.centroids(), d.histogram(), pickle.dumps(d)),
        lambda d: td.TDigest.from_dict(d.to_dict()),
        lambda d: d.update(values, values),
        lambda d: d.update(infinite),
        lambda d: d.update(text),
        lambda d: d.merge(digest, text),
        lambda d: d.quantile(infinite),
        lambda d: td.TDigest.from_bytes(d.to_bytes()[:-1]),
    ]

    def run(rounds):
        for _ in range(rounds):
            working = digest.copy()
            for call in calls:
                with contextlib.suppress(ValueError, TypeError):
                    call(working)
        # This cache keeps the names of attributes alive.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        gc.collect()
        held = [values, infinite, text, level, digest, td.TDigest]
        return tracemalloc.get_traced_memory()[0], [sys.getrefcount(x) for x in held]

    tracemalloc.start()
    try:
        run(200)  # fills the caches of NumPy and Python
        (memory, references), (later_memory, later_references) = run(1), run(300)
    finally:
        tracemalloc.stop()
    assert later_references == references
    assert later_memory - memory < 300 * 16  # less than the smallest object each round


def fail_each_allocation(call, digest):
    """Returns how many of the failures reached the caller."""
    import _testcapi as hooks

    before, expected, failures = digest.to_bytes(full=True), digest.copy(), 0
    call(expected)
    for allocation in range(250):
        working = digest.copy()
        try:
            hooks.set_nomemory(allocation, allocation + 1)
            try:
                call(working)
            finally:
                hooks.remove_mem_hooks()
        except MemoryError:
            failures += 1
            assert working.to_bytes(full=True) == before
            call(working)
        assert working == expected
    return failures


def test_a_failed_allocation_raises_memory_error_and_changes_nothing():
    pytest.importorskip("_testcapi", reason="needs CPython's allocation hooks")
    # In a process of its own, since the hooks would fail other threads' allocations too.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, __file__], env=environment, check=True)


if __name__ == "__main__":
    numbers = np.random.default_rng(0).random(32_100)
    subject = td.TDigest.from_values(numbers[:20_000])
    subject.update(numbers[20_000:20_100])
    for name, operation in operations(numbers[20_100:], subject).items():
        assert fail_each_allocation(operation, subject), name
