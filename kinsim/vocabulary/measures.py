"""Measures derived from the kin of Focal, each defined once for simulations and expectations alike.

A measure is a formula in the means of a few numbers per Focal. An expectation supplies those means exactly. A
simulation also supplies their sampling covariance, from which the delta method gives a standard error.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from kinsim.arrays import Floats
from kinsim.errors import InputError, unknown
from kinsim.rates.indicators import stage_column
from kinsim.vocabulary.ages import by_age_class
from kinsim.vocabulary.answer import Answer
from kinsim.vocabulary.kin import parse_kin, split
from kinsim.vocabulary.question import Marks, Names, Numbers, Question
from kinsim.vocabulary.text import main_kin

Formula = Callable[[np.ndarray], np.ndarray]
_TINY = 1e-100  # the step of a complex-step derivative
_SIBSHIPS = {
    "focal": ("mothers", "ever_born"),
    "daughters": ("focal", "living"),
    "granddaughters": ("daughters", "ever_born"),
}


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
                value = formula(self.mean)
                columns[name] = value = np.where(np.isfinite(value), value, np.nan)
                if self.covariance is not None:
                    nudges = 1j * _TINY * np.eye(len(self.mean))[:, :, None]
                    slopes = np.array([formula(self.mean + nudge).imag / _TINY for nudge in nudges])
                    variance = np.einsum("is,ijs,js->s", slopes, self.covariance, slopes)
                    error = np.where(np.isnan(value), np.nan, np.sqrt(variance.clip(min=0)))
                    columns["se" if name in ("mean", "probability") else f"{name}_se"] = error
        return columns


def _root(value: np.ndarray) -> np.ndarray:
    """A square root that takes rounding below zero as zero."""
    return np.sqrt(np.where(value.real > 1e-11, value, 0 * value))


class Measures(Answer):
    """The derived measures. `kin`, `count` and `ages` default to those of the question that was asked."""

    @abstractmethod
    def _sums(self, question: Question, marks: Sequence[Marks]) -> Estimate:
        """The mean of each number."""

    @abstractmethod
    def _products(self, question: Question, marks: Sequence[Marks]) -> Estimate:
        """The mean of each number, then of each product x[i] * x[j] for i <= j."""

    @abstractmethod
    def _joint(self, question: Question, has: Sequence[Marks], lacks: Sequence[Marks]) -> Estimate:
        """The probability that every one of `has` is above 0, and every one of `lacks` is 0."""

    @property
    def has_variances(self) -> bool:
        """Whether more than means is known."""
        return True

    def _for_each_cell(self, question: Question, measure: Callable[[Marks], dict[str, Floats]]) -> pl.DataFrame:
        results = [measure(marks) for marks in question.marks]
        return question.frame(**{name: np.array([result[name] for result in results]) for name in results[0]})

    def _by_class(self, values: np.ndarray) -> Floats:
        """Values by age class, repeated for each stage."""
        return np.repeat(values, self.rates.n_stages).astype(float)

    def _require_ages(self) -> None:
        if self.rates.n_ages == 1:
            raise InputError("These rates have stages but no ages, so the ages of kin are unknown. Use by_stage.")

    def covariances(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `covariance` and `correlation`, between women, of each pair of kin: `kin` and `other_kin`."""
        names = main_kin([each.name for each in self.question.kin]) if kin is None else kin
        question = self.question.narrowed(names, count, ages)
        if len(question.kin) < 2:
            raise InputError("A covariance needs two sets of kin, such as ['sisters', 'nieces'].")
        formulas: dict[str, Formula] = {
            "covariance": lambda m: m[3] - m[0] * m[1],
            "correlation": lambda m: (m[3] - m[0] * m[1]) / (_root(m[2] - m[0] ** 2) * _root(m[4] - m[1] ** 2)),
        }
        frames, slots = [], np.arange(question.n_slots)
        for first in range(len(question.counts)):
            cells = range(first, len(question.marks), len(question.counts))
            estimate = self._products(question, [question.marks[cell] for cell in cells])
            pairs = combinations_with_replacement(range(len(cells)), 2)
            product = {pair: len(cells) + place for place, pair in enumerate(pairs)}
            for i, j in combinations(range(len(cells)), 2):
                columns = estimate.of([i, j, product[i, i], product[i, j], product[j, j]]).columns(formulas)
                label = {"other_kin": [question.kin[j].name] * len(slots)}
                frames.append(question.rows(np.full(len(slots), cells[i]), slots, label | columns))
        return pl.concat(frames)

    def probability(
        self, has: Names = (), lacks: Names = (), *, count: str = "living", ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `probability` of having at least one of each set in `has`, and none of those in `lacks`.

        Being sandwiched is `has=["mothers[66+]", "daughters[0-14]"]`.
        """
        having, lacking = ([kin.name for kin in parse_kin(names)] if split(names) else [] for names in (has, lacks))
        question = self.question.narrowed(having + lacking, count, ages)
        if len(question.counts) > 1 or len(having) > 8:
            raise InputError("A joint event takes one count, and at most 8 sets of kin in `has`.")
        marks = {kin.name: each for kin, each in zip(question.kin, question.marks, strict=True)}
        estimate = self._joint(question, [marks[name] for name in having], [marks[name] for name in lacking])
        slots = np.arange(question.n_slots)
        return question.rows(slots * 0, slots, estimate.columns({"probability": lambda m: m[0]})).drop("kin")

    def weighted(
        self, weights: Any, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `mean` and `variance` of kin weighted by their age: with a prevalence, the mean number affected.

        `weights` is a value for each age class, or a mapping such as `{"65-69": 0.016, "70+": 0.2}`. The
        variance is that of the weighted sum; it leaves out the luck of who falls ill.
        """
        factors = self._by_class(by_age_class(self.rates, weights, "weights"))
        question = self.question.narrowed(kin, count, ages)

        def measure(marks: Marks) -> dict[str, Floats]:
            if not self.has_variances:
                return self._sums(question, [marks.times(factors)]).columns({"mean": lambda m: m[0]})
            formulas: dict[str, Formula] = {"mean": lambda m: m[0], "variance": lambda m: m[1] - m[0] ** 2}
            return self._products(question, [marks.times(factors)]).columns(formulas)

        return self._for_each_cell(question, measure)

    def kin_ages(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """`mean_age` and `sd_age` of kin, at the middle of their age class: Caswell (2019), equations 41-44."""
        self._require_ages()
        question = self.question.narrowed(kin, count, ages)
        age = self._by_class(self.rates.ages + self.rates.step / 2)
        formulas: dict[str, Formula] = {
            "mean_age": lambda m: m[1] / m[0],
            "sd_age": lambda m: _root(m[2] / m[0] - (m[1] / m[0]) ** 2),
        }
        return self._for_each_cell(
            question, lambda marks: self._sums(question, [marks.times(age**p) for p in range(3)]).columns(formulas)
        )

    def dependency(
        self, kin: Names | None = None, *, young: int = 15, old: int = 65, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """Living kin aged up to `young`, above `old`, and `independent` between; and the `ratio` of the rest."""
        self._require_ages()
        if young >= old:
            raise InputError(f"The young class must end before the old one starts, not at {young} and {old}.")
        question = self.question.narrowed(kin, "living", ages)
        classes = self._by_class(np.searchsorted([young, old], self.rates.ages))
        formulas: dict[str, Formula] = {
            "young": lambda m: m[0],
            "independent": lambda m: m[1],
            "old": lambda m: m[2],
            "ratio": lambda m: (m[0] + m[2]) / m[1],
        }
        return self._for_each_cell(
            question,
            lambda marks: self._sums(question, [marks.times(1.0 * (classes == c)) for c in range(3)]).columns(formulas),
        )

    def by_stage(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `mean` number and the `share` of kin in each `stage_kin`: marginal and proportional parity."""
        question = self.question.narrowed(kin, count, ages)
        stages, slots = range(self.rates.n_stages), np.arange(question.n_slots)
        stage_of = np.arange(self.rates.n_states) % self.rates.n_stages
        frames = []
        for cell, marks in enumerate(question.marks):
            estimate = self._sums(question, [marks.times(1.0 * (stage_of == stage)) for stage in stages])
            for stage in stages:
                label = {"stage_kin": stage_column(self.rates, np.full(len(slots), stage), "")}
                columns = estimate.columns(_stage_formulas(stage))
                frames.append(question.rows(np.full(len(slots), cell), slots, label | columns))
        return pl.concat(frames)

    def focal_stages(self, *, ages: Numbers | None = None) -> pl.DataFrame:
        """The `share` of Focals in each `stage`."""
        return _shares(self.by_stage("focal", count="living", ages=ages), "stage")

    def sibship(self, of: str = "focal", *, ages: Numbers | None = None) -> pl.DataFrame:
        """The `share` of sibships of each `size`, sons included, among `focal`, `daughters` or `granddaughters`.

        This is the parity of their mothers, living or dead: Caswell (2020), section 7.
        """
        if of not in _SIBSHIPS:
            raise unknown("sibship", of, list(_SIBSHIPS))
        if not self.rates.by_parity:
            raise InputError("Sibship sizes need rates by parity. For daughters alone, count sisters ever_born.")
        kin, count = _SIBSHIPS[of]
        return _shares(self.by_stage(kin, count=count, ages=ages), "size")


def _stage_formulas(stage: int) -> dict[str, Formula]:
    return {"mean": lambda m: m[stage], "share": lambda m: m[stage] / m.sum(axis=0)}


def _shares(by_stage: pl.DataFrame, name: str) -> pl.DataFrame:
    shares = by_stage.drop("kin", "count", "mean", "se", strict=False)
    return shares.rename({"stage_kin": name, "share_se": "se"}, strict=False)
