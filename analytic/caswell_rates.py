"""What Caswell's recursion is given: the matrices of each step, and the parents at each Focal's birth."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from kinsim.arrays import Floats, divide
from kinsim.questions import Question
from kinsim.rates.caswell import ages_of_parents, initial_conditions, litter_mates
from kinsim.sexes import FEMALE


class CaswellStep(NamedTuple):
    transition: sparse.csr_array  # U
    fertility: sparse.csr_array  # F
    maternity: sparse.csr_array  # F*
    focal_transition: sparse.csr_array  # G
    chance_of_death: Floats  # [state]


class Birth(NamedTuple):
    """All but the first are by state."""

    parents_ages: Floats  # [sex, age in steps]: pi
    parents: Floats
    focal: Floats
    litter_mates: Floats


class CaswellRates(Protocol):
    first_birth: Birth  # of the constant-rate solution

    def step(self, time: int) -> CaswellStep:
        """The one that starts at this time."""


class WithStages:
    """Constant rates of one sex, with any stages: Caswell (2019, 2020)."""

    def __init__(self, question: Question) -> None:
        process, initial = question.process, initial_conditions(question.rates, question.uses_population)
        step, focal_step = process.step(0), initial.focal_process.step(0)
        dying = (1 - step.transition.sum(axis=0)).clip(min=0)
        self._step = CaswellStep(step.transition, step.fertility, step.fertility, focal_step.transition, dying)

        mothers = np.zeros((process.n_ages, process.n_stages))
        age_class = np.minimum(np.arange(len(initial.mother_age)), process.n_ages - 1)
        np.add.at(mothers, age_class, initial.mother_age[:, None] * initial.mother_stage)
        newborn = np.pad(initial.newborn_stage, (0, process.n_states - process.n_stages))
        mean_mates = initial.litter_mates @ np.arange(len(initial.litter_mates))
        self.first_birth = Birth(initial.mother_age[None], mothers.ravel(), newborn, newborn * mean_mates)

    def step(self, time: int) -> CaswellStep:
        return self._step


class ByAge:
    """Changing rates (Caswell and Song 2021) and two sexes (Caswell 2022). Men's fertility is used as it is given."""

    def __init__(self, question: Question) -> None:
        self._rates = rates = question.rates
        self._focal_sex, self._uses_population = question.focal_sex, question.uses_population
        in_followed = rates.in_daughters if rates.n_sexes == 1 else rates.in_children
        self._survival = np.concatenate([own.survival_of_step for own in rates.by_sex], axis=2)  # [period, age, sex]
        self._children = np.concatenate([in_followed(own.fertility) for own in rates.by_sex], axis=2)
        shares = np.column_stack([rates.female_share, 1 - rates.female_share])
        self._sexes = shares if rates.n_sexes > 1 else np.ones((rates.n_periods, 1))  # [period, sex]: of newborns

        self._n_states, states = self._survival[0].size, np.arange(self._survival[0].size)
        a_step_older = np.where(states + rates.n_sexes < self._n_states, states + rates.n_sexes, states)
        self._ageing = sparse.csr_array((np.ones(self._n_states), (a_step_older, states)), shape=(self._n_states,) * 2)
        self._mean_mates = litter_mates(rates) @ np.arange(len(litter_mates(rates)))
        self._people = [rates.plain.stable.structure]  # from time 0 on
        self._steps: dict[int, CaswellStep] = {}
        self.first_birth = self.birth(0, is_counted=not rates.is_changing)

    def _period_of(self, time: int) -> int:
        return min(max(time + 1, 0), self._rates.n_periods - 1)

    def step(self, time: int) -> CaswellStep:
        if (period := self._period_of(time)) not in self._steps:
            self._steps[period] = self._step_of(period)
        return self._steps[period]

    def _projected(self, time: int) -> Floats:
        """z[t + 1] = (U + F*) z[t], scaled to 1."""
        while len(self._people) <= time:
            step, people = self.step(len(self._people) - 1), self._people[-1]
            later = step.transition @ people + step.maternity @ people
            self._people.append(divide(later, later.sum()))
        return self._people[max(time, 0)]

    def _step_of(self, period: int) -> CaswellStep:
        survival, children, ageing = self._survival[period].ravel(), self._children[period], self._ageing
        transition = sparse.csr_array((survival[ageing.indices], ageing.indices, ageing.indptr), shape=ageing.shape)
        of_women = children * (np.arange(self._rates.n_sexes) == FEMALE)
        return CaswellStep(
            transition, self._births(period, children), self._births(period, of_women), ageing, 1 - survival
        )

    def _births(self, period: int, children: Floats) -> sparse.csr_array:
        """The first rows, those of the newborns, are full."""
        n_states, n_sexes = self._n_states, self._rates.n_sexes
        values, starts = np.outer(self._sexes[period], children).ravel(), np.minimum(np.arange(n_states + 1), n_sexes)
        return sparse.csr_array((values, np.tile(np.arange(n_states), n_sexes), starts * n_states), self._ageing.shape)

    def birth(self, time: int, is_counted: bool = True) -> Birth:
        """For a Focal born at this time. That step's fertility is paired with the people at its end, or as counted."""
        rates, period = self._rates, self._period_of(time - 1)
        people = self._projected(time).reshape(rates.n_ages, rates.n_sexes)
        if is_counted and self._uses_population and rates.population is not None:
            counted = rates.population[period, :, : rates.n_sexes]
            people = np.where(np.isnan(counted), people, counted)
        ages = np.array([ages_of_parents(*of_sex) for of_sex in zip(self._children[period].T, people.T, strict=True)])
        if rates.measured_mothers_ages is not None:
            ages[FEMALE] = rates.measured_mothers_ages
        focal, mates = np.zeros((2, self._n_states))
        focal[self._focal_sex], mates[: rates.n_sexes] = 1, self._mean_mates * self._sexes[period]
        return Birth(ages, ages.T.ravel(), focal, mates)
