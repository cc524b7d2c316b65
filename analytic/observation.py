"""The Focals who are seen at one time, whom one pass of the recursions serves, and what that pass needs."""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from analytic.lanes import N_LANES
from analytic.litter_functions import litter_functions
from analytic.marked_family import Ancestor, Branch
from analytic.recursions import AfterEvent, Generation, PopulationPath, StepRates, step_backwards
from kinsim import limits
from kinsim.arrays import Complexes, Flags, Floats, Integers, divide
from kinsim.questions import Question
from kinsim.questions.reporting import Reporting
from kinsim.rates import Process
from kinsim.threads import stop_if_abandoned
from kinsim.vocabulary.paths import KinPath
from kinsim.workspace import WorkspaceByThread

ONE_BLOCK = np.ones((1, N_LANES), dtype=complex)
BYTES_PER_VALUE = ONE_BLOCK.nbytes
_THREADS = WorkspaceByThread()


class Times(NamedTuple):
    """From `first` to `last`, both included."""

    first: int
    last: int

    def within(self, other: "Times") -> "Times":
        return Times(max(self.first, other.first), min(self.last, other.last))

    def widened(self, by: int) -> "Times":
        return Times(self.first - by, self.last + by)

    @property
    def is_empty(self) -> bool:
        return self.last < self.first

    @property
    def rows(self) -> slice:
        """Their place in an array by time."""
        return slice(max(self.first, 0), max(self.last + 1, 0))


_NO_TIMES = Times(0, -1)


class ValuesAtBirth(NamedTuple):
    """Those of one branch. They are filled in as they are wanted, so that no cohort is computed twice."""

    values: Complexes
    is_known: Flags  # [time]

    def missing(self, born: Times) -> Times:
        times = born.rows.start + np.flatnonzero(~self.is_known[born.rows])
        return Times(int(times[0]), int(times[-1])) if len(times) else _NO_TIMES


def slots_seen_together(question: Question, count: str) -> list[Integers]:
    """With constant rates Focals of all ages can be seen at one time. Kin `lost` depend on when each was born."""
    time_seen = question.slot_births + question.slot_ages * question.rates.is_changing
    keys = time_seen * (limits.FOCAL_AGE_STEPS + 1) + question.slot_ages * (count == "lost")
    has_focal = np.isin(question.slot_births, [cohort.birth for cohort in question.by_cohort])
    return [np.flatnonzero(has_focal & (keys == key)) for key in np.unique(keys[has_focal])]


class Background:
    """What all the observations of one question and count share."""

    def __init__(self, question: Question, count: str, paths: Sequence[KinPath]) -> None:
        self.question, self.count, self.paths, self.process = question, count, paths, question.process
        process, (litter, mates) = question.process, litter_functions(question.process.litters)
        self.shape = (process.n_ages, process.n_stages)
        occupied = process.occupied.reshape(self.shape)
        passed_through = occupied.copy()
        ages, stages = np.nonzero(occupied & process.event.any(axis=0))
        passed_through[ages, process.after_event[stages]] = True
        self.rates = StepRates(
            period=np.zeros(0, dtype=np.int64),  # each observation fills in those of its own times
            occupied=occupied,
            passed_through=passed_through,
            event=process.event,
            survival=process.survival,
            children=process.children,
            stage_after_event=process.after_event.copy(),  # a read-only one would be compiled apart
            sex=process.sex_of_stage,
            litter=litter,
            mates=mates,
            moves=process.moves,
            newborn=process.newborn,
        )
        self.has_litter_mates = bool(mates.coefficients.any())
        self.is_seen = _in_lanes(np.tile(process.in_every_hidden_stage(question.is_seen_in), (process.n_ages, 1)))
        self.no_weight = np.zeros_like(self.is_seen)
        self._reporting = Reporting(question)
        self._known_weights: dict[tuple[bytes, int], tuple[Complexes, Complexes]] = {}

    def weights_by_state(self, weights: bytes, time_seen: int) -> tuple[Complexes, Complexes]:
        """Those of the living and of the dead, from weights by the states that are reported."""
        key = (weights, time_seen if self.count == "deaths" else 0)
        if (known := self._known_weights.get(key)) is None:
            known = self._weights_by_state(np.frombuffer(weights, dtype=complex), time_seen)
            if self.count != "deaths" or not self.process.is_changing:
                self._known_weights[key] = known
        return known

    def _weights_by_state(self, reported: Complexes, time: int) -> tuple[Complexes, Complexes]:
        return self._if_alive(reported, time, self._reporting, self.process), self._if_dead(reported)

    def _if_alive(self, reported: Complexes, time: int, reporting: Reporting, process: Process) -> Complexes:
        if self.count == "lost":
            return self.no_weight
        if self.count == "deaths":
            return _in_lanes((reported @ reporting.dead(time) @ process.step(time).dying).reshape(self.shape))
        return _in_lanes(reporting.of_living(reported).reshape(self.shape))

    def _if_dead(self, reported: Complexes) -> Complexes:
        if self.count not in ("lost", "ever_born"):
            return self.no_weight[None]
        by_period = [self._reporting.dead(period - 1).T @ reported for period in range(self._reporting.n_periods)]
        return _in_lanes(np.reshape(by_period, (-1, *self.shape)))

    def scratch(self, name: str, *shape: int) -> Complexes:
        """An array of values that this thread uses again and again."""
        size = N_LANES * prod(shape)
        return _THREADS.workspace.array(name, complex, size)[:size].reshape(*shape, N_LANES)


def _in_lanes(values: np.ndarray) -> Complexes:
    return np.repeat(values.astype(complex)[..., None], N_LANES, axis=-1)


class Observation:
    """The Focals of some slots. Its times count from the first that bears on their kin.

    Anyone can be marked who may be alive when the count looks, unless the marks are `only_on_focals`.
    """

    def __init__(self, background: Background, slots: Integers, only_on_focals: bool = False) -> None:
        question, process, ages = background.question, background.process, background.question.slot_ages[slots]
        self.background, self.process = background, process
        self.end = int(question.slot_births[slots[0]] + ages[0]) if process.is_changing else 0
        births = (self.end - ages).tolist()
        start = min(question.history_start(births, background.paths, [background.count]), min(births) - 1)
        self.births, self.n_times = np.array(births) - start, self.end - start + 1
        self.focals_born = Times(min(births) - start, max(births) - start)
        self.bytes_per_block = BYTES_PER_VALUE * self.n_times * process.fertile_ages.stop * process.n_stages
        limits.require_memory(2 * self.bytes_per_block, "The exact distribution", "Ask for closer kin.")

        self.rates = background.rates._replace(period=process.period_of(np.arange(start, self.end + 1)))
        structure, growth = question.projection.path(start, max(births))
        self.population = PopulationPath(structure.reshape(-1, *background.shape), growth, process.fertile_ages.stop)
        distinct_births = births if process.is_changing else [0]
        self._birth_stages = np.array([question.focal_birth_stages(birth) for birth in distinct_births])[..., None]
        # [time, stage, 1]: 1 / n, where n = births / g is the newborns' share of the population after the step
        self.per_newborn = divide(growth[:, None], question.projection.newborns_between(start, max(births)))[..., None]

        # The steps from a parent's birth to a child's
        self.shortest_generation = process.fertile_ages.start + 1
        self.longest_generation = (
            self.n_times + process.n_ages if process.is_fertile_for_ever else process.fertile_ages.stop
        )
        self.dead_from = {"lost": self.focals_born.first, "ever_born": 0}.get(background.count, self.n_times)
        first_marked = -process.n_ages if process.is_open else min(self.dead_from, self.n_times - 1) - process.n_ages
        self.marked_born = self.focals_born if only_on_focals else Times(first_marked, self.n_times - 1)
        self._births_that_matter: dict[Branch | Ancestor, Times] = {}
        self._after_fertile_ages: dict[bytes, Complexes] = {}

    def generation(self, weights: bytes | None, born: Times) -> Generation:
        """People born between two times, with their weights on the living or the dead, as the count has it."""
        beyond = no_times(1)[0]
        if weights is None:  # they matter only through their children
            nothing = self.background.no_weight
            return Generation(*born, 0, self.process.fertile_ages.stop, beyond, nothing, nothing[None], self.n_times)
        alive, dead = self.background.weights_by_state(weights, self.end)
        return Generation(*born, 0, self.process.n_ages, beyond, alive, dead, self.dead_from)

    def while_fertile(self, weights: bytes | None, born: Times) -> Generation:
        """Likewise up to the last fertile age. The rest of a life is the same for all kin with these weights."""
        people, too_old = self.generation(weights, born), self.process.fertile_ages.stop
        if weights is None or too_old == people.n_ages:
            return people
        if weights not in self._after_fertile_ages:
            elderly, values = self.generation(weights, self.marked_born), self.zeros_by_time(1)
            self.step_backwards(elderly._replace(first_age=too_old), ONE_BLOCK, unmarked(1), at_first_age=values)
            self._after_fertile_ages[weights] = values[0]
        return people._replace(n_ages=too_old, beyond=self._after_fertile_ages[weights])

    def children_born(self, parents_born: Times) -> Times:
        if parents_born.is_empty:
            return _NO_TIMES
        return Times(parents_born.first + self.shortest_generation, parents_born.last + self.longest_generation)

    def parents_born(self, children_born: Times) -> Times:
        return Times(children_born.first - self.longest_generation, children_born.last - self.shortest_generation)

    def births_that_matter(self, kin: Branch | Ancestor) -> Times:
        """The times of birth at which such a person can be marked, or lead to anyone who is."""
        if (known := self._births_that_matter.get(kin)) is not None:
            return known

        def of(relatives: Iterable[Branch | Ancestor | None]) -> list[Times]:
            return [born for each in set(relatives) if each and not (born := self.births_that_matter(each)).is_empty]

        ranges = [self.marked_born] if kin.weights is not None else []
        ranges += map(self.parents_born, of(kin.children))
        ranges += map(self.children_born, of(kin.parents))
        ranges += (born.widened(self.background.question.years_of_gaps(1)) for born in of(kin.partners))
        hull = Times(min(born.first for born in ranges), max(born.last for born in ranges)) if ranges else _NO_TIMES
        return self._births_that_matter.setdefault(kin, hull.within(Times(-self.process.n_ages, self.n_times - 1)))

    @cached_property
    def chance_of_being_seen(self) -> tuple[Complexes, AfterEvent]:
        """For a Focal at birth, `[slot, stage, lane]`, and after an event."""
        is_seen, born = self.background.is_seen, self.focals_born
        focal = self.generation(None, born)._replace(n_ages=self.process.n_ages, weight_alive=is_seen)
        n_steps = min(born.last + self.longest_generation, self.n_times) - born.first
        shape = (1, n_steps, self.process.fertile_ages.stop, self.process.n_stages, N_LANES)
        at_birth, after_event = self.zeros_by_time(1), AfterEvent(born.first, np.empty(shape, dtype=complex))
        self.step_backwards(focal, ONE_BLOCK, unmarked(1), at_first_age=at_birth, after_event=after_event)
        return at_birth[0, self.births], after_event

    @cached_property
    def weight_of_birth_stage(self) -> Floats:
        """`[slot, stage, 1]`: the share of Focals who are born into it, over the chance that a Focal is seen."""
        share_seen = (self._birth_stages * self.chance_of_being_seen[0][..., :1].real).sum(axis=1, keepdims=True)
        return self._birth_stages * divide(1.0, share_seen, otherwise=np.nan)

    def zeros_by_time(self, n_blocks: int, *by_sex: int) -> Complexes:
        """`[block, time, stage, lane]`, with any sex before the stage."""
        return np.zeros((n_blocks, self.n_times, *by_sex, self.process.n_stages, N_LANES), dtype=complex)

    def work(self) -> Complexes:
        """A value for each state, and one more row of stages."""
        return self.background.scratch("work", self.process.n_ages + 1, self.process.n_stages)

    def step_backwards(
        self,
        people: Generation,
        factors: Complexes,
        child_values: Complexes,
        *,
        chance_seen: AfterEvent | None = None,
        at_first_age: Complexes | None = None,
        after_event: AfterEvent | None = None,
    ) -> None:
        """Fill in the values at their first age, those after an event, or both."""
        stop_if_abandoned()
        first_time = people.first_birth + people.first_age if after_event is None else after_event.first_time
        at_first_age = no_times(len(factors)) if at_first_age is None else at_first_age
        seen, kept = chance_seen or NO_EVENTS, after_event or NO_EVENTS
        step_backwards(self.rates, people, factors, child_values, seen, first_time, self.work(), at_first_age, kept)


@cache
def unmarked(n_blocks: int) -> Complexes:
    """The value of newborn children among whose descendants nobody is marked."""
    return np.empty((n_blocks, 0, 1, 1, N_LANES), dtype=complex)


def no_times(n_blocks: int) -> Complexes:
    return unmarked(n_blocks)[:, :, 0]


NO_EVENTS = AfterEvent(0, unmarked(1))
