"""What earlier releases stored still opens. The samples are never regenerated."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from oracle import METHODS, assert_well_formed, assert_within_size_bounds

import cytdigest as td

V1, V2, V3 = (Path(__file__).parent / name for name in ("v1", "v2", "v3"))
READERS = {
    "bin": td.TDigest.from_bytes,
    "full.bin": td.TDigest.from_bytes,
    "json": lambda data: td.TDigest.from_dict(json.loads(data)),
    "pickle": pickle.loads,
}
ANSWERS = {
    (folder, name): answers
    for folder in (V2, V3)
    for name, answers in json.loads((folder / "answers.json").read_text()).items()
}
each_sample = pytest.mark.parametrize(("folder", "name"), ANSWERS, ids=lambda x: Path(x).name)


def load(folder, name, form):
    return READERS[form]((folder / f"{name}.{form}").read_bytes())


def assert_true_and_usable(digest, expected):
    """Statistics and true bounds, also once the digest has been written to."""
    assert {key: getattr(digest, key) for key in expected["fields"]} == expected["fields"]
    written = digest.copy()
    written.decay(1)
    for each in (digest, written):
        for q, exact, *_ in expected["quantiles"]:
            low, high = each.quantile_bounds(q)
            assert low <= exact <= high and low <= each.quantile(q) <= high
    written.add(0.25)
    written.update(np.linspace(0, 1, 5000))
    written.merge(digest)
    assert written.count == 2 * digest.count + 5001
    assert_well_formed(written)
    assert_within_size_bounds(written)


@pytest.mark.parametrize("form", ["bin", "json", "pickle"])
@pytest.mark.parametrize("name", ["empty", "whole", "weighted"])
def test_version_1_still_opens(name, form):
    expected = json.loads((V1 / "answers.json").read_text())[name]
    assert_true_and_usable(load(V1, name, form), expected)


@pytest.mark.parametrize("form", ["bin", "json"])
@pytest.mark.parametrize("name", ["whole", "weighted"])
def test_short_forms_of_version_1_answer_as_their_release_did(name, form):
    expected = json.loads((V1 / "release_answers.json").read_text())[name]
    levels, points, first = expected.pop("levels"), expected.pop("points"), load(V1, name, form)
    saved = td.TDigest.from_bytes(first.to_bytes()), td.TDigest.from_dict(first.to_dict())
    for digest in (first, *saved):
        assert expected == {
            **{method: digest.quantile(levels, method).tolist() for method in METHODS},
            "quantile_bounds": np.array(digest.quantile_bounds(levels)).tolist(),
            "cdf": digest.cdf(points).tolist(),
            "cdf_bounds": np.array(digest.cdf_bounds(points)).tolist(),
            "mad": digest.mad(),
            "trimmed_mean": digest.trimmed_mean(0.1, 0.7),
        }


@pytest.mark.parametrize("form", READERS)
@each_sample
def test_later_versions_still_open(folder, name, form):
    digest, expected = load(folder, name, form), ANSWERS[folder, name]
    assert_true_and_usable(digest, expected)
    for q, _, estimate, low, high in expected["quantiles"]:
        assert digest.quantile(q) == pytest.approx(estimate, rel=1e-12)
        assert digest.quantile_bounds(q) == (low, high)


@each_sample
def test_they_are_written_as_they_were(folder, name):
    short, full = ((folder / f"{name}.{form}").read_bytes() for form in ("bin", "full.bin"))
    assert td.TDigest.from_bytes(short).to_bytes() == short
    assert td.TDigest.from_bytes(full).to_bytes(full=True) == full
    assert load(folder, name, "json").to_dict() == json.loads((folder / f"{name}.json").read_text())
