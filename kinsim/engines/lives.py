"""The one routine that draws a life, for both compiled engines.

A life jumps from event to event. Death, the next birth event and the next move each have a clock: an exponential
number, added to the cumulative hazard at the present age, gives a target, and the event comes in the step in which the
hazard passes it. A new stage has other hazards, to which the clocks carry over what is left of their numbers.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.counting.kin_table import YOUNGER
from kinsim.engines import streams
from kinsim.engines.life_tables import LifeTables, age_at, age_if_before, cohort_of, hazard_rows, period_and_age_class
from kinsim.engines.register import PEOPLE, STARTS, Register, add_child, change_stage, is_full
from kinsim.engines.streams import choose, derive, exponential, place_in, uniform
from kinsim.life_records import NEVER, NOBODY

EVERYONE = 2**31
_COUNTERS_PER_LITTER = 1 << 12  # or more where litters are larger, so that each child has a counter of its own


class Window(NamedTuple):
    """The times at which anyone is looked at: from `since` until just before `until`.

    Lives are drawn no further. Of someone who is dead by its start nothing else matters, and `since` is their `death`.
    """

    since: int
    until: int


@kernel
def draw_lives(
    tables: LifeTables, register: Register, child_types: Integers, first: int, stop: int, window: Window
) -> None:
    """Draw the lives from `first` up to `stop`. With EVERYONE, children are drawn too as they are added.

    `child_types` is `[type, sex, side]`. The lives of a sex that it leaves out are not drawn, nor any
    that were entered as ended.
    """
    if is_full(register):
        return
    index, next_start = first, 0
    while next_start < register.n_used[STARTS] and register.starts[next_start]["person"] < first:
        next_start += 1
    while index < min(stop, register.n_used[PEOPLE]) and register.n_used[PEOPLE] < len(register.people):
        age, first_event_age, until = 0, 0, window.until
        if next_start < register.n_used[STARTS] and register.starts[next_start]["person"] == index:
            start = register.starts[next_start]
            age, first_event_age, until = start["age"], start["first_event_age"], start["until"]
            next_start += 1
        person = register.people[unsigned(index)]
        sex = unsigned(tables.sex_of_stage[person["stage"]])
        if sex < child_types.shape[1] and person["death"] == NEVER:
            child_type = child_types[person["kin_type"], sex, YOUNGER]
            draw_life(tables, register, unsigned(index), age, first_event_age, Window(window.since, until), child_type)
        index += 1


@inlined
def draw_life(
    tables: LifeTables, register: Register, index: int, age: int, first_event_age: int, window: Window, child_type: int
) -> None:
    """Draw one life from an age on. Its children are added unless their type is NOBODY."""
    key = register.people[index]["key"]
    stretch = Stretch(age, first_event_age, window, exponential(key, streams.DEATH, 0), 0)
    draw_stretch(tables, register, index, stretch, key, child_type)


class Stretch(NamedTuple):
    """A part of a life, from an age to the end of a window, at the rates of one `variant` of the tables."""

    age: int
    first_event_age: int
    window: Window
    hazard_to_death: float
    variant: int


@inlined
def draw_stretch(
    tables: LifeTables, register: Register, index: int, stretch: Stretch, key: np.uint64, child_type: int
) -> float:
    """Returns the hazard to death that is left at its end."""
    age, first_event_age, window, hazard_to_death, variant = stretch
    person, hazards, cumulative = register.people[index], tables.hazards, tables.hazards.cumulative
    birth, stage = person["birth"], person["stage"]
    cohort = cohort_of(tables, birth)
    last_age = unsigned(min(max(window.until - birth, 0), cumulative.shape[1] - 2))
    has_events = child_type != NOBODY or tables.stages_matter
    has_moves = has_events and len(tables.moves.outcome) > 0

    stage, end_of_wait = _after_any_wait(tables, stage, age)
    dying, bearing, moving = hazard_rows(tables, cohort, variant, stage)
    death_target = cumulative[dying, age] + hazard_to_death
    next_chance = unsigned(max(first_event_age, end_of_wait))
    event_target = cumulative[bearing, next_chance] + exponential(key, streams.EVENT, 0) if has_events else 0.0
    move_target = cumulative[moving, end_of_wait] + exponential(key, streams.MOVE, 0) if has_moves else 0.0
    n_events = n_moves = 0

    while has_events:
        event_age = age_if_before(hazards, bearing, event_target, last_age)
        move_age = age_if_before(hazards, moving, move_target, last_age) if has_moves else unsigned(NEVER)
        step_age = min(event_age, move_age)
        # An event needs the person alive at the start of its step, and a move at the end.
        age = unsigned(min(event_age, move_age + 1))
        if step_age == NEVER or cumulative[dying, age] > death_target:
            break
        death_left = death_target - cumulative[dying, age]
        if event_age <= move_age:
            if child_type != NOBODY:
                add_litter(tables, register, tables.litter, index, age, stage, child_type, key, n_events)
            n_events += 1
            move_left = move_target - cumulative[moving, age] if has_moves else 0.0
            new_stage, end_of_wait = _after_any_wait(tables, unsigned(tables.after_event[stage]), age)
            dying, bearing, moving = hazard_rows(tables, cohort, variant, new_stage)
            move_target = move_left + cumulative[moving, end_of_wait] if has_moves else 0.0
            next_chance = unsigned(max(age + 1, end_of_wait))
            event_target = cumulative[bearing, next_chance] + exponential(key, streams.EVENT, n_events)
        else:
            period, age_class = period_and_age_class(tables, birth, step_age)
            new_stage = unsigned(choose(tables.moves, period, age_class, stage, key, streams.DESTINATION, n_moves))
            n_moves += 1
            event_left = event_target - cumulative[bearing, age]
            dying, bearing, moving = hazard_rows(tables, cohort, variant, new_stage)
            event_target = event_left + cumulative[bearing, age]
            move_target = cumulative[moving, age] + exponential(key, streams.MOVE, n_moves)
        death_target = death_left + cumulative[dying, age]
        if new_stage != stage:
            change_stage(register, person, new_stage, birth + step_age + 1)
            stage = new_stage

    # Only a death within the window needs its age, and in one period there are few.
    first_age = unsigned(min(max(window.since - birth, 0), last_age))
    is_dead_before, hazard_left = (
        death_target < cumulative[dying, first_age],
        death_target - cumulative[dying, last_age],
    )
    person["death"] = window.since if is_dead_before else NEVER
    if (hazard_left < 0) & (not is_dead_before):
        person["death"] = birth + age_at(hazards, dying, death_target) + 1
    return hazard_left


@inlined
def _after_any_wait(tables: LifeTables, stage: int, age: int) -> tuple[int, int]:
    """The stage and the age from which events and moves are possible."""
    if tables.waits.n_steps[stage] == 0:
        return unsigned(stage), unsigned(age)
    end_of_wait = min(age + tables.waits.n_steps[stage], tables.hazards.cumulative.shape[1] - 2)
    return unsigned(tables.waits.end[stage]), unsigned(max(age, end_of_wait))


@inlined
def add_litter(
    tables: LifeTables,
    register: Register,
    sizes: Floats,
    parent: int,
    age: int,
    stage: int,
    child_type: int,
    key: np.uint64,
    event: int,
) -> None:
    """Add the children of a parent's event of this number. `sizes[period, age class, stage]` is cumulative."""
    parents_birth, parents_sex = register.people[parent]["birth"], tables.sex_of_stage[stage]
    period, age_class = period_and_age_class(tables, parents_birth, age)
    at_most = sizes[place_in(sizes, period, age_class)][stage]
    first_counter = event * max(_COUNTERS_PER_LITTER, len(at_most))
    chance, n_born = uniform(key, streams.LITTER, event), 0
    while at_most[n_born] <= chance:
        child_key = derive(key, streams.CHILD, first_counter + n_born)
        child_stage = choose(tables.newborn, period, age_class, stage, child_key, streams.BIRTH_STAGE, 0)
        add_child(register, child_key, parent, parents_sex, parents_birth + age + 1, child_stage, child_type)
        n_born += 1
