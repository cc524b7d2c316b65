"""The compiled recursions of the generating function: down a branch, and along Focal's line.

A person's *value* is the expected product of the marks of that person and their descendants, minus 1. Nothing cancels
in that form, so rare events keep their digits and a complex step gives two derivatives at once. Two independent values
x and y combine to x + (1 + x) y.

Times here count from the first one that matters, and the last is the time at which Focal is seen. A *point* is one
argument at which the generating function is wanted.
"""

from typing import NamedTuple

from analytic.litter_functions import LitterFunction, litter_value, scaled
from kinsim.arrays import Complexes, Flags, Floats, Integers
from kinsim.compiled import inlined, kernel
from kinsim.rates import StageMatrices


class StepRates(NamedTuple):
    """The `Process` over the times that matter. Rates are `[period, age, stage]`."""

    period: Integers  # [time]
    occupied: Flags  # [age, stage]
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
    n_ages: int  # older people have the value 0
    weight_alive: Complexes  # [age, stage]: of one who is alive at the end
    weight_dead: (
        Complexes  # [period, age, stage]: of one who died in that state. The last period serves all later ones.
    )
    dead_from: int  # only deaths in a step from this time on have that weight


class Population(NamedTuple):
    """The projection that ancestors are drawn from."""

    structure: Floats  # [time, age, stage]
    growth: Floats  # [time]
    n_fertile_ages: int


class AroundAncestor(NamedTuple):
    """The values that bear on the ancestor of one level. Where nobody is marked, an array has no times."""

    at_birth: Complexes  # [point, time, stage]: from the levels above, weighted by the share of the population
    older: Complexes  # [point, time, ancestor's sex, stage]: of a newborn child on each side of the next in line
    same_age: Complexes
    future: Complexes  # [point, time, age, stage]: the ancestor's own, after the event that brings the next in line


@inlined
def _ages_at(people: Generation, time: int, n_ages: int, last_class: int) -> tuple[int, int]:
    """The first age class that these people are in, and the first beyond them."""
    return max(min(time - people.last_birth, last_class), 0), min(time - people.first_birth + 1, n_ages)


# Down a branch, backwards in time


@kernel
def step_backwards(
    rates: StepRates,
    people: Generation,
    factors: Complexes,
    child_values: Complexes,
    chance_seen: Complexes,
    first_time: int,
    work: Complexes,
    at_birth: Complexes,
    after_event: Complexes,
) -> None:
    """Step one generation's value g back to `first_time`, given that of their newborn children.

    `child_values` is `[point, time, parent's sex, stage]`. This fills in `at_birth[point, time, stage]` and,
    unless it has no times, `after_event[point, time, age, stage]`. Focal counts only by living to be seen, and
    `chance_seen[time, age, stage]` is the chance of that after an event.
    """
    (n_classes, n_stages), end = rates.occupied.shape, len(rates.period) - 1
    value, staying = work[:n_classes], work[n_classes]
    for point, factor in enumerate(factors):
        for age in range(n_classes):
            for stage in range(n_stages):
                value[age, stage] = people.weight_alive[age, stage] * factor
        _copy(value[0], at_birth[point, end])
        for time in range(end - 1, max(first_time, 0) - 1, -1):
            youngest, too_old = _ages_at(people, time, people.n_ages, n_classes - 1)
            for age in range(youngest, too_old):
                _undo_survival(rates, people, factor, time, age, value[min(age + 1, n_classes - 1)], staying)
                _undo_event(rates, time, age, staying, child_values[point], chance_seen, after_event[point], value[age])
            if youngest == 0 and too_old > 0:
                _copy(value[0], at_birth[point, time])


@inlined
def _copy(values: Complexes, into: Complexes) -> None:
    for place in range(len(values)):
        into[place] = values[place]


@inlined
def _undo_survival(
    rates: StepRates, people: Generation, factor: complex, time: int, age: int, later: Complexes, staying: Complexes
) -> None:
    """v[l] = survival[l] * sum_k moves[k, l] g[k] + (1 - survival[l]) * the weight of the dead."""
    period, moves = rates.period[time], rates.moves
    weight_dead = people.weight_dead[min(period, len(people.weight_dead) - 1), age]
    for stage in range(len(staying)):
        if_alive = 0j
        for edge in range(moves.start[stage], moves.start[stage + 1]):
            if_alive += scaled(later[moves.target[edge]], moves.values[period, age, edge])
        survival = rates.survival[period, age, stage]
        staying[stage] = scaled(if_alive, survival)
        if time >= people.dead_from:
            staying[stage] += scaled(weight_dead[stage] * factor, 1 - survival)


@inlined
def _undo_event(
    rates: StepRates,
    time: int,
    age: int,
    staying: Complexes,
    child_values: Complexes,
    chance_seen: Complexes,
    after_event: Complexes,
    value: Complexes,
) -> None:
    """g[l] = (1 - b[l]) v[l] + b[l] * (v[l'] + (1 + v[l']) * (L(1 + c) - 1)), where l' follows an event."""
    period = rates.period[time]
    for stage in range(len(staying)):
        event = rates.event[period, age, stage]
        value[stage] = scaled(staying[stage], 1 - event)
        if event == 0 or not rates.occupied[age, stage]:
            continue
        with_event = staying[rates.stage_after_event[stage]]
        if len(after_event):
            after_event[time, age, stage] = with_event
        if len(child_values):
            litter = litter_value(
                rates.litter, rates.newborn, period, age, stage, child_values[time + 1, rates.sex[stage]]
            )
            with_event += (with_event + (chance_seen[time, age, stage] if len(chance_seen) else 1.0)) * litter
        value[stage] += scaled(with_event, event)


# Along the line, forwards in time


@kernel
def step_forwards(
    rates: StepRates,
    population: Population,
    ancestors: Generation,
    around: AroundAncestor,
    first_birth: int,
    last_birth: int,
    work: Complexes,
    next_in_line: Complexes,
) -> None:
    """Carry one level of ancestors forwards, and add up what their children born between two times inherit.

    `past` is the value h of an ancestor's past, weighted by the share z of the population: the ancestor's own
    ancestors, and the branches of older children. `next_in_line` is `[point, time, parent's sex, stage]`.
    """
    n_classes, n_stages = rates.occupied.shape
    past, staying = work[:n_classes], work[n_classes]
    has_past = around.at_birth.shape[1] > 0 or around.older.shape[1] > 0
    for point in range(len(next_in_line)):
        for age in range(n_classes):
            for stage in range(n_stages):
                past[age, stage] = 0
        for time in range(max(ancestors.first_birth if has_past else first_birth - 1, 0), last_birth):
            if around.at_birth.shape[1]:
                for stage in range(n_stages):
                    past[0, stage] += around.at_birth[point, time, stage]
            youngest, too_old = _ages_at(ancestors, time, population.n_fertile_ages, n_classes - 1)
            for age in range(too_old - 1, youngest - 1, -1):
                if time + 1 >= first_birth:
                    _pass_on(rates, population, around, point, time, age, past[age], next_in_line[point, time + 1])
                _add_older_children(rates, population, around.older[point], time, age, past[age], staying)
                _survive(rates, population.growth[time + 1], time, age, staying, past[min(age + 1, n_classes - 1)])


@inlined
def _pass_on(
    rates: StepRates,
    population: Population,
    around: AroundAncestor,
    point: int,
    time: int,
    age: int,
    past: Complexes,
    next_in_line: Complexes,
) -> None:
    """The next in line inherits C * children / g * (h + (z + h) r), where r joins the future and the litter mates."""
    period, newborn, shrink = rates.period[time], rates.newborn, 1 / population.growth[time + 1]
    for stage in range(len(past)):
        if rates.event[period, age, stage] == 0 or not rates.occupied[age, stage]:
            continue
        rest = around.future[point, time, age, stage] if around.future.shape[1] else 0j
        if around.same_age.shape[1]:
            mate_values = around.same_age[point, time + 1, rates.sex[stage]]
            rest += (1 + rest) * litter_value(rates.mates, newborn, period, age, stage, mate_values)
        inherited = past[stage] + (past[stage] + population.structure[time, age, stage]) * rest
        inherited = scaled(inherited, rates.children[period, age, stage] * shrink)
        for edge in range(newborn.start[stage], newborn.start[stage + 1]):
            next_in_line[rates.sex[stage], newborn.target[edge]] += scaled(inherited, newborn.values[period, age, edge])


@inlined
def _add_older_children(
    rates: StepRates, population: Population, older: Complexes, time: int, age: int, past: Complexes, staying: Complexes
) -> None:
    """Move h into `staying`: (1 - b) h without an event, and b * (h + (z + h) (L(1 + c) - 1)) with one."""
    period = rates.period[time]
    for stage in range(len(past)):
        staying[stage] = scaled(past[stage], 1 - rates.event[period, age, stage])
    for stage in range(len(past)):
        event, with_event, past[stage] = rates.event[period, age, stage], past[stage], 0
        if event == 0 or not rates.occupied[age, stage]:
            continue
        if len(older):
            litter = litter_value(rates.litter, rates.newborn, period, age, stage, older[time + 1, rates.sex[stage]])
            with_event += (with_event + population.structure[time, age, stage]) * litter
        staying[rates.stage_after_event[stage]] += scaled(with_event, event)


@inlined
def _survive(rates: StepRates, growth: float, time: int, age: int, staying: Complexes, later: Complexes) -> None:
    """h[k] at the next age += sum_l moves[k, l] survival[l] staying[l] / g."""
    period, moves, shrink = rates.period[time], rates.moves, 1 / growth
    for stage in range(len(staying)):
        surviving = scaled(staying[stage], rates.survival[period, age, stage] * shrink)
        for edge in range(moves.start[stage], moves.start[stage + 1]):
            later[moves.target[edge]] += scaled(surviving, moves.values[period, age, edge])
