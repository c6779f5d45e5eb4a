"""A write to groups that is refused or interrupted changes nothing."""

import numpy as np
import pytest

import cytdigest as td


def test_a_key_that_fails_while_it_is_filed_changes_nothing():
    class Key:
        comparisons_left = 0

        def __hash__(self):
            return 1

        def __eq__(self, other):
            Key.comparisons_left -= 1
            if Key.comparisons_left == 0:
                raise KeyboardInterrupt
            return self is other

    failures = 0
    for comparisons in range(1, 20):
        groups, keys = td.DigestGroups.from_values([Key()], [1]), ["a", Key()]
        Key.comparisons_left = comparisons
        try:
            groups.update(keys, [2, 3])
        except KeyboardInterrupt:
            failures += 1
            groups.update(["b"], [4])
            assert ("a" in groups, groups.sum.tolist(), groups["b"].sum) == (False, [1, 4], 4)
        Key.comparisons_left = 0
    assert 0 < failures < 19


@pytest.mark.parametrize("size", [10, 400_000])
@pytest.mark.parametrize(
    ("value", "weight", "message"),
    [(np.inf, 1, "infinite"), (np.nan, 1, "missing"), (1, -1, "weight"), (1, np.nan, "weight")],
)
def test_a_refused_update_names_the_row_and_changes_nothing(size, value, weight, message):
    groups = td.DigestGroups.from_values([0, 1], [1, 2], nan_policy="raise")
    before = groups.to_bytes(full=True)
    values, weights = np.ones(size), np.ones(size)
    values[-2:], weights[-2:] = value, weight
    with pytest.raises(ValueError, match=message) as caught:
        groups.update(np.arange(size)[::-1] % 5, values, weights)
    assert f"position {size - 2} " in str(caught.value)
    assert groups.to_bytes(full=True) == before
    groups.update([9, 4], [1, 1])
    assert list(groups) == [0, 1, 9, 4]


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (([1, 2], [1]), ValueError),
        ((iter([1, 2]), [1]), ValueError),
        (([1], iter([1, 2])), ValueError),
        ((np.zeros((2, 2)), np.zeros(4)), ValueError),
        (([1, 0], [1, 1], [1, 1e308]), ValueError),
        (("ab", [1, 2]), TypeError),
        (([1, 2], {1, 2}), TypeError),
        ((1, 1), TypeError),
        (([1, []], [1, 2]), TypeError),
        (([1], ["1"]), TypeError),
    ],
)
def test_bad_columns_change_nothing(arguments, error):
    groups = td.DigestGroups.from_values([0], [1], [1e308])
    before = groups.to_bytes(full=True)
    with pytest.raises(error):
        groups.update(*arguments)
    assert groups.to_bytes(full=True) == before


def test_a_long_update_is_unseen_until_done_and_undone_by_ctrl_c():
    groups = td.DigestGroups.from_values([0], [1])

    def values():
        yield from range(500_000)
        assert (list(groups), 1 in groups, groups.count.tolist()) == ([0], False, [1])
        with pytest.raises(RuntimeError, match="inside"):
            groups.update([1], [1])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        groups.update(np.arange(600_000) % 3, values())
    assert groups == {0: td.TDigest.from_values([1])}


def test_a_refused_merge_changes_nothing():
    groups = td.DigestGroups.from_values([0], [1], [1e308])
    other, before = td.DigestGroups.from_values([1], [1]), groups.copy()
    with pytest.raises(ValueError, match="overflow"):
        groups.merge(other, groups)
    with pytest.raises(TypeError, match="cannot merge DigestArray"):
        groups.merge(other, td.DigestArray(1))
    assert groups == before
