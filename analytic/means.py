"""The exact mean kin, by age and stage.

`focal_line` says when the ancestors bear the next in line, and when they and Focal have other children. Those births
seed the ancestors' later lives and the three sides of each branch, which then grow forwards by U and F.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from analytic.focal_line import Ancestors, FocalLives, ancestors, apply, focal_lives
from kinsim import limits
from kinsim.arrays import Floats, Integers
from kinsim.questions import FocalCohort, Question
from kinsim.rates import Process
from kinsim.vocabulary.kin import FOCAL, KinType, Side, births_back, with_links

Means = dict[tuple[KinType, str], Floats]  # (type, count) -> [slot, state]

_WORKING_BYTES = 1e8


def exact_means(question: Question, types: Sequence[KinType]) -> Means:
    """The mean kin of these types, by state."""
    types, n_states = with_links(types), question.process.n_states
    means = np.full((len(question.counts), len(types), question.n_slots, n_states), np.nan)

    last_birth = question.by_cohort[-1].birth
    n_steps = last_birth - question.history_start([last_birth], types, question.counts) + 2 * question.ages[-1] + 1
    bytes_per_cohort = 8 * n_states * (n_steps * (births_back(types) + 1) + 4 * len(types))
    limits.require_memory(means.nbytes + bytes_per_cohort, "The exact means", "Ask for fewer or closer kin.")

    cohorts, at_once = list(_surviving_cohorts(question)), max(1, int(_WORKING_BYTES / bytes_per_cohort))
    for first in range(0, len(cohorts), at_once):
        for slot, by_count in _means_by_slot(question, types, cohorts[first : first + at_once]):
            means[:, :, slot] = by_count
    return {
        (kin, count): by_slot
        for count, by_type in zip(question.counts, means, strict=True)
        for kin, by_slot in zip(types, by_type, strict=True)
    }


def _surviving_cohorts(question: Question) -> Iterator[FocalCohort]:
    """Focal's survival tells nothing about the kin unless it depends on the stage. Then each age is taken apart."""
    for birth, ages, slots in question.by_cohort:
        reached = np.flatnonzero(ages <= _oldest_reached(question, birth, ages[-1]))
        for part in reached[:, None] if question.process.survival_differs_by_stage else [reached]:
            if len(part):
                yield FocalCohort(birth, ages[part], slots[part])


def _oldest_reached(question: Question, birth: int, last_age: int) -> int:
    process = question.process
    alive = np.pad(question.focal_birth_stages(birth), (0, process.n_states - process.n_stages))
    for age in range(last_age):
        alive = process.step(birth + age).transition @ alive
        if not alive.any():
            return age
    return last_age


def _means_by_slot(
    question: Question, types: tuple[KinType, ...], cohorts: Sequence[FocalCohort]
) -> Iterator[tuple[int, Floats]]:
    """Project the kin through time, and give each slot's `[count, type, state]` as its Focals come of age."""
    births = np.array([cohort.birth for cohort in cohorts])
    first_time = question.history_start(births.tolist(), types, question.counts)
    focal = focal_lives(question, cohorts)
    line = ancestors(question, cohorts, focal, max(kin.up for kin in types), first_time)
    kin = _KinProjection(question.process, types, births, counts_dead=question.counts != ("living",))

    slots_by_time = defaultdict(list)
    for place, cohort in enumerate(cohorts):
        for age, slot in zip(cohort.ages, cohort.slots, strict=True):
            slots_by_time[cohort.birth + age].append((place, slot))

    for time in range(first_time, max(slots_by_time) + 1):
        kin.begin_step(time)
        for place, slot in slots_by_time[time]:
            by_count = np.array([kin.counted(count, place) for count in question.counts])
            by_count[:, types.index(FOCAL)] = focal.state[time][:, place]
            yield slot, by_count
        kin.finish_step(time, focal, line)


class _KinProjection:
    """The mean kin at one time, as arrays `[state, type, cohort]`. The ancestor u steps up is type u."""

    def __init__(self, process: Process, types: Sequence[KinType], births: Integers, counts_dead: bool) -> None:
        self._process, self._types, self._births, self._counts_dead = process, types, births, counts_dead
        self._ancestors = slice(1, max(kin.up for kin in types) + 1)
        # Older and same-age children of an ancestor, and Focal's, come from the line. All others have ordinary parents.
        self._ordinary_children = [k for k, kin in enumerate(types) if kin.down > 1 or kin.side == Side.YOUNGER]
        self._their_parents = [types.index(types[k].parent) for k in self._ordinary_children]
        self._mean_mates = process.litters.mean_mates().reshape(process.n_periods, -1, 1, 1)
        shape = (process.n_states, len(types), len(births))
        self._living, self._dying, self._lost, self._died_before_focal = np.zeros((4, *shape))

    def begin_step(self, time: int) -> None:
        if self._counts_dead:
            self._dying = apply(self._process.step(time).dying, self._living)

    def counted(self, count: str, cohort: int) -> Floats:
        """`[type, state]`, at the start of the step."""
        parts = {
            "living": [self._living],
            "deaths": [self._dying],
            "lost": [self._lost],
            "ever_born": [self._living, self._lost, self._died_before_focal],
        }
        return np.sum([part[:, :, cohort] for part in parts[count]], axis=0).T

    def finish_step(self, time: int, focal: FocalLives, line: Ancestors) -> None:
        self._age_and_bear(time)
        if time in focal.children:
            self._newborns[:, self._children_of_the_line(Side.LINE)[0]] += focal.children[time][:, None]
        if time in line.bears_next:
            bearing_next = line.bears_next.pop(time)
            self._add_side_branches(time, line.older_children[time], bearing_next)
            self._add_ancestors(time, bearing_next)
        if self._counts_dead:
            self._lost += self._dying * (time >= self._births)
            self._died_before_focal += self._dying * (time < self._births)

    @property
    def _newborns(self) -> Floats:
        return self._living[: self._process.n_stages]

    def _children_of_the_line(self, side: Side) -> tuple[list[int], list[int]]:
        """Their types, and the level of each one's parent."""
        places = [place for place, kin in enumerate(self._types) if kin.down == 1 and kin.side == side]
        return places, [self._types[place].up - 1 for place in places]

    def _age_and_bear(self, time: int) -> None:
        """k[t + 1] = U k[t] + F k_parents[t]."""
        step = self._process.step(time)
        children = apply(step.fertility, self._living)[: self._process.n_stages, self._their_parents]
        self._living = apply(step.transition, self._living)
        self._newborns[:, self._ordinary_children] += children

    def _add_side_branches(self, time: int, older_children: Floats, bearing_next: Floats) -> None:
        """Older children, and the litter mates of the next in line, whose litter is size-biased."""
        process = self._process
        types, levels = self._children_of_the_line(Side.OLDER)
        self._newborns[:, types] += older_children[:, levels]
        types, levels = self._children_of_the_line(Side.SAME_AGE)
        mates = apply(process.step(time).newborn, bearing_next * self._mean_mates[process.period_of(time)])
        self._newborns[:, types] += mates[: process.n_stages, levels]

    def _add_ancestors(self, time: int, bearing_next: Floats) -> None:
        """An ancestor joins the kin after the event that brings the next in line, and may die in that step."""
        step = self._process.step(time)
        after_event = apply(step.advance, bearing_next)
        self._living[:, self._ancestors] += apply(step.survive, after_event)
        if self._counts_dead:
            survival = self._process.survival[self._process.period_of(time)].reshape(-1, 1, 1)
            self._dying[:, self._ancestors] += after_event * (1 - survival)
