"""Checking the numbers that a user passes, with errors that name the argument."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kinsim.arrays import Floats, frozen
from kinsim.errors import InputError

ROUNDING = 1e-12  # what arithmetic alone can do to a sum of probabilities


def whole_number(value: Any, what: str, least: int | None = None) -> int:
    """A whole number, not below `least`."""
    is_whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
    if not is_whole or (least is not None and value < least):
        bound = "" if least is None else f" of at least {least}"
        raise InputError(f"{what} must be a whole number{bound}, not {value!r}.")
    return int(value)


def as_list(values: Any) -> list[Any]:
    """From one value, several, or None."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def numbers(values: Any, name: str) -> Floats:
    """An array of floats."""
    try:
        return np.asarray(values.toarray() if hasattr(values, "toarray") else values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers.") from None


def shares(values: ArrayLike, name: str) -> Floats:
    """Weights scaled to sum to 1. Those that do so already keep every digit."""
    array = numbers(values, name)
    if array.ndim != 1 or not np.isfinite(array).all() or (array < 0).any() or not array.any():
        raise InputError(f"{name} must be a list of numbers of 0 or more, not all 0.")
    return frozen(array if abs(array.sum() - 1) < ROUNDING else array / array.sum())
