"""The birth laws. Each splits a mean number of children into the chance of a birth event and a litter.

The children here are those whom the model follows. With one sex they are the daughters, and a son leaves no trace
except in his mother's parity. With two sexes they are all children.

To add a law, write a function like those below, and a `BirthLaw` that says what it allows. List that in `BIRTH_LAWS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.errors import InputError, listing, unknown
from kinsim.rates.basics.litters import Births, ListedLitters, PoissonLitters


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


def _poisson_with_sons(fertility: Fertility) -> Births:
    event = -np.expm1(-fertility.children / fertility.share_followed)
    any_followed = divide(-np.expm1(-fertility.children), event, otherwise=1.0)
    return Births(event, PoissonLitters(fertility.children, any_followed))


class BirthLaw(NamedTuple):
    name: str
    births: Callable[[Fertility], Births]
    # The same children, where a son's birth must be an event too, because it bears on the births that follow
    births_with_sons: Callable[[Fertility], Births]
    is_one_at_a_time: bool = False  # so that it can follow a parity pattern, and men can have the same law
    advances_parity: bool = False  # whether an event does, in rates by parity, which it then needs
    uses_litter_sizes: bool = False  # which it then needs, and which give Caswell's Focal her litter mates
    is_unbounded: bool = False  # whether litters grow with fertility, as a Poisson number does, and do not stay alike

    @property
    def of_men(self) -> "BirthLaw":
        return self if self.is_one_at_a_time else POISSON


PARITY = BirthLaw("parity", _parity, _parity, is_one_at_a_time=True, advances_parity=True)
BERNOULLI = BirthLaw("bernoulli", _bernoulli, _parity, is_one_at_a_time=True)
POISSON = BirthLaw("poisson", _poisson, _poisson_with_sons, is_unbounded=True)
LITTER = BirthLaw("litter", _litter, _litter, uses_litter_sizes=True)
BIRTH_LAWS = {law.name: law for law in (PARITY, BERNOULLI, POISSON, LITTER)}


def default_law(by_parity: bool, has_litter_sizes: bool, fits_one_birth: bool) -> BirthLaw:
    return LITTER if has_litter_sizes else PARITY if by_parity else BERNOULLI if fits_one_birth else POISSON


def law_named(name: str, by_parity: bool, has_litter_sizes: bool, has_pattern: bool) -> BirthLaw:
    if name not in BIRTH_LAWS:
        raise unknown("birth law", name, list(BIRTH_LAWS))
    law = BIRTH_LAWS[name]
    if law.advances_parity and not by_parity:
        if has_pattern:  # a birth advances the pattern's parity in any case
            return BERNOULLI
        others = [other.name for other in BIRTH_LAWS.values() if not other.advances_parity]
        raise InputError(f"The {name} law needs rates by parity. Choose from: {listing(others)}.")
    if law.uses_litter_sizes and not has_litter_sizes:
        raise InputError(f"The {name} law needs --litter-sizes: the probabilities of 1, 2, ... children.")
    return law
