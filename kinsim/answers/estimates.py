"""Formulas in the means of a few numbers, with their standard errors by the delta method."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from kinsim.arrays import Floats, divide

Formula = Callable[..., np.ndarray]  # takes the mean of each number, by slot, as one argument each
_TINY = 1e-100  # the step of a complex-step derivative
_MOST_UNSEEN = 0.01  # of the weight of a sum


class Sum(NamedTuple):
    """Weighted sums over slots: `value[sum]` and, if simulated, what each group adds to its error, `[sum, group]`."""

    value: Floats
    group_errors: Floats | None

    @classmethod
    def total(cls, sums: Sequence["Sum"]) -> "Sum":
        errors = [each.group_errors for each in sums if each.group_errors is not None]
        return cls(np.sum([each.value for each in sums], axis=0), np.sum(errors, axis=0) if errors else None)


class Estimate(NamedTuple):
    """`mean[number, slot]` and, if simulated, its sampling `covariance[number, number, slot]`.

    The same families are seen in many slots, so errors in different slots are correlated. `group_errors`, which is
    `[number, slot, group]`, splits each error among independent groups of families.
    """

    mean: Floats
    covariance: Floats | None = None
    group_errors: Floats | None = None

    @classmethod
    def of_sums(cls, sums: Sequence[Sum]) -> "Estimate":
        """With each as one of its numbers."""
        values = np.array([each.value for each in sums])
        if sums[0].group_errors is None:
            return cls(values)
        errors = np.array([each.group_errors for each in sums])
        return cls(values, np.einsum("isg,jsg->ijs", errors, errors), errors)

    def summed(self, number: int, weights: Floats) -> Sum:
        """One number, with `weights[sum, slot]`.

        A simulation may see no Focal at the very oldest ages. Such slots take the average of the others, if they have
        little weight, and otherwise the sum is unknown.
        """
        is_known = ~np.isnan(self.mean[number])
        share_known = divide(weights @ is_known, weights.sum(axis=1), otherwise=1.0)
        weights = weights * np.where(share_known >= 1 - _MOST_UNSEEN, divide(1.0, share_known), np.nan)[:, None]
        errors = None if self.group_errors is None else weights @ self.group_errors[number]
        return Sum(weights @ np.nan_to_num(self.mean[number]), errors)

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
                    error_name = "se" if name in ("mean", "probability", "years") else f"{name}_se"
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
