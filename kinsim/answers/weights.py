"""Weights by age, such as a prevalence, as one value for each age class."""

import os
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from kinsim.arrays import Floats
from kinsim.checks import numbers
from kinsim.errors import InputError
from kinsim.rates import States
from kinsim.vocabulary.ages import parse_age


def are_by_kin(weights: Any) -> bool:
    """Whether these are a mapping from names of kin, and not from ages."""
    if not isinstance(weights, Mapping) or not weights:
        return False
    return all(isinstance(key, str) and parse_age(key) is None for key in weights)


def by_age_class(states: States, values: Any, name: str, may_be_one: bool = False) -> Floats:
    """One value for each age class, from a list of them, or a mapping or two-column frame by age or group.

    Ages that are not named get 0. A class of several years gets the mean of its years. If it
    `may_be_one`, a single number serves every age.
    """
    if isinstance(values, str | os.PathLike):
        raise InputError(f"{name} cannot be a file. Read it into a frame with two columns, the age and the value.")
    if hasattr(values, "columns") and len(values.columns) == 2:
        values = dict(zip(*(values[column] for column in values.columns), strict=True))
    if isinstance(values, Mapping):
        by_year = np.zeros(states.n_ages * states.step)
        for first, last, value in _groups(values, name, states.step):
            by_year[first : None if last is None else last + 1] = numbers(value, name)
        values = by_year.reshape(states.n_ages, states.step).mean(axis=1)
    array = numbers(values, name)
    if may_be_one and array.ndim == 0:
        array = np.full(states.n_ages, array)
    if array.shape != (states.n_ages,) or not np.isfinite(array).all():
        raise InputError(
            f"{name} needs a finite number for each of the {states.n_ages} age classes, "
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
