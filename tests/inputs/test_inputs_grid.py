"""Every container, type, pattern of nulls, chunking and slicing reads as a plain list does."""

import sys

import numpy as np
import pytest
from columns import CONTAINERS, NUMBERS, OTHERS, TYPES, variants

import cytdigest as td
from cytdigest._engine.single.reals import real_array
from cytdigest._inputs.keys import KeyColumn
from cytdigest._inputs.values import Column

BLOCK = 13  # so that blocks end within chunks, runs and bytes of the null bitmap


def floats(items):
    return [None if item is None else float(item) for item in items]


def listed(reals):
    assert reals.dtype == np.float64
    return [None if x != x else x for x in reals.tolist()]


def assert_values_match(container):
    for name in NUMBERS:
        for label, items, source in variants(container, name):
            column = Column(source)
            blocks = [column.read(at, at + BLOCK) for at in range(0, len(items) + BLOCK, BLOCK)]
            assert listed(np.concatenate(blocks)) == floats(items), label
            column = Column(source) if container != "generator" else Column(iter(items))
            pieces = [column.piece(at, at + BLOCK) for at in range(0, len(items) + BLOCK, BLOCK)]
            assert listed(np.concatenate([p.floats() for p in pieces])) == floats(items), label


def assert_keys_match(container):
    for name in TYPES:
        for label, items, source in variants(container, name):
            column, keys = KeyColumn(source), []
            for start in range(0, len(items) + BLOCK, BLOCK):
                codes, new_keys = column.read(start, start + BLOCK)
                keys += new_keys
                so_far = items[: start + BLOCK]
                expected = items[start : start + BLOCK]
                assert keys == list(dict.fromkeys(so_far)), label
                assert [keys[code] for code in codes] == expected, label
                assert set(keys) == set(so_far), label  # so their hashes agree too


@pytest.mark.parametrize("container", CONTAINERS)
def test_values(container):
    assert_values_match(container)


@pytest.mark.parametrize("container", CONTAINERS)
def test_keys(container):
    assert_keys_match(container)


def test_polars_without_pyarrow(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert_values_match("polars")
    assert_keys_match("polars")


@pytest.mark.parametrize("container", CONTAINERS)
def test_what_is_not_a_number_is_refused(container):
    for name in OTHERS:
        for _, items, source in variants(container, name):
            if any(item is not None for item in items):
                with pytest.raises(TypeError, match=r"expected (a )?real number|need a unit"):
                    td.TDigest.from_values(source)
                break


@pytest.mark.parametrize("container", [name for name in CONTAINERS if name != "generator"])
def test_weights_and_query_arguments_are_read_as_values_are(container):
    digest = td.TDigest.from_values(range(300))
    for label, items, source in variants(container, "uint8"):
        assert listed(real_array(source)) == floats(items), label
        np.testing.assert_array_equal(digest.cdf(source), digest.cdf(items))
        values = np.arange(len(items))
        if None in items:
            with pytest.raises(ValueError, match="weight"):
                digest.update(values, source)
        else:
            assert td.TDigest.from_values(values, source) == td.TDigest.from_values(values, items)
