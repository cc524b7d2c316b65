"""The birth laws. Each splits a mean number of daughters into the chance of an event and a litter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats
from kinsim.rates.litters import ListedLitters, Litters, PoissonLitters


class Fertility(NamedTuple):
    """What a law is given. The first two are `[period, age, stage]`."""

    daughters: Floats
    female_share: Floats
    litter_sizes: Floats


class Births(NamedTuple):
    """The probability of a birth `event`, `[period, age, stage]`, and the daughters that one brings."""

    event: Floats
    litters: Litters


def _parity(fertility: Fertility) -> Births:
    share = fertility.female_share
    return Births(fertility.daughters / share, ListedLitters(np.stack([1 - share, share], axis=-1), share.shape))


def _bernoulli(fertility: Fertility) -> Births:
    return Births(fertility.daughters, ListedLitters(np.array([0.0, 1.0]), fertility.daughters.shape))


def _poisson(fertility: Fertility) -> Births:
    """An event is a step with at least one daughter."""
    return Births(-np.expm1(-fertility.daughters), PoissonLitters(fertility.daughters))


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
    mean_litter = litter @ np.arange(litter.shape[-1])
    return Births(fertility.daughters / mean_litter, ListedLitters(litter, fertility.daughters.shape))


BIRTH_LAWS: dict[str, Callable[[Fertility], Births]] = {
    "parity": _parity,
    "bernoulli": _bernoulli,
    "poisson": _poisson,
    "litter": _litter,
}
