"""The compiled recursions of the generating function: down a branch, and along Focal's line.

Every value is a generating function minus 1. Nothing cancels in that form, so rare events keep their digits and
a complex step gives two derivatives at once. With g for a woman and c for her newborn daughter, a step back is

    v[l] = survival[l] * sum_k moves[k, l] g[k] + (1 - survival[l]) * mark_of_the_dead[l]
    g[l] = (1 - b[l]) v[l] + b[l] * (v[l'] + (1 + v[l']) * (L(1 + c) - 1))

where l' is the state after an event and L the generating function of the litter. Times here count from the
first one that matters, and the last is the time at which Focal is seen.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Complexes, Flags, Floats, Integers, divide
from kinsim.compiled import inlined, kernel
from kinsim.rates import StageMatrices
from kinsim.rates.litters import Litters, PoissonLitters


class LitterFunction(NamedTuple):
    """The generating function of a number of daughters, in one of two forms. See `_litter`."""

    coefficients: Floats  # [period, state, j]
    poisson_mean: Floats  # [period, state]; empty for litters whose sizes are listed


class Steps(NamedTuple):
    """The process over the times that matter. Rates are `[period, state]`."""

    period: Integers  # [time]
    occupied: Flags  # [state]
    event: Floats
    survival: Floats
    after_event: Integers  # [stage]
    litter: LitterFunction
    moves: StageMatrices
    newborn: StageMatrices


class Generation(NamedTuple):
    """The women whose value is wanted, and their own marks. A mark is a weight here times a point's factor."""

    first_birth: int
    last_birth: int
    n_ages: int  # older women have the value 0
    alive: Complexes  # [state]: the weight of one alive at the end
    dead: Complexes  # [state]: the weight of one who died in that state...
    dead_from: int  # ...in a step from this time on


class Ancestry(NamedTuple):
    """What the line needs beyond `Steps`."""

    structure: Floats  # [time, state]
    growth: Floats  # [time]
    daughters: Floats  # [period, state]
    mates: LitterFunction
    n_fertile_ages: int


class Branches(NamedTuple):
    """Values of newborns around one ancestor, `[point, time, stage]`. Without any marks an array is empty."""

    own: Complexes  # the ancestor's, from those above her, weighted by her share of the population
    older: Complexes
    same_age: Complexes
    younger: Complexes


@inlined
def _litter(
    function: LitterFunction, newborn: StageMatrices, period: int, age: int, stage: int, child: Complexes
) -> complex:
    """L(1 + c) - 1, for the daughters of one state.

    With listed sizes that is c * sum_j P(size > j) (1 + c)^j. With Poisson ones it is a multiple of exp(mean * c) - 1.
    """
    state, value = age * len(child) + stage, 0j
    for edge in range(newborn.start[stage], newborn.start[stage + 1]):
        value += _scaled(child[newborn.target[edge]], newborn.values[period, age, edge])
    coefficients = function.coefficients[period, state]
    if len(function.poisson_mean):
        return _scaled(_expm1(_scaled(value, function.poisson_mean[period, state])), coefficients[0])
    total = 0j
    for size in range(len(coefficients) - 1, 0, -1):
        total = (total + coefficients[size]) * (1 + value)
    return value * (total + coefficients[0])


@inlined
def _expm1(value: complex) -> complex:
    """exp(value) - 1, with all its digits near 0."""
    growth, sine, cosine = np.expm1(value.real), np.sin(value.imag / 2), np.cos(value.imag / 2)
    return complex(growth - 2 * sine * sine * (1 + growth), 2 * sine * cosine * (1 + growth))


@inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inlined
def _ages_at(women: Generation, time: int, n_ages: int, last_class: int) -> tuple[int, int]:
    """The range of age classes that these women are in."""
    return max(min(time - women.last_birth, last_class), 0), min(time - women.first_birth + 1, n_ages)


@kernel
def descend(
    steps: Steps,
    women: Generation,
    factors: Complexes,
    daughters: Complexes,
    seen: Complexes,
    until: int,
    work: Complexes,
    at_birth: Complexes,
    after_event: Complexes,
) -> None:
    """Step one generation back to time `until`, given the value of their newborn `daughters`.

    Fills in `at_birth[point, time, stage]` and, unless it has no times, `after_event[point, time, state]`, which
    is v[l']. Focal counts only if she lives to be seen: `seen[time, state]` is her chance of that after an event.
    """
    n_stages, moves, end = len(steps.after_event), steps.moves, len(steps.period) - 1
    last_class = len(steps.occupied) // n_stages - 1
    value, stay = work[0], work[1]
    for point, factor in enumerate(factors):
        for state in range(len(value)):
            value[state] = women.alive[state] * factor
        for stage in range(n_stages):
            at_birth[point, end, stage] = value[stage]
        for time in range(end - 1, max(until, 0) - 1, -1):
            period = steps.period[time]
            youngest, beyond = _ages_at(women, time, women.n_ages, last_class)
            for age in range(youngest, beyond):
                here, onward = age * n_stages, min(age + 1, last_class) * n_stages
                for stage in range(n_stages):
                    total = 0j
                    for edge in range(moves.start[stage], moves.start[stage + 1]):
                        total += _scaled(value[onward + moves.target[edge]], moves.values[period, age, edge])
                    survival = steps.survival[period, here + stage]
                    stay[stage] = _scaled(total, survival)
                    if time >= women.dead_from:
                        stay[stage] += _scaled(women.dead[here + stage] * factor, 1 - survival)
                for stage in range(n_stages):
                    state, event = here + stage, steps.event[period, here + stage]
                    value[state] = _scaled(stay[stage], 1 - event)
                    if event == 0 or not steps.occupied[state]:
                        continue
                    after = stay[steps.after_event[stage]]
                    if after_event.shape[1]:
                        after_event[point, time, state] = after
                    if daughters.shape[1]:
                        litter = _litter(steps.litter, steps.newborn, period, age, stage, daughters[point, time + 1])
                        after += (after + (seen[time, state] if len(seen) else 1.0)) * litter
                    value[state] += _scaled(after, event)
            if youngest == 0 and beyond > 0:
                for stage in range(n_stages):
                    at_birth[point, time, stage] = value[stage]


@kernel
def ascend(
    steps: Steps,
    ancestry: Ancestry,
    women: Generation,
    branches: Branches,
    futures: Complexes,
    first: int,
    last: int,
    work: Complexes,
    next_in_line: Complexes,
) -> None:
    """Carry one level of ancestors forwards, and add up what their daughters born `first` to `last` inherit.

    `futures[point, time, state]` is an ancestor's value after the event in which the next in line is born.
    """
    n_stages, moves, newborn = len(steps.after_event), steps.moves, steps.newborn
    last_class = len(steps.occupied) // n_stages - 1
    past, stay = work[0], work[1]
    for point in range(len(next_in_line)):
        own, older, same_age = branches.own[point], branches.older[point], branches.same_age[point]
        for state in range(len(past)):
            past[state] = 0
        for time in range(max(women.first_birth if len(own) or len(older) else first - 1, 0), last):
            period, shrink = steps.period[time], 1 / ancestry.growth[time + 1]
            if len(own):
                for stage in range(n_stages):
                    past[stage] += own[time, stage]
            youngest, beyond = _ages_at(women, time, ancestry.n_fertile_ages, last_class)
            for age in range(beyond - 1, youngest - 1, -1):
                here, onward = age * n_stages, min(age + 1, last_class) * n_stages
                for stage in range(n_stages):
                    stay[stage] = _scaled(past[here + stage], 1 - steps.event[period, here + stage])
                for stage in range(n_stages):
                    state, event = here + stage, steps.event[period, here + stage]
                    value, past[state] = past[state], 0
                    if event == 0 or not steps.occupied[state]:
                        continue
                    whole = value + ancestry.structure[time, state]
                    if time + 1 >= first:
                        rest = futures[point, time, state] if futures.shape[1] else 0j
                        if len(same_age):
                            rest += (1 + rest) * _litter(
                                ancestry.mates, newborn, period, age, stage, same_age[time + 1]
                            )
                        passed = _scaled(value + whole * rest, ancestry.daughters[period, state] * shrink)
                        for edge in range(newborn.start[stage], newborn.start[stage + 1]):
                            share = newborn.values[period, age, edge]
                            next_in_line[point, time + 1, newborn.target[edge]] += _scaled(passed, share)
                    if len(older):
                        value += whole * _litter(steps.litter, newborn, period, age, stage, older[time + 1])
                    stay[steps.after_event[stage]] += _scaled(value, event)
                for stage in range(n_stages):
                    surviving = _scaled(stay[stage], steps.survival[period, here + stage] * shrink)
                    for edge in range(moves.start[stage], moves.start[stage + 1]):
                        past[onward + moves.target[edge]] += _scaled(surviving, moves.values[period, age, edge])


def litter_functions(litters: Litters) -> tuple[LitterFunction, LitterFunction]:
    """For the daughters of an event, and for the litter mates of one of them."""
    if isinstance(litters, PoissonLitters):
        mean = litters.mean.reshape(len(litters.mean), -1).copy()
        per_event = divide(1.0, -np.expm1(-mean))[..., None]
        return LitterFunction(per_event, mean), LitterFunction(np.ones_like(per_event), mean)
    not_poisson = np.zeros((0, 0))
    sizes, mates = _tails(litters.probabilities), _tails(litters.mates())
    return LitterFunction(sizes, not_poisson), LitterFunction(mates, not_poisson)


def _tails(probabilities: Floats) -> Floats:
    """`[period, state, j]`: P(more than j), from `[period, age, stage, k]`. At least one j."""
    above = np.cumsum(probabilities[..., :0:-1], axis=-1)[..., ::-1]
    above = above if above.shape[-1] else np.zeros_like(probabilities)
    return np.ascontiguousarray(above.reshape(len(above), -1, above.shape[-1]))
