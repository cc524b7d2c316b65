"""Summary figures of the first period, by which a reader can tell that the rates were understood."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from kinsim.arrays import Floats
from kinsim.rates.basics.powers import reachable, spectral_radius
from kinsim.rates.population.projection import Projection
from kinsim.rates.population.stable import first_visits
from kinsim.sexes import FEMALE


def steps_lived(projection: Projection, sex: int = FEMALE) -> float:
    """The steps that a newborn can expect to live, with deaths at the middle of their step."""
    process = projection.process
    return _lifetime_total(projection, sex, process.step(-1).transition, np.ones(process.survival.shape[1:])) - 0.5


def children_of_a_survivor(projection: Projection, share_who_can_bear: Floats) -> float:
    """The children of a woman who survives the fertile ages. Infinite if those never end."""
    process = projection.process
    survival = np.ones_like(process.survival)
    survival[:, -1] = process.survival[:, -1] > 0
    without_deaths = replace(process, survival=survival).step(-1).transition
    return _lifetime_total(projection, FEMALE, without_deaths, process.children[0] / share_who_can_bear[0])


def parents_of_newborns(projection: Projection, sex: int = FEMALE) -> Floats:
    """`[state]`: the shares of the stable population's births, by the parent's state at the start of the step."""
    process = projection.process
    births = (process.children[0] * (process.sex_of_stage == sex)).ravel() * projection.stable.structure
    return births / births.sum()


def mean_age_of_parents(projection: Projection, sex: int) -> float:
    """In steps, at the middle of the step of the birth."""
    by_age = parents_of_newborns(projection, sex).reshape(projection.process.n_ages, -1).sum(axis=1)
    return float(by_age @ np.arange(len(by_age))) + 0.5


def _lifetime_total(projection: Projection, sex: int, transition: sparse.csr_array, reward: Floats) -> float:
    """What a newborn of the stable population collects in a life, at `reward[age, stage]` a step."""
    n_stages, newborns = projection.process.n_stages, projection.newborns(0) * (projection.process.sex_of_stage == sex)
    visits = first_visits(transition, newborns / newborns.sum(), n_stages)
    before_the_last_class = (visits[:-1] * reward[:-1]).sum()

    staying = transition[-n_stages:, -n_stages:].toarray()
    rewarding = reachable(staying, visits[-1] > 0) & reachable(staying.T, reward[-1] > 0)
    staying = staying[rewarding][:, rewarding]
    if spectral_radius(staying) > 1 - 1e-12:
        return np.inf
    steps_in_last_class = np.linalg.solve(np.eye(len(staying)) - staying, visits[-1][rewarding])
    return float(before_the_last_class + steps_in_last_class @ reward[-1][rewarding])
