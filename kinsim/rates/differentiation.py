"""The process of people who differ, at the same rates.

Each stage of the plain process is split by the `Traits`, so a stage becomes `plain stage * n_traits + traits`. Nothing
but fertility depends on the traits, and its level is solved so that the average in every plain state is the given rate.
Growth and the age structure then stay as they were.
"""

from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, divide
from kinsim.errors import InputError
from kinsim.rates import levels
from kinsim.rates.birth_laws import Fertility, births_of_either_sex
from kinsim.rates.inputs import RateInputs
from kinsim.rates.litters import Births, ListedLitters, LittersBySex
from kinsim.rates.process import Process
from kinsim.rates.projection import Projection
from kinsim.rates.stable import stable_population
from kinsim.rates.stage_matrices import StageMatrices
from kinsim.rates.two_sexes import children_of_fathers, law_of_men
from kinsim.sexes import FEMALE, MALE

MOST_BIRTHS_LOST = 0.01
_SETTLED = 1e-12
_MOST_ROUNDS = 400


class Differentiated(NamedTuple):
    process: Process
    starting_structure: Floats | None
    births_lost: Floats  # [period]: the share that is out of reach, because too many women are waiting


class _Bearing(NamedTuple):
    """One period's solution, as arrays `[age, stage]`."""

    event: Floats
    children: Floats


def differentiated(inputs: RateInputs, plain: Projection, n_periods: int) -> Differentiated:
    """For this many periods. The levels go on changing after the last year of the inputs."""
    splitting = _Splitting(inputs, plain.process, n_periods)
    people, bearing = splitting.stable_start(plain.stable.structure)
    bearings, newborns, births_lost = [], [], []
    for period in range(n_periods):
        if period > 0:
            bearing = splitting.bearing(period, people)
        bearings.append(bearing)
        newborns.append(splitting.newborns(period, people, bearing))
        births_lost.append(splitting.checked_loss(period, people, bearing))
        if period > 0:  # the step of the first period leads from the stable population to itself
            people = splitting.a_step_later(period, people, bearing, newborns[-1])
    process = splitting.process(np.array([bearing.children for bearing in bearings]), np.array(newborns))
    return Differentiated(process, splitting.starting_structure, np.array(births_lost))


class _Splitting:
    """What the traits do to a plain process. `people` are always `[age, stage]`, at the start of a step."""

    def __init__(self, inputs: RateInputs, plain: Process, n_periods: int) -> None:
        self._inputs, self._plain, self._traits = inputs, plain, inputs.traits
        self._periods = periods = np.minimum(np.arange(n_periods), plain.n_periods - 1)
        traits, start = inputs.traits, inputs.starting_structure
        n_edges = len(plain.transitions.source) * traits.size
        n_edges += len(plain.newborn.source) * int(np.count_nonzero(traits.inheritance))
        size = 48 * n_periods * plain.n_ages * (n_edges + 3 * plain.n_stages * traits.size)
        limits.require_memory(size, "The hidden stages", "Use fewer periods or stages, or a shorter interval.")

        of_mothers = plain.newborn.values * (plain.sex_of_stage[plain.newborn.source] == FEMALE)
        self._newborn = plain.newborn.with_values(of_mothers).in_periods(periods).split(traits.inheritance)
        self._transitions = plain.transitions.in_periods(periods).split(traits.countdown)
        self._survival = np.repeat(plain.survival_on_arrival[periods], traits.size, axis=-1)
        self._after_event = (plain.after_event[:, None] * traits.size + traits.after_event).ravel()
        self._advance = np.eye(len(self._after_event))[self._after_event]  # [from, to]
        self.starting_structure = None if start is None else np.kron(start, traits.fresh)

        self._laws = (inputs.births, law_of_men(inputs))[: plain.n_sexes]
        self._is_of_sex = [np.repeat(plain.sex_of_stage == sex, traits.size) for sex in range(plain.n_sexes)]
        # With births at the end of the step, the levels are for those who survive it.
        can_bear = np.concatenate([inputs.share_who_can_bear(sex) for sex in range(plain.n_sexes)], axis=-1)
        self._can_bear = can_bear = can_bear[np.minimum(periods, inputs.n_periods - 1)]
        self._given = plain.by_sex(plain.children[periods] / can_bear)  # [period, age, sex, plain stage of that sex]
        self._share = np.ones(n_periods) if plain.n_sexes > 1 else inputs.female_share[periods]
        self._per_event = [self._children_per_event(sex) for sex in range(plain.n_sexes)]

    def _births(self, sex: int, children: Floats) -> Births:
        share = np.broadcast_to(self._share[: len(children), None, None], children.shape)
        sizes = np.ones(1) if self._inputs.litter_sizes is None else self._inputs.litter_sizes
        return births_of_either_sex(self._laws[sex], Fertility(children, share, sizes))

    def _children_per_event(self, sex: int) -> Floats:
        """`[period]`, where the law fixes it."""
        event = self._inputs.axes.lasting(len(self._given)).event(
            self._births(sex, self._given[:, :, sex]).event, self._laws[sex]
        )
        return divide(self._given[:, :, sex].sum(axis=(1, 2)), event.sum(axis=(1, 2)))

    # One period

    def bearing(self, period: int, people: Floats) -> _Bearing:
        """If some births are out of reach, the men's factor is corrected, so that each child still has one father."""
        by_sex = np.split(people, len(self._laws), axis=1)
        women = self._bearing_of(FEMALE, period, by_sex[FEMALE], 1.0)
        if len(by_sex) == 1:
            return women
        births, correction = (by_sex[FEMALE] * women.children).sum(), 1.0
        for _ in range(_MOST_ROUNDS):
            men = self._bearing_of(MALE, period, by_sex[MALE], correction)
            fathered = (by_sex[MALE] * men.children).sum()
            if abs(fathered - births) <= 1e-13 * births or fathered == 0:
                break
            correction *= births / fathered
        return _Bearing(np.hstack([women.event, men.event]), np.hstack([women.children, men.children]))

    def _bearing_of(self, sex: int, period: int, people: Floats, correction: float) -> _Bearing:
        rate, traits = correction * self._given[period, :, sex], self._traits
        by_traits = people.reshape(*rate.shape, traits.size)
        in_state = by_traits.sum(axis=-1, keepdims=True)
        shares = np.where(in_state > 0, divide(by_traits, in_state), traits.fresh)
        weights = np.broadcast_to(
            self._pattern(sex, period)[:, None] * traits.own_factor * traits.may_bear, shares.shape
        )
        if self._laws[sex] == "poisson":
            children = levels.poisson_means(rate, shares, weights)
            event = -np.expm1(-children / self._share[period])
        else:
            per_event = self._per_event[sex][period]
            event = levels.chances_of_a_birth(divide(rate, per_event), shares, weights)
            children = event * per_event
        children = children * self._plain.by_sex(self._can_bear[period])[:, sex, :, None]
        return _Bearing(event.reshape(people.shape), children.reshape(people.shape))

    def _pattern(self, sex: int, period: int) -> Floats:
        """`[age, traits]`. Men's is later than the women's by the gap between the mean ages of their rates."""
        pattern, ages = self._inputs.differences.parity_pattern, np.arange(self._plain.n_ages)
        if pattern is None or self._traits.n_parities == 1:
            return np.ones((len(ages), 1))
        schedules = self._given[period].sum(axis=-1)
        mean_ages = divide(ages @ schedules, schedules.sum(axis=0))
        womens_age = (ages - round(mean_ages[sex] - mean_ages[FEMALE])).clip(0, ages[-1])
        return pattern[min(period, len(pattern) - 1), womens_age][:, self._traits.parity]

    def newborns(self, period: int, people: Floats, bearing: _Bearing) -> Floats:
        """`[stage]`."""
        newborn = self._newborn
        by_edge = ((people * bearing.children)[:, newborn.source] * newborn.values[period]).sum(axis=0)
        return np.bincount(newborn.target, by_edge, newborn.n_stages)

    def a_step_later(self, period: int, people: Floats, bearing: _Bearing, newborns: Floats) -> Floats:
        moves = self._transitions
        after_event = people * (1 - bearing.event) + (people * bearing.event) @ self._advance
        survivors = (
            moves.total(after_event[:, moves.source] * moves.values[period], moves.target) * self._survival[period]
        )
        later = np.vstack([newborns, survivors[:-1]])
        later[-1] += survivors[-1]
        return divide(later, later.sum())

    def checked_loss(self, period: int, people: Floats, bearing: _Bearing) -> float:
        """The share of the period's births that is out of reach."""
        due = (people * np.repeat(self._plain.children[self._periods[period]], self._traits.size, axis=1))[
            :, self._is_of_sex[FEMALE]
        ].sum()
        born, *fathered = ((people * bearing.children)[:, of_sex].sum() for of_sex in self._is_of_sex)
        lost, years = float(divide(due - born, due)), self._inputs.years
        interval = f"A birth interval of {self._inputs.differences.birth_interval:g} years"
        when = f" in {years[0] + period * self._inputs.step}" if years else ""
        if lost > MOST_BIRTHS_LOST:
            raise InputError(
                f"{interval} puts {lost:.1%} of births out of reach{when}, because too many women are waiting. "
                "Give a shorter one."
            )
        if fathered and fathered[0] < born * (1 - 1e-9):
            raise InputError(f"{interval} leaves too few men to father the births{when}. Give a shorter one.")
        return lost

    # The whole

    def stable_start(self, plain_structure: Floats) -> tuple[Floats, _Bearing]:
        """The levels depend on who is alive, and that on the levels, so both are iterated to their fixed point."""
        people = np.kron(plain_structure, self._traits.fresh).reshape(self._plain.n_ages, -1)
        bearing, first = self.bearing(0, people), slice(0, 1)
        newborn, transitions = self._newborn.in_periods(first), self._transitions.in_periods(first)
        for _ in range(_MOST_ROUNDS):
            births = Births(bearing.event[None], ListedLitters.of_one((1, *people.shape)))
            process = Process.of(
                births,
                bearing.children[None],
                newborn,
                self._after_event,
                transitions,
                self._survival[first],
                len(self._laws),
            )
            people = stable_population(process, self.starting_structure).structure.reshape(people.shape)
            before, bearing = bearing, self.bearing(0, people)
            if (people * np.abs(bearing.children - before.children)).sum() <= _SETTLED * (
                people * bearing.children
            ).sum():
                return people, bearing
        self.checked_loss(0, people, bearing)
        raise InputError("These differences between people settle into no stable population. Make them smaller.")

    def process(self, children: Floats, newborns: Floats) -> Process:
        """From `children[period, age, stage]` and `newborns[period, stage]`."""
        of_those_who_can = children / np.repeat(self._can_bear, self._traits.size, axis=-1)
        by_sex = [self._births(sex, of_those_who_can[:, :, of_sex]) for sex, of_sex in enumerate(self._is_of_sex)]
        event, newborn = np.concatenate([births.event for births in by_sex], axis=2).clip(max=1), self._newborn
        litters = by_sex[FEMALE].litters
        if len(by_sex) > 1:
            litters = LittersBySex(litters, by_sex[MALE].litters)
            fathers = np.flatnonzero(self._is_of_sex[MALE] & children.any(axis=(0, 1)))
            of_fathers = children_of_fathers(fathers, newborns, self._plain.n_ages)
            newborn = StageMatrices.joined([(newborn, 0, 0), (of_fathers, 0, 0)], newborn.n_stages)
        n_hidden = self._plain.n_stages * self._traits.size // self._inputs.states.n_stages
        return Process.of(
            Births(event, litters),
            children,
            newborn,
            self._after_event,
            self._transitions,
            self._survival,
            len(by_sex),
            n_hidden,
        )
