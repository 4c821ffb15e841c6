import numba
import numpy as np
import pytest
from helpers import make_workspace, rngs, run_match
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from dmot_ray.models.mixtures import Merging, gaussians_of, reduce_mixture
from dmot_ray.numerics.joining import joined
from dmot_ray.numerics.linalg import find_whitener
from dmot_ray.numerics.ordering import argsort, group_members, join_keys, lower_bound, select

whiten = numba.njit(lambda gaussians, room: find_whitener(gaussians[0], room[0]))
numbers = st.lists(st.integers(-5, 5), min_size=1, max_size=40).map(lambda v: np.array(v, float))


@given(numbers)
def test_sorting_is_stable(values):
    assert argsort(values).tolist() == np.argsort(values, kind="stable").tolist()


@pytest.mark.parametrize("size", [0, 127, 128, 129, 300, 513])
def test_sorted_blocks_merge_stably(size):
    values = np.random.default_rng(size).choice([-np.inf, np.inf, *range(40)], size)
    assert argsort(values).tolist() == np.argsort(values, kind="stable").tolist()


@given(numbers, st.integers(0, 40), st.integers(-6, 6))
def test_a_search_finds_the_first_entry_that_is_not_below(values, size, value):
    ascending = np.sort(values[:size])
    assert lower_bound(ascending, value) == ascending.searchsorted(value)


@given(numbers)
def test_groups_list_their_members_in_order_and_leave_out_the_negative(values):
    start, members = group_members(values.astype(np.int64), 7)
    found = [each.tolist() for each in np.split(members, start[1:-1])]
    assert found == [np.flatnonzero(values == group).tolist() for group in range(7)]


@given(numbers, rngs)
def test_selection_finds_the_rank_and_puts_the_smaller_first(values, rng):
    rank, ordered = int(rng.integers(len(values))), np.sort(values)
    assert select(values, len(values), rank) == ordered[rank]
    assert sorted(values[:rank]) == ordered[:rank].tolist()


@given(rngs, st.integers(0, 9), st.integers(0, 9))
def test_matching_gains_as_much_as_scipy(rng, rows, columns):
    gains = rng.integers(-3, 6, (rows, columns)) * (rng.random((rows, columns)) < 0.6) * 1.0
    start, column = np.arange(rows + 1) * columns, np.tile(np.arange(columns), rows)
    chosen, workspace = np.empty(rows, np.int64), make_workspace(columns)
    best = np.maximum(gains, 0)[linear_sum_assignment(np.maximum(gains, 0), maximize=True)].sum()
    for _ in range(2):  # The workspace must be left fit for use.
        run_match(rows, start, column, gains.ravel(), chosen, workspace)
        taken = chosen[chosen >= 0]
        assert len(set(column[taken])) == len(taken)
        assert gains.ravel()[taken].sum() == best


@given(rngs, st.sampled_from([1, 4]))
def test_whitener_inverts(rng, size):
    root, room = rng.normal(size=(size, size)), Merging.table(1, state=size)
    matrix = root @ root.T + np.eye(size)
    determinant = whiten(gaussians_of(np.zeros((1, size)), matrix), room)
    [white] = room["white"]
    np.testing.assert_allclose(white.T @ white, np.linalg.inv(matrix), atol=1e-10)
    assert determinant == pytest.approx(np.linalg.det(matrix) ** -0.5)


def test_merged_gaussians_keep_the_spread_of_their_means():
    centres = np.array([[0.0, 0, 0, 0], [1, 0, 0, 0], [50, 0, 0, 0]])
    pool, out = gaussians_of(centres, np.eye(4)), gaussians_of(0 * centres, np.eye(4))
    pool["weight"] = [0.4, 0.4, 0.2]
    reduce = numba.njit(lambda pool, merging, out: reduce_mixture(pool, merging[0], out))
    assert reduce(pool, Merging.single({"state": 4}, most=5, distance=4), out) == 2
    np.testing.assert_allclose(out["weight"][:2], [0.8, 0.2])
    np.testing.assert_allclose(out["mean"][:2, 0], [0.5, 50])
    np.testing.assert_allclose(out["covariance"][0], np.diag([1.25, 1, 1, 1]))


def test_a_table_of_keys_forgets_the_long_unseen():
    known, seen = np.array([1, 5, 9]), np.array([9, 2, 8])
    keys, seen, source, slot = join_keys(known, seen, np.array([3, 9]), 10, 3)
    assert (keys.tolist(), seen.tolist()) == ([1, 3, 9], [9, 10, 10])
    assert (source.tolist(), slot.tolist()) == ([0, -1, 2], [1, 2])


@given(
    rngs,
    st.lists(st.sampled_from(["f4", "f8", ">f4", "i2"]), min_size=1, max_size=4),
    st.booleans(),
)
def test_joining_is_concatenation_for_any_types_and_layouts(rng, types, transposed):
    arrays = [rng.normal(0, 99, (rng.integers(3), 2)).astype(each) for each in types]
    arrays = [each.T if transposed else each for each in arrays]
    found = joined(arrays, np.float64)
    np.testing.assert_array_equal(found, np.concatenate(arrays, None, dtype=float), strict=True)
    assert found.flags.writeable
