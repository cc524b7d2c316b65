"""What Caswell's model takes as given, beyond U and F: the mother at Focal's birth, and Focal's own life."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinsim import limits
from kinsim.arrays import Floats, divide, frozen
from kinsim.errors import InputError
from kinsim.rates.basics import powers
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.one_step.process import Process
from kinsim.rates.population.genealogy import Genealogy
from kinsim.rates.population.projection import Projection
from kinsim.rates.rates import Rates
from kinsim.sexes import FEMALE


class InitialConditions(NamedTuple):
    mother_age: Floats  # [age in steps]: pi^age, Caswell (2020) equation 15. An open class is spread by age.
    mother_stage: Floats  # [age, stage]: equations 29 and A.8. A row of zeros means that there is no mother.
    newborn_stage: Floats  # [stage]: phi_0, equation 25
    litter_mates: Floats  # [k]: P(k other daughters in Focal's litter), by the rule of the 2023 lecture
    focal_process: Process  # a life that moves by G, equation 21, and does not end


def initial_conditions(rates: Rates, uses_population: bool) -> InitialConditions:
    """Those that constant rates of one sex imply."""
    projection, measured_ages = rates.projection, rates.measured_mothers_ages
    if measured_ages is None and uses_population and rates.population is not None:
        measured_ages = ages_of_parents(rates.fertility[0, :, 0], rates.population[0, :, FEMALE])
    newborns = projection.newborns(0) / projection.newborns(0).sum()
    n_ages = Genealogy(projection).n_parent_ages(0) if measured_ages is None else rates.n_ages
    women = _stable_by_age(projection, newborns, n_ages)
    mothers = women * rates.process.children[0, np.minimum(np.arange(n_ages), rates.n_ages - 1)]
    return InitialConditions(
        mother_age=mothers.sum(axis=1) / mothers.sum() if measured_ages is None else measured_ages,
        mother_stage=_stages_of_mothers(mothers, women, rates.by_parity),
        newborn_stage=newborns,
        litter_mates=litter_mates(rates),
        focal_process=_focal_process(rates),
    )


def ages_of_parents(fertility: Floats, people: Floats) -> Floats:
    """pi: fertility times population, scaled to 1."""
    births = fertility * people
    if fertility.any() and not births.any():
        raise InputError("The population has nobody of a fertile age. Check --population.")
    return divide(births, births.sum())


def _stable_by_age(projection: Projection, newborns: Floats, n_ages: int) -> Floats:
    """`[age in steps, stage]`, with an open class spread over its ages."""
    process, stable = projection.process, projection.stable
    limits.require_memory(32 * n_ages * process.n_states, "Caswell's ages of mothers", "Close the model at a last age.")
    ageing = process.step(-1).transition @ sparse.diags_array((stable.structure > 0) / stable.growth)
    cohort = powers.trajectory(ageing, np.pad(newborns, (0, process.n_states - process.n_stages)), n_ages)
    ages = np.arange(n_ages)
    return cohort.reshape(n_ages, process.n_ages, process.n_stages)[ages, np.minimum(ages, process.n_ages - 1)]


def _stages_of_mothers(mothers: Floats, women: Floats, by_parity: bool) -> Floats:
    """At an age without births, which only measured ages can weight, a mother is like any woman."""
    mothers = np.where(mothers.any(axis=1, keepdims=True), mothers, women)
    if by_parity:
        mothers[:, 0] = 0
    return divide(mothers, mothers.sum(axis=1, keepdims=True))


def litter_mates(rates: Rates) -> Floats:
    """A litter that is not empty, less Focal. It is not size-biased, and only the litter law has any."""
    mates = rates.process.litters.probabilities[0, 0, 0, 1:] if rates.law.uses_litter_sizes else np.ones(1)
    return mates / mates.sum()


def _focal_process(rates: Rates) -> Process:
    """Where survival differs by parity, G and F disagree on the chance of a birth, so the two come apart."""
    immortal = replace(rates.process, survival=frozen(np.ones_like(rates.survival)))
    if not rates.law.advances_parity or not rates.process.survival_differs_by_stage:
        return immortal
    moves = StageMatrices.sometimes_sending(immortal.after_event, immortal.event)
    moves_of_survivors = moves.with_values(moves.values * rates.survival[:, :, moves.target]).normalised()
    return replace(immortal, after_event=frozen(np.arange(rates.n_stages)), moves=moves_of_survivors)
