"""How people of one age and stage differ in their fertility, and the stages that remember it.

A person's hazard of a birth in a step is

    level[period, age, stage] * pattern[age, parity] * own factor * (0 if the last birth was too recent)

The last three depend on the person's *traits*: a parity, a lifelong factor, and a wait.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kinsim import limits
from kinsim.arrays import Floats, Integers, frozen
from kinsim.checks import numbers
from kinsim.errors import InputError
from kinsim.rates.axes import Axes

# The hazard of another birth at parity 0, 1, ... 5+, relative to a childless woman of the same age.
STYLISED_PATTERN = np.array([1.0, 1.5, 0.5, 0.4, 0.45, 0.5])
_N_FACTORS = 3
_LARGEST_SPREAD = 10


class Differences(NamedTuple):
    """The checked arguments of `Rates` of these names. The pattern is `[period, age, parity]`."""

    parity_pattern: Floats | None
    fertility_spread: float
    heritability: float
    birth_interval: float

    @classmethod
    def checked(
        cls, axes: Axes, pattern: ArrayLike | str | None, spread: float, heritability: float, interval: float
    ) -> "Differences":
        if not 0 <= spread <= _LARGEST_SPREAD:
            raise InputError(
                f"The fertility spread is {spread:g}. Give a coefficient of variation from 0 to {_LARGEST_SPREAD}, "
                "such as 0.3."
            )
        if not 0 <= heritability <= 1:
            raise InputError(f"The heritability is {heritability:g}. Give a probability, from 0 to 1.")
        if not 0 <= interval < np.inf:
            raise InputError(f"The birth interval is {interval:g}. Give a number of years, 0 or more.")
        limits.require_at_most(
            interval / axes.step, limits.INTERVAL_STEPS, "Steps in the birth interval", "Is it in years?"
        )
        pattern = None if pattern is None else _checked_pattern(axes, pattern)
        return cls(pattern, float(spread), float(heritability), float(interval))


def _checked_pattern(axes: Axes, pattern: ArrayLike | str) -> Floats:
    if isinstance(pattern, str) and pattern != "stylised":
        raise InputError(f"The parity pattern {pattern!r} is not `stylised`. To use a file, give it to read_rates.")
    ratios = STYLISED_PATTERN if isinstance(pattern, str) else numbers(pattern, "parity_pattern")
    shape = (*axes.shape[:2], *ratios.shape[-1:])
    if ratios.shape not in (shape, shape[1:], shape[2:]) or ratios.ndim == 0 or shape[-1] < 2:
        raise InputError(
            f"parity_pattern has shape {ratios.shape}. Give a ratio for each of two parities or more, "
            "with leading axes (year, age), (age) or none."
        )
    if not (np.isfinite(ratios) & (ratios > 0)).all():
        raise InputError("Every ratio of parity_pattern must be a finite number above 0.")
    return frozen(np.broadcast_to(ratios, shape))


class Traits:
    """Every combination of a parity, an own factor and a wait, in that order. Arrays have one entry for each.

    A birth leads to a passing stage with the longest wait. The move of each step, its own included, counts it down.
    """

    def __init__(self, differences: Differences, step: int, tracks_parity: bool) -> None:
        pattern = differences.parity_pattern
        self.n_parities = pattern.shape[-1] if pattern is not None and tracks_parity else 1
        self._factors, self._shares = _gauss_points(differences.fertility_spread)
        self._heritability = differences.heritability
        self.n_blocked_steps = max(int(np.ceil(differences.birth_interval / step - 1e-9)) - 1, 0)
        self._shape = (self.n_parities, len(self._factors), self.n_blocked_steps + 2 if self.n_blocked_steps else 1)
        self.parity, self._factor_class, self._wait = np.indices(self._shape).reshape(3, -1)
        self.size = len(self.parity)

    @property
    def may_bear(self) -> Floats:
        return 1.0 * (self._wait == 0)

    @property
    def own_factor(self) -> Floats:
        return self._factors[self._factor_class]

    @property
    def after_event(self) -> Integers:
        return self._place(np.minimum(self.parity + 1, self.n_parities - 1), self._shape[-1] - 1)

    @property
    def countdown(self) -> Floats:
        """`[to, from]`."""
        return np.eye(self.size)[:, self._place(self.parity, np.maximum(self._wait - 1, 0))]

    @property
    def fresh(self) -> Floats:
        """The shares of newborns who inherit nothing."""
        return self._shares[self._factor_class] * (self.parity == 0) * self.may_bear

    @property
    def inheritance(self) -> Floats:
        """`[child, mother]`, for the mothers who may bear."""
        mothers_own = np.eye(self.size)[:, self._place(0, 0)]
        return (self._heritability * mothers_own + (1 - self._heritability) * self.fresh[:, None]) * self.may_bear

    def _place(self, parity: Integers | int, wait: Integers | int) -> Integers:
        """The traits with the same factor."""
        return (parity * self._shape[1] + self._factor_class) * self._shape[2] + wait


def _gauss_points(spread: float) -> tuple[Floats, Floats]:
    """Factors and their shares, with the first five moments of a gamma distribution of mean 1 and this CV.

    They are the eigenvalues of the Laguerre polynomials' Jacobi matrix (Golub and Welsch 1969).
    """
    if spread == 0:
        return np.ones(1), np.ones(1)
    variance, degrees = spread**2, np.arange(_N_FACTORS)
    beside = np.sqrt(degrees[1:] * variance * (1 + (degrees[1:] - 1) * variance))
    deviations, vectors = np.linalg.eigh(np.diag(2 * degrees * variance) + np.diag(beside, 1) + np.diag(beside, -1))
    return 1 + deviations, vectors[0] ** 2
