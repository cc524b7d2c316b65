"""Solving for births that depend on who is alive, by following the population forwards.

Each feature adds an `Unknown`: the men's factor, or the levels of people who differ. In every period they are solved
in turn, for the people at its start, who then take the step. Before the first, the population is stable.
Arrays are `[age, stage]`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.errors import InputError
from kinsim.rates.basics.litters import Births, ListedLitters
from kinsim.rates.one_step.process import LifeCycle, Process
from kinsim.rates.population.stable import stable_population
from kinsim.sexes import FEMALE

_SETTLED = 1e-12
_MOST_ROUNDS = 400


class Bearing(NamedTuple):
    event: Floats  # the chance of one that changes the stage
    children: Floats


class Unknown(Protocol):
    """Its arrays are `[age, sex, stage of that sex]`."""

    def solve(self, period: int, people: Floats, bearing: Bearing) -> None:
        """Fill in its part of the bearing. It may use the parts of those before it."""

    def accept(self, period: int, people: Floats, bearing: Bearing) -> None:
        """Refuse a period's solution if it is impossible, and keep what is to be said of it."""


class Solution(NamedTuple):
    children: Floats  # [period, age, stage]
    newborns: Floats  # [period, stage]


def solve_forwards(cycle: LifeCycle, unknowns: Sequence[Unknown], first_guess: Floats) -> Solution:
    """For all the periods of the life cycle, from a guess at the stable population."""
    solver, children, newborns = _Solver(cycle, unknowns), [], []
    people, bearing = solver.stable_start(first_guess)
    for period in range(len(cycle.survival_on_arrival)):
        if period > 0:
            bearing = solver.bearing(period, people)
        solver.accept(period, people, bearing)
        children.append(bearing.children)
        newborns.append(solver.newborns(period, people, bearing))
        if period > 0:  # the step of the first period leads from the stable population to itself
            people = solver.a_step_later(period, people, bearing, newborns[-1])
    return Solution(np.array(children), np.array(newborns))


class _Solver:
    def __init__(self, cycle: LifeCycle, unknowns: Sequence[Unknown]) -> None:
        self._cycle, self._unknowns, self._n_sexes = cycle, unknowns, cycle.layout.length("sex")

    def _by_sex(self, people: Floats, bearing: Bearing) -> tuple[Floats, Bearing]:
        people, event, children = (array.reshape(len(array), self._n_sexes, -1) for array in (people, *bearing))
        return people, Bearing(event, children)

    def bearing(self, period: int, people: Floats) -> Bearing:
        bearing = Bearing(np.zeros(people.shape), np.zeros(people.shape))
        for unknown in self._unknowns:
            unknown.solve(period, *self._by_sex(people, bearing))
        return bearing

    def accept(self, period: int, people: Floats, bearing: Bearing) -> None:
        for unknown in self._unknowns:
            unknown.accept(period, *self._by_sex(people, bearing))

    def newborns(self, period: int, people: Floats, bearing: Bearing) -> Floats:
        """`[stage]`."""
        newborn = self._cycle.newborn
        by_edge = ((people * bearing.children)[:, newborn.source] * newborn.values[period]).sum(axis=0)
        return np.bincount(newborn.target, by_edge, newborn.n_stages)

    def a_step_later(self, period: int, people: Floats, bearing: Bearing, newborns: Floats) -> Floats:
        cycle, moves = self._cycle, self._cycle.transitions
        after_event = people * (1 - bearing.event) + moves.total(people * bearing.event, cycle.after_event)
        arrived = moves.total(after_event[:, moves.source] * moves.values[period], moves.target)
        survivors = arrived * cycle.survival_on_arrival[period]
        later = np.vstack([newborns, survivors[:-1]])
        later[-1] += survivors[-1]
        return divide(later, later.sum())

    def stable_start(self, people: Floats) -> tuple[Floats, Bearing]:
        """The births depend on who is alive, and that on the births, so both are iterated to their fixed point."""
        cycle, litters = self._cycle.in_periods(slice(0, 1)), ListedLitters.of_one((1, *people.shape))
        is_female = cycle.layout.place("sex") == FEMALE  # men's children are counted already, as their mothers'
        tried, earlier = self.bearing(0, people), None
        for _ in range(_MOST_ROUNDS):
            process = Process.of(cycle, Births(tried.event[None], litters), tried.children[None])
            people = stable_population(process).structure.reshape(people.shape)
            found = self.bearing(0, people)
            gap = people * np.array([found.event - tried.event, (found.children - tried.children) * is_female])
            if np.abs(gap).sum() <= _SETTLED * (people * found.children).sum():
                return people, found
            tried, earlier = found if earlier is None else _secant(found, gap, *earlier), (found, gap)
        self.accept(0, people, found)
        raise InputError(
            "These rates settle into no stable population. Make the differences between people, or between the "
            "sexes' fertility, smaller."
        )


def _secant(found: Bearing, gap: Floats, found_before: Bearing, gap_before: Floats) -> Bearing:
    """Where the gap shrinks, go on to the point at which it would vanish if it were linear."""
    change, latest = gap - gap_before, np.array(found)
    if np.abs(gap).sum() >= np.abs(gap_before).sum():
        return found
    beyond = latest - (gap * change).sum() / (change**2).sum() * (latest - np.array(found_before))
    event, children = beyond.clip(latest / 2, 2 * latest)
    return Bearing(event.clip(max=1), children)
