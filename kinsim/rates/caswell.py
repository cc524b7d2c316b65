"""What Caswell's model takes as given, beyond U and F: the mother at Focal's birth, and Focal's own life."""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, divide, frozen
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
    mates = rates.process.litter[0, 0, 0, 1:] if rates.births == "litter" else np.ones(1)
    mother_stage = divide(mothers, mothers.sum(axis=1, keepdims=True))
    return Premises(mother_age, mother_stage, newborns, mates / mates.sum(), _focal_process(rates))


def _stable_by_age(rates: Rates, newborns: Floats, n_ages: int) -> Floats:
    cohort = np.zeros(rates.n_states)
    cohort[: rates.n_stages] = newborns
    women = np.empty((n_ages, rates.n_stages))
    for age in range(n_ages):
        women[age] = cohort.reshape(rates.n_ages, -1)[min(age, rates.n_ages - 1)]
        cohort = rates.step_matrices(-1).transition @ cohort / rates.growth_rate
    return women


def _focal_process(rates: Rates) -> Process:
    """Where survival differs by parity, G and F disagree on the chance of a birth, so the two come apart."""
    process = rates.process._replace(survival=frozen(np.ones_like(rates.survival)))
    if rates.births != "parity" or not rates.survival_differs_by_stage:
        return process
    moves = parity_transitions(process.event)
    moves = moves.with_values(moves.values * rates.survival[:, :, moves.target]).normalised()
    return process._replace(after_event=frozen(np.arange(rates.n_stages)), moves=moves)
