"""What happens in each step to Focal and to Focal's ancestors, on average, given that Focal lives to be seen.

The genealogical chain (Butterick et al. 2025) gives the time and state of every birth along the line, and of every
birth event before it. Unlike in that paper, an ancestor's step in which the next in line is born has an event for
certain, so that births may be tied to transitions.

The last axis of every array is a `cohort` of Focals, all of whom live to its last age.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinsim.arrays import Floats, divide
from kinsim.questions import FocalCohort, Question
from kinsim.rates import Process
from kinsim.vocabulary.kin_types import KinGraph, KinType


class FocalLives(NamedTuple):
    """Each is a mapping from time."""

    state: dict[int, Floats]  # [state, cohort]: probabilities
    children: dict[int, Floats]  # [stage, cohort]: born in the step that starts then


class Ancestors(NamedTuple):
    """Each is a mapping from the time at which a step starts. The middle axis is of the ancestors' `types`."""

    types: list[KinType]
    bears_next: dict[int, Floats]  # [state, type, cohort]: those in the state who have the next in line
    older_children: dict[int, list[Floats]]  # by the parent's sex, [stage, type, cohort]: born before the next in line


def apply(matrix: sparse.sparray, array: Floats) -> Floats:
    """Multiply along the first axis."""
    return (matrix @ array.reshape(len(array), array[0].size)).reshape(matrix.shape[0], *array.shape[1:])


def focal_lives(question: Question, cohorts: Sequence[FocalCohort]) -> FocalLives:
    """P(state and seen) = P(state) P(seen | state): the first runs forwards by U, and the second backwards."""
    process = question.process
    births = np.array([cohort.birth for cohort in cohorts])
    last_seen = births + [cohort.ages[-1] for cohort in cohorts]
    times = range(births.min(), last_seen.max() + 1)

    is_seen = np.tile(process.in_every_hidden_stage(question.is_seen_in), process.n_ages)[:, None]
    will_be_seen = {times.stop: np.zeros((process.n_states, len(cohorts)))}
    for time in reversed(times):
        will_be_seen[time] = process.step(time).transition.T @ will_be_seen[time + 1] + is_seen * (last_seen == time)

    lives, focals = FocalLives({}, {}), np.zeros((process.n_states, len(cohorts)))
    for time in times:
        for cohort in np.flatnonzero(births == time):
            stages = question.focal_birth_stages(time)
            focals[: process.n_stages, cohort] = stages / (stages @ will_be_seen[time][: process.n_stages, cohort])
        step = process.step(time)
        lives.state[time] = focals * will_be_seen.pop(time)
        events = focals * (step.with_event.T @ will_be_seen[time + 1])
        lives.children[time] = (step.newborn @ (events * _mean_litter(process, time)[:, None]))[: process.n_stages]
        focals = step.transition @ focals
    return lives


def ancestors(
    question: Question, cohorts: Sequence[FocalCohort], focal: FocalLives, graph: KinGraph, first_time: int
) -> Ancestors:
    """Run the chain backwards from Focal's birth.

    `odds` is the mean number of ancestors of a type who are in each state, with the next in line yet to be born,
    divided by that state's share z of the population. In that form V and W are just U' / g and F' / g.
    """
    process, line = question.process, Ancestors([kin for kin in graph.types if kin.is_ancestor], {}, {})
    if not line.types:
        return line
    last_birth = max(cohort.birth for cohort in cohorts)
    structures, growth = question.projection.path(first_time, last_birth)
    to_parents = _to_parents(graph, line.types, process)
    is_of_sex = [np.tile(process.sex_of_stage == sex, process.n_ages)[:, None, None] for sex in range(process.n_sexes)]
    odds = np.zeros((process.n_states, len(line.types), len(cohorts)))
    # The steps before the first period are all one, and to transpose a matrix takes longer than to apply it.
    transposed = cache(lambda step: (step.fertility.T, step.with_event.T, step.without_event.T))
    for time in range(last_birth - 1, first_time - 1, -1):
        step, population = process.step(time), structures[time - first_time][:, None, None]
        to_parent, before_event, before_no_event = transposed(step)
        odds /= growth[time + 1 - first_time]
        next_in_line = np.zeros_like(odds)
        next_in_line[: process.n_stages] = to_parents @ odds[: process.n_stages]
        next_in_line[: process.n_stages, 0] = _odds_of_focal(question, cohorts, focal, time + 1)
        bearing_next = apply(to_parent, next_in_line)
        bearing_older = apply(before_event, odds)
        line.bears_next[time] = population * bearing_next
        children = population * bearing_older * _mean_litter(process, time)[:, None, None]
        by_sex = (apply(step.newborn, children * parents) for parents in is_of_sex)
        line.older_children[time] = [newborns[: process.n_stages].copy() for newborns in by_sex]
        odds = apply(before_no_event, odds) + bearing_older + bearing_next
    return line


def _to_parents(graph: KinGraph, types: list[KinType], process: Process) -> Floats:
    """`[stage, type of the parents, type]`: 1 where an ancestor born into that stage has parents of that type."""
    leads_to = np.zeros((process.n_sexes, len(types), len(types)))
    for sex, (place, kin) in product(range(process.n_sexes), enumerate(types)):
        if parent := graph.parent_type(kin, sex):
            leads_to[sex, types.index(parent), place] = 1
    return leads_to[process.sex_of_stage]


def _odds_of_focal(question: Question, cohorts: Sequence[FocalCohort], focal: FocalLives, time: int) -> Floats:
    """`[stage, cohort]`, for the cohorts that are born at this time."""
    odds = np.zeros((question.process.n_stages, len(cohorts)))
    for place, cohort in enumerate(cohorts):
        if cohort.birth == time:
            odds[:, place] = divide(focal.state[time][: len(odds), place], question.projection.newborns(time))
    return odds


def _mean_litter(process: Process, time: int) -> Floats:
    period = process.period_of(time)
    return divide(process.children[period], process.event[period]).ravel()
