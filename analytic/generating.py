"""The generating function of any number that Focal's kin add up to.

Give each relative a mark, and multiply the marks. The expectation of that product is built down each branch and
then along Focal's line, by `analytic.recursions`. One pass serves every Focal who is seen at the same time.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from analytic.litter_functions import litter_functions
from analytic.marked_family import Ancestor, Branch, Branches, MarkedFamily, Weights, marked_family
from analytic.recursions import AroundAncestor, Generation, Population, StepRates, step_backwards, step_forwards
from kinsim import limits
from kinsim.arrays import Complexes, Integers, divide
from kinsim.questions import Question
from kinsim.questions.reporting import Reporting
from kinsim.rates import Process
from kinsim.threads import available_cores, in_threads, stop_if_abandoned
from kinsim.vocabulary.kin_types import KinType

_Result = TypeVar("_Result")
_WORKING_BYTES = 2e7


def observe(
    question: Question, count: str, types: Sequence[KinType], measure: Callable[["Observation"], _Result]
) -> Iterator[tuple[Integers, _Result]]:
    """Apply a function to each group of slots that one pass serves, on all cores. Yields (slots, result)."""
    rates, groups = _step_rates(question.process), _slots_seen_together(question, count)
    results = in_threads(
        lambda slots: measure(Observation(question, rates, count, slots, types)), groups, available_cores()
    )
    return zip(groups, results, strict=True)


def _slots_seen_together(question: Question, count: str) -> list[Integers]:
    """With constant rates Focals of all ages can be seen at one time. Kin `lost` depend on when each was born."""
    time_seen = question.slot_births + question.slot_ages * question.rates.is_changing
    keys = np.stack([time_seen, question.slot_ages * (count == "lost")], axis=1)
    group_of = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    has_focal = np.isin(question.slot_births, [cohort.birth for cohort in question.by_cohort])
    return [np.flatnonzero(has_focal & (group_of == group)) for group in np.unique(group_of[has_focal])]


def _step_rates(process: Process) -> StepRates:
    """Each observation fills in the periods of its own times."""
    litter, mates = litter_functions(process.litters)
    return StepRates(
        period=np.zeros(0, dtype=np.int64),
        occupied=process.occupied.reshape(process.n_ages, process.n_stages),
        event=process.event,
        survival=process.survival,
        children=process.children,
        stage_after_event=process.after_event,
        sex=process.sex_of_stage,
        litter=litter,
        mates=mates,
        moves=process.moves,
        newborn=process.newborn,
    )


class Observation:
    """The Focals of some slots, all seen at one time, for one count."""

    def __init__(
        self, question: Question, rates: StepRates, count: str, slots: Integers, types: Sequence[KinType]
    ) -> None:
        process, projection, ages = question.process, question.projection, question.slot_ages[slots]
        self._process, self._count, self._shape = process, count, (process.n_ages, process.n_stages)
        end = int(question.slot_births[slots[0]] + ages[0]) if process.is_changing else 0
        births = (end - ages).tolist()
        start = min(question.history_start(births, types, [count]), min(births) - 1)
        self._births, self._n_times = np.array(births) - start, end - start + 1
        self._bytes_per_point = 16 * self._n_times * process.n_states
        limits.require_memory(4 * self._bytes_per_point, "The exact distribution", "Ask for closer kin.")

        self._rates = rates._replace(period=process.period_of(np.arange(start, end + 1)))
        structure, growth = projection.path(start, max(births))
        self._population = Population(structure.reshape(-1, *self._shape), growth, process.fertile_ages.stop)
        distinct_births = births if process.is_changing else [0]
        self._birth_stages = np.array([question.focal_birth_stages(birth) for birth in distinct_births])
        # [time, stage]: 1 / n, where n = births / g is the newborns' share of the population after the step
        self._per_newborn = divide(growth[:, None], projection.newborns_between(start, max(births)))
        self._reporting = Reporting(question)
        self._is_seen = np.tile(process.in_every_hidden_stage(question.is_seen_in), (process.n_ages, 1)).astype(complex)
        self._childless_values: dict[bytes, Complexes] = {}
        self._known_values: dict[tuple[bytes, object], Complexes] = {}

    def evaluate(self, weights: Weights, factors: Complexes) -> Complexes:
        """`[slot, point]`: E[product of (1 + weight * factor) over Focal's kin] - 1, for each point's factor."""
        at_once = max(1, int(_WORKING_BYTES / self._bytes_per_point))
        parts = [factors[first : first + at_once] for first in range(0, len(factors), at_once)]
        family = marked_family(weights, self._process.n_sexes)
        return np.concatenate([self._value_of_focal(family, part) for part in parts]).T

    def _value_of_focal(self, family: MarkedFamily, factors: Complexes) -> Complexes:
        """`[point, slot]`: the value of Focal's descendants, joined with what Focal inherits, given survival.

        With the chance p of being seen, the value v of the descendants of those who are, and the inherited value x
        of one newborn, that is (v + x (p + v)) / p. Both parts are averaged over Focal's stage at birth.
        """
        chance_seen, seen_after_event = self._chance_of_being_seen
        value = np.zeros((len(factors), *chance_seen.shape), dtype=complex)  # [point, slot, stage at birth]
        if family.focal is not None:
            focal = self._generation(family.focal.weights, self._births.min(), self._births.max())
            focal = focal._replace(weight_alive=focal.weight_alive * self._is_seen)
            child_values = self._child_values(family.focal.children, factors)
            value = self._step_backwards(focal, factors, child_values, chance_seen=seen_after_event)[0][:, self._births]
        if family.parents is not None:
            inherited = self._inherited(family.parents, factors)[:, self._births]
            value += inherited * self._per_newborn[self._births] * (chance_seen + value)
        share_seen = (self._birth_stages * chance_seen.real).sum(axis=1)
        return (self._birth_stages * value).sum(axis=2) * divide(1.0, share_seen, otherwise=np.nan)

    @cached_property
    def _chance_of_being_seen(self) -> tuple[Complexes, Complexes]:
        """For a Focal at birth, `[slot, stage]`, and after an event, `[time, age, stage]`."""
        ones, first, last = self._is_seen, int(self._births.min()), int(self._births.max())
        focal = Generation(first, last, self._process.n_ages, ones, ones[None], dead_from=self._n_times)
        at_birth, after_event = self._step_backwards(
            focal, np.ones(1, complex), self._unmarked(1), keeps_after_event=True
        )
        return at_birth[0, self._births], after_event[0]

    def _child_values(self, branches: Branches, factors: Complexes) -> Complexes:
        """`[point, time, parent's sex, stage]`: the value of a newborn child of a woman, and of a man."""
        if not any(branches):
            return self._unmarked(len(factors))
        values = np.zeros((len(factors), self._n_times, len(branches), self._process.n_stages), dtype=complex)
        for sex, branch in enumerate(branches):
            if branch is not None:
                values[:, :, sex] = self._value_at_birth(branch, factors)
        return values

    def _value_at_birth(self, branch: Branch, factors: Complexes) -> Complexes:
        """`[point, time, stage]`. Like branches, such as those of older and of younger sisters, are computed once."""
        if not any(branch.children):  # the value is then linear in the mark, so the factor 1 serves all points
            if (weights := branch.weights or b"") not in self._childless_values:
                people = self._generation(weights, 0, self._n_times)
                self._childless_values[weights] = self._step_backwards(people, np.ones(1, complex), self._unmarked(1))[
                    0
                ]
            return self._childless_values[weights] * factors[:, None, None]
        if (key := (factors.tobytes(), branch)) not in self._known_values:
            people = self._generation(branch.weights, 0, self._n_times)
            self._known_values[key] = self._step_backwards(
                people, factors, self._child_values(branch.children, factors)
            )[0]
        return self._known_values[key]

    def _inherited(self, parents: Ancestor, factors: Complexes) -> Complexes:
        """`[point, time, stage]`: what a newborn inherits from these parents, times its share n of the people.

        The mother's line and the father's are independent, so their values x and y join to x + y + x y / n.
        """
        by_sex = self._passed_on(parents, factors)
        inherited = by_sex.sum(axis=2)
        if self._process.n_sexes > 1:
            n_known = len(self._per_newborn)
            inherited[:, :n_known] += by_sex[:, :n_known].prod(axis=2) * self._per_newborn
        return inherited

    def _passed_on(self, parents: Ancestor, factors: Complexes) -> Complexes:
        """`[point, time, parent's sex, stage]`: one pass of `step_forwards`, which serves both parents of a level."""
        process = self._process
        youngest_parent = process.fertile_ages.start + 1
        oldest_parent = self._n_times + process.n_ages if process.is_fertile_for_ever else process.fertile_ages.stop
        # The times between which the next in line can be born
        first = max(int(self._births.min()) - (parents.up - 1) * oldest_parent, 1)
        last = int(self._births.max()) - (parents.up - 1) * youngest_parent
        ancestors = self._generation(parents.weights, first - oldest_parent, last - youngest_parent)

        future = np.empty((len(factors), 0, *self._shape), dtype=complex)
        if parents.weights is not None or any(parents.younger):
            younger = self._child_values(parents.younger, factors)
            future = self._step_backwards(ancestors, factors, younger, first_time=first - 1, keeps_after_event=True)[1]
        older, same_age = (self._child_values(branches, factors) for branches in (parents.older, parents.same_age))
        around = AroundAncestor(self._from_above(parents, factors), older, same_age, future)
        passed_on = np.zeros((len(factors), self._n_times, process.n_sexes, process.n_stages), dtype=complex)
        step_forwards(self._rates, self._population, ancestors, around, first, last, self._work(), passed_on)
        return passed_on

    def _from_above(self, ancestor: Ancestor, factors: Complexes) -> Complexes:
        """`[point, time, stage]`: what these ancestors inherit at birth. Unless lines differ, both sexes share it."""
        n_times = self._n_times if any(ancestor.parents) else 0
        values = np.zeros((len(factors), n_times, self._process.n_stages), dtype=complex)
        for parents in set(filter(None, ancestor.parents)):
            has_these = np.array([of_sex == parents for of_sex in ancestor.parents])[self._process.sex_of_stage]
            values += self._inherited(parents, factors) * has_these
        return values

    def _generation(self, weights: bytes | None, first_birth: int, last_birth: int) -> Generation:
        """People born between two times, with their weights on the living or the dead, as the count has it."""
        births, never = (int(first_birth), int(last_birth)), self._n_times
        nothing = np.zeros(self._shape, dtype=complex)
        if weights is None:  # they matter only through their children
            return Generation(*births, self._process.fertile_ages.stop, nothing, nothing[None], never)
        reported, reporting = np.frombuffer(weights, dtype=complex), self._reporting
        if_dead = np.array([reported @ reporting.dead(period - 1) for period in range(reporting.n_periods)])
        if_alive, dead_from = reported @ reporting.living, never
        if self._count == "deaths":
            time = int(self._rates.period[-1]) - 1
            if_alive = reported @ reporting.dead(time) @ self._process.step(time).dying
        elif self._count == "lost":
            if_alive, dead_from = nothing, int(self._births[0])
        elif self._count == "ever_born":
            dead_from = 0
        if_alive, if_dead = if_alive.reshape(self._shape), if_dead.reshape(-1, *self._shape)
        return Generation(*births, self._process.n_ages, if_alive, if_dead, dead_from)

    def _step_backwards(
        self,
        people: Generation,
        factors: Complexes,
        child_values: Complexes,
        *,
        chance_seen: Complexes | None = None,
        first_time: int = 0,
        keeps_after_event: bool = False,
    ) -> tuple[Complexes, Complexes]:
        """The values of `step_backwards`: at birth, and after an event."""
        stop_if_abandoned()
        at_birth = np.zeros((len(factors), self._n_times, self._process.n_stages), dtype=complex)
        after_event = np.zeros((len(factors), self._n_times if keeps_after_event else 0, *self._shape), dtype=complex)
        chance_seen = np.empty((0, *self._shape), dtype=complex) if chance_seen is None else chance_seen
        step_backwards(
            self._rates, people, factors, child_values, chance_seen, first_time, self._work(), at_birth, after_event
        )
        return at_birth, after_event

    def _unmarked(self, n_points: int) -> Complexes:
        """The value of newborns among whose descendants nobody is marked."""
        return np.empty((n_points, 0, self._process.n_sexes, self._process.n_stages), dtype=complex)

    def _work(self) -> Complexes:
        """A value for each state, and one more row of stages."""
        return np.empty((self._process.n_ages + 1, self._process.n_stages), dtype=complex)
