"""The exact mean kin, by age and stage.

The genealogical chain (Butterick et al. 2025) gives the time and state of every birth along Focal's line, and
of every birth event before it. Those seed the ancestors and the three sides of each branch, which then grow
forwards by U and F. Unlike in that paper, an ancestor's step in which the next in line is born has an event for
certain, so that births may be tied to transitions.

Arrays are `[state, kin type or level, column]`. A column is one cohort of Focals, given that they live to one age.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinsim import limits
from kinsim.arrays import Floats, divide
from kinsim.rates import Rates
from kinsim.vocabulary.kin import FOCAL, KinType, Side, births_back, with_links
from kinsim.vocabulary.question import Cohort, Question

Means = dict[tuple[KinType, str], Floats]  # (type, count) -> [slot, state]

_WORKING_BYTES = 1e8


class _Focal(NamedTuple):
    """Her life, given that she is seen. Each is a mapping from time."""

    state: dict[int, Floats]  # [state, column]
    daughters: dict[int, Floats]  # [stage, column], born in the step that starts then


class _Line(NamedTuple):
    """What happens in each step to the ancestor of each level, from the mother up: `[state, level, column]`."""

    bears_next: dict[int, Floats]  # P(she is in the state, and bears the next in line)
    older: dict[int, Floats]  # her daughters of earlier steps, by their stage


def exact_means(question: Question, types: Sequence[KinType]) -> Means:
    """The mean kin of these types, by state."""
    rates, types = question.rates, with_links(types)
    shape = (len(question.counts), len(types), question.n_slots, rates.n_states)
    means = np.full(shape, np.nan)
    columns = list(_columns(question))
    links, last_birth = births_back(types), question.by_cohort[-1].birth
    n_steps = last_birth - question.history_start([last_birth], types, question.counts) + 2 * question.ages[-1] + 1
    column_bytes = 8 * rates.n_states * (n_steps * (links + 1) + 4 * len(types))
    limits.require_memory(means.nbytes + column_bytes, "The exact means", "Ask for fewer or closer kin.")
    at_once = max(1, int(_WORKING_BYTES / column_bytes))
    for first in range(0, len(columns), at_once):
        _grow(question, types, columns[first : first + at_once], means)
    return {(kin, count): means[c, k] for c, count in enumerate(question.counts) for k, kin in enumerate(types)}


def _columns(question: Question) -> Iterator[Cohort]:
    """Survival tells nothing about Focal's kin unless it depends on her stage. Then each age is a column."""
    rates = question.rates
    for birth, ages, slots in question.by_cohort:
        alive = np.zeros(rates.n_states)
        alive[: rates.n_stages] = question.newborn_shares(birth)
        oldest = 0
        while oldest < ages[-1] and (alive := rates.step_matrices(birth + oldest).transition @ alive).any():
            oldest += 1
        seen = np.flatnonzero(ages <= oldest)
        for part in seen[:, None] if rates.survival_differs_by_stage else [seen]:
            if len(part):
                yield Cohort(birth, ages[part], slots[part])


def _apply(matrix: sparse.sparray, array: Floats) -> Floats:
    return (matrix @ array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])


def _focal_lives(question: Question, columns: list[Cohort]) -> _Focal:
    rates = question.rates
    births = np.array([column.birth for column in columns])
    ends = births + [column.ages[-1] for column in columns]
    times = range(births.min(), ends.max() + 1)
    will_be_seen = {times.stop: np.zeros((rates.n_states, len(columns)))}
    for time in reversed(times):
        will_be_seen[time] = rates.step_matrices(time).transition.T @ will_be_seen[time + 1] + (ends == time)
    focal, women = _Focal({}, {}), np.zeros((rates.n_states, len(columns)))
    for time in times:
        for column in np.flatnonzero(births == time):
            shares = question.newborn_shares(time)
            women[: rates.n_stages, column] = shares / (shares @ will_be_seen[time][: rates.n_stages, column])
        step = rates.step_matrices(time)
        focal.state[time] = women * will_be_seen.pop(time)
        events = women * (step.with_event.T @ will_be_seen[time + 1])
        focal.daughters[time] = (step.newborn @ (events * _mean_litter(rates, time)[:, None]))[: rates.n_stages]
        women = step.transition @ women
    return focal


def _mean_litter(rates: Rates, time: int) -> Floats:
    period = rates.period_of(time)
    return divide(rates.process.daughters[period], rates.process.event[period]).ravel()


def _line(rates: Rates, columns: list[Cohort], focal: _Focal, depth: int, first: int) -> _Line:
    """Run the chain backwards. `weights` is the probability of each state, over its share of the population."""
    line, last = _Line({}, {}), max(column.birth for column in columns)
    if depth == 0:
        return line
    structures, growth = rates.genealogy.path(first, last)
    weights = np.zeros((rates.n_states, depth, len(columns)))
    for time in range(last - 1, first - 1, -1):
        step, women = rates.step_matrices(time), structures[time - first][:, None, None]
        weights /= growth[time + 1 - first]
        children = np.zeros_like(weights)
        children[:, 1:] = weights[:, :-1]
        for place, column in enumerate(columns):
            if column.birth == time + 1:
                stages = focal.state[column.birth][: rates.n_stages, place]
                children[: rates.n_stages, 0, place] = divide(stages, rates.genealogy.newborns(column.birth))
        mothers, events = _apply(step.fertility.T, children), _apply(step.with_event.T, weights)
        line.bears_next[time] = women * mothers
        older = women * events * _mean_litter(rates, time)[:, None, None]
        line.older[time] = _apply(step.newborn, older)[: rates.n_stages].copy()
        weights = _apply(step.without_event.T, weights) + events + mothers
    return line


def _grow(question: Question, types: tuple[KinType, ...], columns: list[Cohort], means: Floats) -> None:
    """Project every type through time, and fill in the slots of these columns as their Focals come of age."""
    rates, n_stages = question.rates, question.rates.n_stages
    births = np.array([column.birth for column in columns])
    first = question.history_start(births.tolist(), types, question.counts)
    focal = _focal_lives(question, columns)
    depth = max(kin.up for kin in types)
    line = _line(rates, columns, focal, depth, first)
    seen: dict[int, list[tuple[int, int]]] = {}
    for place, column in enumerate(columns):
        for age, slot in zip(column.ages, column.slots, strict=True):
            seen.setdefault(column.birth + age, []).append((place, slot))

    def of_side(side: Side) -> tuple[list[int], list[int]]:
        chosen = [k for k, kin in enumerate(types) if kin.down == 1 and kin.side == side]
        return chosen, [types[k].up - 1 for k in chosen]

    ancestors = slice(1, depth + 1)
    (older, older_levels), (mates, mate_levels) = of_side(Side.OLDER), of_side(Side.SAME_AGE)
    daughters = of_side(Side.LINE)[0]
    fed = [k for k, kin in enumerate(types) if kin.down > 1 or kin.side == Side.YOUNGER]
    feeding = [types.index(types[k].mother) for k in fed]
    mean_mates = rates.process.litters.mean_mates().reshape(rates.n_periods, -1, 1, 1)
    counts_dead = question.counts != ("living",)
    living, lost, died_before = np.zeros((3, rates.n_states, len(types), len(columns)))
    for time in range(first, max(seen) + 1):
        step, period = rates.step_matrices(time), rates.period_of(time)
        dying = _apply(step.dying, living) if counts_dead else lost
        for place, slot in seen.get(time, []):
            for c, count in enumerate(question.counts):
                parts = {"living": [living], "deaths": [dying], "lost": [lost]}.get(count, [living, lost, died_before])
                means[c, :, slot] = np.sum([part[:, :, place] for part in parts], axis=0).T
                means[c, types.index(FOCAL), slot] = focal.state[time][:, place]
        newborns = _apply(step.fertility, living)[:n_stages, feeding]
        living = _apply(step.transition, living)
        living[:n_stages, fed] += newborns
        if time in focal.daughters:
            living[:n_stages, daughters] += focal.daughters[time][:, None]
        if time in line.bears_next:
            bearing = line.bears_next.pop(time)
            living[:n_stages, older] += line.older[time][:, older_levels]
            living[:n_stages, mates] += _apply(step.newborn, bearing * mean_mates[period])[:n_stages, mate_levels]
            bearing = _apply(step.advance, bearing)
            living[:, ancestors] += _apply(step.survive, bearing)
            if counts_dead:
                dying[:, ancestors] += bearing * (1 - rates.process.survival[period]).reshape(-1, 1, 1)
        if counts_dead:
            lost += dying * (time >= births)
            died_before += dying * (time < births)
