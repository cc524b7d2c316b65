"""Pasts, forwards: the value h of people's ancestry and earlier children, times their share z of the population.

Joined with an independent value x, such a past becomes h + (z + h) x. A couple's past starts as the product of the two
people's, and gathers the children whom they have together.
"""

from typing import NamedTuple

from analytic.couples.futures import FutureOfParents, follow_parents_backwards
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
from kinsim.statuses import N_SINGLE, NEVER_PARTNERED, SEPARATED, WIDOWED


class FormerPartners(NamedTuple):
    """What a partner adds when the union ends. Only the counts `lost` and `ever_born` of `partners` have any."""

    are_marked: bool
    count_if_separated: bool
    marks: OwnMarks
    if_alive: KeptValues


class AroundPerson(NamedTuple):
    """The values that a past gathers."""

    inherited: Complexes  # [time, stage, lane]: from the parents, times the newborns' share of the population
    children: Complexes  # [time, stage, lane]: of one born to a mother or a single father
    former_partners: FormerPartners
    after_birth: KeptValues = NOTHING_KEPT  # the future of a single parent of the next in line


class Pasts(NamedTuple):
    """What is kept of them, by adding to zeros. An array that is not wanted is empty."""

    passed_on: Complexes = not_wanted(2)  # [time, stage, lane]: of single parents with their futures, over all newborns
    available: Complexes = not_wanted(3)  # [time, age, stage, lane]: of singles after the births, times their keenness
    died: Complexes = not_wanted(3)  # [time, age, stage, lane]
    singles_at_end: Complexes = not_wanted(3)  # [age, status, stage, lane]
    pairs_at_end: Complexes = not_wanted(3)  # [her age, gap, her stage, lane]


@inlined
def _with(past: Lanes, share: float, value: Lanes) -> Lanes:
    return past + (past + same(share)) * value


@kernel
def follow_forwards(
    steps: CoupleSteps, people: Cohorts, around: AroundPerson, until: int, now: Values, later: Values, pasts: Pasts
) -> None:
    """Up to the time `until`. `now` and `later` are room to work."""
    for birth in range(people.first_birth, people.last_birth + 1):
        clear(now.singles)
        clear(now.pairs)
        for stage in stages_of(steps, people.sex):
            if birth >= 0:
                store(now.singles[NEVER_PARTNERED, stage], load(around.inherited[birth, stage]))
        for age in range(max(-birth, 0), min(until - birth, people.n_ages)):
            time = birth + age
            has_unions = steps.first_union_age[people.sex] <= age < people.n_union_ages
            if len(pasts.passed_on) and time >= around.after_birth.first_time:
                _pass_on_alone(steps, people.sex, around.after_birth, time, age, now.singles, pasts.passed_on[time + 1])
            _add_children(steps, people.sex, around.children[time + 1], time, age, has_unions, now, later)
            if has_unions:
                _pair(steps, people.sex, time, age, now.singles[0], later, pasts.available)
            _survive_alone(steps, people.sex, time, age, later.singles, pasts.died)
            if has_unions:
                _survive_together(steps, people, around.former_partners, time, age, later, now.pairs, pasts.died)
            for status in range(N_SINGLE):
                _move_on(steps, people.sex, time, age, later.singles[status], now.singles[status])
        if 0 <= until - birth < len(pasts.singles_at_end):
            _keep_at_end(steps, people.sex, until - birth, now, pasts)


@inlined
def _pass_on_alone(
    steps: CoupleSteps, sex: int, futures: KeptValues, time: int, age: int, singles: Complexes, passed_on: Complexes
) -> None:
    couples, period = steps.couples, unsigned(steps.period[time])
    for stage in stages_of(steps, sex):
        event = couples.single_event[period, age, stage]
        for status in range(N_SINGLE * (event > 0)):
            share, future = (
                couples.at_start.singles[period, age, status, stage],
                kept_value(futures, time, age, status, stage),
            )
            add(passed_on[stage], _with(load(singles[status, stage]), share, future) * event)


@inlined
def _after_births(
    steps: CoupleSteps, sex: int, events: Floats, shares: Floats, children: Complexes, past: Complexes, later: Complexes
) -> None:
    """All the arrays are by stage."""
    for stage in stages_of(steps, sex):
        store(later[stage], load(past[stage]) * (1 - events[stage]))
    for stage in stages_of(steps, sex):
        if events[stage] > 0:
            with_child = _with(load(past[stage]), shares[stage], load(children[stage]))
            add(later[unsigned(steps.stage_after_event[stage])], with_child * events[stage])


@inlined
def _add_children(
    steps: CoupleSteps, sex: int, children: Complexes, time: int, age: int, has_unions: bool, now: Values, later: Values
) -> None:
    couples, period = steps.couples, unsigned(steps.period[time])
    for status in range(N_SINGLE):
        events, shares = couples.single_event[period, age], couples.at_start.singles[period, age, status]
        _after_births(steps, sex, events, shares, children, now.singles[status], later.singles[status])
    for gap in range(len(couples.gaps) * has_unions):
        her_age, _, exists = ages_in_couple(steps, sex, age, gap)
        if exists:
            events, shares = couples.partnered_event[period, her_age], couples.at_start.pairs[period, her_age, gap]
            _after_births(steps, FEMALE, events, shares, children, now.pairs[gap], later.pairs[gap])


@inlined
def _pair(
    steps: CoupleSteps, sex: int, time: int, age: int, keen: Complexes, people: Values, available: Complexes
) -> None:
    """Move those who pair from the singles to the pairs. `keen[stage, lane]` is room to work."""
    couples, period = steps.couples, unsigned(steps.period[time])
    keenness, men = couples.keenness[period, age, sex], mens_stage(steps)
    for stage in stages_of(steps, sex):
        total = same(0)
        for status in range(N_SINGLE):
            total = total + load(people.singles[status, stage]) * keenness[status]
        store(keen[stage], total)
        if len(available):
            store(available[time, age, stage], total)

    in_reach = 0.0
    for gap in range(len(couples.gaps)):
        her_age, his_age, exists = ages_in_couple(steps, sex, age, gap)
        if not exists:
            continue
        for stage in stages_of(steps, FEMALE):
            others = (
                couples.available[period, his_age, men] if sex == FEMALE else couples.available[period, her_age, stage]
            )
            chance = couples.gap_weights[gap] * others
            add(people.pairs[gap, stage], load(keen[stage if sex == FEMALE else men]) * chance)
            in_reach += chance * (sex == MALE or stage == 0)  # women of every stage have the same men in reach
    for status in range(N_SINGLE):
        for stage in stages_of(steps, sex):
            store(
                people.singles[status, stage], load(people.singles[status, stage]) * (1 - keenness[status] * in_reach)
            )


@inlined
def _survive_alone(steps: CoupleSteps, sex: int, time: int, age: int, singles: Complexes, died: Complexes) -> None:
    for stage in stages_of(steps, sex):
        survival = steps.survival[unsigned(steps.period[time]), age, stage]
        for status in range(N_SINGLE):
            if len(died):
                add(died[time, age, stage], load(singles[status, stage]) * (1 - survival))
            store(singles[status, stage], load(singles[status, stage]) * survival)


@inlined
def _survive_together(
    steps: CoupleSteps,
    people: Cohorts,
    former: FormerPartners,
    time: int,
    age: int,
    later: Values,
    next_year: Complexes,
    died: Complexes,
) -> None:
    """The unions that go on move into `next_year`, and those who outlive theirs join the surviving singles."""
    period, men, is_woman = unsigned(steps.period[time]), mens_stage(steps), people.sex == FEMALE
    for gap in range(len(steps.couples.gaps)):
        her_age, his_age, exists = ages_in_couple(steps, people.sex, age, gap)
        if not exists:
            continue
        separation = chance_to_separate(steps, period, her_age, age + 1 == people.n_union_ages)
        for stage in stages_of(steps, FEMALE):
            own, other, others_age = (stage, men, his_age) if is_woman else (men, stage, her_age)
            survival, others_survival = steps.survival[period, age, own], steps.survival[period, others_age, other]
            past = separated = widowed = dead = load(later.pairs[gap, stage])
            if former.are_marked:
                share = steps.couples.after_pairing.pairs[period, her_age, gap, stage]
                widowed = _with(past, share, mark_of_dead(steps, former.marks, time, others_age, other))
                outlived = _with(past, share, kept_value(former.if_alive, time, others_age, WIDOWED, other))
                dead = outlived * others_survival + widowed * (1 - others_survival)
                if former.count_if_separated:
                    separated = _with(past, share, kept_value(former.if_alive, time, others_age, SEPARATED, other))
            add(later.singles[SEPARATED, own], separated * (survival * others_survival * separation))
            add(later.singles[WIDOWED, own], widowed * (survival * (1 - others_survival)))
            if len(died):
                add(died[time, age, own], dead * (1 - survival))
            store(later.pairs[gap, stage], past * (survival * others_survival * (1 - separation)))
        _move_on(steps, FEMALE, time, her_age, later.pairs[gap], next_year[gap])


@inlined
def _move_on(steps: CoupleSteps, sex: int, time: int, age: int, survivors: Complexes, next_year: Complexes) -> None:
    """Into the stages of the next age, as shares of the population then."""
    period, moves = unsigned(steps.period[time]), steps.moves
    shrink = 1 / steps.couples.growth[period]
    for stage in stages_of(steps, sex):
        store(next_year[stage], same(0))
    for stage in stages_of(steps, sex):
        for edge in edges_from(moves, stage):
            add(
                next_year[unsigned(moves.target[edge])],
                load(survivors[stage]) * (moves.values[period, age, edge] * shrink),
            )


@inlined
def _keep_at_end(steps: CoupleSteps, sex: int, age: int, now: Values, pasts: Pasts) -> None:
    for status in range(N_SINGLE):
        for stage in stages_of(steps, sex):
            store(pasts.singles_at_end[age, status, stage], load(now.singles[status, stage]))
    for gap in range(len(steps.couples.gaps)):
        her_age, _, exists = ages_in_couple(steps, sex, age, gap)
        for stage in stages_of(steps, FEMALE):
            if exists:
                store(pasts.pairs_at_end[her_age, gap, stage], load(now.pairs[gap, stage]))


# The past of a couple


class PastOfCouples(NamedTuple):
    """What it gathers. The pasts of the two are as in `Pasts.available`."""

    hers: Complexes
    his: Complexes
    children: Complexes  # [time, her stage, lane]


@kernel
def pass_on_by_couples(
    steps: CoupleSteps,
    women: Cohorts,
    past: PastOfCouples,
    future: FutureOfParents,
    first_time: int,
    until: int,
    work: Complexes,
    passed_on: Complexes,
) -> None:
    """Add to `passed_on[time, her stage, lane]` the value of the couples who have a child between two times."""
    couples, now, later, before_deaths = steps.couples, work[0], work[1], work[2:]
    for birth in range(women.first_birth, women.last_birth + 1):
        for gap in range(len(couples.gaps)):
            follow_parents_backwards(steps, future, birth, gap, first_time, before_deaths)
            clear(work[:1])
            for age in _ages_in_unions(steps, birth, gap, min(until - birth, women.n_ages)):
                time = birth + age
                period = unsigned(steps.period[time])
                for stage in stages_of(steps, FEMALE):
                    event = couples.partnered_event[period, age, stage]
                    if time >= first_time and event > 0:
                        to_come = load(before_deaths[age, unsigned(steps.stage_after_event[stage])])
                        share = couples.at_start.pairs[period, age, gap, stage]
                        add(passed_on[time + 1, stage], _with(load(now[stage]), share, to_come) * event)
                _step_couples(steps, past, time, age, gap, now, later)


@kernel
def follow_couples_forwards(
    steps: CoupleSteps, people: Cohorts, past: PastOfCouples, work: Complexes, at_end: Complexes
) -> None:
    """Fill in `at_end[her age, gap, her stage, lane]`, for the couples of these people."""
    for own_birth in range(people.first_birth, people.last_birth + 1):
        for gap in range(len(steps.couples.gaps)):
            birth = own_birth + (steps.couples.gaps[gap] if people.sex == MALE else 0)
            her_last_age, _, exists = ages_in_couple(steps, people.sex, len(steps.period) - 1 - own_birth, gap)
            if not exists:
                continue
            clear(work[:1])
            for age in _ages_in_unions(steps, birth, gap, her_last_age):
                _step_couples(steps, past, birth + age, age, gap, work[0], work[1])
            for stage in stages_of(steps, FEMALE):
                store(at_end[her_last_age, gap, stage], load(work[0, stage]))


@inlined
def _ages_in_unions(steps: CoupleSteps, birth: int, gap: int, too_old: int) -> range:
    """Hers, within the times that matter."""
    years = steps.couples.gaps[gap]
    youngest = max(-birth, steps.first_union_age[FEMALE], steps.first_union_age[MALE] - years)
    return range(youngest, min(too_old, steps.survival.shape[1] - years))


@inlined
def _step_couples(
    steps: CoupleSteps, past: PastOfCouples, time: int, age: int, gap: int, now: Complexes, later: Complexes
) -> None:
    couples, period, men = steps.couples, unsigned(steps.period[time]), mens_stage(steps)
    his_age, events = age + couples.gaps[gap], couples.partnered_event[period, age]
    _after_births(steps, FEMALE, events, couples.at_start.pairs[period, age, gap], past.children[time + 1], now, later)
    his_past, n_men = load(past.his[time, his_age, men]), couples.available[period, his_age, men]
    goes_on = steps.survival[period, his_age, men] * (1 - couples.separation[period, age])
    for stage in stages_of(steps, FEMALE):
        her_past = load(past.hers[time, age, stage])
        new = her_past * n_men + (her_past + same(couples.available[period, age, stage])) * his_past
        in_unions = load(later[stage]) + new * couples.gap_weights[gap]
        store(later[stage], in_unions * (steps.survival[period, age, stage] * goes_on))
    _move_on(steps, FEMALE, time, age, later, now)
