"""The birth laws. Each splits a mean number of daughters into the chance of an event and a litter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from kinsim import limits
from kinsim.arrays import Floats, divide

NEGLIGIBLE_TAIL = 1e-18


class Fertility(NamedTuple):
    """What a law is given. The first two are `[period, age, stage]`."""

    daughters: Floats
    female_share: Floats
    litter_sizes: Floats


class Births(NamedTuple):
    """`event[period, age, stage]` is a probability; `litter[..., k]` is P(k daughters | event)."""

    event: Floats
    litter: Floats


def _parity(fertility: Fertility) -> Births:
    share = fertility.female_share
    return Births(fertility.daughters / share, np.stack([1 - share, share], axis=-1))


def _bernoulli(fertility: Fertility) -> Births:
    return Births(fertility.daughters, np.array([0.0, 1.0]))


def _poisson(fertility: Fertility) -> Births:
    """An event is a step with at least one daughter, so its litter is Poisson without the 0."""
    mean = fertility.daughters[..., None]
    tails = special.pdtrc(np.arange(1, limits.LITTER_SIZE + 2), mean.max())
    largest = 1 + int((tails > NEGLIGIBLE_TAIL * min(mean.max(), 1)).sum())
    limits.require_at_most(largest, limits.LITTER_SIZE, "Daughters in one litter", "Use shorter steps.")
    limits.require_memory(mean.size * largest * 32, "The litter sizes", "Use fewer periods or stages.")
    sizes = np.arange(largest + 1)
    weights = np.exp(special.xlogy(sizes, mean) - mean - special.gammaln(sizes + 1)) * (sizes > 0)
    weights[..., 1] += fertility.daughters == 0
    return Births(-np.expm1(-fertility.daughters), divide(weights, weights.sum(axis=-1, keepdims=True)))


def _litter(fertility: Fertility) -> Births:
    """Each child of a litter is a daughter with probability `female_share`."""
    share = fertility.female_share[:, :1, :1, None]
    given_size = np.ones_like(share)
    litter = np.zeros((*share.shape[:-1], len(fertility.litter_sizes) + 1))
    for size, probability in enumerate(fertility.litter_sizes, start=1):
        none = np.zeros_like(share)
        son, daughter = np.concatenate([given_size, none], -1), np.concatenate([none, given_size], -1)
        given_size = (1 - share) * son + share * daughter
        litter[..., : size + 1] += probability * given_size
    return Births(fertility.daughters / (litter @ np.arange(litter.shape[-1])), litter)


BIRTH_LAWS: dict[str, Callable[[Fertility], Births]] = {
    "parity": _parity,
    "bernoulli": _bernoulli,
    "poisson": _poisson,
    "litter": _litter,
}
