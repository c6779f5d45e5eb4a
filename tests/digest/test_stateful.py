"""Any sequence of public operations, beside an exact list of the values."""

import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from oracle import SCALES, TRIALS, VALUES, Exact, as_column, assert_bounds_hold, assert_well_formed

import cytdigest as td

numbers = st.floats(-1e100, 1e100) | st.integers(-5, 5).map(float)
weights = st.sampled_from([1, 1, 1, 0, 3, 0.25, 1e-9, 2**40])
digests = st.builds(td.TDigest, st.sampled_from([10, 37.5, 200]), st.sampled_from(SCALES))


@st.composite
def batches(draw):
    if draw(st.booleans()):
        return draw(st.lists(numbers, max_size=20))
    kind = VALUES[draw(st.sampled_from(sorted(set(VALUES) - {"huge", "decades"})))]
    size = draw(st.sampled_from([100, 700, 3000]))
    return kind(np.random.default_rng(draw(st.integers(0, 99))), size).tolist()


class DigestAndList(RuleBasedStateMachine):
    @initialize(digest=digests)
    def start(self, digest):
        self.digest, self.values, self.weights, self.missing = digest, [], [], 0

    def record(self, values, weight):
        if weight:
            self.values += values
            self.weights += [Fraction(weight)] * len(values)

    @rule(value=numbers, weight=weights)
    def add(self, value, weight):
        self.digest.add(value, weight)
        self.record([value], weight)

    @rule(values=batches(), weight=weights, threads=st.integers(1, 2))
    def update(self, values, weight, threads):
        self.digest.update(values, None if weight == 1 else weight, threads=threads)
        self.record(values, weight)

    @rule(values=batches(), seed=st.integers(0, 999), weight=weights)
    def update_from_a_column(self, values, seed, weight):
        column, floats = as_column(np.random.default_rng(seed), np.array(values))
        self.digest.update(column, None if weight == 1 else weight)
        self.record(floats[~np.isnan(floats)].tolist(), weight)
        self.missing += int(np.isnan(floats).sum()) if weight else 0

    @rule()
    def add_missing(self):
        self.digest.update([None, np.nan])
        self.missing += 2

    @rule(values=batches(), bad=st.sampled_from([np.inf, "text", 1j]))
    def fail(self, values, bad):
        before = self.digest.to_bytes(full=True)
        with pytest.raises((ValueError, TypeError)):
            self.digest.update([*values, bad])
        assert self.digest.to_bytes(full=True) == before

    @rule(other=digests, values=batches(), weight=weights, way=st.integers(0, 3))
    def merge(self, other, values, weight, way):
        other.update(values, weight)
        if way == 0:
            self.digest += other
        elif way == 1:
            self.digest.merge(td.TDigest.from_bytes(other.to_bytes()))
        else:
            self.digest = other + self.digest if way == 2 else td.merge_all([self.digest, other])
        self.record(values, weight)

    @rule(factor=st.sampled_from([0.5, 0.9, 2]))
    def decay(self, factor):
        self.digest.decay(factor)
        self.weights = [weight * Fraction(factor) for weight in self.weights]

    @rule(factor=st.sampled_from([-1, 0.1, 3]), offset=st.sampled_from([0, 0.5, -7]))
    def rescale(self, factor, offset):
        self.digest.rescale(factor, offset)
        self.values = [value * factor + offset for value in self.values]

    @rule(route=st.integers(0, 3))
    def reload(self, route):
        before = self.digest
        self.digest = [
            before.copy,
            lambda: td.TDigest.from_bytes(before.to_bytes()),
            lambda: td.TDigest.from_dict(json.loads(json.dumps(before.to_dict()))),
            lambda: pickle.loads(pickle.dumps(before)),
        ][route]()
        assert self.digest == before

    @precondition(lambda self: len(self.values) > 5000)
    @rule()
    def clear(self):
        self.digest.clear()
        self.start(self.digest)

    @precondition(lambda self: self.values)
    @rule(x=numbers)
    def derived_queries(self, x):
        digest = self.digest
        assert digest.sf(x) == pytest.approx(1 - digest.cdf(x), abs=1e-9)
        assert digest.median() == digest.percentile(50)
        assert 0 <= digest.iqr() <= digest.max - digest.min >= digest.mad() >= 0
        assert digest.min <= digest.trimmed_mean(0.2, 0.6) <= digest.max
        heights, _ = digest.histogram([-1e300, x, 1e300])
        assert heights.sum() == pytest.approx(digest.total_weight)

    @invariant()
    def agrees_with_the_list(self):
        digest = self.digest
        assert (digest.count, digest.missing) == (len(self.values), self.missing)
        if self.values:
            exact = Exact(self.values, self.weights)
            assert_well_formed(digest)
            assert_bounds_hold(digest, exact)
            assert digest.total_weight == pytest.approx(exact.total / exact.unit, rel=1e-9)
            mean = np.average(self.values, weights=np.array(self.weights, float))
            assert abs(digest.mean - mean) <= 1e-9 * max(-digest.min, digest.max, 1e-290)


TestDigestAndList = DigestAndList.TestCase
TestDigestAndList.settings = settings(
    max_examples=max(TRIALS // 4, 1),
    stateful_step_count=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
