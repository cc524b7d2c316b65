"""What Caswell's model takes as given, beyond U and F: the mother at Focal's birth, and Focal's own life."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinsim import limits
from kinsim.arrays import Floats, divide, frozen
from kinsim.rates import powers
from kinsim.rates.model import Rates, parity_transitions
from kinsim.rates.process import Process


class Premises(NamedTuple):
    mother_age: Floats  # [age in steps]: pi^age, Caswell (2020) equation 15. An open class is spread by age.
    mother_stage: Floats  # [age, stage]: equations 29 and A.8. A row of zeros means that there is no mother.
    newborn_stage: Floats  # [stage]: phi_0, equation 25
    litter_mates: Floats  # [k]: P(k other daughters in Focal's litter), by the rule of the 2023 lecture
    focal: Process  # a life that moves by G, equation 21, and does not end


def premises(rates: Rates) -> Premises:
    """The premises that constant rates imply."""
    newborns = rates.genealogy.newborns(0)
    newborns /= newborns.sum()
    measured = rates.measured_mothers_ages
    women = _stable_by_age(rates, newborns, rates.genealogy.n_mother_ages(0) if measured is None else rates.n_ages)
    age_class = np.minimum(np.arange(len(women)), rates.n_ages - 1)
    mothers = women * rates.process.daughters[0, age_class]
    mother_age = mothers.sum(axis=1) / mothers.sum() if measured is None else measured
    mothers = np.where(mothers.any(axis=1, keepdims=True), mothers, women)
    if rates.by_parity:
        mothers[:, 0] = 0
    mates = rates.process.litters.probabilities[0, 0, 0, 1:] if rates.births == "litter" else np.ones(1)
    mother_stage = divide(mothers, mothers.sum(axis=1, keepdims=True))
    return Premises(mother_age, mother_stage, newborns, mates / mates.sum(), _focal_process(rates))


def _stable_by_age(rates: Rates, newborns: Floats, n_ages: int) -> Floats:
    """`[age in steps, stage]`, with an open class spread over its ages."""
    limits.require_memory(32 * n_ages * rates.n_states, "Caswell's ages of mothers", "Close the model at a last age.")
    (structure,), _ = rates.genealogy.path(0, 0)
    ageing = rates.step_matrices(-1).transition @ sparse.diags_array((structure > 0) / rates.growth_rate)
    cohort = powers.trajectory(ageing, np.pad(newborns, (0, rates.n_states - rates.n_stages)), n_ages)
    ages = np.arange(n_ages)
    return cohort.reshape(n_ages, rates.n_ages, rates.n_stages)[ages, np.minimum(ages, rates.n_ages - 1)]


def _focal_process(rates: Rates) -> Process:
    """Where survival differs by parity, G and F disagree on the chance of a birth, so the two come apart."""
    process = rates.process._replace(survival=frozen(np.ones_like(rates.survival)))
    if rates.births != "parity" or not rates.survival_differs_by_stage:
        return process
    moves = parity_transitions(process.event)
    moves = moves.with_values(moves.values * rates.survival[:, :, moves.target]).normalised()
    return process._replace(after_event=frozen(np.arange(rates.n_stages)), moves=moves)
