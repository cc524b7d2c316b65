"""Compiled arithmetic on eight points at once, against NumPy's."""

import numba
import numpy as np
import pytest

from analytic.lanes import N_LANES, load, same, store
from analytic.litter_functions import _expm1

POINTS = np.exp(2j * np.pi * np.arange(1, 2 * N_LANES + 1) / 17).reshape(2, N_LANES) - 1


@numba.njit
def _calculate(points, mean, results):
    first, second = load(points[0]), load(points[1])
    store(results[0], (first + same(2)) * second * mean)
    store(results[1], _expm1(first * mean, 2 * mean))


@pytest.mark.parametrize("mean", [1e-30, 0.06, 3.0, 1e4])
def test_sums_products_and_the_exponential_keep_their_digits(mean):
    results = np.empty_like(POINTS)
    _calculate(POINTS, mean, results)
    np.testing.assert_allclose(results[0], (POINTS[0] + 2) * POINTS[1] * mean, rtol=1e-15)
    np.testing.assert_allclose(results[1], np.expm1(POINTS[0] * mean), rtol=1e-14)
