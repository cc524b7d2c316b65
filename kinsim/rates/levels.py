"""The level of fertility at which people who differ have, on average, the given rate.

The last axis of `shares` and `weights` runs over the traits of those who share a rate. A hazard is level * weight.
"""

import numpy as np

from kinsim.arrays import Floats, divide

_MOST_STEPS = 200


def poisson_means(rate: Floats, shares: Floats, weights: Floats) -> Floats:
    """The hazard is itself the mean number of children."""
    return weights * divide(rate, (shares * weights).sum(axis=-1))[..., None]


def chances_of_a_birth(rate: Floats, shares: Floats, weights: Floats) -> Floats:
    """1 - exp(-hazard). Where too many are waiting for the rate to be reached, all the others have a birth."""
    may_bear = weights > 0
    is_out_of_reach = (rate > 0) & (rate >= (shares * may_bear).sum(axis=-1) * (1 - 1e-14))
    solved = (rate > 0) & ~is_out_of_reach
    chances = 1.0 * (may_bear & is_out_of_reach[..., None])
    chances[solved] = _newton(rate[solved], shares[solved], weights[solved])
    return chances


def _newton(rate: Floats, shares: Floats, weights: Floats) -> Floats:
    """The mean chance is concave in the level, so Newton's method rises to the root from 0."""
    level, chances = np.zeros((len(rate), 1)), np.zeros_like(weights)
    for _ in range(_MOST_STEPS):
        shortfall = rate - (shares * chances).sum(axis=-1)
        if (shortfall <= 2e-15 * rate).all():
            break
        level[:, 0] += divide(shortfall.clip(min=0), (shares * weights * np.exp(-level * weights)).sum(axis=-1))
        chances = -np.expm1(-level * weights)
    return chances
