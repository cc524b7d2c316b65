"""The generating function of any number that Focal's kin add up to.

Give each relative a mark, and multiply the marks. The expectation of that product is built down each branch and
then along Focal's line, by `analytic.recursions`. One pass serves every Focal who is seen at the same time.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from analytic.litter_functions import litter_functions
from analytic.recursions import AroundAncestor, Generation, Population, StepRates, ascend, descend
from kinsim import limits
from kinsim.arrays import Complexes, Integers, divide
from kinsim.questions import Question
from kinsim.rates import Process
from kinsim.threads import available_cores, in_threads, stop_if_abandoned
from kinsim.vocabulary.kin import BRANCHES, FOCAL, KinType, Side

_Result = TypeVar("_Result")
Weights = Mapping[KinType, np.ndarray]  # by state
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
        after_event=process.after_event,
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
        newborns = np.array([projection.newborns(birth) for birth in distinct_births])
        self._per_newborn = divide(growth[self._births, None], newborns)
        self._known_branches: dict[tuple[bytes, ...], Complexes] = {}

    def evaluate(self, weights: Weights, factors: Complexes) -> Complexes:
        """`[slot, point]`: E[product of (1 + weight * factor) over Focal's kin] - 1, for each point's factor."""
        at_once = max(1, int(_WORKING_BYTES / self._bytes_per_point))
        parts = [factors[first : first + at_once] for first in range(0, len(factors), at_once)]
        return np.concatenate([self._value_of_focal(weights, part) for part in parts]).T

    def _value_of_focal(self, weights: Weights, factors: Complexes) -> Complexes:
        """`[point, slot]`: the value of Focal's descendants, joined with what Focal inherits, given survival."""
        chance_seen, seen_after_event = self._chance_of_being_seen
        value = np.zeros((len(factors), *chance_seen.shape), dtype=complex)  # [point, slot, stage at birth]
        child_values = self._branch(weights, 0, Side.LINE, factors)
        if FOCAL in weights or child_values.size:
            focal = self._generation(weights.get(FOCAL), self._births.min(), self._births.max())
            value = self._descend(focal, factors, child_values, chance_seen=seen_after_event)[0][:, self._births]
        if (inherited := self._inherited(weights, factors)).size:
            value += inherited[:, self._births] * self._per_newborn * (chance_seen + value)
        share_seen = (self._birth_stages * chance_seen.real).sum(axis=1)
        return (self._birth_stages * value).sum(axis=2) * divide(1.0, share_seen, otherwise=np.nan)

    @cached_property
    def _chance_of_being_seen(self) -> tuple[Complexes, Complexes]:
        """For a Focal at birth, `[slot, stage]`, and after an event, `[time, age, stage]`."""
        ones, first, last = np.ones(self._shape, dtype=complex), int(self._births.min()), int(self._births.max())
        focal = Generation(first, last, self._process.n_ages, ones, ones, dead_from=self._n_times)
        at_birth, after_event = self._descend(focal, np.ones(1, complex), self._unmarked(1), keeps_after_event=True)
        return at_birth[0, self._births], after_event[0]

    def _branch(self, weights: Weights, up: int, side: Side, factors: Complexes) -> Complexes:
        """`[point, time, stage]`: the value of a newborn child of the ancestor `up` steps up.

        It is built from the lowest marked generation upwards. Like branches, such as those of older and of younger
        sisters, are computed once.
        """
        depth = max((kin.down for kin in weights if kin.up == up and kin.side == side), default=0)
        value, marks_so_far = self._unmarked(len(factors)), tuple[bytes, ...]()
        for down in range(depth, 0, -1):
            by_state = weights.get(KinType(up, down, side))
            marks_so_far += (b"" if by_state is None else by_state.tobytes(),)
            if down == depth:
                value = self._childless_value(by_state, marks_so_far) * factors[:, None, None]
                continue
            key = (factors.tobytes(), *marks_so_far)
            if key not in self._known_branches:
                people = self._generation(by_state, 0, self._n_times)
                self._known_branches[key] = self._descend(people, factors, value)[0]
            value = self._known_branches[key]
        return value

    def _childless_value(self, by_state: np.ndarray | None, key: tuple[bytes, ...]) -> Complexes:
        """The lowest generation's value is linear in its mark, so one point, with the factor 1, serves all."""
        if key not in self._known_branches:
            people = self._generation(by_state, 0, self._n_times)
            self._known_branches[key] = self._descend(people, np.ones(1, complex), self._unmarked(1))[0]
        return self._known_branches[key]

    def _inherited(self, weights: Weights, factors: Complexes) -> Complexes:
        """`[point, time, stage]`: what the ancestors and their branches pass to a newborn Focal, from the top down."""
        process = self._process
        youngest_parent = process.fertile_ages.start + 1
        oldest_parent = self._n_times + process.n_ages if process.is_fertile_for_ever else process.fertile_ages.stop
        inherited = self._unmarked(len(factors))
        for up in range(max(kin.up for kin in weights), 0, -1):
            # The times between which the next in line can be born
            first = max(int(self._births.min()) - (up - 1) * oldest_parent, 1)
            last = int(self._births.max()) - (up - 1) * youngest_parent
            by_state = weights.get(KinType(up, 0))
            ancestors = self._generation(by_state, first - oldest_parent, last - youngest_parent)
            older, same_age, younger = (self._branch(weights, up, side, factors) for side in BRANCHES)
            future = np.empty((len(factors), 0, *self._shape), dtype=complex)
            if by_state is not None or younger.size:
                future = self._descend(ancestors, factors, younger, first_time=first - 1, keeps_after_event=True)[1]
            around = AroundAncestor(inherited, older, same_age, future)
            inherited = np.zeros((len(factors), self._n_times, process.n_stages), dtype=complex)
            ascend(self._rates, self._population, ancestors, around, first, last, self._work(), inherited)
        return inherited

    def _generation(self, by_state: np.ndarray | None, first_birth: int, last_birth: int) -> Generation:
        """People born between two times, with their weights on the living or the dead, as the count has it."""
        births, never = (int(first_birth), int(last_birth)), self._n_times
        nothing = np.zeros(self._shape, dtype=complex)
        if by_state is None:  # they matter only through their children
            return Generation(*births, self._process.fertile_ages.stop, nothing, nothing, never)
        weights = by_state.astype(complex).reshape(self._shape)
        if_alive, dead_from = weights, never
        if self._count == "deaths":
            dying = self._process.step(int(self._rates.period[-1]) - 1).dying
            if_alive = (dying.T @ weights.ravel()).reshape(self._shape)
        elif self._count == "lost":
            if_alive, dead_from = nothing, int(self._births[0])
        elif self._count == "ever_born":
            dead_from = 0
        return Generation(*births, self._process.n_ages, if_alive, weights, dead_from)

    def _descend(
        self,
        people: Generation,
        factors: Complexes,
        child_values: Complexes,
        *,
        chance_seen: Complexes | None = None,
        first_time: int = 0,
        keeps_after_event: bool = False,
    ) -> tuple[Complexes, Complexes]:
        """The values of `descend`: at birth, and after an event."""
        stop_if_abandoned()
        at_birth = np.zeros((len(factors), self._n_times, self._process.n_stages), dtype=complex)
        after_event = np.zeros((len(factors), self._n_times if keeps_after_event else 0, *self._shape), dtype=complex)
        chance_seen = np.empty((0, *self._shape), dtype=complex) if chance_seen is None else chance_seen
        descend(
            self._rates, people, factors, child_values, chance_seen, first_time, self._work(), at_birth, after_event
        )
        return at_birth, after_event

    def _unmarked(self, n_points: int) -> Complexes:
        """The value of newborns among whose descendants nobody is marked."""
        return np.empty((n_points, 0, self._process.n_stages), dtype=complex)

    def _work(self) -> Complexes:
        """A value for each state, and one more row of stages."""
        return np.empty((self._process.n_ages + 1, self._process.n_stages), dtype=complex)
