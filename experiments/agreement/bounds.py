"""Tail bounds. Each returns evidence against the expectation: a number E such that P(E > x) <= exp(-x) for each
direction, however rare the kin and however few the Focals. None of them assumes a normal distribution.
"""

import numpy as np
from scipy import special

from analytic.distributions import NOISE, TAIL
from kinsim.arrays import Floats, divide, widened

STAKES = 0.95 * 0.5 ** np.arange(16)  # shares of the largest safe bet
_ALWAYS_RESOLVED = 8  # counts that even the smallest transform holds


def floored(probabilities: Floats, width: int) -> Floats:
    """Exact probabilities, with those too small to compute raised to the most that they can be."""
    probabilities = widened(probabilities, width)
    counts = np.arange(probabilities.shape[-1])
    return np.maximum(probabilities, np.where(counts < _ALWAYS_RESOLVED, NOISE, TAIL))


def chernoff(probabilities: Floats, values: Floats, observed: Floats, n: Floats) -> Floats:
    """For the mean of n independent draws of `values[test, k]`, with known `probabilities[test, k]`.

    E = n max over t of (t * observed - log E[exp(t * value)]), found by bisection on the tilted mean.
    """
    centred = values - observed[:, None]
    log_chance = np.log(probabilities / probabilities.sum(axis=1, keepdims=True))
    direction = -np.sign((probabilities * centred).sum(axis=1, keepdims=True))
    low, high = np.full((2, len(observed), 1), [[[-25.0]], [[6.0]]])
    for _ in range(20):
        middle = (low + high) / 2
        exponent = log_chance + direction * np.exp(middle) * centred
        tilted = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        short = direction * (tilted * centred).sum(axis=1, keepdims=True) < 0
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (-n * special.logsumexp(log_chance + direction * np.exp(low) * centred, axis=1)).clip(min=0)


def binomial(observed: Floats, expected: Floats, n: Floats) -> Floats:
    """For the mean of n independent draws from 0 to 1 (Hoeffding 1963, theorem 1)."""
    expected, observed = expected.clip(0, 1 - NOISE), observed.clip(0, 1)
    return n * (special.rel_entr(observed, expected) + special.rel_entr(1 - observed, 1 - expected))


def betting(histogram: Floats, mean: Floats, most: Floats) -> Floats:
    """For independent counts `histogram[test, k]` from 0 to `most`, of which only the mean is known.

    A gambler who bets a share of her wealth on each count's distance from the mean cannot expect to gain.
    """
    deviations = np.arange(histogram.shape[-1]) - mean[:, None]
    rising = (histogram * deviations).sum(axis=1) > 0
    safe = np.where(rising, divide(1.0, mean), -1 / (most - mean))
    gains = np.log1p((STAKES[:, None, None] * safe[:, None] * deviations).clip(min=-STAKES[0]))
    return (special.logsumexp((histogram * gains).sum(axis=2), axis=0) - np.log(len(STAKES))).clip(min=0)


def bernstein(total: Floats, squares: Floats, reach: Floats) -> Floats:
    """For a `total` of independent terms of mean 0, given the sum of their `squares`.

    No term may lie more than `reach` on the other side of 0. This is the gambler's wealth again, bounded from
    below by log(1 + s x) >= s x + (s + log(1 - s)) x^2 for x >= -1.
    """
    stakes = STAKES.reshape(-1, *[1] * total.ndim)
    wealth = stakes * divide(np.abs(total), reach) + (stakes + np.log1p(-stakes)) * divide(squares, reach**2)
    return (special.logsumexp(wealth, axis=0) - np.log(len(STAKES))).clip(min=0)


def bennett(difference: Floats, variance: Floats, reach: Floats, n: Floats) -> Floats:
    """For the mean of n independent draws with a known variance, each within `reach` of the expectation."""
    ratio = reach * np.abs(difference) / variance
    return n * variance / reach**2 * ((1 + ratio) * np.log1p(ratio) - ratio)
