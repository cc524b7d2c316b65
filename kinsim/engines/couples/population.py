"""A population of real pairs, a step at a time: births, pairing, and then deaths and separations.

In random order, each woman who seeks a partner draws a class of single men, an age and a status, by the numbers at the
start of the step. She then takes one of those who are left in it. To draw men one at a time by their weights would be
biased, as those with high weights would run out first.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.engines import streams
from kinsim.engines.couples.tables import her_age_in, mens_stage, period_at
from kinsim.engines.fathers import ALL_HAVE_FATHERS, FatherTables, Men, draw_fathers, shuffle
from kinsim.engines.life_tables import LifeTables
from kinsim.engines.register import PEOPLE, UNIONS, Register, add_child, add_union, change_stage, enter, is_full
from kinsim.engines.streams import choose, cumulated, derive, pick, uniform
from kinsim.life_records import NEVER, NOBODY
from kinsim.rates.one_step.couples import Couples
from kinsim.sexes import FEMALE, MALE
from kinsim.statuses import N_SINGLE, NEVER_PARTNERED, PARTNERED, SEPARATED, WIDOWED

_BIRTH, _SEEKING, _CLASS, _MAN, _DEATH, _MOVE, _SEPARATION = range(7)  # a person's draws in one step
_N_DRAWS = 7


class _Roll(NamedTuple):
    """By place in the register, and then room for lists of such places."""

    status: Integers
    union: Integers  # the present one
    alive: Integers  # [sex, place]
    n_alive: Integers  # [sex]
    seekers: Integers
    fatherless: Integers  # this step's children of single women
    single_men: Men
    by_class: Integers  # those men, sorted


class _MenOnOffer(NamedTuple):
    """Of one step. A class of men is `[age, status]`."""

    seekers: Floats  # [her age]: the number to be expected
    in_reach: Floats  # [her age]: the weights of all the men for whom she could look
    pull: Floats  # [class]: that of all its men together
    first: Integers  # [class]: where its men start in `by_class`
    n_left: Integers  # [class]


def draw_people_in_couples(
    couples: Couples,
    lives: LifeTables,
    fathers: FatherTables,
    register: Register,
    key: np.uint64,
    start: int,
    until: int,
) -> int:
    """Each reserved place starts a household. Returns ALL_HAVE_FATHERS, or else the time of a birth without one."""
    size, classes = len(register.people), (couples.separation.shape[1], N_SINGLE)
    status, union, seekers, fatherless, men, in_line, by_class = np.empty((7, size), dtype=np.int32)
    alive, n_alive = np.empty((2, size), dtype=np.int32), np.zeros(2, dtype=np.int64)
    people = _Roll(status, union, alive, n_alive, seekers, fatherless, Men(men, in_line, np.empty(size)), by_class)
    market = _MenOnOffer(
        np.empty(classes[0]), np.empty(classes[0]), np.empty(classes), *np.empty((2, *classes), dtype=np.int64)
    )
    households = np.concatenate([numbers[period_at(couples, start)].ravel() for numbers in couples.at_start])
    _enter_founders(couples, register, people, cumulated(households), key, start)
    return _follow_people(couples, lives, fathers, register, people, market, key, start, until)


@kernel
def _enter_founders(
    couples: Couples, register: Register, people: _Roll, households: Floats, root_key: np.uint64, start: int
) -> None:
    """Nothing is known of their past, so any union of theirs starts now, and one that has ended ends now."""
    men, n_gaps = mens_stage(couples), len(couples.gaps)
    n_single_states = couples.at_start.singles[0].size
    for index in range(register.n_used[PEOPLE]):
        key = derive(root_key, streams.FOUNDER, index)
        household = pick(households, key, streams.FOUNDER, 0)
        if household < n_single_states:
            age_and_status, stage = divmod(household, men + 1)
            age, people.status[index] = divmod(age_and_status, N_SINGLE)
            enter(register.people[index], key, 0, start - age, stage, 0)
            if people.status[index] != NEVER_PARTNERED:
                woman, man = (NOBODY, index) if stage == men else (index, NOBODY)
                add_union(register, woman, man, start, start, people.status[index])
            continue
        age_and_gap, stage = divmod(household - n_single_states, men)
        age, gap = divmod(age_and_gap, n_gaps)
        man = min(register.n_used[PEOPLE], len(register.people) - 1)
        register.n_used[PEOPLE] += 1
        enter(register.people[index], key, 0, start - age, stage, 0)
        enter(register.people[man], derive(key, streams.PARTNER, 0), 0, start - age - couples.gaps[gap], men, 0)
        _start_union(register, people, index, man, start)


@inlined
def _start_union(register: Register, people: _Roll, woman: int, man: int, time: int) -> None:
    people.status[woman] = people.status[man] = PARTNERED
    people.union[woman] = people.union[man] = add_union(register, woman, man, time, NEVER, PARTNERED)


@inlined
def _chance(person: np.void, time: int, draw: int) -> float:
    return uniform(person["key"], streams.STEP_BY_STEP, (time - person["birth"]) * _N_DRAWS + draw)


@kernel
def _follow_people(
    couples: Couples,
    lives: LifeTables,
    fathers: FatherTables,
    register: Register,
    people: _Roll,
    market: _MenOnOffer,
    key: np.uint64,
    start: int,
    until: int,
) -> int:
    n_entered = 0
    for time in range(start, until):
        if is_full(register) or register.n_used[UNIONS] >= len(register.unions):
            break
        for index in range(n_entered, register.n_used[PEOPLE]):
            sex = lives.sex_of_stage[register.people[index]["stage"]]
            people.alive[sex, people.n_alive[sex]] = index
            people.n_alive[sex] += 1
        n_entered, step_key = register.n_used[PEOPLE], derive(key, streams.PARENT, time - start)

        n_men = _list_single_men(people)
        n_seekers, n_fatherless = _bear_and_seek(couples, lives, register, people, market, time)
        if is_full(register):
            break
        fatherless = people.fatherless[:n_fatherless]
        if n_fatherless and not draw_fathers(lives, fathers, register, fatherless, people.single_men, n_men, step_key):
            return time + 1
        _open_market(couples, register, people, market, n_men, time)
        shuffle(people.seekers[:n_seekers], derive(step_key, streams.PAIRING, 0))
        for woman in people.seekers[:n_seekers]:
            _find_partner(couples, register, people, market, woman, time)
        for sex in (FEMALE, MALE):
            _die(couples, fathers, register, people, sex, time)
        _move_and_separate(couples, fathers, register, people, time)
    return ALL_HAVE_FATHERS


@inlined
def _list_single_men(people: _Roll) -> int:
    """Returns their number."""
    n_men = 0
    for place in range(people.n_alive[MALE]):
        man = people.single_men.places[n_men] = people.alive[MALE, place]
        n_men += people.status[unsigned(man)] != PARTNERED
    return n_men


@inlined
def _bear_and_seek(
    couples: Couples, lives: LifeTables, register: Register, people: _Roll, market: _MenOnOffer, time: int
) -> tuple[int, int]:
    """Returns the lengths of two lists: of the seekers, and of the children who need a father.

    Who is single cannot be foreseen, so a woman's rates are picked by arithmetic, which is faster than a branch.
    """
    period, n_seekers, n_fatherless = period_at(couples, time), 0, 0
    market.seekers[:] = 0
    for place in range(people.n_alive[FEMALE]):
        index = unsigned(people.alive[FEMALE, place])
        woman, status = register.people[index], people.status[index]
        age, stage, is_single = unsigned(time - woman["birth"]), woman["stage"], status != PARTNERED
        if_single, if_partnered = couples.single_event[period, age, stage], couples.partnered_event[period, age, stage]
        if _chance(woman, time, _BIRTH) < if_single * is_single + if_partnered * (not is_single):
            child = _bear_child(lives, register, index, period, time)
            people.status[child] = NEVER_PARTNERED
            if is_single:
                people.fatherless[n_fatherless], n_fatherless = child, n_fatherless + 1
            else:
                register.people[child]["father"] = register.unions[people.union[index]]["man"]
        seeking = couples.seeking[period, age, unsigned(status * is_single)] * is_single
        market.seekers[age] += seeking
        people.seekers[n_seekers] = index
        n_seekers += _chance(woman, time, _SEEKING) < seeking
    return n_seekers, n_fatherless


@inlined
def _bear_child(lives: LifeTables, register: Register, mother: int, period: int, time: int) -> int:
    """In the step at this time. Returns the child's place."""
    woman, child = register.people[mother], min(register.n_used[PEOPLE], len(register.people) - 1)
    age, stage = time - woman["birth"], woman["stage"]
    key = derive(woman["key"], streams.CHILD, age)
    birth_stage = choose(lives.newborn, period, age, stage, key, streams.BIRTH_STAGE, 0)
    add_child(register, key, mother, FEMALE, time + 1, birth_stage, 0)
    change_stage(register, woman, lives.after_event[stage], time + 1)
    return child


@inlined
def _open_market(
    couples: Couples, register: Register, people: _Roll, market: _MenOnOffer, n_men: int, time: int
) -> None:
    """Sort the single men into classes, and lower the pull of those who would be chosen more than once."""
    weights, n_ages = couples.male_pairing[period_at(couples, time)], len(market.seekers)
    market.n_left[:] = 0
    for man in people.single_men.places[:n_men]:
        market.n_left[time - register.people[man]["birth"], people.status[man]] += 1
    n_sorted = 0
    for age in range(n_ages):
        for status in range(N_SINGLE):
            n_sorted += market.n_left[age, status]
            market.first[age, status], market.pull[age, status] = (
                n_sorted,
                weights[age, status] * market.n_left[age, status],
            )
    for man in people.single_men.places[:n_men]:
        age, status = time - register.people[man]["birth"], people.status[man]
        market.first[age, status] -= 1
        people.by_class[market.first[age, status]] = man

    for age in range(n_ages):
        market.in_reach[age] = 0
        for gap, years in enumerate(couples.gaps):
            if 0 <= age + years < n_ages:
                market.in_reach[age] += couples.gap_weights[gap] * market.pull[age + years].sum()
    for age in range(n_ages):
        demand = 0.0
        for gap, years in enumerate(couples.gaps):
            if 0 <= age - years < n_ages and market.in_reach[age - years] > 0:
                demand += couples.gap_weights[gap] * market.seekers[age - years] / market.in_reach[age - years]
        for status in range(N_SINGLE):
            market.pull[age, status] /= max(weights[age, status] * demand, 1.0)


@inlined
def _find_partner(
    couples: Couples, register: Register, people: _Roll, market: _MenOnOffer, woman: int, time: int
) -> None:
    """To draw again when a class is used up is the same as to leave that class out of her draw."""
    seeker = register.people[woman]
    age, used_up = time - seeker["birth"], 0.0
    for gap, years in enumerate(couples.gaps):
        for status in range(N_SINGLE if her_age_in(couples, FEMALE, age, gap) >= 0 else 0):
            used_up += (
                couples.gap_weights[gap] * market.pull[age + years, status] * (market.n_left[age + years, status] == 0)
            )
    left = _chance(seeker, time, _CLASS) * (market.in_reach[age] - used_up)
    for gap, years in enumerate(couples.gaps):
        for status in range(N_SINGLE if her_age_in(couples, FEMALE, age, gap) >= 0 else 0):
            n_left = market.n_left[age + years, status]
            weight = couples.gap_weights[gap] * market.pull[age + years, status] * (n_left > 0)
            if weight > 0 and left < weight:
                men = people.by_class[market.first[age + years, status] :]
                place = int(_chance(seeker, time, _MAN) * n_left)
                _start_union(register, people, woman, men[place], time + 1)
                men[place], market.n_left[age + years, status] = men[n_left - 1], n_left - 1
                return
            left -= weight


@inlined
def _die(couples: Couples, rates: FatherTables, register: Register, people: _Roll, sex: int, time: int) -> None:
    """Strike those of one sex who die in this step off the list of the living."""
    period, n_left = period_at(couples, time), 0
    for place in range(people.n_alive[sex]):
        index = unsigned(people.alive[sex, place])
        person = register.people[index]
        if _chance(person, time, _DEATH) < rates.survival[period, unsigned(time - person["birth"]), person["stage"]]:
            people.alive[sex, unsigned(n_left)], n_left = index, n_left + 1
            continue
        person["death"] = time + 1
        if people.status[index] == PARTNERED:
            _end_union(register, people, people.union[index], time + 1, WIDOWED)
    people.n_alive[sex] = n_left


@inlined
def _move_and_separate(couples: Couples, rates: FatherTables, register: Register, people: _Roll, time: int) -> None:
    """Only women have stages to move between, and a union separates at the rate for her age."""
    period = period_at(couples, time)
    for place in range(people.n_alive[FEMALE]):
        index = unsigned(people.alive[FEMALE, place])
        woman = register.people[index]
        age, stage = unsigned(time - woman["birth"]), woman["stage"]
        moved = choose(rates.moves, period, age, stage, woman["key"], streams.STEP_BY_STEP, age * _N_DRAWS + _MOVE)
        if moved != stage:
            change_stage(register, woman, moved, time + 1)
        if _chance(woman, time, _SEPARATION) < couples.separation[period, age] * (people.status[index] == PARTNERED):
            _end_union(register, people, people.union[index], time + 1, SEPARATED)


@inlined
def _end_union(register: Register, people: _Roll, place: int, time: int, leaves: int) -> None:
    union = register.unions[place]
    union["end"], union["leaves"] = time, leaves
    people.status[union["woman"]] = people.status[union["man"]] = leaves
