"""Telling from its digits how a column of numbers was rounded."""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats

# Coarser numbers may as well be exact values, such as 0.5, and would excuse too much.
_DECIMALS, _SIGNIFICANT_DIGITS = range(2, 13), range(3, 13)


class Rounding(NamedTuple):
    errors: Floats  # the most by which rounding can have moved each number
    wording: str  # empty where the numbers are not rounded


def rounding_of(values: Floats) -> Rounding:
    """The fewest decimals, or else significant digits, that hold every value. Missing values are NaN."""
    values = np.nan_to_num(values)
    exponents = np.floor(np.log10(np.abs(values), out=np.full(len(values), -100.0), where=values != 0)).clip(min=-100)
    found = [Rounding(np.zeros(len(values)), "")]
    if not _are_multiples(values, 0.1):
        for decimals in _DECIMALS:
            found += _rounding_to(values, np.full(len(values), 10.0**-decimals), f"{decimals} decimals")
        for digits in _SIGNIFICANT_DIGITS:
            found += _rounding_to(values, 10.0 ** (exponents + 1 - digits), f"{digits} significant digits")
    errors = np.max([rounding.errors for rounding in found], axis=0)
    return Rounding(errors, max(found, key=lambda rounding: rounding.errors.sum()).wording)


def _rounding_to(values: Floats, units: Floats, wording: str) -> list[Rounding]:
    return [Rounding(units / 2, wording)] if _are_multiples(values, units) else []


def _are_multiples(values: Floats, units: Floats | float) -> bool:
    multiples = values / units
    return bool((np.abs(multiples - multiples.round()) <= 1e-15 * np.abs(multiples)).all())
