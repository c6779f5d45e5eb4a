"""Watch a simulated service's p99 over the last five minutes, and notice when it drifts."""

import numpy as np

import cytdigest as td

rng = np.random.default_rng(0)
baseline = td.TDigest.from_values(rng.lognormal(3, 0.5, 100_000))
window = td.SlidingWindow(span=300, buckets=10)

print("minute  p50 ms  p99 ms  drift")
for minute in range(20):
    times = 60 * minute + rng.uniform(0, 60, 6000)  # a live service would leave `at` to the clock
    slowdown = 2 if minute in (8, 9, 10) else 1
    window.update(slowdown * rng.lognormal(3, 0.5, len(times)), at=times)

    recent = window.digest()
    p50, p99 = recent.quantile([0.5, 0.99])
    drift = td.ks_distance(recent, baseline)
    print(f"{minute:6} {p50:7.1f} {p99:7.1f} {drift:6.3f}{'  ALERT' if drift > 0.05 else ''}")
