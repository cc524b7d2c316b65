"""Ages and age groups as people write them, and values given by age."""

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
    """Whole years of age from `first` to `last`, inclusive. `last` is None for an open group."""

    first: int
    last: int | None


def parse_age(label: object) -> AgeGroup | None:
    """Read `25`, `Y25`, `15-19`, `110+`, `Y_GE50`, `12-` or `<1`. An "and under" group counts as its last age."""
    text = re.sub(r"\s|years?|yrs?|^age[ds]?", "", re.sub("[\u2010-\u2015\u2212]", "-", str(label).lower()))
    if match := _ONE.fullmatch(text) or _AND_UNDER.fullmatch(text):
        age = int(match[match.lastindex or 1])
        return AgeGroup(age, age)
    if (match := _RANGE.fullmatch(text)) and int(match[1]) <= int(match[2]):
        return AgeGroup(int(match[1]), int(match[2]))
    if match := _AND_OVER.fullmatch(text):
        return AgeGroup(int(match[match.lastindex or 1]), None)
    if (match := _BELOW.fullmatch(text)) and int(match[1]) > 0:
        return AgeGroup(0 if int(match[1]) <= 5 else int(match[1]) - 1, int(match[1]) - 1)
    return None


def by_age_class(rates: Rates, values: Any, name: str) -> Floats:
    """One value for each age class, from a list of them, or a mapping or two-column frame by age or group.

    Ages that are not named get 0. A class of several years gets the mean of its years.
    """
    if hasattr(values, "columns") and len(values.columns) == 2:
        values = dict(zip(*(values[column] for column in values.columns), strict=True))
    if isinstance(values, Mapping):
        by_year = np.zeros(rates.n_ages * rates.step)
        for group, value in _groups(values, name, rates.step):
            by_year[group.first : None if group.last is None else group.last + 1] = numbers(value, name)
        values = by_year.reshape(rates.n_ages, rates.step).mean(axis=1)
    array = numbers(values, name)
    if array.shape != (rates.n_ages,) or not np.isfinite(array).all():
        raise InputError(
            f"{name} needs a finite number for each of the {rates.n_ages} age classes, "
            "or a mapping such as {'65-69': 0.02, '70+': 0.1}."
        )
    return array


def _groups(values: Mapping[Any, Any], name: str, step: int) -> list[tuple[AgeGroup, Any]]:
    groups = []
    for label, value in values.items():
        if (group := parse_age(label)) is None:
            raise InputError(f"{name}: {label!r} is not an age. Write ages as 65, 65-69 or 90+.")
        groups.append((group, value))
    groups.sort(key=lambda item: item[0].first)
    if all(group.first == group.last and group.first % step == 0 for group, _ in groups):
        groups = [(AgeGroup(group.first, group.first + step - 1), value) for group, value in groups]
    for (earlier, _), (later, _) in pairwise(groups):
        if earlier.last is None or earlier.last + 1 != later.first:
            raise InputError(
                f"{name}: the ages from {earlier.first} and from {later.first} overlap or leave a gap. "
                "Write groups in full, as 65-69."
            )
    return groups
