"""The birth laws. Each splits a mean number of children into the chance of a birth event and a litter.

The children here are those whom the model follows. With one sex they are the daughters, and a son leaves no trace
except in his mother's parity. With two sexes they are all children.

To add a law, write a function like those below and list it in `BIRTH_LAWS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.rates.litters import Births, ListedLitters, PoissonLitters


class Fertility(NamedTuple):
    """What a law starts from. The first two are `[period, age, stage]`."""

    children: Floats  # the mean number in a step, which the law must keep: event * mean litter
    share_followed: Floats  # of all births, the share that count as such children
    litter_sizes: Floats  # the user's probabilities of 1, 2, ... births at once


def _parity(fertility: Fertility) -> Births:
    """An event is one birth, of either sex."""
    share = fertility.share_followed
    return Births(fertility.children / share, ListedLitters(np.stack([1 - share, share], axis=-1), share.shape))


def _bernoulli(fertility: Fertility) -> Births:
    """An event is exactly one child."""
    return Births(fertility.children, ListedLitters.of_one(fertility.children.shape))


def _poisson(fertility: Fertility) -> Births:
    """An event is a step with at least one child."""
    return Births(-np.expm1(-fertility.children), PoissonLitters(fertility.children))


def _litter(fertility: Fertility) -> Births:
    """An event is a litter from `litter_sizes`, each member of which is followed with the same probability."""
    share = fertility.share_followed[:, :1, :1, None]
    nobody = np.zeros_like(share)
    followed = np.zeros((*share.shape[:-1], len(fertility.litter_sizes) + 1))
    binomial = np.ones_like(share)  # P(k are followed | this many are born)
    for n_born, probability in enumerate(fertility.litter_sizes, start=1):
        as_before, one_more = np.concatenate([binomial, nobody], -1), np.concatenate([nobody, binomial], -1)
        binomial = (1 - share) * as_before + share * one_more
        followed[..., : n_born + 1] += probability * binomial
    mean_litter = followed @ np.arange(followed.shape[-1])
    return Births(fertility.children / mean_litter, ListedLitters(followed, fertility.children.shape))


BIRTH_LAWS: dict[str, Callable[[Fertility], Births]] = {
    "parity": _parity,
    "bernoulli": _bernoulli,
    "poisson": _poisson,
    "litter": _litter,
}
# Only these can follow a parity pattern. Under them men have the women's law, and under any other the Poisson.
ONE_CHILD_AT_MOST = ("parity", "bernoulli")


def births_of_either_sex(law: str, fertility: Fertility) -> Births:
    """The same children, where a son's birth must be an event too, as it bears on the births that follow."""
    if law != "poisson":
        return BIRTH_LAWS["parity" if law == "bernoulli" else law](fertility)
    event = -np.expm1(-fertility.children / fertility.share_followed)
    any_followed = divide(-np.expm1(-fertility.children), event, otherwise=1.0)
    return Births(event, PoissonLitters(fertility.children, any_followed))
