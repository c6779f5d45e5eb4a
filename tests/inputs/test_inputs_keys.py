"""Keys are told apart as in a dict, and times by their instant, to the nanosecond."""

import datetime as dt
import decimal
import pickle
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from columns import PARIS, TYPES

import cytdigest as td
from cytdigest._engine.keys.object_keys import plain_key
from cytdigest._inputs.key_export import keys_to_arrow
from cytdigest._inputs.stored_keys import loaded_key, stored_key

groups_of = td.DigestGroups.from_values

HOUR = 3600 * 10**9
TWO_IN_PARIS = 1_729_987_200 * 10**9  # on 27 October 2024; an hour later it was two again
STEPS = {"hours": [0, HOUR, 0, None, -HOUR, 2 * HOUR], "nanoseconds": [0, HOUR + 1, 1, None, 1, -1]}
KINDS = {
    "zoned": (pa.timestamp("ns", "Europe/Paris"), TWO_IN_PARIS),
    "naive": (pa.timestamp("ns"), TWO_IN_PARIS),
    "before 1970": (pa.timestamp("ns", "UTC"), -TWO_IN_PARIS),
    "duration": (pa.duration("ns"), -HOUR),
    "time of day": (pa.time64("ns"), 5 * HOUR),
}
MAKERS = {
    "arrow": lambda array: array,
    "arrow dictionary": lambda array: array.dictionary_encode(),
    "arrow chunks": lambda array: pa.chunked_array([array[:2], array[2:]]),
    "polars": pl.from_arrow,
    "pandas arrow": pd.arrays.ArrowExtensionArray,
}
PANDAS_MAKERS = {
    "pandas": lambda array: array.to_pandas(),
    "pandas category": lambda array: array.to_pandas().astype("category"),
    "list": lambda array: array.to_pandas().tolist(),
}


def times(kind, steps):
    arrow_type, origin = KINDS[kind]
    counts = [None if step is None else origin + step for step in STEPS[steps]]
    return pa.array(counts).view(arrow_type), counts


def assert_a_group_for_each(groups, array, counts):
    """The groups took the value 1 twice for each count; they must survive being stored."""
    expected = {count: 2 * counts.count(count) for count in counts}
    for copy in (groups, pickle.loads(pickle.dumps(groups)), groups.from_bytes(groups.to_bytes())):
        assert copy == groups
        assert [copy[key].count for key in groups] == list(expected.values())
        exported = keys_to_arrow(list(copy)).cast(array.type)
        assert exported.view(pa.int64()).to_pylist() == list(expected)
    assert getattr(keys_to_arrow(list(groups)).type, "tz", 0) == getattr(array.type, "tz", 0)


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_group_for_each_instant(kind, steps):
    array, counts = times(kind, steps)
    makers = MAKERS if kind == "time of day" else MAKERS | PANDAS_MAKERS  # pandas rounds those
    for make in makers.values():
        groups = groups_of(make(array), [1] * len(counts))
        groups.update(array, [1] * len(counts))
        assert_a_group_for_each(groups, array, counts)
        if kind != "time of day":
            found = [groups[key].count for key in array.to_pandas()]
            assert found == [2 * counts.count(count) for count in counts]


@pytest.mark.parametrize("absent", [["pandas"], ["pyarrow"], ["pandas", "pyarrow"]], ids=" ".join)
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("kind", KINDS)
def test_instants_without_pandas_or_pyarrow(kind, steps, absent, monkeypatch):
    array, counts = times(kind, steps)
    series = pl.from_arrow(array)
    for library in absent:
        monkeypatch.setitem(sys.modules, library, None)
    groups = groups_of(series, [1] * len(counts))
    groups.update(series, [1] * len(counts))
    assert_a_group_for_each(groups, array, counts)
    stored = pickle.dumps(groups)
    monkeypatch.undo()
    assert pickle.loads(stored) == groups_of(pa.concat_arrays([array, array]), [1] * 2 * len(array))


def test_the_hour_that_repeats_is_found_in_any_zone():
    twos = [dt.datetime(2024, 10, 27, 2, tzinfo=PARIS, fold=fold) for fold in (0, 1)]
    groups = groups_of(twos, [1, 2])
    for keys in (twos, [two.astimezone(dt.timezone.utc) for two in twos]):
        assert [groups[key].max for key in keys] == [1, 2]
    assert dt.datetime(2024, 10, 27, 2) not in groups
    assert len(groups_of([("a", two) for two in twos], [1, 2])) == 2
    assert keys_to_arrow(list(groups)).type == pa.timestamp("us", "Europe/Paris")


def test_other_times_keep_their_type_and_zone():
    noon = pd.Timestamp("2024-06-01 12:00", tz=PARIS)
    (key,) = groups_of(pd.Series([noon]), [1])
    assert (type(key), key.tzinfo) == (pd.Timestamp, PARIS)


@pytest.mark.parametrize("zone", ["Europe/Paris", "dateutil/Europe/Paris", PARIS], ids=str)
def test_the_hour_that_repeats_is_exported_in_its_zone(zone):
    hours = pd.date_range("2024-10-27", periods=3, freq="h", tz="UTC")
    try:
        hours.tz_convert(zone).tolist()
    except AttributeError:
        pytest.skip("pandas 2 cannot read the zones of dateutil 3")
    exported = groups_of(hours.tz_convert(zone), range(3)).to_arrow()["key"]
    assert (exported.type.tz, exported.cast("int64").to_pylist()) == (
        "Europe/Paris",
        [(TWO_IN_PARIS + i * HOUR) // 1000 for i in range(3)],
    )


def test_periods_stay_periods():
    days = pd.period_range("2020", periods=2, freq="D")
    assert list(groups_of(pa.array(days.array), [1, 2])) == list(groups_of(days, [1, 2])) == [*days]


def test_a_bytearray_is_a_column_and_bytes_are_not():
    assert list(groups_of(bytearray(b"ab"), [1, 2])) == [97, 98]
    with pytest.raises(TypeError, match="must be a column"):
        groups_of(b"ab", [1, 2])


def test_numpy_times_agree_across_units():
    keys = [np.datetime64(5, "ns"), np.datetime64(5000, "ps"), pd.Timestamp(5), 5]
    keys += [np.datetime64("20000-01-01"), np.datetime64(1, "ps"), np.timedelta64(3, "M")]
    groups = groups_of(keys, range(7))
    assert groups.count.tolist() == [3, 1, 1, 1, 1]
    assert groups.from_bytes(groups.to_bytes()) == groups


def test_records_are_tuples():
    records = np.array([(1, 5), (1, 6), (1, 5)], [("a", "i1"), ("t", "M8[ns]")])
    assert list(groups_of(records, range(3))) == [(1, np.datetime64(n, "ns")) for n in (5, 6)]


def test_equal_objects_are_one_key():
    objects = [(1, "a"), (*[1], "a"), 10**30, int("1" + "0" * 30)]
    assert groups_of(pl.Series(objects, dtype=pl.Object), range(4)).count.tolist() == [2, 2]


@pytest.mark.parametrize("make", [np.asarray, list])
@pytest.mark.parametrize("dtype", ["f2", "g", "c16", "G"])
def test_every_nan_is_the_missing_key(dtype, make):
    groups = groups_of(make(np.array([np.nan, 0.0, -np.nan, -0.0], dtype)), range(4))
    assert dict(zip(groups, groups.sum, strict=True)) == {None: 2, 0: 4}


@pytest.mark.parametrize("name", TYPES)
def test_keys_of_every_type_are_stored_and_exported(name):
    keys = [*TYPES[name][0], None]
    assert [loaded_key(stored_key(key)) for key in keys] == keys
    as_text = [None if key is None else str(key) for key in keys]
    assert keys_to_arrow(keys).to_pylist() == (as_text if name in ("int128", "object") else keys)


def test_keys_that_no_arrow_type_holds_become_text():
    naive = dt.datetime(2020, 1, 1)
    for keys in (
        [naive, naive.replace(tzinfo=PARIS)],
        [dt.datetime.min, np.datetime64(1, "ns")],
        [(pd.Timestamp(1, tz="UTC"),), (pd.Timestamp(2, tz="UTC"),)],
        [-1, 2**63],
    ):
        assert keys_to_arrow(keys).to_pylist() == list(map(str, keys))
    assert keys_to_arrow(["\ud800"]).to_pylist() == ["\\ud800"]


STORED = [
    ({"timedelta": "-1500000"}, dt.timedelta(seconds=-1.5)),
    ({"time": "01:02:03"}, dt.time(1, 2, 3)),
    ({"datetime": "2024-10-27T02:00:00+01:00"}, pd.Timestamp(TWO_IN_PARIS + HOUR, tz=PARIS)),
    ({"instant": "2024-10-27T02:00:00.000000001+02:00"}, pd.Timestamp(TWO_IN_PARIS + 1, tz=PARIS)),
    ({"datetime64": "5 ns"}, np.datetime64(5, "ns")),
    ({"timedelta64": "-5 ns"}, np.timedelta64(-5, "ns")),
    ({"decimal": "1.50"}, decimal.Decimal("1.50")),
    ({"uuid": "00000000-0000-0000-0000-000000000001"}, uuid.UUID(int=1)),
]


@pytest.mark.parametrize(("stored", "key"), STORED)
def test_the_stored_forms_are_as_specified(stored, key):
    key = plain_key(key)
    assert (stored_key(key), loaded_key(stored)) == (stored, key)
    for damaged in ("", "sNaN", "9" * 40 + "x", "9" * 40 + " ns", "1 0ns", "1.-"):
        with pytest.raises(ValueError, match="not a valid"):
            loaded_key(dict.fromkeys(stored, damaged))


def test_polars_keys_need_no_pandas():
    program = """
import sys, polars as pl, cytdigest as td
for keys in ([7, 8], ["a", "b"]):
    assert list(td.DigestGroups.from_values(pl.Series(keys), pl.Series([1.0, 2.0]))) == keys
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
