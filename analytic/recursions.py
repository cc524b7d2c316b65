"""The compiled recursions of the generating function: down a branch, and along Focal's line.

A person's *value* is the expected product of the marks of that person and their descendants, minus 1. Nothing cancels
in that form, so rare events keep their digits and a complex step gives two derivatives at once. Two independent values
x and y combine to x + (1 + x) y.

Times here count from the first one that matters, and the last is the time at which Focal is seen. A *point* is one
argument at which the generating function is wanted. The points come in *blocks* of eight `lanes`, which are the first
and the last axis of every array of values.
"""

from typing import NamedTuple

from analytic.lanes import Lanes, add, load, same, store
from analytic.litter_functions import LitterFunction, edges_from, litter_value
from kinsim.arrays import Complexes, Flags, Floats, Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.rates import StageMatrices


class StepRates(NamedTuple):
    """The `Process` over the times that matter. Rates are `[period, age, stage]`."""

    period: Integers  # [time]
    occupied: Flags  # [age, stage]: whether anyone is in it at the start of a step
    passed_through: Flags  # [age, stage]: or after the step's event
    event: Floats
    survival: Floats
    children: Floats
    stage_after_event: Integers
    sex: Integers  # [stage]
    litter: LitterFunction
    mates: LitterFunction
    moves: StageMatrices
    newborn: StageMatrices


class Generation(NamedTuple):
    """The people whose value is wanted, and their own marks. A mark is 1 + a weight here times a point's factor."""

    first_birth: int
    last_birth: int
    first_age: int
    n_ages: int
    beyond: Complexes  # [time, stage, lane]: the value on reaching `n_ages`, for the factor 1. Without times it is 0.
    weight_alive: Complexes  # [age, stage, lane]: of one who is alive at the end
    weight_dead: Complexes  # [period, age, stage, lane]: of one who died there. The last period serves later ones.
    dead_from: int  # only deaths in a step from this time on have that weight


class AfterEvent(NamedTuple):
    """The values of people who have just had an event, in the steps from one time on."""

    first_time: int
    values: Complexes  # [block, step, fertile age, stage at the start of the step, lane]


class PopulationPath(NamedTuple):
    """The projection that ancestors are drawn from."""

    structure: Floats  # [time, age, stage]
    growth: Floats  # [time]
    n_fertile_ages: int


class AroundAncestor(NamedTuple):
    """The values that bear on the ancestor of one level. Where nobody is marked, an array has no times."""

    at_birth: Complexes  # [block, time, stage, lane]: from the levels above, weighted by the share of the population
    older: Complexes  # [block, time, ancestor's sex, stage, lane]: of a newborn child on each side of the next in line
    same_age: Complexes
    future: AfterEvent  # the ancestor's own, after the event that brings the next in line


@inlined
def _ages_at(people: Generation, time: int, n_ages: int, last_class: int) -> tuple[int, int]:
    """The first age class that these people are in, and the first beyond them."""
    youngest = max(min(time - people.last_birth, last_class), people.first_age)
    return youngest, min(time - people.first_birth + 1, n_ages)


@inlined
def _row_of_parent(rates: StepRates, stage: int, child_values: Complexes) -> int:
    """In values `[time, parent's sex, stage, lane]`. One row serves both sexes, where their children are alike."""
    return unsigned(rates.sex[stage] if child_values.shape[1] > 1 else 0)


@inlined
def _stages(rates: StepRates) -> range:
    return range(unsigned(len(rates.sex)))


# Down a branch, backwards in time


@kernel
def step_backwards(
    rates: StepRates,
    people: Generation,
    factors: Complexes,
    child_values: Complexes,
    chance_seen: AfterEvent,
    first_time: int,
    work: Complexes,
    at_first_age: Complexes,
    after_event: AfterEvent,
) -> None:
    """Step one generation's value g back to `first_time`, given that of their newborn children.

    `child_values` is `[block, time, parent's sex, stage, lane]`. This fills in `after_event` and
    `at_first_age[block, time, stage, lane]`, each at the times that it has. Focal counts only by living to be seen,
    and `chance_seen` is the chance of that.
    """
    n_classes, end = len(rates.occupied), len(rates.period) - 1
    value, staying = work[:n_classes], work[n_classes]
    for block in range(len(factors)):
        factor = load(factors[block])
        for age in range(min(people.n_ages + 1, n_classes)):
            for stage in _stages(rates):
                store(value[age, stage], load(people.weight_alive[age, stage]) * factor)
        for time in range(end, max(first_time, 0) - 1, -1):
            youngest, too_old = _ages_at(people, time, people.n_ages, n_classes - 1)
            for age in range(unsigned(youngest), unsigned(max(too_old, 0) if time < end else 0)):
                _undo_survival(rates, people, factor, time, age, value[min(age + 1, n_classes - 1)], staying)
                _keep(rates, staying, after_event, block, time, age)
                _undo_event(rates, time, age, staying, child_values[block], chance_seen, value[age])
            if people.first_birth <= time - people.first_age <= people.last_birth and time < at_first_age.shape[1]:
                for stage in _stages(rates):
                    store(at_first_age[block, time, stage], load(value[people.first_age, stage]))
            if time < len(people.beyond):
                for stage in _stages(rates):
                    store(value[people.n_ages, stage], load(people.beyond[time, stage]) * factor)


@inlined
def _undo_survival(
    rates: StepRates, people: Generation, factor: Lanes, time: int, age: int, later: Complexes, staying: Complexes
) -> None:
    """v[l] = survival[l] * sum_k moves[k, l] g[k] + (1 - survival[l]) * the weight of the dead."""
    period, moves = unsigned(rates.period[time]), rates.moves
    weight_dead = people.weight_dead[min(period, len(people.weight_dead) - 1), age]
    for stage in _stages(rates):
        if not rates.passed_through[age, stage]:
            continue
        if_alive = same(0)
        for edge in edges_from(moves, stage):
            if_alive = if_alive + load(later[unsigned(moves.target[edge])]) * moves.values[period, age, edge]
        survival = rates.survival[period, age, stage]
        value = if_alive * survival
        if time >= people.dead_from:
            value = value + load(weight_dead[stage]) * factor * (1 - survival)
        store(staying[stage], value)


@inlined
def _keep(rates: StepRates, staying: Complexes, after_event: AfterEvent, block: int, time: int, age: int) -> None:
    step, (n_steps, n_fertile_ages) = time - after_event.first_time, after_event.values.shape[1:3]
    if 0 <= step < n_steps and age < n_fertile_ages:
        for stage in _stages(rates):
            store(after_event.values[block, step, age, stage], load(staying[rates.stage_after_event[stage]]))


@inlined
def _undo_event(
    rates: StepRates,
    time: int,
    age: int,
    staying: Complexes,
    child_values: Complexes,
    chance_seen: AfterEvent,
    value: Complexes,
) -> None:
    """g[l] = (1 - b[l]) v[l] + b[l] * (v[l'] + (1 + v[l']) * (L(1 + c) - 1)), where l' follows an event."""
    period = unsigned(rates.period[time])
    for stage in _stages(rates):
        event = rates.event[period, age, stage]
        if not rates.occupied[age, stage]:
            store(value[stage], same(0))
        elif event == 0:
            store(value[stage], load(staying[stage]))
        else:
            with_event = load(staying[unsigned(rates.stage_after_event[stage])])
            if len(child_values):
                children = child_values[time + 1, _row_of_parent(rates, stage, child_values)]
                litter = litter_value(rates.litter, rates.newborn, period, unsigned(age), stage, children)
                seen = same(1)
                if chance_seen.values.shape[1]:
                    seen = load(chance_seen.values[0, time - chance_seen.first_time, age, stage])
                with_event = with_event + (with_event + seen) * litter
            store(value[stage], load(staying[stage]) * (1 - event) + with_event * event)


# Along the line, forwards in time


@kernel
def step_forwards(
    rates: StepRates,
    population: PopulationPath,
    ancestors: Generation,
    around: AroundAncestor,
    first_birth: int,
    last_birth: int,
    work: Complexes,
    next_in_line: Complexes,
) -> None:
    """Carry one level of ancestors forwards, and add up what their children born between two times inherit.

    `past` is the value h of an ancestor's past, weighted by the share z of the population: the ancestor's own
    ancestors, and the branches of older children. `next_in_line` is `[block, time, parent's sex, stage, lane]`, with
    the times from `first_birth` on.
    """
    n_classes = len(rates.occupied)
    past, staying = work[:n_classes], work[n_classes]
    has_past = around.at_birth.shape[1] > 0 or around.older.shape[1] > 0
    for block in range(len(next_in_line)):
        for age in range(min(population.n_fertile_ages + 1, n_classes)):
            for stage in _stages(rates):
                store(past[age, stage], same(0))
        for time in range(max(ancestors.first_birth if has_past else first_birth - 1, 0), last_birth):
            if around.at_birth.shape[1]:
                for stage in _stages(rates):
                    add(past[0, stage], load(around.at_birth[block, time, stage]))
            youngest, too_old = _ages_at(ancestors, time, population.n_fertile_ages, n_classes - 1)
            for older_first in range(too_old - 1, youngest - 1, -1):
                age = unsigned(older_first)
                if time + 1 >= first_birth:
                    newborns = next_in_line[block, time + 1 - first_birth]
                    _pass_on(rates, population, around, block, time, age, past[age], newborns)
                if has_past:
                    _add_older_children(rates, population, around.older[block], time, age, past[age], staying)
                    _survive(rates, population.growth[time + 1], time, age, staying, past[min(age + 1, n_classes - 1)])


@inlined
def _pass_on(
    rates: StepRates,
    population: PopulationPath,
    around: AroundAncestor,
    block: int,
    time: int,
    age: int,
    past: Complexes,
    next_in_line: Complexes,
) -> None:
    """The next in line inherits C * children / g * (h + (z + h) r), where r joins the future and the litter mates."""
    period, newborn, shrink = unsigned(rates.period[time]), rates.newborn, 1 / population.growth[time + 1]
    for stage in _stages(rates):
        if rates.event[period, age, stage] == 0 or not rates.occupied[age, stage]:
            continue
        rest, sex, own_past = same(0), unsigned(rates.sex[stage]), load(past[stage])
        if around.future.values.shape[1]:
            rest = load(around.future.values[block, time - around.future.first_time, age, stage])
        if around.same_age.shape[1]:
            children = around.same_age[block, time + 1, _row_of_parent(rates, stage, around.same_age[block])]
            mates = litter_value(rates.mates, newborn, period, age, stage, children)
            rest = rest + (same(1) + rest) * mates
        inherited = own_past + (own_past + same(population.structure[time, age, stage])) * rest
        inherited = inherited * (rates.children[period, age, stage] * shrink)
        for edge in edges_from(newborn, stage):
            add(next_in_line[sex, unsigned(newborn.target[edge])], inherited * newborn.values[period, age, edge])


@inlined
def _add_older_children(
    rates: StepRates,
    population: PopulationPath,
    older: Complexes,
    time: int,
    age: int,
    past: Complexes,
    staying: Complexes,
) -> None:
    """Move h into `staying`: (1 - b) h without an event, and b * (h + (z + h) (L(1 + c) - 1)) with one."""
    period = unsigned(rates.period[time])
    for stage in _stages(rates):
        store(staying[stage], load(past[stage]) * (1 - rates.event[period, age, stage]))
    for stage in _stages(rates):
        event, with_event = rates.event[period, age, stage], load(past[stage])
        store(past[stage], same(0))
        if event == 0 or not rates.occupied[age, stage]:
            continue
        if len(older):
            children = older[time + 1, _row_of_parent(rates, stage, older)]
            litter = litter_value(rates.litter, rates.newborn, period, age, stage, children)
            with_event = with_event + (with_event + same(population.structure[time, age, stage])) * litter
        add(staying[unsigned(rates.stage_after_event[stage])], with_event * event)


@inlined
def _survive(rates: StepRates, growth: float, time: int, age: int, staying: Complexes, later: Complexes) -> None:
    """h[k] at the next age += sum_l moves[k, l] survival[l] staying[l] / g."""
    period, moves, shrink = unsigned(rates.period[time]), rates.moves, 1 / growth
    for stage in _stages(rates):
        if not rates.passed_through[age, stage]:
            continue
        surviving = load(staying[stage]) * (rates.survival[period, age, stage] * shrink)
        for edge in edges_from(moves, stage):
            add(later[unsigned(moves.target[edge])], surviving * moves.values[period, age, edge])
