"""Measures derived from the kin of Focal, each defined once for simulations and expectations alike.

A measure is a formula in the means of a few numbers per Focal. An expectation supplies those means exactly. A
simulation also supplies their sampling covariance, from which the delta method gives a standard error.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
import polars as pl

from kinsim.answers.answer import Answer
from kinsim.answers.estimates import Estimate, Formula, standard_deviation
from kinsim.answers.text import main_kin
from kinsim.answers.weights import are_by_kin, by_age_class
from kinsim.arrays import Floats
from kinsim.errors import InputError, unknown
from kinsim.questions import Marks, Question
from kinsim.vocabulary.kin import Names, Numbers, split

_COVARIANCE: dict[str, Formula] = {
    "covariance": lambda x, y, xx, xy, yy: xy - x * y,
    "correlation": lambda x, y, xx, xy, yy: (xy - x * y) / (standard_deviation(x, xx) * standard_deviation(y, yy)),
}
_MEAN: dict[str, Formula] = {"mean": lambda x: x}
_MEAN_AND_VARIANCE: dict[str, Formula] = {"mean": lambda x, xx: x, "variance": lambda x, xx: xx - x**2}
_AGES: dict[str, Formula] = {
    "mean_age": lambda number, ages, squares: ages / number,
    "sd_age": lambda number, ages, squares: standard_deviation(ages / number, squares / number),
}
_DEPENDENCY: dict[str, Formula] = {
    "young": lambda young, independent, old: young,
    "independent": lambda young, independent, old: independent,
    "old": lambda young, independent, old: old,
    "ratio": lambda young, independent, old: (young + old) / independent,
}
_SIBSHIPS = {
    "focal": ("mothers", "ever_born"),
    "daughters": ("focal", "living"),
    "children": ("focal", "living"),
    "granddaughters": ("up0_down1", "ever_born"),
    "grandchildren": ("up0_down1", "ever_born"),
}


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

    def _from_weighted_sums(
        self, question: Question, weightings: Sequence[Floats], formulas: Mapping[str, Formula]
    ) -> pl.DataFrame:
        """For each cell, formulas in the mean sums of its kin under each of some weightings by state."""

        def measure(marks: Marks) -> dict[str, Floats]:
            return self._sums(question, [marks.times(weights) for weights in weightings]).columns(formulas)

        return self._for_each_cell(question, measure)

    def _require_ages(self) -> None:
        if self.rates.n_ages == 1:
            raise InputError("These rates have stages but no ages, so the ages of kin are unknown. Use by_stage.")

    def covariances(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `covariance` and `correlation`, between Focals, of each pair of kin: `kin` and `other_kin`."""
        names = main_kin([kin_set.name for kin_set in self.question.kin]) if kin is None else kin
        question = self.question.narrowed(names, count, ages)
        if len(question.kin) < 2:
            raise InputError("A covariance needs two sets of kin, such as ['sisters', 'nieces'].")
        frames, slots = [], np.arange(question.n_slots)
        for first in range(len(question.counts)):
            cells = range(first, len(question.marks), len(question.counts))
            estimate = self._products(question, [question.marks[cell] for cell in cells])
            pairs = combinations_with_replacement(range(len(cells)), 2)
            product = {pair: len(cells) + place for place, pair in enumerate(pairs)}
            for i, j in combinations(range(len(cells)), 2):
                columns = estimate.of([i, j, product[i, i], product[i, j], product[j, j]]).columns(_COVARIANCE)
                label = {"other_kin": [question.kin[j].name] * len(slots)}
                frames.append(question.rows(np.full(len(slots), cells[i]), slots, label | columns))
        return pl.concat(frames)

    def probability(
        self, has: Names = (), lacks: Names = (), *, count: str = "living", ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `probability` of having at least one of each set in `has`, and none of those in `lacks`.

        Being sandwiched is `has=["mothers[66+]", "daughters[0-14]"]`.
        """
        question, estimate = self._event(has, lacks, count, ages)
        slots = np.arange(question.n_slots)
        return question.rows(slots * 0, slots, estimate.columns({"probability": lambda chance: chance})).drop("kin")

    def _event(self, has: Names, lacks: Names, count: str, ages: Numbers | None) -> tuple[Question, Estimate]:
        having, lacking = (
            [kin.name for kin in self.question.parsed(names)] if split(names) else [] for names in (has, lacks)
        )
        question = self.question.narrowed(having + lacking, count, ages)
        if len(question.counts) > 1 or len(having) > 8:
            raise InputError("A joint event takes one count, and at most 8 sets of kin in `has`.")
        marks = dict(zip((kin.name for kin in question.kin), question.marks, strict=True))
        return question, self._joint(question, [marks[name] for name in having], [marks[name] for name in lacking])

    def weighted(
        self, weights: Any, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `mean` and `variance` of kin weighted by their age or by their kind.

        By age, `weights` is a value for each age class, or a mapping such as `{"65-69": 0.016, "70+": 0.2}`. With a
        prevalence, the mean is the number affected. The variance leaves out the luck of who falls ill.

        By kind, it is a mapping such as `{"sisters": 0.5, "nieces": 0.25}`, and the result is one total over those
        kin. Each of its values may itself be weights by age.
        """
        if are_by_kin(weights):
            if kin is not None:
                raise InputError("These weights name their own kin. Leave out `kin`.")
            question = self.question.narrowed(list(weights), count, ages)
            return self._weighted_total(question, list(weights.values()))
        question = self.question.narrowed(kin, count, ages)
        factors = _by_class(question, by_age_class(question.states, weights, "weights"))
        return self._for_each_cell(question, lambda marks: self._mean_and_variance(question, marks.times(factors)))

    def _weighted_total(self, question: Question, weights: Sequence[Any]) -> pl.DataFrame:
        if len(question.kin) != len(weights):
            raise InputError("Each key of the weights must be one name of kin, and no name may come twice.")
        factors = [
            _by_class(question, by_age_class(question.states, weight, f"The weight of {kin.name}", may_be_one=True))
            for kin, weight in zip(question.kin, weights, strict=True)
        ]
        frames, slots, n_counts = [], np.arange(question.n_slots), len(question.counts)
        for first in range(n_counts):
            parts = [
                marks.times(by_state) for marks, by_state in zip(question.marks[first::n_counts], factors, strict=True)
            ]
            frames.append(
                question.rows(slots * 0 + first, slots, self._mean_and_variance(question, Marks.joined(parts)))
            )
        return pl.concat(frames).with_columns(kin=pl.lit("+".join(kin.name for kin in question.kin)))

    def _mean_and_variance(self, question: Question, marks: Marks) -> dict[str, Floats]:
        if not self.has_variances:
            return self._sums(question, [marks]).columns(_MEAN)
        return self._products(question, [marks]).columns(_MEAN_AND_VARIANCE)

    def kin_ages(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """`mean_age` and `sd_age` of kin, at the middle of their age class: Caswell (2019), equations 41-44."""
        self._require_ages()
        question = self.question.narrowed(kin, count, ages)
        age = _by_class(question, self.rates.ages + self.rates.step / 2)
        return self._from_weighted_sums(question, [age**0, age, age**2], _AGES)

    def dependency(
        self, kin: Names | None = None, *, young: int = 15, old: int = 65, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """Living kin aged up to `young`, above `old`, and `independent` between; and the `ratio` of the rest."""
        self._require_ages()
        if young >= old:
            raise InputError(f"The young class must end before the old one starts, not at {young} and {old}.")
        question = self.question.narrowed(kin, "living", ages)
        classes = _by_class(question, np.searchsorted([young, old], self.rates.ages))
        return self._from_weighted_sums(question, [1.0 * (classes == place) for place in range(3)], _DEPENDENCY)

    def by_stage(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `mean` number and the `share` of kin in each `stage_kin`: marginal and proportional parity."""
        question = self.question.narrowed(kin, count, ages)
        states = question.states
        labels = states.stage_column(np.arange(states.n_labels)).alias("stage_kin")
        return self._by_group(question, np.tile(states.layout.place("label"), states.n_ages), labels)

    def by_cause(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
    ) -> pl.DataFrame:
        """The `mean` number and the `share` of dead kin by `cause`, for the counts `deaths` and `lost`."""
        if self.rates.causes is None:
            raise InputError("These rates have no causes of death. Give --causes.")
        of_the_dead = [name for name in self.question.counts if name in ("deaths", "lost")] or "lost"
        question = replace(self.question.narrowed(kin, count or of_the_dead, ages), tells_all_causes=True)
        if not set(question.counts) <= {"deaths", "lost"}:
            raise InputError("Only the dead have a cause. Give the count deaths or lost.")
        states = question.states
        return self._by_group(
            question, np.tile(states.layout.place("cause") - 1, states.n_ages), pl.Series("cause", states.causes)
        )

    def _by_group(self, question: Question, group_of_state: np.ndarray, labels: pl.Series) -> pl.DataFrame:
        groups, slots, frames = range(len(labels)), np.arange(question.n_slots), []
        for cell, marks in enumerate(question.marks):
            estimate = self._sums(question, [marks.times(1.0 * (group_of_state == group)) for group in groups])
            for group in groups:
                label = {labels.name: labels.gather(np.full(len(slots), group))}
                columns = estimate.columns(_stage_formulas(group))
                frames.append(question.rows(np.full(len(slots), cell), slots, label | columns))
        return pl.concat(frames)

    def focal_stages(self, *, ages: Numbers | None = None) -> pl.DataFrame:
        """The `share` of Focals in each `stage`."""
        return _shares(self.by_stage("focal", count="living", ages=ages), "stage")

    def sibship(self, of: str = "focal", *, ages: Numbers | None = None) -> pl.DataFrame:
        """The `share` of sibships of each `size`, sons included, among `focal`, `daughters` or `granddaughters`.

        This is the parity of their mothers, living or dead: Caswell (2020), section 7. The last size includes all
        larger ones. With two sexes, the sibships
        of Focal's `children` and `grandchildren` are the parities of Focal and of Focal's children, of either sex.
        """
        if of not in _SIBSHIPS:
            raise unknown("sibship", of, list(_SIBSHIPS))
        if not self.rates.shows_parity:
            raise InputError("Sibship sizes need rates by parity. For daughters alone, count sisters ever_born.")
        kin, count = _SIBSHIPS[of]
        return _shares(self.by_stage(kin, count=count, ages=ages), "size")


def _by_class(question: Question, values: np.ndarray) -> Floats:
    """Values by age class, repeated for each stage."""
    return np.repeat(values, question.states.n_stages).astype(float)


def _stage_formulas(stage: int) -> dict[str, Formula]:
    return {"mean": lambda *by_stage: by_stage[stage], "share": lambda *by_stage: by_stage[stage] / sum(by_stage)}


def _shares(by_stage: pl.DataFrame, name: str) -> pl.DataFrame:
    shares = by_stage.drop("kin", "count", "mean", "se", strict=False)
    return shares.rename({"stage_kin": name, "share_se": "se"}, strict=False)
