"""Bytes, dictionaries and pickles."""

import copy
import json
import pickle

import numpy as np
import pytest
from oracle import LEVELS, METHODS, VALUES, WEIGHTS

import cytdigest as td


def through_json(digest):
    return td.TDigest.from_dict(json.loads(json.dumps(digest.to_dict(), allow_nan=False)))


ROUTES = {
    "bytes": lambda digest: td.TDigest.from_bytes(digest.to_bytes()),
    "full": lambda digest: td.TDigest.from_bytes(bytearray(digest.to_bytes(full=True))),
    "dict": through_json,
    "pickle": lambda digest: pickle.loads(pickle.dumps(digest)),
}


def answers(digest):
    points = digest.quantile(LEVELS)
    statistics = ["count", "missing", "total_weight", "min", "max", "sum", "mean", "var"]
    return np.concatenate(
        [
            *(digest.quantile(LEVELS, method) for method in METHODS),
            *digest.quantile_bounds(LEVELS),
            digest.cdf(points),
            *digest.cdf_bounds(points),
            [getattr(digest, name) for name in statistics],
            [digest.mad(), digest.trimmed_mean(0.1, 0.7)],
        ]
    ).tobytes()


def with_buffered_values(rng, kind="lognormal", weighting="none"):
    digest = td.TDigest(150, "k3")
    for n in (20_000, 77):
        digest.update(VALUES[kind](rng, n), WEIGHTS[weighting](rng, n))
    digest.add(None)
    return digest


@pytest.mark.parametrize("weighting", WEIGHTS)
@pytest.mark.parametrize("kind", VALUES)
def test_a_loaded_digest_answers_bit_for_bit(rng, kind, weighting):
    digest = with_buffered_values(rng, kind, weighting)
    for route in ROUTES.values():
        loaded = route(digest)
        assert loaded == digest and answers(loaded) == answers(digest)


@pytest.mark.parametrize("route", ROUTES)
def test_fifty_round_trips(rng, route):
    digest = first = with_buffered_values(rng)
    for _ in range(50):
        digest = ROUTES[route](digest)
    assert digest.to_bytes() == first.to_bytes() and answers(digest) == answers(first)


@pytest.mark.parametrize("route", ROUTES)
def test_an_empty_digest_keeps_its_settings(route):
    loaded = ROUTES[route](td.TDigest(33.5, "k1", nan_policy="raise"))
    assert (loaded.compression, loaded.scale, loaded.nan_policy) == (33.5, "k1", "raise")
    loaded.add(2)
    assert loaded.median() == 2


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("weighting", ["none", "fractional"])
@pytest.mark.parametrize("duplicate", [ROUTES["pickle"], copy.deepcopy])
def test_a_pickle_goes_on_as_the_original_does(rng, duplicate, weighting, loaded):
    original = with_buffered_values(rng, weighting=weighting)
    original = ROUTES["bytes"](original) if loaded else original
    twin = duplicate(original)
    for n in (1, 30, 700, 700, 50_000):
        values = rng.normal(size=n)
        for digest in (original, twin):
            digest.add(0.5, n % 3 + 1)
            digest.update(values)
        assert twin.to_bytes(full=True) == original.to_bytes(full=True) and twin == original


def test_sizes(rng):
    assert len(td.TDigest.from_values(rng.lognormal(0, 2, 10**6)).to_bytes()) <= 1100
    assert len(td.TDigest.from_values(rng.lognormal(0, 2, 200)).to_bytes()) <= 950
    assert len(td.TDigest.from_values([-1.234e300]).to_bytes()) < 100
    assert len(td.TDigest.from_values([-1.234e300], [0.3]).to_bytes()) < 100


@pytest.mark.parametrize("full", [False, True])
def test_every_truncation_and_changed_byte_is_refused(rng, full):
    digest = td.TDigest.from_values(rng.normal(size=2000), compression=20)
    digest.add(1, 0.5)
    data = digest.to_bytes(full=full)
    for i in range(len(data)):
        changed = [data[:i] + bytes([data[i] ^ bits]) + data[i + 1 :] for bits in (1, 0x80, 0xFF)]
        for damaged in (data[:i], data + bytes(i + 1), *changed):
            with pytest.raises(ValueError):
                td.TDigest.from_bytes(damaged)


def test_damaged_dictionaries_are_refused():
    good = td.TDigest.from_values([1.5, 2, 7]).to_dict()
    assert good["version"] == 2
    with pytest.raises(ValueError, match="version 4, newer"):
        td.TDigest.from_dict({**good, "version": 4})
    for damaged in each_field_damaged(good):
        with pytest.raises(ValueError):
            td.TDigest.from_dict(damaged)
    for name, column in good["centroids"].items():
        for wrong in (column[1:], [np.nan] * 3, [-1] * 3):
            with pytest.raises(ValueError):
                td.TDigest.from_dict({**good, "centroids": {**good["centroids"], name: wrong}})


def test_a_damaged_step_is_refused():
    good = td.TDigest.from_values([1.5, 2, 7]).to_dict()
    step = good["step"]
    assert step == {"multiple": 5, "decimals": 1, "float32": False, "factor": 1, "offset": 0}
    impossible = {
        "multiple": [0, -5, 2.5, 7, 2**62],
        "decimals": [0, -1, 7, 400, 2**62],
        "factor": [0, 0.7, np.inf],
        "offset": [0.1, np.inf],
        "float32": [1, None],
    }
    changed = [{**step, name: x} for name, values in impossible.items() for x in values]
    for damaged in [*each_field_damaged(step), *changed, [], 0.5]:
        with pytest.raises(ValueError):
            td.TDigest.from_dict({**good, "step": damaged})


def each_field_damaged(mapping):
    for name in mapping:
        rest = {key: value for key, value in mapping.items() if key != name}
        yield from (rest, {**rest, name: "x"}, {**rest, name: np.nan})


class Labelled(td.TDigest):
    def __init__(self, label):
        super().__init__(50)
        self.label = label


class Slotted(Labelled):
    __slots__ = ("label",)


@pytest.mark.parametrize("kind", [Labelled, Slotted])
def test_a_subclass_keeps_its_class_and_attributes(rng, kind):
    original = kind(["latency"])
    original.update(rng.random(1000))
    deep = [copy.deepcopy(original)]
    deep += [pickle.loads(pickle.dumps(original, protocol)) for protocol in range(6)]
    shallow = [original.copy(), copy.copy(original), original + td.TDigest()]
    for twin in deep + shallow:
        assert (type(twin), twin.label, twin.compression) == (kind, ["latency"], 50)
        assert twin == original
        twin.add(2)
    assert all(twin.label is not original.label for twin in deep)
    assert all(twin.label is original.label for twin in shallow)
    assert original.count == 1000


def test_a_subclass_may_refer_to_itself():
    original = Labelled(None)
    original.label = original
    for twin in (copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
        assert twin.label is twin


def test_a_huge_residue_does_not_spoil_later_adds(rng):
    stored = td.TDigest.from_values(rng.normal(size=5000)).to_dict()
    digest = td.TDigest.from_dict({**stored, "mean_residue": -2e286})
    for value in rng.normal(size=20).tolist():
        digest.add(value)
    assert td.TDigest.from_bytes(digest.to_bytes()).count == 5020
