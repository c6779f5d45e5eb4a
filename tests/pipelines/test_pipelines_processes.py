"""Forks, Ctrl-C, other threads and a lack of memory, for everything that holds digests."""

import contextlib
import ctypes
import gc
import inspect
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import cytdigest as td

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

SIZE = 20_000
VALUES = np.random.default_rng(0).random(SIZE)


class Keys:
    """Ten keys for each write, all of them new."""

    def __init__(self):
        self.first = 0

    def __call__(self, size):
        self.first += 10
        return self.first + np.arange(size) % 10


def holder(kind):
    """The object, a function that adds values to it, and one that counts them."""
    if kind == "digest":
        digest = td.TDigest()
        return digest, digest.update, lambda: digest.count
    if kind == "groups":
        groups, keys = td.DigestGroups(), Keys()
        return (
            groups,
            lambda values: groups.update(keys(SIZE), values),
            lambda: sum(digest.count for digest in groups.values()),
        )
    if kind == "array":
        array = td.DigestArray(4)
        return (
            array,
            lambda values: array.update(values.reshape(-1, 4)),
            lambda: array.count.sum(),
        )
    window = td.SlidingWindow(10)
    return (
        window,
        lambda values: window.update(values, at=np.arange(SIZE) % 10),
        lambda: window.digest().count,
    )


def passes_in_a_child(check):
    child = os.fork()
    if child == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(30)  # a hang fails the test
            os._exit(0 if check() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


@contextlib.contextmanager
def looping(*jobs):
    stop = threading.Event()

    def loop(job):
        while not stop.is_set():
            job()

    threads = [threading.Thread(target=loop, args=(job,)) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


@contextlib.contextmanager
def stuck(write):
    """Another thread is in the middle of `write(values)` until the end of the block."""
    begun, may_end = threading.Event(), threading.Event()

    def values():
        begun.set()
        may_end.wait()
        yield from VALUES

    thread = threading.Thread(target=write, args=(values(),))
    thread.start()
    begun.wait()
    try:
        yield
    finally:
        may_end.set()
        thread.join()


@needs_fork
@pytest.mark.skipif(
    "ASAN_OPTIONS" in os.environ, reason="a fork can leave the sanitizer's own allocator locked"
)
@pytest.mark.parametrize("kind", ["digest", "groups", "array", "window"])
def test_a_child_has_the_object_as_it_was_between_two_writes(kind):
    subject, write, count = holder(kind)

    def check():
        before = count()
        write(VALUES)
        return before % SIZE == 0 and count() == before + SIZE and pickle.dumps(subject)

    def read():
        return subject.digest() if kind == "window" else subject + subject

    with looping(lambda: write(VALUES), read):
        for _ in range(3):
            time.sleep(0.002)
            assert passes_in_a_child(check)


@needs_fork
@pytest.mark.parametrize("kind", ["digest", "groups", "window"])
def test_a_child_does_not_wait_for_its_parents_write(kind):
    _, write, count = holder(kind)
    write(VALUES)
    with stuck(write):
        assert passes_in_a_child(lambda: (count(), write(VALUES), count())[::2] == (SIZE, 2 * SIZE))
    assert count() == 2 * SIZE


@needs_fork
@pytest.mark.parametrize("kind", ["digest", "groups"])
@pytest.mark.parametrize("child_writes", [False, True])
def test_a_child_forked_inside_a_write_may_finish_it_or_make_its_own(kind, child_writes):
    _, write, count = holder(kind)
    children = []

    def values():
        children.append(os.fork())
        if children == [0] and child_writes:
            write(VALUES)
        yield from VALUES

    refused = False
    try:
        write(values())
    except RuntimeError:
        refused = True
    finally:
        if children == [0]:
            os._exit(0 if (refused, count()) == (child_writes, SIZE) else 1)
    assert os.waitpid(children[0], 0)[1] == 0
    assert (refused, count()) == (False, SIZE)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals")
@pytest.mark.parametrize("kind", ["digest", "groups", "window"])
def test_ctrl_c_ends_a_wait(kind):
    _, write, count = holder(kind)
    ctrl_c = threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with stuck(write), pytest.raises(KeyboardInterrupt):
            ctrl_c.start()
            write(VALUES)
    finally:
        signal.signal(signal.SIGINT, handler)
    other = threading.Thread(target=write, args=(VALUES,))  # must not wait for the one that left
    other.start()
    other.join()
    assert count() == 2 * SIZE


def test_a_thread_that_writes_in_a_loop_lets_others_in():
    digest = td.TDigest()
    with looping(lambda: digest.update(VALUES)):
        for _ in range(5):
            digest.add(2)
    assert digest.count % SIZE == 5


def test_keys_that_change_during_a_write_are_refused_or_lose_nothing():
    keys = np.zeros(10 * SIZE, np.int32)
    with looping(lambda: [keys.fill(key) for key in (2, 1, 1 << 30, 0)]):
        for _ in range(10):
            with contextlib.suppress(ValueError):
                groups = td.DigestGroups.from_values(keys, np.tile(VALUES, 10))
                assert groups.sum.sum() == pytest.approx(10 * VALUES.sum())
                assert len(set(groups)) == len(groups)


def writes():
    """For each kind of write, a collection and the call."""
    groups = td.DigestGroups.from_values(np.arange(SIZE) % 3, VALUES)
    groups.update([0, 1], [0.5, 0.5])
    array = td.DigestArray(2)
    array.update(VALUES.reshape(-1, 2))
    array.update([0.5, 0.5])
    others = td.DigestGroups.from_values(["new", 0, *range(5, 20)], range(17))
    keys = [0, 1, 2, None, "new"] * 800  # not an array, whose indexing crashes without memory
    return {
        "a few rows": (groups, lambda g: g.update([0, "new", 2, *range(5, 12)], [1.0] * 10)),
        "many rows": (groups, lambda g: g.update(keys, VALUES[:4000])),
        "a merge": (groups, lambda g: g.merge(others)),
        "a frame": (array, lambda a: a.update(VALUES[:2])),
        "a block": (array, lambda a: a.update(VALUES[:4000].reshape(-1, 2))),
    }


def keep_inner_code_alive():
    """CPython 3.12 drops a reference to a lambda's code each time it cannot allocate the lambda,
    and crashes once that frees it (python/cpython#122752). So give all such code some to spare."""
    codes = [function.__code__ for function in gc.get_objects() if inspect.isfunction(function)]
    outer = len(codes)
    for code in codes:
        codes.extend(filter(inspect.iscode, code.co_consts))
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(codes[outer:] * 100))


def fail_each_allocation(original, write):
    """Returns how many of the failures reached the caller."""
    import _testcapi as hooks

    before, expected, failures = original.to_bytes(full=True), original.copy(), 0
    write(expected)
    keep_inner_code_alive()
    allocation, last_failure = 0, 0
    while (allocation := allocation + 1) < last_failure + 50:  # until past the call's last one
        working = original.copy()
        try:
            hooks.set_nomemory(allocation - 1, allocation)
            try:
                write(working)
            finally:
                hooks.remove_mem_hooks()
        except Exception:  # NumPy reports some failures as other errors
            failures, last_failure = failures + 1, allocation
            assert working.to_bytes(full=True) == before
            assert "new" not in list(working)
            write(working)
        assert expected == working
    return failures


@pytest.mark.skipif(sys.version_info[:3] == (3, 13, 0), reason="it crashes on a failed generator")
def test_a_failed_allocation_changes_nothing():
    pytest.importorskip("_testcapi", reason="needs CPython's allocation hooks")
    # In a process of its own, since the hooks would fail other threads' allocations too.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, __file__], env=environment, check=True)


if __name__ == "__main__":
    for name, (collection, call) in writes().items():
        assert fail_each_allocation(collection, call), name
