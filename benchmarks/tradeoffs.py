"""What stored bytes and live memory buy, for each library over a range of its settings."""

from __future__ import annotations

from functools import partial
from typing import Any

import memory
from accuracy import PEER_SEEDS, averaged, judge, samples
from alternatives import SKETCHES
from libraries import Cytdigest
from streams import latencies
from t_digests import T_DIGESTS

ROUTES = {"one stream": "build", "after merging": "stored_tree"}


def measure() -> dict[str, dict[str, list[dict[str, float]]]]:
    """For each route and library, a point for each setting."""
    data = samples(latencies, PEER_SEEDS)
    more = data[0].values[: memory.AFTER_LOADING]
    kinds = [kind for kind in [Cytdigest, *T_DIGESTS, *SKETCHES] if hasattr(kind, "load")]
    results: dict[str, Any] = {route: {kind.name: [] for kind in kinds} for route in ROUTES}
    points, jobs = [], []
    for route, method in ROUTES.items():
        for library in (library for kind in kinds for library in kind.range_of_sizes()):
            found = []
            for values, ordered in data:
                sketch = getattr(library, method)(values)
                found.append(judge(library, sketch, ordered))
            points.append({"setting": library.size, **averaged(found)})
            results[route][library.name].append(points[-1])
            jobs.append(partial(memory.loaded, library, library.dump(sketch), more))
    for point, size in zip(points, memory.each_alone(jobs), strict=True):
        point["memory"] = size
    return results
