"""Formulas in the means of a few numbers, with their standard errors by the delta method."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from kinsim.arrays import Floats

Formula = Callable[..., np.ndarray]  # takes the mean of each number, by slot, as one argument each
_TINY = 1e-100  # the step of a complex-step derivative


class Estimate(NamedTuple):
    """`mean[number, slot]` and, if simulated, its sampling `covariance[number, number, slot]`."""

    mean: Floats
    covariance: Floats | None = None

    def of(self, numbers: list[int]) -> "Estimate":
        """The estimate of some of the numbers."""
        covariance = None if self.covariance is None else self.covariance[np.ix_(numbers, numbers)]
        return Estimate(self.mean[numbers], covariance)

    def columns(self, formulas: Mapping[str, Formula]) -> dict[str, Floats]:
        """Each formula's value and, if simulated, its standard error. The error of `mean` is called `se`."""
        columns = {}
        with np.errstate(all="ignore"):
            for name, formula in formulas.items():
                value = formula(*self.mean)
                columns[name] = np.where(np.isfinite(value), value, np.nan)
                if self.covariance is not None:
                    error_name = "se" if name in ("mean", "probability") else f"{name}_se"
                    columns[error_name] = np.where(np.isfinite(value), self._error(formula, self.covariance), np.nan)
        return columns

    def _error(self, formula: Formula, covariance: Floats) -> Floats:
        """sqrt(g' C g), where g is the formula's gradient."""
        nudges = 1j * _TINY * np.eye(len(self.mean))[:, :, None]
        gradient = np.array([formula(*(self.mean + nudge)).imag / _TINY for nudge in nudges])
        return np.sqrt(np.einsum("is,ijs,js->s", gradient, covariance, gradient).clip(min=0))


def standard_deviation(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    """Rounding below zero counts as zero."""
    variance = mean_square - mean**2
    return np.sqrt(np.where(variance.real > 1e-11, variance, 0 * variance))


def widening(n_populations: int | None) -> float:
    """The factor on a standard error from a few populations, by which 1.96 of them still make a 95% interval."""
    return 1.0 if n_populations is None else float(special.stdtrit(n_populations - 1, 0.975) / special.ndtri(0.975))
