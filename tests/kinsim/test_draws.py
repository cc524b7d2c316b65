"""The compiled samplers, against what they are shortcuts for."""

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kinsim.engines import life_tables, streams
from tests.support import assert_within_error


@numba.njit
def exponentials(key, n):
    return np.array([streams.exponential(key, streams.DEATH, counter) for counter in range(n)])


def test_exponential_draws_fit_their_law_far_into_the_tail():
    n = 5_000_000
    edges = np.array([0, 0.001, 0.01, *np.arange(0.1, 7, 0.1), 7, 7.5, 8, 9, 10, 11, np.inf])
    chances = np.diff(stats.expon.cdf(edges))
    shares = np.histogram(exponentials(streams.root_key(1), n), edges)[0] / n
    assert_within_error(shares, chances, np.sqrt(chances * (1 - chances) / n))


@given(st.lists(st.sampled_from([0, 1]) | st.floats(0, 1), min_size=1, max_size=40), st.floats(0, 45))
def test_the_guide_table_finds_the_step_that_a_plain_search_does(chances, target):
    table = life_tables.Hazards.of(np.array([chances], dtype=float))
    assert life_tables.age_at(table, 0, float(target)) == np.searchsorted(table.cumulative[0], target, side="right") - 1


@given(st.lists(st.floats(0, 1e300), min_size=1, max_size=20), st.floats(0, 1e300))
def test_a_search_finds_the_first_entry_above_a_value(entries, value):
    rising = np.array([-0.0, *sorted(entries), np.inf])
    assert streams.search(rising, 0, len(rising), value) == np.searchsorted(rising, value, side="right")
