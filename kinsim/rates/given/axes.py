"""The axes of a set of rates, and arrays checked against them, with errors that name the age, stage and year."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from kinsim import limits
from kinsim.arrays import Flags, Floats, Integers, frozen
from kinsim.checks import ROUNDING, numbers, shares, whole_number
from kinsim.errors import InputError, listing
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.basics.states import Stage, stage_index
from kinsim.rates.given.birth_laws import BirthLaw

SUM_TOLERANCE = 1e-6  # how far probabilities that were rounded for a file may be from summing to 1


class Axes(NamedTuple):
    """The labelled axes (period, age, stage) of a set of rates."""

    shape: tuple[int, int, int]
    stages: tuple[Stage, ...] | None
    years: tuple[int, ...] | None
    step: int

    @classmethod
    def of(
        cls,
        survival: ArrayLike,
        stages: Sequence[Stage] | None,
        years: Sequence[int] | None,
        step: int,
        by_parity: bool,
    ) -> Self:
        """The axes that the shape of `survival` and the labels imply."""
        shape = numbers(survival, "survival").shape
        calendar = None if years is None else tuple(whole_number(year, "A year") for year in years)
        inner = shape[calendar is not None :]
        if len(inner) not in (1, 2) or 0 in shape or (calendar is not None and len(calendar) != shape[0]):
            raise InputError(
                f"survival has shape {shape}. Its axes must be (age) or (age, stage), "
                "after a first axis with one entry for each of `years` if those are given."
            )
        if calendar and (np.diff(calendar) != step).any():
            raise InputError(f"The years must rise in steps of {step}, like the ages: {listing(calendar)}.")
        if stages is None and len(inner) == 2:
            stages = range(inner[1]) if by_parity else range(1, inner[1] + 1)
        if stages is None and by_parity:
            raise InputError("Rates by parity need survival with the axes (age, parity).")
        labels = None if stages is None else _labels(stages)
        size = (len(calendar or [0]), inner[0], len(labels or [0]))
        require_size(*size)
        return cls(size, labels, calendar, step)

    def lasting(self, n_periods: int) -> Self:
        """The same axes, for this many periods from the first."""
        years = None if self.years is None else tuple(self.years[0] + self.step * k for k in range(n_periods))
        return self._replace(shape=(n_periods, *self.shape[1:]), years=years)

    def place(self, wrong: Flags) -> tuple[tuple[int, ...], str]:
        """The first flagged cell, and its name."""
        period, age, stage = index = tuple(int(i) for i in np.argwhere(wrong)[0])
        name = f"age {age * self.step}" + (f", stage {self.stages[stage]}" if self.stages else "")
        return index, name + self.when(period)

    def when(self, period: int) -> str:
        """The words that name a period's year, if there are years."""
        return f" in {self.years[0] + period * self.step}" if self.years else ""

    def rate(self, values: ArrayLike, name: str, most: float) -> Floats:
        """An array `[period, age, stage]` of finite rates from 0 to `most`."""
        array = numbers(values, name)
        wanted = self.shape[self.years is None : 3 if self.stages else 2]
        if array.shape != wanted:
            raise InputError(f"{name} has shape {array.shape}, where the other arguments imply {wanted}.")
        array = array.reshape(self.shape)
        wrong = ~(np.isfinite(array) & (array >= 0) & (array <= most))
        if wrong.any():
            index, place = self.place(wrong)
            valid = "a probability, from 0 to 1" if most == 1 else "a finite number, 0 or more"
            raise InputError(f"{name} is {array[index]:g} at {place}. It must be {valid}.")
        return frozen(array + 0.0)

    def event(self, event: Floats, law: BirthLaw) -> Floats:
        """The probability of a birth event, which a law must be able to hold."""
        if (event > 1 + ROUNDING).any():
            index, place = self.place(event > 1 + ROUNDING)
            remedy = "Lower the fertility." if law.advances_parity else "Use --births poisson."
            raise InputError(f"The {law.name} law needs a birth probability of {event[index]:g} at {place}. {remedy}")
        return event.clip(max=1)

    def share(self, female_share: ArrayLike) -> Floats:
        """The female share of each period."""
        share = numbers(female_share, "female_share").ravel()
        if len(share) not in (1, self.shape[0]):
            raise InputError(f"female_share must be one number, or {self.shape[0]}: one for each period.")
        if not (valid := (share > 0) & (share <= 1)).all():
            raise InputError(f"female_share is {share[~valid][0]:g}. It must be above 0 and at most 1.")
        return frozen(np.broadcast_to(share, self.shape[:1]))

    def matrices(
        self, values: ArrayLike | StageMatrices | None, name: str, default_targets: Integers, may_lose: bool
    ) -> StageMatrices:
        """Stage matrices whose columns sum to 1 or, if they `may_lose` people, to less."""
        n_periods, n_ages, _ = self.shape
        matrices = StageMatrices.sending(default_targets) if values is None else self._sparse(values, name)
        size = n_periods * n_ages * len(matrices.source) * 48
        limits.require_memory(size, f"The {name}", "Use fewer periods or stages.")
        matrices = matrices.spread(n_periods, n_ages)
        if values is None:
            return matrices
        is_no_probability = ~(matrices.values >= 0)
        if (has_such := matrices.total(1.0 * is_no_probability, matrices.source) > 0).any():
            raise InputError(f"{name} from {self.place(has_such)[1]} are not all probabilities, from 0 to 1.")
        sums = matrices.column_sums()
        wrong = (sums > 1 + SUM_TOLERANCE) | ((not may_lose) & (sums < 1 - SUM_TOLERANCE))
        if wrong.any():
            index, place = self.place(wrong)
            fault = f"{name} from {place} sum to {sums[index]:.7g}"
            if may_lose and matrices.total(matrices.values, matrices.target).max() > 1 + SUM_TOLERANCE:
                raise InputError(f"{fault}, so survival is above 1. Correct that column.")
            if may_lose:  # transposed, they would fit
                raise InputError(f"{fault}, so survival is above 1. Correct that column, or are they not [to, from]?")
            raise InputError(f"{fault}, not 1. Are they [to, from]?")
        rounded = (np.abs(sums - 1) > ROUNDING) & ((not may_lose) | (sums > 1))
        return matrices.with_values(matrices.values / np.where(rounded, sums, 1.0)[:, :, matrices.source])

    def _sparse(self, values: ArrayLike | StageMatrices, name: str) -> StageMatrices:
        if isinstance(values, StageMatrices):
            return values
        dense, full = numbers(values, name), (*self.shape, self.shape[-1])
        if dense.shape not in (full, full[1:], full[2:]):
            raise InputError(f"{name} has shape {dense.shape}. It must be {full[2:]}, {full[1:]} or {full}.")
        return StageMatrices.from_dense(dense)

    def by_stage(self, weights: ArrayLike | Mapping[Stage, float] | None, name: str) -> Floats | None:
        """Shares of the stages, from a list or a mapping."""
        if isinstance(weights, Mapping):
            by_index = {stage_index(self.stages, label): weight for label, weight in weights.items()}
            weights = [by_index.get(stage, 0.0) for stage in range(self.shape[2])]
        return self._shares(weights, name, self.shape[2], "stage")

    def by_age(self, weights: ArrayLike | None, name: str) -> Floats | None:
        """Shares of the age classes."""
        return self._shares(weights, name, self.shape[1], "age class")

    @staticmethod
    def _shares(weights: ArrayLike | None, name: str, size: int, of: str) -> Floats | None:
        scaled = None if weights is None else shares(weights, name)
        if scaled is not None and len(scaled) != size:
            raise InputError(f"{name} has {len(scaled)} entries. It needs {size}, one for each {of}.")
        return scaled


def require_size(n_periods: int, n_ages: int, n_stages: int) -> None:
    """Refuse rates with more periods, ages or stages than the limits allow."""
    limits.require_at_most(n_periods, limits.PERIODS, "Periods", "Keep the years that you need.")
    limits.require_at_most(n_ages, limits.AGE_CLASSES, "Age classes", "Use longer steps or an open last age.")
    limits.require_at_most(n_stages, limits.STAGES, "Stages", "Merge stages.")
    limits.require_memory(n_periods * n_ages * n_stages * 400, "The rates", "Use fewer periods or stages.")


def _labels(stages: Sequence[Stage]) -> tuple[Stage, ...]:
    """Whole numbers if all labels are; otherwise text."""
    if len({str(stage) for stage in stages}) != len(stages) or not len(stages):
        raise InputError(f"The stages must have distinct labels: {listing(stages)}.")
    if all(isinstance(stage, int | np.integer) for stage in stages):
        return tuple(int(stage) for stage in stages)
    return tuple(str(stage) for stage in stages)
