"""Times every library on a workload, in turn, on one thread.

A ratio is the median over rounds of their time over ours. Taking turns within a round cancels most
of the drift of a shared machine. A rival's time is then given as that ratio times ours, so that
every table and sentence can be derived from the times alone.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from alternatives import ALTERNATIVES
from effort import is_quick, scaled
from libraries import RELEASE, US, Cytdigest, OwnAdd, OwnFloats, RefusedError
from t_digests import T_DIGESTS
from worker import Worker
from workloads import Workload, draw, seconds

Timer = Callable[[], float]

# More rounds steady a ratio, and lengthen the run. Quick calls go on until the seconds are spent.
FEWEST_ROUNDS, MOST_ROUNDS, SECONDS_OF_ROUNDS = 3, 25, 1.0
# A peer this many times slower at first than the fastest of its family stays out of the rounds.
FAR_BEHIND = 1.25
LONG_CALL = 2.0  # seconds: a library that takes longer is timed once, to keep the run short
SECOND_CHANCE = 2  # short of this many times, the first timing is the better of two

FAMILIES = [T_DIGESTS, [kind for kind in ALTERNATIVES if not kind.is_pure_python]]
TIMED_LIBRARIES = [Cytdigest, *FAMILIES[0], *FAMILIES[1]]


def in_turn(timers: dict[Any, Timer], fewest: int = FEWEST_ROUNDS) -> dict[Any, list[float]]:
    rounds: list[list[float]] = []
    end = time.perf_counter() + (0 if is_quick() else SECONDS_OF_ROUNDS)
    while len(rounds) < fewest or (len(rounds) < MOST_ROUNDS and time.perf_counter() < end):
        rounds.append([timer() for timer in timers.values()])
    return dict(zip(timers, map(list, zip(*rounds, strict=True)), strict=True))


def ratio(theirs: list[float], ours: list[float]) -> float:
    return statistics.median(a / b for a, b in zip(theirs, ours, strict=True))


def timers_for(workload: Workload, count: int, kinds: list[Any]) -> dict[str, Timer]:
    job = workload.prepare(count)
    return {kind.name: partial(seconds, call) for kind in kinds if (call := job(kind()))}


@cache
def warm_up() -> None:
    """Call each library once, since some import others at their first call."""
    values = draw(1000)
    for kind in TIMED_LIBRARIES:
        library = kind()
        library.summarise(library.adopt(values))
        if hasattr(library, "grouped"):
            library.grouped(*library.adopt_rows(np.arange(len(values)) % 10, values))


def behind(times: dict[str, float]) -> dict[str, float]:
    """Each peer's time over that of the fastest in its family."""
    families = [[kind.name for kind in family if kind.name in times] for family in FAMILIES]
    return {
        name: times[name] / min(map(times.__getitem__, names))
        for names in families
        for name in names
    }


def first_timings(workload: Workload, count: int, timers: dict[str, Timer]) -> dict[str, float]:
    """Seconds for one call of each library. In bulk, sketches are timed on a tenth of the data."""
    tenth = {}
    if workload.is_bulk:
        kinds = (k for k in TIMED_LIBRARIES if not (k.is_exact or k.is_database or k is Cytdigest))
        tenth = timers_for(workload, count // 10, [k for k in kinds if k.name in timers])

    def once(name: str) -> float:
        return 10 * tenth[name]() if name in tenth else timers[name]()

    times = {}
    for name in timers:
        with suppress(RefusedError):
            times[name] = once(name)
    # One unlucky timing must not put the fastest peer out of the rounds.
    for name, lag in behind(times).items():
        if FAR_BEHIND <= lag < SECOND_CHANCE and (name in tenth or times[name] < LONG_CALL):
            times[name] = min(times[name], once(name))
    return times


def measure(workload: Workload, release: Worker | None, peers: bool = True) -> dict[str, Any]:
    if peers:
        warm_up()
    count = scaled(workload.count)
    kinds = TIMED_LIBRARIES if peers else [Cytdigest]
    yardsticks = [kind for kind in (OwnAdd, OwnFloats) if kind.name in workload.aims]
    timers = timers_for(workload, count, [*kinds, *yardsticks])
    if release:
        timers[RELEASE] = release.timer(workload, count)
    typical = first_timings(workload, count, timers)
    named = [name for name in workload.aims if name in timers]
    close = [
        name
        for name, lag in behind(typical).items()
        if name not in named and (lag < FAR_BEHIND or typical[name] < FAR_BEHIND * typical[US])
    ]
    # The closest peers get rounds of their own, so that a slow one does not cut the others short.
    contests = [named, [name for name in close if typical[name] < LONG_CALL]]
    ours, ratios = [], {}
    for rivals in [rivals for rivals in contests if rivals] or [[]]:
        times = in_turn({name: timers[name] for name in [US, *rivals]})
        ours += times[US]
        ratios |= {name: ratio(times[name], times[US]) for name in rivals}
    typical[US] = statistics.median(ours)
    typical |= {name: each * typical[US] for name, each in ratios.items()}
    return {
        "workload": workload.name,
        "unit": workload.unit,
        "ns": {name: 1e9 * t / count for name, t in typical.items()},
    }
