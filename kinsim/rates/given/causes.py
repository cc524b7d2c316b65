"""Causes of death. Only their shares of the deaths at each age matter."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kinsim import limits
from kinsim.arrays import Flags, Floats, divide, frozen
from kinsim.checks import ROUNDING, numbers
from kinsim.errors import InputError, listing
from kinsim.rates.basics.states import cause_index
from kinsim.rates.given.axes import Axes

ByCause = Mapping[str, ArrayLike]


class Causes(NamedTuple):
    names: tuple[str, ...]
    shares: Floats  # [period, age, sex, cause]

    @classmethod
    def checked(cls, axes: Axes, by_sex: Sequence[ByCause], survival_by_sex: Sequence[Floats]) -> "Causes":
        if not all(isinstance(given, Mapping) and 0 < len(given) <= limits.CAUSES + 1 for given in by_sex):
            raise InputError(f"causes must map from 1 to {limits.CAUSES} names to their values by age.")
        names = tuple(dict.fromkeys(name for given in by_sex for name in given))
        shares = [
            _shares(axes, names, given, survival) for given, survival in zip(by_sex, survival_by_sex, strict=True)
        ]
        return cls(tuple(map(str, names)), frozen(np.stack(shares, axis=2)))

    def of_sex(self, sex: int) -> dict[str, Floats]:
        """As an argument of `Rates`."""
        return {name: self.shares[:, :, sex, place] for place, name in enumerate(self.names)}

    def scaled(self, factors: Mapping[str, float], where: Flags) -> tuple["Causes", Floats]:
        """With those parts of the hazard multiplied `where[period, age]`. Also the factor on the whole hazard."""
        by_cause = np.ones(len(self.names))
        for name, factor in factors.items():
            if not 0 <= factor < np.inf:
                raise InputError(f"The scale of the cause {name} is {factor:g}. It must be 0 or more.")
            by_cause[cause_index(self.names, name)] = factor
        if not by_cause.any():
            raise InputError("Every cause is removed, so nobody would die. Leave some.")
        by_cause = np.where(where[..., None, None], by_cause, 1.0)
        on_hazard = np.where(where[..., None], (self.shares * by_cause).sum(axis=-1), 1.0)
        # At the age that closes the table everyone still dies, of whatever causes are left.
        parts = np.where(on_hazard[..., None] > 0, self.shares * by_cause, by_cause)
        return self._replace(shares=parts / parts.sum(axis=-1, keepdims=True)), on_hazard


def _shares(axes: Axes, names: Sequence[str], given: ByCause, survival: Floats) -> Floats:
    """`[period, age, cause]`. Where nobody dies and nothing is given, they are equal."""
    shape, by_cause = axes.shape[:2], []
    for name in names:
        values = numbers(given.get(name, np.zeros(shape)), f"The cause {name}")
        if values.shape not in (shape, shape[1:]):
            raise InputError(
                f"The cause {name} has shape {values.shape}. Give a value for each of the {shape[1]} ages."
            )
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            age = np.argwhere(wrong)[0][-1] * axes.step
            raise InputError(f"The cause {name} is {values[wrong][0]:g} at age {age}. It must be 0 or more.")
        by_cause.append(np.broadcast_to(values, shape))
    values = np.stack(by_cause, axis=-1)
    totals = values.sum(axis=-1, keepdims=True)
    if (unexplained := (totals == 0) & (survival < 1)).any():
        raise InputError(
            f"There are deaths at {axes.place(unexplained)[1]}, but none of the causes has any: {listing(names)}. "
            "Add that age, or write the last one as an open group, such as 85+."
        )
    return np.where(np.abs(totals - 1) < ROUNDING, values, divide(values, totals, otherwise=1 / len(names)))
