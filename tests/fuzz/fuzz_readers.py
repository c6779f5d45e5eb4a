"""Fuzz every reader: python tests/fuzz/fuzz_readers.py SECONDS [--seed N].

Damaged input must raise ValueError, or else load as a digest that works. A run is decided by its
seed, which it prints, so a crash can be replayed; --trace also saves each input before trying it.
"""

import argparse
import collections
import faulthandler
import json
import random
import sys
import time
import warnings
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
from fuzz_corpus import make_corpus, seed_digests
from fuzz_mutations import mutate, mutate_collection, mutate_hdr

import cytdigest as td

HANG_SECONDS = 60
COLLECTIONS = ["DigestGroups", "DigestArray"]
DAMAGE = {"hdrhistogram": mutate_hdr, **dict.fromkeys(COLLECTIONS, mutate_collection)}
LEVELS = np.array([0, 1e-9, 0.01, 0.3, 0.5, 0.9, 0.999, 1])


def read(rng, reader, data):
    if reader in COLLECTIONS:
        return getattr(td, reader).from_bytes(data)
    if reader == "from_bytes":
        return td.TDigest.from_bytes(data)
    if reader == "from_dict":
        document = json.loads(data)
        return td.TDigest.from_dict(document if isinstance(document, dict) else {"": document})
    if rng.random() < 0.3:
        # Text may also come as a str, but a binary format given one rightly raises TypeError.
        return td.formats.loads(data.decode() if data.isascii() and rng.random() < 0.5 else data)
    return td.formats.loads(data, reader)


def check_queries(d):
    answers = d.quantile(LEVELS)
    if d.total_weight:
        assert np.all(np.isfinite(answers)), "a quantile is not finite"
        assert np.all(answers[1:] >= answers[:-1]), "quantiles fall"
        assert d.min <= answers[0] and answers[-1] <= d.max, "a quantile is beyond min or max"
        shares = d.cdf(answers)
        assert np.all(np.diff([0, *shares, 1]) >= 0), "the CDF falls or leaves [0, 1]"
        d.cdf_bounds(answers)
    d.quantile_bounds(LEVELS)
    d.centroids()
    d.trimmed_mean(0.1, 0.9)
    d.mad()
    repr(d)
    for back in (
        td.TDigest.from_bytes(d.to_bytes()),
        td.TDigest.from_bytes(d.to_bytes(full=True)),
        td.TDigest.from_dict(json.loads(json.dumps(d.to_dict(), allow_nan=False))),
    ):
        assert np.array_equal(back.quantile(LEVELS), answers, equal_nan=True), "saving changed it"


def growing(d):
    """Let a total near the top of its range refuse to grow, as it rightly may."""
    huge = np.any((d.total_weight > 1e300) | (np.maximum(d.count, d.missing) > 2**58))
    return suppress(ValueError, OverflowError) if huge else nullcontext()


def exercise(rng, d, partner):
    """Query, export, merge, update and save a digest that loaded."""
    check_queries(d)
    format = rng.choice(td.formats.WRITABLE)
    try:
        exported = td.formats.dumps(d, format)
    except ValueError:
        pass
    else:
        td.formats.loads(exported, format)

    receiver = partner.copy()
    values = np.random.default_rng(rng.getrandbits(32)).normal(0, 10, rng.choice([1, 50, 3000]))
    # Its own values fall inside its centroids, where they are added directly or binned.
    own = d.quantile(np.random.default_rng(0).random(rng.choice([5, 60, 3000, 25_000])))
    own = own if d.total_weight else values
    writes = [
        lambda: d.merge(rng.choice([d, partner])),
        lambda: d.update(values),
        lambda: d.update(own),
        lambda: [d.add(x) for x in own[:40]],
        lambda: d.add(1.5, 0.25),
        lambda: d.decay(rng.choice([0.5, 1])),
        lambda: d.rescale(rng.choice([-1, 0.1])),
    ]
    with growing(d):
        receiver.merge(d)
        # Any write may come first, since the first meets the state just as it was loaded.
        for write in rng.sample(writes, 4):
            write()
    check_queries(receiver)
    check_queries(d)


def check_collection(rng, many):
    answers = many.quantile(LEVELS)
    many.quantile_bounds(LEVELS)
    many.cdf(0.0)
    repr(many)
    for full in (False, True):
        back = type(many).from_bytes(many.to_bytes(full=full))
        assert np.array_equal(back.quantile(LEVELS), answers, equal_nan=True), "saving changed it"
    if many.count.size:
        is_groups = isinstance(many, td.DigestGroups)
        check_queries(many[rng.choice(list(many if is_groups else np.ndindex(many.shape)))])


def exercise_collection(rng, many):
    """Query, merge, update and save groups or an array that loaded."""
    check_collection(rng, many)
    numbers, rows = np.random.default_rng(rng.getrandbits(32)), rng.choice([1, 50, 1500])
    with growing(many):
        many.merge(many.copy())
        if isinstance(many, td.DigestGroups):
            many.update(rng.choices([*many, "new"], k=rows), numbers.normal(size=rows))
        elif many.count.size:
            many.update(numbers.normal(size=(rows, *many.shape)))
    check_collection(rng, many)


def fuzz(seconds, seed, trace=None):
    """Run for about so long, and return how many inputs each reader tried and loaded."""
    rng = random.Random(seed)
    corpus, partners = make_corpus(), seed_digests()
    # Our own format has the most fields, and feeds compiled code the most directly.
    readers = [*corpus, *["from_bytes"] * 8, *["from_dict"] * 3, *[*DAMAGE, "opentelemetry"] * 2]
    tried, loaded = collections.Counter(), collections.Counter()
    deadline = time.monotonic() + seconds
    try:
        while time.monotonic() < deadline:
            reader = rng.choice(readers)
            damage = DAMAGE.get(reader, mutate)
            data = damage(rng, rng.choice(corpus[reader]), rng.choice(corpus[rng.choice(readers)]))
            if trace:
                trace.write_text(f"{reader} {data!r}\n")
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            tried[reader] += 1
            try:
                d = read(rng, reader, data)
            except ValueError:
                continue
            loaded[reader] += 1
            if reader in COLLECTIONS:
                exercise_collection(rng, d)
            else:
                exercise(rng, d, rng.choice(partners))
    except Exception:
        print(f"finding at input {tried.total()}, for {reader}: {data!r}", file=sys.stderr)
        raise
    finally:
        faulthandler.cancel_dump_traceback_later()
    return tried, loaded


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    parser.add_argument("--seed", type=int, default=random.randrange(2**32))
    parser.add_argument("--trace", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    faulthandler.enable()
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", ".* takes a weight of 1 for one value")  # rightly given
    print(f"seed {arguments.seed}", flush=True)
    tried, loaded = fuzz(arguments.seconds, arguments.seed, arguments.trace)
    for reader in sorted(tried):
        print(f"{reader:24} {tried[reader]:9} tried {loaded[reader]:9} loaded")
    print(f"no finding in {tried.total()} inputs")


if __name__ == "__main__":
    main()
