"""Ages and age groups as people write them, and values given by age."""

import os
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kinsim.arrays import Floats
from kinsim.errors import InputError
from kinsim.rates import Rates
from kinsim.rates.checks import numbers

_NUMBER = r"(\d{1,5})(?:[.,]0*)?"
_ONE = re.compile(rf"y?{_NUMBER}")
_RANGE = re.compile(rf"y?{_NUMBER}(?:-|to|_|\.\.)y?{_NUMBER}")
_AND_OVER = re.compile(rf"(?:y_?ge|>=|≥){_NUMBER}|y?{_NUMBER}(?:\+|plus|(?:and|or|&)(?:over|older|above|more))")
_AND_UNDER = re.compile(rf"(?:y_?le|<=|≤){_NUMBER}|{_NUMBER}(?:-|(?:and|or)(?:under|younger|less))")
_BELOW = re.compile(rf"(?:y_?lt|<|under|lessthan){_NUMBER}")


class AgeGroup(NamedTuple):
    """Whole years of age from `first` to `last`, inclusive. An open end is None."""

    first: int | None
    last: int | None


def parse_age(label: object) -> AgeGroup | None:
    """Read `25`, `Y25`, `15-19`, `110+`, `Y_GE50`, `12-` or `<1`."""
    text = re.sub(r"\s|years?|yrs?|^age[ds]?", "", re.sub("[\u2010-\u2015\u2212]", "-", str(label).lower()))
    if match := _ONE.fullmatch(text):
        return AgeGroup(int(match[1]), int(match[1]))
    if match := _AND_UNDER.fullmatch(text):
        return AgeGroup(None, int(match[match.lastindex or 1]))
    if (match := _RANGE.fullmatch(text)) and int(match[1]) <= int(match[2]):
        return AgeGroup(int(match[1]), int(match[2]))
    if match := _AND_OVER.fullmatch(text):
        return AgeGroup(int(match[match.lastindex or 1]), None)
    if (match := _BELOW.fullmatch(text)) and int(match[1]) > 0:
        return AgeGroup(None, int(match[1]) - 1)
    return None


def by_age_class(rates: Rates, values: Any, name: str) -> Floats:
    """One value for each age class, from a list of them, or a mapping or two-column frame by age or group.

    Ages that are not named get 0. A class of several years gets the mean of its years.
    """
    if isinstance(values, str | os.PathLike):
        raise InputError(f"{name} cannot be a file. Read it into a frame with two columns, the age and the value.")
    if hasattr(values, "columns") and len(values.columns) == 2:
        values = dict(zip(*(values[column] for column in values.columns), strict=True))
    if isinstance(values, Mapping):
        by_year = np.zeros(rates.n_ages * rates.step)
        for first, last, value in _groups(values, name, rates.step):
            by_year[first : None if last is None else last + 1] = numbers(value, name)
        values = by_year.reshape(rates.n_ages, rates.step).mean(axis=1)
    array = numbers(values, name)
    if array.shape != (rates.n_ages,) or not np.isfinite(array).all():
        raise InputError(
            f"{name} needs a finite number for each of the {rates.n_ages} age classes, "
            "or a mapping such as {'65-69': 0.02, '70+': 0.1}."
        )
    return array


def _groups(values: Mapping[Any, Any], name: str, step: int) -> list[tuple[int, int | None, Any]]:
    groups = []
    for label, value in values.items():
        if (group := parse_age(label)) is None:
            raise InputError(f"{name}: {label!r} is not an age. Write ages as 65, 65-69 or 90+.")
        groups.append((group.first or 0, group.last, value))
    groups.sort(key=lambda group: group[0])
    if all(first == last and first % step == 0 for first, last, _ in groups):
        groups = [(first, first + step - 1, value) for first, _, value in groups]
    for (earlier, last, _), (later, _, _) in pairwise(groups):
        if last is None or last + 1 != later:
            raise InputError(
                f"{name}: the ages from {earlier} and from {later} overlap or leave a gap. "
                "Write groups in full, as 65-69."
            )
    return groups
