"""What happens in each step to Focal and to Focal's ancestors, on average, given that Focal lives to be seen.

The genealogical chain (Butterick et al. 2025) gives the time and state of every birth along the line, and of every
birth event before it. Unlike in that paper, an ancestor's step in which the next in line is born has an event for
certain, so that births may be tied to transitions.

The last axis of every array is a `cohort` of Focals, all of whom live to its last age.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinsim.arrays import Floats, divide
from kinsim.questions import FocalCohort, Question
from kinsim.rates import Process


class FocalLives(NamedTuple):
    """Each is a mapping from time."""

    state: dict[int, Floats]  # [state, cohort]: probabilities
    children: dict[int, Floats]  # [stage, cohort]: born in the step that starts then


class Ancestors(NamedTuple):
    """Each is a mapping from the time at which a step starts. Level 0 is the parent."""

    bears_next: dict[int, Floats]  # [state, level, cohort]: P(is in the state, and bears the next in line)
    older_children: dict[int, Floats]  # [stage, level, cohort]: born in this step, with the next in line yet to come


def apply(matrix: sparse.sparray, array: Floats) -> Floats:
    """Multiply along the first axis."""
    return (matrix @ array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])


def focal_lives(question: Question, cohorts: Sequence[FocalCohort]) -> FocalLives:
    """P(state and seen) = P(state) P(seen | state): the first runs forwards by U, and the second backwards."""
    process = question.process
    births = np.array([cohort.birth for cohort in cohorts])
    last_seen = births + [cohort.ages[-1] for cohort in cohorts]
    times = range(births.min(), last_seen.max() + 1)

    will_be_seen = {times.stop: np.zeros((process.n_states, len(cohorts)))}
    for time in reversed(times):
        will_be_seen[time] = process.step(time).transition.T @ will_be_seen[time + 1] + (last_seen == time)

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
    question: Question, cohorts: Sequence[FocalCohort], focal: FocalLives, depth: int, first_time: int
) -> Ancestors:
    """Run the chain backwards from Focal's birth.

    `odds` is the probability that the ancestor of a level is in each state, with the next in line yet to be born,
    divided by that state's share z of the population. In that form V and W are just U' / g and F' / g.
    """
    process, line = question.process, Ancestors({}, {})
    if depth == 0:
        return line
    last_birth = max(cohort.birth for cohort in cohorts)
    structures, growth = question.projection.path(first_time, last_birth)
    odds = np.zeros((process.n_states, depth, len(cohorts)))
    for time in range(last_birth - 1, first_time - 1, -1):
        step, population = process.step(time), structures[time - first_time][:, None, None]
        odds /= growth[time + 1 - first_time]
        next_in_line = _odds_of_next_in_line(question, cohorts, focal, odds, time + 1)
        bearing_next = apply(step.fertility.T, next_in_line)
        bearing_older = apply(step.with_event.T, odds)
        line.bears_next[time] = population * bearing_next
        older_children = population * bearing_older * _mean_litter(process, time)[:, None, None]
        line.older_children[time] = apply(step.newborn, older_children)[: process.n_stages].copy()
        odds = apply(step.without_event.T, odds) + bearing_older + bearing_next
    return line


def _odds_of_next_in_line(
    question: Question, cohorts: Sequence[FocalCohort], focal: FocalLives, odds: Floats, time: int
) -> Floats:
    """For each level, those of the level below it. Below the parent is Focal, if born at this time."""
    n_stages, below = question.process.n_stages, np.zeros_like(odds)
    below[:, 1:] = odds[:, :-1]
    for place, cohort in enumerate(cohorts):
        if cohort.birth == time:
            below[:n_stages, 0, place] = divide(focal.state[time][:n_stages, place], question.projection.newborns(time))
    return below


def _mean_litter(process: Process, time: int) -> Floats:
    period = process.period_of(time)
    return divide(process.children[period], process.event[period]).ravel()
