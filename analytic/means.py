"""The exact mean kin, by age and stage.

`focal_line` says when the ancestors bear the next in line, and when they and Focal have other children. Those births
seed the ancestors' later lives and the three sides of each branch, which then grow forwards by U and F.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from analytic.couples.means import means_with_couples
from analytic.focal_line import Ancestors, FocalLives, ancestors, apply, focal_lives
from kinsim import limits
from kinsim.arrays import Floats, Integers
from kinsim.progress import progress_bar
from kinsim.questions import FocalCohort, Question
from kinsim.questions.reporting import Reporting
from kinsim.sexes import FEMALE
from kinsim.vocabulary.kin_types import KinGraph, KinType
from kinsim.vocabulary.paths import KinPath, Side

Means = dict[tuple[KinPath, str], Floats]  # (path, count) -> [slot, state]

_WORKING_BYTES = 1e8


def exact_means(question: Question) -> Means:
    """The mean kin on each of the question's paths, by state."""
    if question.rates.has_couples:
        return means_with_couples(question)
    graph, paths = question.graph, question.paths
    types, n_states = graph.types, question.process.n_states
    is_on_path = np.array([np.isin(np.arange(len(types)), graph.places[path]) for path in paths], dtype=float)
    means = np.full((len(question.counts), len(paths), question.n_slots, question.states.size), np.nan)

    last_birth = question.by_cohort[-1].birth
    n_steps = last_birth - question.history_start([last_birth], paths, question.counts) + 2 * question.ages[-1] + 1
    bytes_per_cohort = 8 * n_states * (n_steps * (sum(kin.is_ancestor for kin in types) + 2) + 4 * len(types))
    limits.require_memory(means.nbytes + bytes_per_cohort, "The exact means", "Ask for fewer or closer kin.")

    cohorts, at_once = list(_surviving_cohorts(question)), max(1, int(_WORKING_BYTES / bytes_per_cohort))
    with progress_bar(sum(len(cohort.slots) for cohort in cohorts), "Exact means") as bar:
        for first in range(0, len(cohorts), at_once):
            for slot, by_count in _means_by_slot(question, graph, cohorts[first : first + at_once]):
                means[:, :, slot] = is_on_path @ by_count
                bar.update()
    return {
        (path, count): by_slot
        for count, by_path in zip(question.counts, means, strict=True)
        for path, by_slot in zip(paths, by_path, strict=True)
    }


def _surviving_cohorts(question: Question) -> Iterator[FocalCohort]:
    """That Focal is seen tells nothing about the kin unless it depends on the stage. Then each age is taken apart."""
    depends_on_stage = question.process.survival_differs_by_stage or question.focal_stage is not None
    for birth, ages, slots in question.by_cohort:
        reached = np.flatnonzero(question.chance_seen[slots] > 0)
        for part in reached[:, None] if depends_on_stage else [reached]:
            if len(part):
                yield FocalCohort(birth, ages[part], slots[part])


def _means_by_slot(question: Question, graph: KinGraph, cohorts: Sequence[FocalCohort]) -> Iterator[tuple[int, Floats]]:
    """Project the kin through time, and give each slot's `[count, type, state]` as its Focals come of age."""
    births = np.array([cohort.birth for cohort in cohorts])
    first_time = question.history_start(births.tolist(), graph.paths, question.counts)
    focal = focal_lives(question, cohorts)
    line = ancestors(question, cohorts, focal, graph, first_time)
    kin = _KinProjection(question, graph, births)

    slots_by_time = defaultdict(list)
    for place, cohort in enumerate(cohorts):
        for age, slot in zip(cohort.ages, cohort.slots, strict=True):
            slots_by_time[cohort.birth + age].append((place, slot))

    for time in range(first_time, max(slots_by_time) + 1):
        kin.begin_step(time)
        for place, slot in slots_by_time[time]:
            by_count = np.array([kin.counted(count, place) for count in question.counts])
            by_count[:, graph.types.index(graph.focal)] = kin.reporting.living @ focal.state[time][:, place]
            yield slot, by_count
        kin.finish_step(time, focal, line)


class _KinProjection:
    """The mean kin at one time, as arrays `[state, type, cohort]`. The dead are by the states that are reported."""

    def __init__(self, question: Question, graph: KinGraph, births: Integers) -> None:
        process, self.reporting = question.process, Reporting(question)
        self._process, self._graph, self._births = process, graph, births
        self._counts_dead = question.counts != ("living",)
        ancestors = [kin for kin in graph.types if kin.is_ancestor]
        self._ancestors = slice(1, len(ancestors) + 1)
        # Focal's children, and an ancestor's older and same-age ones, come from the line. All others are born to
        # relatives in the ordinary course of their lives.
        self._to_ordinary_children = self._to_children(graph.types, Side.YOUNGER)
        self._to_focals_children = self._to_ordinary_children[FEMALE, :, :1].copy()
        self._to_ordinary_children[:, :, 0] = 0
        self._to_older, self._to_same_age = (self._to_children(ancestors, side) for side in (Side.OLDER, Side.SAME_AGE))
        self._mean_mates = process.litters.mean_mates()
        shape = (len(graph.types), len(births))
        self._living = np.zeros((process.n_states, *shape))
        self._dying, self._lost, self._died_before_focal = np.zeros((3, question.states.size, *shape))

    def _to_children(self, parents: Sequence[KinType], side: Side) -> Floats:
        """`[parent's sex, child's type, parent's type]`: 1 where such a parent has such children."""
        types = self._graph.types
        leads_to = np.zeros((self._process.n_sexes, len(types), len(parents)))
        for sex, (place, parent) in product(range(self._process.n_sexes), enumerate(parents)):
            if child := self._graph.child_type(parent, sex, side):
                leads_to[sex, types.index(child), place] = 1
        return leads_to

    def begin_step(self, time: int) -> None:
        if self._counts_dead:
            self._dying = apply(self.reporting.dead(time) @ self._process.step(time).dying, self._living)

    def counted(self, count: str, cohort: int) -> Floats:
        """`[type, state]`, at the start of the step."""
        if count in ("deaths", "lost"):
            return (self._dying if count == "deaths" else self._lost)[:, :, cohort].T
        living = self.reporting.living @ self._living[:, :, cohort]
        return (
            living if count == "living" else living + self._lost[:, :, cohort] + self._died_before_focal[:, :, cohort]
        ).T

    def finish_step(self, time: int, focal: FocalLives, line: Ancestors) -> None:
        self._age_and_bear(time)
        if time in focal.children:
            self._newborns[:] += self._to_focals_children * focal.children[time][:, None]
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

    def _age_and_bear(self, time: int) -> None:
        """k[t + 1] = U k[t] + F k_parents[t]."""
        step, parents = self._process.step(time), self._living
        self._living = apply(step.transition, parents)
        for fertility, to_children in zip(step.fertility_by_sex, self._to_ordinary_children, strict=True):
            self._newborns[:] += to_children @ apply(fertility, parents)[: self._process.n_stages]

    def _add_side_branches(self, time: int, older_children: Sequence[Floats], bearing_next: Floats) -> None:
        """Older children, and the litter mates of the next in line, whose litter is size-biased."""
        process = self._process
        for sex in range(process.n_sexes):
            self._newborns[:] += self._to_older[sex] @ older_children[sex]
            mean_mates = self._mean_mates[process.period_of(time)] * (process.sex_of_stage == sex)
            if mean_mates.any():
                mates = apply(process.step(time).newborn, bearing_next * mean_mates.reshape(-1, 1, 1))
                self._newborns[:] += self._to_same_age[sex] @ mates[: process.n_stages]

    def _add_ancestors(self, time: int, bearing_next: Floats) -> None:
        """An ancestor joins the kin after the event that brings the next in line, and may die in that step."""
        step = self._process.step(time)
        after_event = apply(step.advance, bearing_next)
        self._living[:, self._ancestors] += apply(step.survive, after_event)
        if self._counts_dead:
            survival = self._process.survival[self._process.period_of(time)].reshape(-1, 1, 1)
            self._dying[:, self._ancestors] += apply(self.reporting.dead(time), after_event * (1 - survival))
