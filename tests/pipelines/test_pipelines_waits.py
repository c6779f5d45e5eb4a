"""No wait for a turn is endless: not at exit, and not when threads wait for each other."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import cytdigest as td

AT_EXIT = """
import os, threading, time
import numpy as np
import cytdigest as td

def values():
    begun.set()
    time.sleep(1000)
    yield 1

class Last:
    def __del__(self, write=os.write):
        for name, (add, count) in self.calls.items():
            before = count()
            add()
            write(1, f"{name} {count() - before} ".encode())

many, keys = np.random.default_rng(0).random(200_000), np.arange(200_000) % 500
digest, window = td.TDigest(), td.SlidingWindow(10)
written, read = td.DigestGroups(), td.DigestGroups.from_values(keys, many)
array = td.DigestArray(500)
for job in (
    lambda: digest.update(values()),
    lambda: window.update(values(), at=[0]),
    lambda: written.update([0], values()),
):
    begun = threading.Event()
    threading.Thread(target=job, daemon=True).start()
    begun.wait()

def loop(job, *arguments):
    while True:
        job(*arguments)

for job in ((read.quantile, many[:2000]), (array.update, many.reshape(-1, 500))):
    threading.Thread(target=loop, args=job, daemon=True).start()
time.sleep(0.05)

def calls(digest, window, written, read, array, frame):
    return {
        "digest": (lambda: digest.add(1), lambda: digest.count),
        "window": (lambda: window.add(1, at=0), lambda: window.digest().count),
        "written": (lambda: written.update([0], [1]), lambda: len(written)),
        "read": (lambda: read.update([0], [1]), lambda: read[0].count),
        "array": (lambda: array.update(frame), lambda: array[0].count),
    }

# The threads keep this module's names alive, so the object goes in a module that is cleared.
import colorsys
array[0]
colorsys.last = Last()
colorsys.last.calls = calls(digest, window, written, read, array, many[:500])
del colorsys
"""


def test_code_that_runs_at_exit_does_not_wait_for_daemon_threads():
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", AT_EXIT]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout == "digest 1 window 1 written 1 read 1 array 1 "


def in_threads(*jobs):
    """Whether each job finished, or raised RuntimeError."""
    finished = {}

    def run(job):
        try:
            job()
            finished[job] = True
        except RuntimeError:
            finished[job] = False

    threads = [threading.Thread(target=run, args=(job,), daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(30)
    return [finished[job] for job in jobs]


@pytest.mark.parametrize("size", [2, 3])
def test_writes_that_wait_in_a_ring_do_not_all_wait(size):
    digests, all_begun = [td.TDigest() for _ in range(size)], threading.Barrier(size)

    def values(following):
        all_begun.wait()
        following.add(1)
        yield 2

    jobs = [lambda i=i: digests[i - 1].update(values(digests[i])) for i in range(size)]
    finished = in_threads(*jobs)
    assert not all(finished)
    assert sum(digest.count for digest in digests) == 2 * sum(finished)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals")
def test_a_handler_that_writes_during_a_query_does_not_wait_for_another_writer():
    groups = td.DigestGroups.from_values(np.arange(3000), np.ones(3000))
    begun, main = threading.Event(), threading.get_ident()

    def values():
        begun.set()
        yield 1

    writer = threading.Thread(target=groups.update, args=(["thread"], values()))

    def handler(*_):
        writer.start()
        begun.wait()
        groups.update(["handler"], [1])

    earlier = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(RuntimeError, match="wait for ever"), groups._shared.reading:
            signal.pthread_kill(main, signal.SIGUSR1)  # as in a long query, which holds this turn
            groups.quantile(0.5)
    finally:
        signal.signal(signal.SIGUSR1, earlier)
    writer.join()
    assert list(groups)[3000:] == ["thread"]
