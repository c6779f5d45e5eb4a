import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracle import Exact, assert_bounds_hold, assert_well_formed
from streams import body_and_tail

import cytdigest as td
from cytdigest._threads import run_jobs


def run_together(*jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        for future in [pool.submit(job) for job in jobs]:
            future.result(timeout=120)


def test_writers_and_readers_share_a_digest(rng):
    digest, parts = td.TDigest.from_values([0.5]), rng.random((8, 30_000))
    finished = []

    def write(part):
        try:
            for chunk in part.reshape(5, -1):
                for value in chunk[:500].tolist():
                    digest.add(value)
                digest.update(chunk[500:600])
                digest.update(chunk[600:4000])
                digest.merge(td.TDigest.from_values(chunk[4000:]))
        finally:
            finished.append(True)

    def read():
        while len(finished) < len(parts):
            assert (np.diff(digest.quantile(np.linspace(0, 1, 600))) >= 0).all()
            assert_well_formed(td.TDigest.from_bytes(digest.to_bytes()))

    run_together(read, read, *[lambda part=part: write(part) for part in parts])
    assert digest.count == digest.total_weight == parts.size + 1
    assert_bounds_hold(digest, Exact(np.append(parts, 0.5)))


def test_opposite_merges_do_not_deadlock(rng):
    start = threading.Barrier(2)
    for _ in range(100):
        a, b = (td.TDigest.from_values(rng.random(n)) for n in (3000, 5000))
        run_together(*[lambda x=x, y=y: (start.wait(), x.merge(y)) for x, y in [(a, b), (b, a)]])
        assert (a.count, b.count) in [(8000, 8000), (8000, 13_000), (11_000, 8000)]


def test_a_digest_can_be_read_but_not_changed_from_inside_its_update():
    digest = td.TDigest.from_values([1, 3])
    digest.update(digest.median() for _ in range(2))
    with pytest.raises(RuntimeError, match="inside its own"):
        digest.update(digest.add(1) for _ in range(2))
    assert digest == td.TDigest.from_values([1, 3, 2, 2])


@pytest.mark.parametrize("threads", [2, 3, 8])
def test_a_split_update_is_repeatable_and_accurate(rng, threads):
    values = rng.lognormal(0, 2, 10**6)
    values[::1000] = np.nan
    first, *again = (td.TDigest.from_values(values, threads=threads) for _ in range(4))
    assert {d.to_bytes(full=True) for d in again} == {first.to_bytes(full=True)}
    assert (first.count, first.missing) == (999_000, 1000)
    body, tail = body_and_tail(np.sort(values)[:999_000], first.quantile)
    assert body < 55 and tail < 0.6


@pytest.mark.parametrize("spoiler", ["shuffled", "missing", "infinite", "weights"])
def test_an_array_overwritten_during_an_update_leaves_a_valid_digest(rng, spoiler):
    good = np.sort(rng.uniform(1, 2, 200_000))
    bad = {
        "shuffled": rng.permutation(good),
        "missing": np.where(rng.random(len(good)) < 0.5, np.nan, good),
        "infinite": np.where(rng.random(len(good)) < 1e-4, np.inf, good),
        "weights": np.where(rng.random(len(good)) < 1e-4, -1, good[::-1]),
    }[spoiler]
    racing, stop = good.copy(), threading.Event()
    arguments = (rng.permutation(good), racing) if spoiler == "weights" else (racing,)

    def overwrite():
        while not stop.is_set():
            racing[:] = bad
            racing[:] = good

    def update():
        try:
            for _ in range(25):
                digest = td.TDigest.from_values(good[::10])
                before = digest.to_bytes(full=True)
                try:
                    digest.update(*arguments)
                except ValueError:
                    assert digest.to_bytes(full=True) == before
                else:
                    assert digest.count + digest.missing == 220_000
                assert good[0] <= digest.min and digest.max <= good[-1]
                for full in (False, True):
                    assert_well_formed(td.TDigest.from_bytes(digest.to_bytes(full=full)))
        finally:
            stop.set()

    run_together(overwrite, update)


@pytest.mark.parametrize("weighted", [False, True])
def test_values_that_change_while_they_are_read(rng, weighted):
    """A spike has each block read twice, and the two readings then differ."""
    versions = rng.gamma(5, size=(2, 200_000))
    for row, version in enumerate(versions):
        version[row::20] = rng.normal(5, 1e-7, 10_000)
    versions[1, 7::500] = np.nan
    values, done = versions[0].copy(), threading.Event()

    def overwrite():
        while not done.is_set():
            for version in versions:
                values[:] = version

    writer = threading.Thread(target=overwrite)
    writer.start()
    try:
        weights = np.full(len(values), 2.0) if weighted else None
        digests = [td.TDigest.from_values(values, weights) for _ in range(20)]
    finally:
        done.set()
        writer.join()
    for digest in digests:
        assert_well_formed(digest)
        assert digest.count + digest.missing == len(values)
        assert digest.centroids()["weight"].sum() == digest.count * (1 + weighted)


@pytest.mark.parametrize("threads", [1, 2, 3, 50])
def test_every_job_is_done_once_and_the_caller_takes_part(threads):
    done = []
    run_jobs(lambda job, _: done.append((job, threading.get_ident())), range(20), threads)
    assert sorted(job for job, _ in done) == list(range(20))
    assert dict(done)[0] == threading.get_ident() and len(set(dict(done).values())) <= threads


def wait_until_cancelled(is_cancelled):
    deadline = time.monotonic() + 60
    while not is_cancelled() and time.monotonic() < deadline:
        time.sleep(0.001)
    return is_cancelled()


def test_the_earliest_job_names_the_error_though_a_later_one_fails_first():
    later_has_failed, started = threading.Event(), []

    def do(job, is_cancelled):
        started.append(job)
        if job == 0:
            assert later_has_failed.wait(60) and not is_cancelled()
        elif job == 2:
            assert wait_until_cancelled(is_cancelled)
            later_has_failed.set()
        else:
            assert wait_until_cancelled(lambda: 2 in started)
        raise ValueError(f"job {job}")

    with pytest.raises(ValueError, match="job 0"):
        run_jobs(do, range(10), 3)
    assert sorted(started) == [0, 1, 2]


def test_ctrl_c_cancels_the_other_threads():
    has_started, stopped = threading.Event(), []

    def do(job, is_cancelled):
        if job == 0:
            has_started.wait(60)
            raise KeyboardInterrupt
        has_started.set()
        stopped.append(wait_until_cancelled(is_cancelled))

    with pytest.raises(KeyboardInterrupt):
        run_jobs(do, range(10), 2)
    assert stopped == [True]
