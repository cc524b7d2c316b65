"""The generating function L of the number of children in a litter, for the compiled recursions."""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

import numpy as np

from analytic.lanes import Lanes, load, same
from kinsim.arrays import Complexes, Floats, divide, widened
from kinsim.compiled import inlined, unsigned
from kinsim.rates import StageMatrices
from kinsim.rates.basics.litters import Litters, LittersBySex, PoissonLitters

_SERIES = tuple(1 / factorial(power) for power in range(10, 0, -1))  # of exp(z) - 1
_SERIES_REACH = 0.125  # up to which the next term is lost in rounding


class LitterFunction(NamedTuple):
    """In one of two forms: see `litter_value`."""

    coefficients: Floats  # [period, age, stage, j]
    poisson_mean: Floats  # [period, age, stage]; 0 for litters whose sizes are listed


def litter_functions(litters: Litters) -> tuple[LitterFunction, LitterFunction]:
    """For the children of an event, and for the litter mates of one of them."""
    if isinstance(litters, LittersBySex):
        of_events, of_mates = zip(*map(litter_functions, litters.parts), strict=True)
        return _side_by_side(of_events), _side_by_side(of_mates)
    if isinstance(litters, PoissonLitters):
        mean = litters.mean.copy()
        per_event = divide(litters.any_followed, -np.expm1(-mean))[..., None]
        return LitterFunction(per_event, mean), LitterFunction(np.ones_like(per_event), mean)
    not_poisson = np.zeros(litters.probabilities.shape[:-1])
    sizes, mates = tails(litters.probabilities), tails(litters.mates())
    return LitterFunction(sizes, not_poisson), LitterFunction(mates, not_poisson)


def _side_by_side(functions: Sequence[LitterFunction]) -> LitterFunction:
    width = max(function.coefficients.shape[-1] for function in functions)
    coefficients = np.concatenate([widened(function.coefficients, width) for function in functions], axis=2)
    return LitterFunction(coefficients, np.concatenate([function.poisson_mean for function in functions], axis=2))


def tails(probabilities: Floats) -> Floats:
    """P(more than j), for at least one j."""
    above = np.cumsum(probabilities[..., :0:-1], axis=-1)[..., ::-1]
    return np.ascontiguousarray(above if above.shape[-1] else np.zeros_like(probabilities))


@inlined
def litter_value(
    function: LitterFunction, newborn: StageMatrices, period: int, age: int, stage: int, child_values: Complexes
) -> Lanes:
    """L(1 + c) - 1, where c is the value of a child of this state, averaged over its stage at birth.

    With listed sizes that is c * sum_j P(size > j) (1 + c)^j. With Poisson ones it is a multiple of exp(mean * c) - 1.
    """
    child = same(0)
    for edge in edges_from(newborn, stage):
        child = child + load(child_values[unsigned(newborn.target[edge])]) * newborn.values[period, age, edge]
    coefficients, poisson_mean = function.coefficients[period, age, stage], function.poisson_mean[period, age, stage]
    if poisson_mean > 0:
        return _expm1(child * poisson_mean, 2 * poisson_mean) * coefficients[0]
    if len(coefficients) == 1:
        return child * coefficients[0]
    total = same(0)
    for size in range(len(coefficients) - 1, 0, -1):
        total = (total + same(coefficients[size])) * (same(1) + child)
    return child * (total + same(coefficients[0]))


@inlined
def edges_from(matrices: StageMatrices, stage: int) -> range:
    return range(unsigned(matrices.start[stage]), unsigned(matrices.start[stage + 1]))


@inlined
def _expm1(value: Lanes, largest: float) -> Lanes:
    """exp(z) - 1, with all its digits near 0, for z no larger than `largest`.

    z is halved until a short series serves. Each halving is then undone by exp(2 z) - 1 = e (e + 2).
    """
    n_halvings = 0
    while largest > _SERIES_REACH:
        value, largest, n_halvings = value * 0.5, largest / 2, n_halvings + 1
    result = same(0)
    for coefficient in _SERIES:
        result = (result + same(coefficient)) * value
    for _ in range(n_halvings):
        result = result * (result + same(2))
    return result
