"""What people choose instead of a t-digest: other sketches, and exact quantiles."""

from __future__ import annotations

import bisect
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import datasketches
import ddsketch
import numpy as np
import polars as pl
from clickhouse import ClickHouseBFloat16, ClickHouseDD
from ddsketch.pb.ddsketch_pb2 import DDSketch as DDSketchMessage
from ddsketch.pb.proto import DDSketchProto
from hdrh.histogram import HdrHistogram
from libraries import POLARS, Library, as_arrow
from streams import BODY, Floats

# REQ rounds its values to 32 bits, and some awkward streams lie beyond them.
warnings.filterwarnings("ignore", "overflow encountered in cast", module="libraries")


class Kll(Library):
    name, package = "KLL", "datasketches"
    setting, size = "k", 200
    update, add, quantile, quantiles = "update", "update", "get_quantile", "get_quantiles"
    cdf = "get_rank"
    kind = datasketches.kll_doubles_sketch
    dump, load = staticmethod(kind.serialize), staticmethod(kind.deserialize)
    merge_all = Library.merge_each

    def new(self) -> Any:
        return self.kind(self.size)

    def rank_bounds(self, sketch: Any, levels: Floats) -> tuple[Floats, Floats]:
        error = sketch.normalized_rank_error(False)
        return levels - error, levels + error

    def guarantee(self, sketch: Any, levels: Floats = BODY) -> tuple[Floats, Floats]:
        low, high = np.clip(self.rank_bounds(sketch, levels), 0, 1)
        return self.answers(sketch, low), self.answers(sketch, high)


class Req(Kll):
    """In its default mode, which favours the high tail. It holds 32-bit floats."""

    name, size = "REQ", 12
    kind = datasketches.req_floats_sketch
    dump, load = staticmethod(kind.serialize), staticmethod(kind.deserialize)

    @classmethod
    def range_of_sizes(cls) -> list[Library]:
        return [cls(size) for size in (4, 6, 12, 24)]

    def rank_bounds(self, sketch: Any, levels: Floats) -> tuple[Floats, Floats]:
        deviations = 3
        low = [sketch.get_rank_lower_bound(q, deviations) for q in levels.tolist()]
        high = [sketch.get_rank_upper_bound(q, deviations) for q in levels.tolist()]
        return np.array(low), np.array(high)


class Buckets(Library):
    """A sketch of fixed buckets, written in Python. It is never timed."""

    is_pure_python = True

    def stored_tree(self, values: Floats) -> Any:
        return self.build(values)  # a merge only adds the counts of the same buckets

    @staticmethod
    def counted(values: Floats, bucket: Callable[[Any], int]) -> Iterator[tuple[Any, int]]:
        """A value and a count for each bucket: the same sketch, in far fewer Python calls."""
        ordered, start = np.sort(values).tolist(), 0
        while start < len(ordered):
            end = bisect.bisect_right(ordered, bucket(ordered[start]), start, key=bucket)
            yield ordered[start], end - start
            start = end


class DDSketch(Buckets):
    """For positive values only, here."""

    name, package = "DDSketch", "ddsketch"
    setting, size, quantile = "relative_accuracy", 0.01, "get_quantile_value"

    @classmethod
    def range_of_sizes(cls) -> list[Library]:
        return [cls(size) for size in (0.04, 0.02, 0.01, 0.005)]

    def build(self, values: Floats) -> Any:
        sketch = ddsketch.DDSketch(self.size)
        for value, count in self.counted(values, ddsketch.LogarithmicMapping(self.size).key):
            sketch.add(value, count)
        return sketch

    def guarantee(self, sketch: Any, levels: Floats = BODY) -> tuple[Floats, Floats]:
        answers = Library.answers(self, sketch, levels)
        return answers / (1 + self.size), answers / (1 - self.size)

    def dump(self, sketch: Any) -> Any:
        return DDSketchProto.to_proto(sketch).SerializeToString()

    def load(self, data: bytes) -> Any:
        return DDSketchProto.from_proto(DDSketchMessage.FromString(data))


class Hdr(Buckets):
    """It takes whole numbers, so it is given a unit and a range that suit the data."""

    name, package = "HdrHistogram", "hdrhistogram"
    setting, size = "significant_figures", 2
    per_unit = 1.0  # whole numbers for each unit of the data last built from

    @classmethod
    def range_of_sizes(cls) -> list[Library]:
        return [cls(size) for size in (1, 2, 3)]

    def build(self, values: Floats) -> Any:
        # The smallest value keeps as many digits as the histogram does.
        self.per_unit = 10.0 ** (self.size - math.floor(math.log10(values.min())))
        whole = np.round(values * self.per_unit).astype(np.int64)
        sketch = HdrHistogram(1, int(whole.max()), self.size, b64_wrap=False)
        for value, count in self.counted(whole, sketch.get_lowest_equivalent_value):
            sketch.record_value(value, count)
        return sketch

    def whole_answers(self, sketch: Any, levels: Floats) -> list[int]:
        percentiles = (100 * levels).tolist()
        found = sketch.get_percentile_to_value_dict(percentiles)
        return [found[percentile] for percentile in percentiles]

    def answers(self, sketch: Any, levels: Floats) -> Floats:
        return np.array(self.whole_answers(sketch, levels)) / self.per_unit

    def guarantee(self, sketch: Any, levels: Floats = BODY) -> tuple[Floats, Floats]:
        high = self.whole_answers(sketch, levels)  # it answers with the top of a bucket
        low = [sketch.get_lowest_equivalent_value(value) for value in high]
        return (np.array(low) - 0.5) / self.per_unit, (np.array(high) + 0.5) / self.per_unit

    def dump(self, sketch: Any) -> Any:
        return sketch.encode()

    def load(self, data: bytes) -> Any:
        return HdrHistogram.decode(data, b64_wrap=False)


def interpolated(low: Floats, high: Floats, counts: Floats, levels: Floats) -> Floats:
    """Quantiles of rising buckets, taking the values in each to be evenly spread."""
    low, high, counts = low[counts > 0], high[counts > 0], counts[counts > 0]
    up_to = np.cumsum(counts)
    ranks = levels * up_to[-1]
    at = np.searchsorted(up_to, ranks)
    return high[at] - (high[at] - low[at]) * (up_to[at] - ranks) / counts[at]


class DDSketchInterpolated(DDSketch):
    name = "DDSketch interpolated"

    def answers(self, sketch: Any, levels: Floats) -> Floats:
        store, growth = sketch._store, sketch._mapping.gamma
        high = growth ** (store.offset + np.arange(len(store.bins)))
        return interpolated(high / growth, high, np.array(store.bins), levels)


class HdrInterpolated(Hdr):
    name = "HdrHistogram interpolated"

    def answers(self, sketch: Any, levels: Floats) -> Floats:
        buckets = [
            (sketch.get_lowest_equivalent_value(top), top, bucket.count_at_value_iterated_to)
            for bucket in sketch.get_recorded_iterator()
            for top in [bucket.value_iterated_to]
        ]
        low, high, counts = np.array(buckets, float).T
        return interpolated(low - 0.5, high + 0.5, counts, levels) / self.per_unit


class PolarsExact(Library):
    name, package = POLARS, "polars"
    is_exact = True

    def adopt(self, column: Any) -> Any:
        return pl.Series("value", as_arrow(column))

    def expression(self, q: Any) -> pl.Expr:
        return pl.col("value").quantile(q, "linear")

    def summarise(self, values: Any) -> Any:
        return values.quantile(0.99, "linear")

    def grouped(self, keys: Any, values: Floats) -> Any:
        frame = pl.DataFrame({"key": keys, "value": values})
        return frame.group_by("key").agg(self.expression(0.99))


class PolarsApproximate(PolarsExact):
    """Polars chooses KLL or REQ by the levels asked for. It cannot store the sketch."""

    name, is_exact = "Polars approximate", False
    setting, size = "error", 0.001

    def expression(self, q: Any) -> pl.Expr:
        return pl.col("value").approx_quantile(q, error=self.size)

    def summarise(self, values: Any) -> Any:
        return values.to_frame().select(self.expression(0.99))

    def estimator(self, values: Floats) -> Callable[[Floats], Floats]:
        frame = pl.DataFrame({"value": values})
        return lambda levels: frame.select(self.expression(levels.tolist())).item().to_numpy()


class NumPy(Library):
    name, package = "np.quantile", "numpy"
    is_exact = True

    def adopt(self, column: Any) -> Any:
        return as_arrow(column).drop_null().to_numpy()

    def summarise(self, values: Floats) -> Any:
        return np.quantile(values, 0.99)

    def along_axis(self, array: Floats, axis: int) -> Any:
        return np.quantile(array, 0.99, axis)


SKETCHES = [
    Kll,
    Req,
    DDSketch,
    DDSketchInterpolated,
    Hdr,
    HdrInterpolated,
    PolarsApproximate,
    ClickHouseDD,
    ClickHouseBFloat16,
]
ALTERNATIVES = [*SKETCHES, PolarsExact, NumPy]
