"""The men of a population, and the father of each child.

Women's lives do not depend on men's, so they are drawn first, with all the births. The men then go through time
together, a step at a time, because who becomes a father depends on who else is alive. Past the fertile ages the rest
of a man's life is drawn in jumps, like any other.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers, divide
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.engines import streams
from kinsim.engines.life_tables import LifeTables, period_and_age_class
from kinsim.engines.lives import Window, draw_life
from kinsim.engines.register import PEOPLE, Register, change_stage
from kinsim.engines.streams import Choices, choose, derive, search, uniform
from kinsim.life_records import NEVER, NOBODY
from kinsim.rates import Process
from kinsim.sexes import MALE

ALL_HAVE_FATHERS = NEVER


class FatherTables(NamedTuple):
    """One step of a man's life. Arrays are `[period, age class, stage]`."""

    fertility: Floats  # of those who can father
    share_who_can_father: Floats
    survival: Floats
    moves: Choices  # staying included
    too_old: int  # the age in steps from which no man is a father
    is_one_child_at_most: bool

    @classmethod
    def of(cls, process: Process, is_one_child_at_most: bool) -> "FatherTables":
        too_old = NEVER if process.is_fertile_for_ever else process.fertile_ages.stop
        moves = Choices.from_columns(process.moves)
        can_father = np.array(process.share_who_can_bear)
        return cls(
            divide(process.children, can_father), can_father, process.survival, moves, too_old, is_one_child_at_most
        )


class Men(NamedTuple):
    """Room for the men who are alive and not too old, and for a line of those who are fertile in one step."""

    places: Integers
    in_line: Integers
    cumulative: Floats  # the running sum of fertility along that line


def draw_men(tables: LifeTables, fathers: FatherTables, register: Register, start: int, until: int) -> int:
    """Returns ALL_HAVE_FATHERS, or else the time of a birth for which no fertile man was alive."""
    people = register.people[: register.n_used[PEOPLE]]
    steps_since_start = (people["birth"] - start).clip(min=0).astype(np.min_scalar_type(until - start))
    by_birth = np.argsort(steps_since_start, kind="stable")  # in so small a type, this is a radix sort
    men = Men(np.empty(len(people), dtype=np.int32), np.empty(len(people), dtype=np.int32), np.empty(len(people)))
    return _follow_men(tables, fathers, register, by_birth, men, start, until)


@kernel
def _follow_men(
    tables: LifeTables,
    fathers: FatherTables,
    register: Register,
    by_birth: Integers,
    men: Men,
    start: int,
    until: int,
) -> int:
    key = derive(register.people[0]["key"], streams.FAMILY, 0)  # the population's own
    n_born = n_men = 0
    for time in range(start, until + 1):
        first_newborn = n_born
        while n_born < len(by_birth) and register.people[by_birth[n_born]]["birth"] <= time:
            n_born += 1
        newborns = by_birth[first_newborn:n_born]  # at the start, these are the founders

        if time > start:
            step_key = derive(key, streams.PARENT, time - start)
            if len(newborns) and not draw_fathers(tables, fathers, register, newborns, men, n_men, step_key):
                return time
            n_men = _age_men(tables, fathers, register, men, n_men, time, until)
        for index in newborns:
            if tables.sex_of_stage[register.people[index]["stage"]] == MALE:
                register.people[index]["death"] = NEVER
                men.places[n_men] = index
                n_men += 1
    return ALL_HAVE_FATHERS


@inlined
def draw_fathers(
    tables: LifeTables,
    fathers: FatherTables,
    register: Register,
    newborns: Integers,
    men: Men,
    n_men: int,
    key: np.uint64,
) -> bool:
    """For the children of one step, in proportion to fertility. Returns whether there is any fertile man.

    Points one apart, on a shuffled line of men, give each man exactly his probability of one child. Independent
    points give him a Poisson number. The children are shuffled too, as sisters are neighbours in the register.
    Where chance leaves so few men that a probability is above 1, that man can get two.
    """
    time = register.people[newborns[0]]["birth"]
    n_fertile = _line_up(tables, fathers, register, men, n_men, time, derive(key, streams.PARENT, 0))
    if n_fertile == 0:
        return False
    shuffle(newborns, derive(key, streams.CHILD, 0))

    offset = uniform(key, streams.PARENT_STATE, 0)
    for number, child in enumerate(newborns):
        share = (number + offset) / len(newborns)
        if not fathers.is_one_child_at_most:
            share = uniform(key, streams.PARENT_STATE, number)
        father = men.in_line[search(men.cumulative, 0, n_fertile, share * men.cumulative[n_fertile - 1])]
        register.people[child]["father"] = father
        man = register.people[father]
        if tables.after_event[man["stage"]] != man["stage"]:
            change_stage(register, man, tables.after_event[man["stage"]], time)
    return True


@inlined
def _line_up(
    tables: LifeTables, fathers: FatherTables, register: Register, men: Men, n_men: int, time: int, key: np.uint64
) -> int:
    """Put each man who is fertile in the step up to this time at a random place in the line. Returns their number.

    Where only survivors father, that share of the men stand in line, so that their children come in larger litters.
    """
    n_fertile = 0
    for index in men.places[:n_men]:
        man = register.people[index]
        period, age_class = period_and_age_class(tables, man["birth"], time - 1 - man["birth"])
        fertility = fathers.fertility[unsigned(period), unsigned(age_class), man["stage"]]
        can_father = fathers.share_who_can_father[unsigned(period), unsigned(age_class), man["stage"]]
        if fertility > 0 and (can_father == 1 or uniform(key, streams.DEATH, index) < can_father):
            place = unsigned(uniform(key, streams.SIDE, n_fertile) * (n_fertile + 1))
            men.in_line[n_fertile], men.cumulative[n_fertile] = men.in_line[place], men.cumulative[place]
            men.in_line[place], men.cumulative[place] = index, fertility
            n_fertile += 1
    for place in range(1, n_fertile):
        men.cumulative[place] += men.cumulative[place - 1]
    return n_fertile


@inlined
def shuffle(places: Integers, key: np.uint64) -> None:
    """By the method of Fisher and Yates."""
    for last in range(len(places) - 1, 0, -1):
        other = unsigned(uniform(key, streams.SIDE, last) * (last + 1))
        places[last], places[other] = places[other], places[last]


@inlined
def _age_men(
    tables: LifeTables, fathers: FatherTables, register: Register, men: Men, n_men: int, time: int, until: int
) -> int:
    """Let each man die or move in the step up to this time. Returns how many may still become fathers."""
    n_left = 0
    for index in men.places[:n_men]:
        man = register.people[index]
        key, age, stage = man["key"], time - 1 - man["birth"], man["stage"]
        period, age_class = period_and_age_class(tables, man["birth"], age)
        if (
            uniform(key, streams.STEP_BY_STEP, 2 * age)
            >= fathers.survival[unsigned(period), unsigned(age_class), stage]
        ):
            man["death"] = time
            continue
        new_stage = choose(fathers.moves, period, age_class, stage, key, streams.STEP_BY_STEP, 2 * age + 1)
        if new_stage != stage:
            change_stage(register, man, new_stage, time)
        if age + 1 >= fathers.too_old:
            draw_life(tables, register, index, age + 1, age + 1, Window(-NEVER, until), NOBODY)
        else:
            men.places[n_left] = index
            n_left += 1
    return n_left
