"""The generating function L of the number of children in a litter, for the compiled recursions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Complexes, Floats, divide, widened
from kinsim.compiled import inlined
from kinsim.rates import StageMatrices
from kinsim.rates.litters import Litters, LittersBySex, PoissonLitters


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
    sizes, mates = _tails(litters.probabilities), _tails(litters.mates())
    return LitterFunction(sizes, not_poisson), LitterFunction(mates, not_poisson)


def _side_by_side(functions: Sequence[LitterFunction]) -> LitterFunction:
    width = max(function.coefficients.shape[-1] for function in functions)
    coefficients = np.concatenate([widened(function.coefficients, width) for function in functions], axis=2)
    return LitterFunction(coefficients, np.concatenate([function.poisson_mean for function in functions], axis=2))


def _tails(probabilities: Floats) -> Floats:
    """P(more than j), for at least one j."""
    above = np.cumsum(probabilities[..., :0:-1], axis=-1)[..., ::-1]
    return np.ascontiguousarray(above if above.shape[-1] else np.zeros_like(probabilities))


@inlined
def litter_value(
    function: LitterFunction, newborn: StageMatrices, period: int, age: int, stage: int, child_values: Complexes
) -> complex:
    """L(1 + c) - 1, where c is the value of a child of this state, averaged over its stage at birth.

    With listed sizes that is c * sum_j P(size > j) (1 + c)^j. With Poisson ones it is a multiple of exp(mean * c) - 1.
    """
    child = 0j
    for edge in range(newborn.start[stage], newborn.start[stage + 1]):
        child += scaled(child_values[newborn.target[edge]], newborn.values[period, age, edge])
    coefficients, poisson_mean = function.coefficients[period, age, stage], function.poisson_mean[period, age, stage]
    if poisson_mean > 0:
        return scaled(_expm1(scaled(child, poisson_mean)), coefficients[0])
    total = 0j
    for size in range(len(coefficients) - 1, 0, -1):
        total = (total + coefficients[size]) * (1 + child)
    return child * (total + coefficients[0])


@inlined
def scaled(value: complex, factor: float) -> complex:
    """value * factor, without first making the factor complex."""
    return complex(value.real * factor, value.imag * factor)


@inlined
def _expm1(value: complex) -> complex:
    """exp(value) - 1, with all its digits near 0."""
    growth, sine, cosine = np.expm1(value.real), np.sin(value.imag / 2), np.cos(value.imag / 2)
    return complex(growth - 2 * sine * sine * (1 + growth), 2 * sine * cosine * (1 + growth))
