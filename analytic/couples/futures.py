"""Futures, backwards from the end: the value of a person and of all who are reached through later births and unions.

The partner is then only a part of the person's state. A union also has a *lasting* product: the expected product of the
marks where it lasts to the end, and 0 where it does not. On pairing, that is multiplied by the value of the new
partner's past, which brings in the in-laws and the step-kin.
"""

from typing import NamedTuple

from analytic.couples.steps import (
    NOTHING_KEPT,
    Cohorts,
    CoupleSteps,
    KeptValues,
    OwnMarks,
    Values,
    ages_in_couple,
    chance_to_separate,
    clear,
    joined,
    kept_value,
    mark_of_dead,
    mens_stage,
    not_wanted,
    stages_of,
)
from analytic.lanes import Lanes, add, load, same, store
from analytic.litter_functions import edges_from
from kinsim.arrays import Complexes, Floats
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.sexes import FEMALE, MALE
from kinsim.statuses import N_SINGLE, NEVER_PARTNERED, PARTNERED, SEPARATED, WIDOWED


class PresentPartners(NamedTuple):
    """What a partner adds, if the union lasts."""

    alive: Complexes  # [age, status, stage, lane]: their own mark, minus 1
    pasts: Complexes = not_wanted(3)  # [time, age, stage, lane]: see `Pasts.available`. Only if they have marks.


class Futures(NamedTuple):
    """What is kept of them. An array that is not wanted is empty."""

    at_birth: Complexes = not_wanted(2)  # [time, stage, lane]
    after_birth: KeptValues = NOTHING_KEPT  # of a single person who has just had a child, by their stage before it
    if_alive: KeptValues = NOTHING_KEPT  # of one who will be single at the end of the step, by the stage before a move


class FutureWork(NamedTuple):
    at_start: Values  # of the step
    later: Values  # from a moment within it on: first the deaths, and then the pairing
    lasting: Complexes  # [gap, her stage, lane]
    lasting_later: Complexes
    from_pairing: Complexes  # [of the union | of the partner's past, stage, lane], for a keenness of 1
    chance_to_pair: Floats  # [stage], likewise


@kernel
def follow_backwards(
    steps: CoupleSteps,
    people: Cohorts,
    marks: OwnMarks,
    partners: PresentPartners,
    children: Complexes,
    first_time: int,
    work: FutureWork,
    futures: Futures,
) -> None:
    """Back to `first_time`. `children[time, stage, lane]` is the value of one born to a mother or a single father."""
    end = len(steps.period) - 1
    first_time = max(first_time, 0)
    for birth in range(people.first_birth, people.last_birth + 1):
        oldest = min(end - birth, people.n_ages)
        _start_at_the_end(steps, people, marks, partners, oldest, work)
        for age in range(oldest - 1, max(first_time - birth, 0) - 1, -1):
            time = birth + age
            has_unions = steps.first_union_age[people.sex] <= age < people.n_union_ages
            _undo_moves(steps, people.sex, time, age, work)
            _keep(steps, people.sex, futures.if_alive, time, age, work.later.singles, False)
            _undo_ends_of_unions(steps, people, marks, partners, time, age, has_unions, work)
            _undo_pairing(steps, people.sex, marks, time, age, work)
            _keep(steps, people.sex, futures.after_birth, time, age, work.later.singles, True)
            _undo_births_of_singles(steps, people.sex, children[time + 1], time, age, work)
            if has_unions:
                _undo_births_of_couples(steps, people.sex, partners, children[time + 1], time, age, work)
        if first_time <= birth < len(futures.at_birth):
            for stage in stages_of(steps, people.sex):
                store(futures.at_birth[birth, stage], load(work.at_start.singles[NEVER_PARTNERED, stage]))


@inlined
def _start_at_the_end(
    steps: CoupleSteps, people: Cohorts, marks: OwnMarks, partners: PresentPartners, age: int, work: FutureWork
) -> None:
    clear(work.at_start.singles)
    clear(work.at_start.pairs)
    clear(work.lasting)
    if age == people.n_ages:
        return
    for status in range(N_SINGLE):
        for stage in stages_of(steps, people.sex):
            store(work.at_start.singles[status, stage], load(marks.alive[age, status, stage]))
    for gap in range(len(steps.couples.gaps)):
        her_age, his_age, exists = ages_in_couple(steps, people.sex, age, gap)
        hers, his = (marks.alive, partners.alive) if people.sex == FEMALE else (partners.alive, marks.alive)
        for stage in stages_of(steps, FEMALE):
            if exists:
                value = joined(load(hers[her_age, PARTNERED, stage]), load(his[his_age, PARTNERED, mens_stage(steps)]))
                store(work.at_start.pairs[gap, stage], value)
                store(work.lasting[gap, stage], value + same(1))


@inlined
def _after_move(steps: CoupleSteps, period: int, age: int, stage: int, by_stage: Complexes) -> Lanes:
    value = same(0)
    for edge in edges_from(steps.moves, stage):
        value = value + load(by_stage[unsigned(steps.moves.target[edge])]) * steps.moves.values[period, age, edge]
    return value


@inlined
def _undo_moves(steps: CoupleSteps, sex: int, time: int, age: int, work: FutureWork) -> None:
    period = unsigned(steps.period[time])
    for status in range(N_SINGLE):
        for stage in stages_of(steps, sex):
            value = _after_move(steps, period, age, stage, work.at_start.singles[status])
            store(work.later.singles[status, stage], value)


@inlined
def _keep(
    steps: CoupleSteps, sex: int, kept: KeptValues, time: int, age: int, singles: Complexes, after_event: bool
) -> None:
    if age >= kept.values.shape[1] or time < kept.first_time:
        return
    row = kept.values[unsigned(time - age - kept.first_birth), age]
    for status in range(N_SINGLE):
        for stage in stages_of(steps, sex):
            now_in = unsigned(steps.stage_after_event[stage]) if after_event else stage
            store(row[status, stage], load(singles[status, now_in]))


@inlined
def _undo_ends_of_unions(
    steps: CoupleSteps,
    people: Cohorts,
    marks: OwnMarks,
    partners: PresentPartners,
    time: int,
    age: int,
    has_unions: bool,
    work: FutureWork,
) -> None:
    """The value of being in a union before the deaths, and what a single person gains by the chance of that."""
    couples, period, is_woman = steps.couples, unsigned(steps.period[time]), people.sex == FEMALE
    clear(work.from_pairing)
    work.chance_to_pair[:] = 0
    for gap in range(len(couples.gaps) * has_unions):
        her_age, his_age, exists = ages_in_couple(steps, people.sex, age, gap)
        if not exists:
            continue
        separation = chance_to_separate(steps, period, her_age, age + 1 == people.n_union_ages)
        for stage in stages_of(steps, FEMALE):
            own, other = (stage, mens_stage(steps)) if is_woman else (mens_stage(steps), stage)
            others_age = his_age if is_woman else her_age
            survival, others_survival = steps.survival[period, age, own], steps.survival[period, others_age, other]
            goes_on = survival * others_survival * (1 - separation)
            value = _after_move(steps, period, her_age, stage, work.at_start.pairs[gap]) * goes_on
            value = value + load(work.later.singles[SEPARATED, own]) * (survival * others_survival * separation)
            value = value + load(work.later.singles[WIDOWED, own]) * (survival * (1 - others_survival))
            if time >= marks.dead_from:
                value = value + mark_of_dead(steps, marks, time, age, own) * (1 - survival)
            store(work.later.pairs[gap, stage], value)

            chance = couples.gap_weights[gap] * couples.available[period, others_age, other]
            work.chance_to_pair[own] += chance
            add(work.from_pairing[0, own], value * chance)
            if len(partners.pasts):
                lasting = _after_move(steps, period, her_age, stage, work.lasting[gap]) * goes_on
                store(work.lasting_later[gap, stage], lasting)
                past = load(partners.pasts[time, others_age, other]) * couples.gap_weights[gap]
                add(work.from_pairing[1, own], lasting * past)


@inlined
def _undo_pairing(steps: CoupleSteps, sex: int, marks: OwnMarks, time: int, age: int, work: FutureWork) -> None:
    """A single person pairs, or else survives or dies alone."""
    period = unsigned(steps.period[time])
    for stage in stages_of(steps, sex):
        survival = steps.survival[period, age, stage]
        if_dead = mark_of_dead(steps, marks, time, age, stage) * (1 - survival)
        from_pairing = load(work.from_pairing[0, stage]) + load(work.from_pairing[1, stage])
        for status in range(N_SINGLE):
            keenness = steps.couples.keenness[period, age, sex, status]
            alone = load(work.later.singles[status, stage]) * survival + if_dead
            value = alone * (1 - keenness * work.chance_to_pair[stage]) + from_pairing * keenness
            store(work.later.singles[status, stage], value)


@inlined
def _before_births(steps: CoupleSteps, stage: int, event: float, child: Complexes, later: Complexes) -> Lanes:
    if event == 0:
        return load(later[stage])
    with_child = joined(load(later[unsigned(steps.stage_after_event[stage])]), load(child))
    return load(later[stage]) * (1 - event) + with_child * event


@inlined
def _undo_births_of_singles(
    steps: CoupleSteps, sex: int, children: Complexes, time: int, age: int, work: FutureWork
) -> None:
    events = steps.couples.single_event[unsigned(steps.period[time]), age]
    for status in range(N_SINGLE):
        for stage in stages_of(steps, sex):
            value = _before_births(steps, stage, events[stage], children[stage], work.later.singles[status])
            store(work.at_start.singles[status, stage], value)


@inlined
def _undo_births_of_couples(
    steps: CoupleSteps, sex: int, partners: PresentPartners, children: Complexes, time: int, age: int, work: FutureWork
) -> None:
    for gap in range(len(steps.couples.gaps)):
        her_age, _, exists = ages_in_couple(steps, sex, age, gap)
        if not exists:
            continue
        events = steps.couples.partnered_event[unsigned(steps.period[time]), her_age]
        for stage in stages_of(steps, FEMALE):
            value = _before_births(steps, stage, events[stage], children[stage], work.later.pairs[gap])
            store(work.at_start.pairs[gap, stage], value)
            if len(partners.pasts):
                lasting = work.lasting_later[gap]
                with_child = load(lasting[unsigned(steps.stage_after_event[stage])]) * (load(children[stage]) + same(1))
                store(work.lasting[gap, stage], load(lasting[stage]) * (1 - events[stage]) + with_child * events[stage])


# The union of the two parents of the next in line


class FutureOfParents(NamedTuple):
    marks: OwnMarks
    if_alive: KeptValues  # of each of them, once the union has ended
    children: Complexes  # [time, her stage, lane]: the value of a younger full sibling
    n_union_ages: int


@inlined
def follow_parents_backwards(
    steps: CoupleSteps, parents: FutureOfParents, birth: int, gap: int, first_time: int, before_deaths: Complexes
) -> None:
    """For women born at one time, fill in `before_deaths[her age, her stage, lane]`. Its last row is room to work.

    Where the union ends, its value becomes the product of the two futures.
    """
    years, n_ages, at_start = steps.couples.gaps[gap], steps.survival.shape[1], before_deaths[-1]
    age_at_end = len(steps.period) - 1 - birth
    age_beyond = min(parents.n_union_ages + max(-years, 0), n_ages - max(years, 0), n_ages)
    for stage in stages_of(steps, FEMALE):
        store(at_start[stage], same(0))
        if age_at_end < age_beyond and age_at_end + years >= 0:
            his = load(parents.marks.alive[age_at_end + years, PARTNERED, mens_stage(steps)])
            store(at_start[stage], joined(load(parents.marks.alive[age_at_end, PARTNERED, stage]), his))

    youngest = max(first_time - birth, steps.first_union_age[FEMALE], steps.first_union_age[MALE] - years)
    for age in range(min(age_at_end, age_beyond) - 1, youngest - 1, -1):
        time = birth + age
        period = unsigned(steps.period[time])
        separation = chance_to_separate(steps, period, age, age + 1 == age_beyond)
        _undo_end_of_parents(steps, parents, time, age, age + years, separation, at_start, before_deaths[age])
        for stage in stages_of(steps, FEMALE):
            event, child = steps.couples.partnered_event[period, age, stage], parents.children[time + 1, stage]
            store(at_start[stage], _before_births(steps, stage, event, child, before_deaths[age]))


@inlined
def _undo_end_of_parents(
    steps: CoupleSteps,
    parents: FutureOfParents,
    time: int,
    her_age: int,
    his_age: int,
    separation: float,
    next_year: Complexes,
    before_deaths: Complexes,
) -> None:
    period, men = unsigned(steps.period[time]), mens_stage(steps)
    his_survival = steps.survival[period, his_age, men]
    he_separated = kept_value(parents.if_alive, time, his_age, SEPARATED, men)
    he_widowed = kept_value(parents.if_alive, time, his_age, WIDOWED, men)
    he_dead = mark_of_dead(steps, parents.marks, time, his_age, men)
    if_she_dies = he_widowed * his_survival + he_dead * (1 - his_survival)
    for stage in stages_of(steps, FEMALE):
        together = _after_move(steps, period, her_age, stage, next_year)
        apart = joined(kept_value(parents.if_alive, time, her_age, SEPARATED, stage), he_separated)
        she_widowed, she_dead = kept_value(parents.if_alive, time, her_age, WIDOWED, stage), if_she_dies
        if time >= parents.marks.dead_from:
            she_widowed = joined(she_widowed, he_dead)
            she_dead = joined(mark_of_dead(steps, parents.marks, time, her_age, stage), if_she_dies)
        she_alive = (together * (1 - separation) + apart * separation) * his_survival + she_widowed * (1 - his_survival)
        survival = steps.survival[period, her_age, stage]
        store(before_deaths[stage], she_alive * survival + she_dead * (1 - survival))
