"""What a simulation and an expectation have in common: their tables, and the measures that are derived from the kin.

A measure is a formula in the means of a few numbers per Focal. An expectation supplies those means exactly. A
simulation also supplies their sampling covariance, from which the delta method gives a standard error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
import polars as pl

from kinsim.answers.estimates import Estimate, Formula, Sum, standard_deviation
from kinsim.answers.frames import WHOLE, Part, distribution_frame, parts_of, structure_frame
from kinsim.answers.head_counts import HeadCounts
from kinsim.answers.text import glance, html_table, main_kin, text_table
from kinsim.answers.weights import are_by_kin, by_age_class
from kinsim.arrays import Floats, divide
from kinsim.checks import ROUNDING, as_list, whole_number
from kinsim.errors import InputError, unknown
from kinsim.notes import Note, raise_warnings
from kinsim.questions import Marks, Question, notes_on
from kinsim.questions.ages import period_survival, whole_life
from kinsim.rates import Rates
from kinsim.readers.layout.sources import TableOpener
from kinsim.readers.supplements.people import People
from kinsim.statuses import STATUSES
from kinsim.vocabulary.ages import Ages
from kinsim.vocabulary.kin import Names, split

_COVARIANCE: dict[str, Formula] = {
    "covariance": lambda x, y, xx, xy, yy: xy - x * y,
    "correlation": lambda x, y, xx, xy, yy: (xy - x * y) / (standard_deviation(x, xx) * standard_deviation(y, yy)),
}
_MEAN_ALONE: dict[str, Formula] = {"mean": lambda x: x}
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
_MEAN, _SQUARE, _NONE = range(3)  # the numbers of a profile
_TOTALS: dict[str, Formula] = {"kin_total": lambda kin, none: kin, "people_with_none": lambda kin, none: none}
_LOSSES: dict[str, Formula] = {"mean": lambda at_age, ever: at_age, "share": lambda at_age, ever: at_age / ever}
_PROFILE: dict[str, Formula] = {
    "mean": lambda mean, square, none: mean,
    "variance": lambda mean, square, none: square - mean**2,
    "p_none": lambda mean, square, none: none,
}


class Answer(ABC):
    """The kin of Focal. Where nobody lives to be seen at an age, the arrays hold NaN and the frames null.

    In a measure, `kin`, `count` and `ages` default to those of the question that was asked.
    """

    question: Question

    # What each kind of answer supplies

    @property
    @abstractmethod
    def means(self) -> Floats:
        """`[cell, slot]`."""

    @property
    @abstractmethod
    def probabilities(self) -> Floats:
        """`[cell, slot, k]`: the probability of exactly k kin."""

    @abstractmethod
    def _by_state_in(self, part: Part) -> Floats:
        """`by_state[part]`, without the memory that the whole would take."""

    @property
    @abstractmethod
    def summary(self) -> pl.DataFrame:
        """`kin, count, age_focal, mean, variance`, and for a simulation `n, se, variance_se`."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _asking(self, question: Question) -> "Answer":
        """Of the same Focals, about other kin, counts or ages."""

    def _errors_of_shares(self, shares: Floats, of_none: bool = False) -> Floats | None:
        """The standard errors of shares of Focals `[cell, slot]`, if they were simulated."""
        return None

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

    @abstractmethod
    def _profiles(self, question: Question) -> list[Estimate]:
        """For each cell: the mean of its count, the mean of the square, and the probability of none."""

    @property
    def _negligible(self) -> float:
        """A life without a last age is followed until this share is left."""
        return 1e-10

    # The tables

    @cached_property
    def by_state(self) -> Floats:
        """`[cell, slot, state]`: the mean number of kin in each state."""
        return self._by_state_in(WHOLE)

    @property
    def _whose_kin(self) -> str:
        question, kin = self.question, f"kin of a {self.question.focal_in_words}"
        if question.focal_stage is not None:
            kin += f" in {question.focal_stage_in_words}"
        return f"{kin} ({question.only_kin_in_words})" if question.only_kin_in_words else kin

    @property
    def rates(self) -> Rates:
        return self.question.rates

    @property
    def model(self) -> str:
        return self.question.model

    @property
    def chances_of_none(self) -> Floats:
        """`[cell, slot]`."""
        return self.probabilities[..., 0]

    def notes(self) -> list[Note]:
        """What a reader of the numbers must know: what they assume beyond the rates, and what is left out."""
        return notes_on(self.question)

    @cached_property
    def distribution(self) -> pl.DataFrame:
        """`kin, count, age_focal, k, probability`, for every k that has any."""
        return distribution_frame(self.question, probability=self.probabilities)

    @cached_property
    def structure(self) -> pl.DataFrame:
        """`kin, count, age_focal, age_kin, stage_kin, mean`, without zeros. The dead keep their last state."""
        return structure_frame(self.question, mean=self.by_state)

    def _about(self, kin: Names | None, count: Names | None, ages: Ages | None) -> "Answer":
        question = self.question.narrowed(kin, count, ages)
        return self if question == self.question else self._asking(question)

    def by_age(self, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None) -> pl.DataFrame:
        """Mean kin by `age_kin`. For the counts `deaths` and `lost`, these are deaths by age at death."""
        answer = self._about(kin, count, ages)
        by_age = answer.by_state.reshape(*answer.means.shape, self.rates.n_ages, -1).sum(axis=-1)
        cells, slots, kin_ages = where = np.nonzero(by_age > 0)
        return answer.question.rows(cells, slots, {"age_kin": kin_ages * self.rates.step, "mean": by_age[where]})

    def kinlessness(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None
    ) -> pl.DataFrame:
        """The `probability` of having none of each set of kin, beside its `poisson` approximation exp(-mean)."""
        answer = self._about(kin, count, ages)
        none = answer.chances_of_none
        errors = answer._errors_of_shares(none, of_none=True)
        return answer.question.frame(probability=none, se=errors, poisson=np.exp(-answer.means))

    def quantiles(
        self,
        probabilities: float | Iterable[float] = (0.05, 0.5, 0.95),
        *,
        kin: Names | None = None,
        count: Names | None = None,
        ages: Ages | None = None,
    ) -> pl.DataFrame:
        """For each `probability`, the `quantile`: the fewest kin that at least that share do not exceed."""
        answer, frames = self._about(kin, count, ages), []
        for level in as_list(probabilities):
            _require_share(level, "A quantile's probability")
            levels = np.full(answer.means.shape, float(level))
            errors = answer._errors_of_shares(levels)
            if errors is not None:
                errors = (answer._quantile(levels + errors) - answer._quantile(levels - errors)) / 2
            frames.append(answer.question.frame(probability=levels, quantile=answer._quantile(levels), se=errors))
        return pl.concat(frames).cast({"quantile": pl.Int64})

    def prediction_interval(
        self, level: float = 0.9, *, kin: Names | None = None, count: Names | None = None, ages: Ages | None = None
    ) -> pl.DataFrame:
        """The central range of counts, `lower` to `upper`, that holds at least this share of Focals."""
        _require_share(level, "The level")
        answer = self._about(kin, count, ages)
        lower, upper = (answer._quantile(np.array(tail)) for tail in ((1 - level) / 2, (1 + level) / 2))
        counts = np.arange(answer.probabilities.shape[-1])
        inside = (counts >= lower[..., None]) & (counts <= upper[..., None])
        coverage = (answer.probabilities * inside).sum(axis=-1)
        errors = answer._errors_of_shares(coverage)
        frame = answer.question.frame(lower=lower, upper=upper, coverage=coverage, coverage_se=errors)
        return frame.cast({"lower": pl.Int64, "upper": pl.Int64})

    def _quantile(self, levels: Floats) -> Floats:
        below = self.probabilities.cumsum(axis=-1) < levels.clip(2 * ROUNDING, 1)[..., None] - ROUNDING
        return np.where(np.isnan(self.means), np.nan, below.sum(axis=-1))

    def _main_rows(self, **columns: Floats | None) -> pl.DataFrame:
        return glance(self.question.frame(**columns), self.question.ages_were_chosen)

    @abstractmethod
    def _glance(self) -> pl.DataFrame: ...

    def __repr__(self) -> str:
        return "\n".join([self._title(), text_table(self._glance()), *map(str, self.notes())])

    def _repr_html_(self) -> str:
        return html_table(self._glance(), self._title(), self.notes())

    # Measures at each age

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
        self, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None
    ) -> pl.DataFrame:
        """The `covariance` and `correlation`, between Focals, of each pair of kin: `kin` and `other_kin`."""
        names = main_kin([kin_set.name for kin_set in self.question.kin]) if kin is None else kin
        question = self.question.narrowed(names, count, ages)
        if len(question.kin) < 2:
            raise InputError("A covariance needs two sets of kin, such as ['sisters', 'nieces'].")
        frames = []
        for first in range(len(question.counts)):
            cells = range(first, len(question.marks), len(question.counts))
            estimate = self._products(question, [question.marks[cell] for cell in cells])
            pairs = combinations_with_replacement(range(len(cells)), 2)
            product = {pair: len(cells) + place for place, pair in enumerate(pairs)}
            for i, j in combinations(range(len(cells)), 2):
                columns = estimate.of([i, j, product[i, i], product[i, j], product[j, j]]).columns(_COVARIANCE)
                label = {"other_kin": [question.kin[j].name] * question.n_slots}
                frames.append(_rows_of_cell(question, cells[i], label | columns))
        return pl.concat(frames)

    def probability(
        self, has: Names = (), lacks: Names = (), *, count: Names = "living", ages: Ages | None = None
    ) -> pl.DataFrame:
        """The `probability` of having at least one of each set in `has`, and none of those in `lacks`.

        Being sandwiched is `has=["mothers[66+]", "daughters[0-14]"]`.
        """
        question, estimate = self._event(has, lacks, count, ages)
        return _rows_of_cell(question, 0, estimate.columns({"probability": lambda chance: chance})).drop("kin")

    def _event(self, has: Names, lacks: Names, count: Names, ages: Ages | None) -> tuple[Question, Estimate]:
        having, lacking = (
            [kin.name for kin in self.question.parsed(names)] if split(names) else [] for names in (has, lacks)
        )
        question = self.question.narrowed(having + lacking, count, ages)
        if len(question.counts) > 1 or len(having) > 8:
            raise InputError("A joint event takes one count, and at most 8 sets of kin in `has`.")
        marks = dict(zip((kin.name for kin in question.kin), question.marks, strict=True))
        return question, self._joint(question, [marks[name] for name in having], [marks[name] for name in lacking])

    def weighted(
        self, weights: Any, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None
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
        frames, n_counts = [], len(question.counts)
        for first in range(n_counts):
            parts = [
                marks.times(by_state) for marks, by_state in zip(question.marks[first::n_counts], factors, strict=True)
            ]
            frames.append(_rows_of_cell(question, first, self._mean_and_variance(question, Marks.joined(parts))))
        return pl.concat(frames).with_columns(kin=pl.lit("+".join(kin.name for kin in question.kin)))

    def _mean_and_variance(self, question: Question, marks: Marks) -> dict[str, Floats]:
        if not self.has_variances:
            return self._sums(question, [marks]).columns(_MEAN_ALONE)
        return self._products(question, [marks]).columns(_MEAN_AND_VARIANCE)

    def kin_ages(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None
    ) -> pl.DataFrame:
        """`mean_age` and `sd_age` of kin, at the middle of their age class: Caswell (2019), equations 41-44."""
        self._require_ages()
        question = self.question.narrowed(kin, count, ages)
        age = _by_class(question, self.rates.ages + self.rates.step / 2)
        return self._from_weighted_sums(question, [age**0, age, age**2], _AGES)

    def dependency(
        self, kin: Names | None = None, *, young: int = 15, old: int = 65, ages: Ages | None = None
    ) -> pl.DataFrame:
        """Living kin aged up to `young`, above `old`, and `independent` between; and the `ratio` of the rest."""
        self._require_ages()
        if young >= old:
            raise InputError(f"The young class must end before the old one starts, not at {young} and {old}.")
        question = self.question.narrowed(kin, "living", ages)
        classes = _by_class(question, np.searchsorted([young, old], self.rates.ages))
        return self._from_weighted_sums(question, [1.0 * (classes == place) for place in range(3)], _DEPENDENCY)

    def by_stage(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None
    ) -> pl.DataFrame:
        """The `mean` number and the `share` of kin in each `stage_kin`: marginal and proportional parity."""
        question = self.question.narrowed(kin, count, ages)
        states = question.states
        labels = states.stage_column(np.arange(states.n_labels)).alias("stage_kin")
        return self._by_group(question, np.tile(states.label_of_stage, states.n_ages), labels)

    def by_cause(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None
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
        groups, frames = range(len(labels)), []
        for cell, marks in enumerate(question.marks):
            estimate = self._sums(question, [marks.times(1.0 * (group_of_state == group)) for group in groups])
            for group in groups:
                label = {labels.name: labels.gather(np.full(question.n_slots, group))}
                columns = estimate.columns(_stage_formulas(group))
                frames.append(_rows_of_cell(question, cell, label | columns))
        return pl.concat(frames)

    def focal_stages(self, *, ages: Ages | None = None) -> pl.DataFrame:
        """The `share` of Focals in each `stage`."""
        return _shares(self.by_stage("focal", count="living", ages=ages), "stage")

    def statuses(self, *, ages: Ages | None = None) -> pl.DataFrame:
        """With couples, the `share` of Focals of each `status`: never partnered, separated, widowed or partnered."""
        if not self.rates.has_couples:
            raise InputError("Only with couples do people have a status. Give --couples.")
        question = replace(self.question.narrowed("focal", "living", ages), tells_all_statuses=True)
        status_of_state = np.tile(question.states.layout.place("status"), question.states.n_ages)
        return _shares(self._by_group(question, status_of_state, pl.Series("stage_kin", STATUSES)), "status")

    def sibship(self, of: str = "focal", *, ages: Ages | None = None) -> pl.DataFrame:
        """The `share` of sibships of each `size`, sons included, among `focal`, `daughters` or `granddaughters`.

        This is the parity of their mothers, living or dead: Caswell (2020), section 7. The last size includes all
        larger ones. With two sexes, the sibships of Focal's `children` and `grandchildren` are the parities of Focal
        and of Focal's children, of either sex.
        """
        if of not in _SIBSHIPS:
            raise unknown("sibship", of, list(_SIBSHIPS))
        if not self.rates.shows_parity:
            raise InputError("Sibship sizes need rates by parity. For daughters alone, count sisters ever_born.")
        kin, count = _SIBSHIPS[of]
        return _shares(self.by_stage(kin, count=count, ages=ages), "size")

    # Measures that add up Focal's ages: over a life, over a real population, or over the stable one

    def totals(
        self,
        population: Any,
        kin: Names | None = None,
        *,
        count: Names | None = None,
        ages: Ages | None = None,
        year: int | None = None,
        country: str | None = None,
    ) -> pl.DataFrame:
        """The kin of a real population, summed over Focal's ages. With two sexes both count, unless one was chosen.

        Args:
            population: A file or a frame of people by age, and optionally by sex and year. Or one for each sex.
            kin: By default those of the question.
            count: By default those of the question.
            ages: Those of the people to count. By default those of the question.
            year: With constant rates, the year of the people. By default that of the rates.
            country: Which country of a file that has several.

        Returns:
            `kin, count, people, kin_total, people_with_none, year, people_with_any`. With the count `deaths` and
            changing rates, `deaths_in` is the year of those deaths. That count also gives
            `per_death`: the `kin_total` for each death, in that population and step, of someone whom the name's sex,
            ages and causes would keep.
        """
        question = self.question.narrowed(kin, count, ages)
        if not isinstance(people := population, People):
            year = None if year is None else whole_number(year, "The year")
            people = People(population, TableOpener(country), question.focal_sex, year)
        raise_warnings([*people.notes, *people.notes_on_unit])
        heads = HeadCounts(question, people)
        sexes, focals = zip(*heads.of_focals().items(), strict=True)
        profiles = [self._profiles(replace(question, focal_sex=sex)) for sex in sexes]

        frames = []
        for (kin_set, counted), marks, *by_sex in zip(question.cells, question.marks, *profiles, strict=True):
            sums = [
                Sum.total([profile.summed(number, weights) for profile, weights in zip(by_sex, focals, strict=True)])
                for number in (_MEAN, _NONE)
            ]
            formulas = dict(_TOTALS)
            if "deaths" in question.counts:
                deaths = heads.deaths(marks) if counted == "deaths" else np.nan
                formulas["per_death"] = lambda kin, none, deaths=deaths: kin / deaths
            keys = {"kin": kin_set.name, "count": counted, "people": np.sum(focals, axis=(0, 2))}
            columns = Estimate.of_sums(sums).columns(formulas) | {"year": pl.Series(heads.years, dtype=pl.Int64)}
            frame = pl.DataFrame(keys | columns, nan_to_null=True)
            frame = frame.with_columns(people_with_any=(pl.col("people") - pl.col("people_with_none")).clip(0))
            if "people_with_none_se" in frame.columns:
                frame = frame.with_columns(people_with_any_se="people_with_none_se")
            frames.append(frame.with_columns(**question.deaths_in(frame["year"], counted == "deaths")))
        return pl.concat(frames)

    def years(
        self, has: Names = (), lacks: Names = (), *, count: Names = "living", ages: Ages | None = None
    ) -> pl.DataFrame:
        """The `years` that a newborn Focal can expect to live with some of each of `has`, and none of `lacks`.

        That is the step times the sum, over ages, of the survival to the age and the `probability` there. The ages
        are those of a whole life unless they are given. A period uses its own life table.
        """
        question, estimate = self._event(has, lacks, count, self._whole_life() if ages is None else ages)
        years = Estimate.of_sums([estimate.summed(0, _by_life(question) * _survival(question) * self.rates.step)])
        columns = {"count": question.counts[0]} | years.columns({"years": lambda total: total})
        lives = {"cohort": question.cohorts, "period": question.periods}
        return pl.DataFrame(columns | {name: list(given) for name, given in lives.items() if given}, nan_to_null=True)

    def age_at_loss(self, kin: Names | None = None, *, ages: Ages | None = None) -> pl.DataFrame:
        """The distribution of Focal's age at the deaths of her kin.

        `mean` is the number of those deaths that a newborn Focal can expect to live to see at each age, and `share`
        is that age's part of them all. The ages are those of a whole life unless they are given.
        """
        question = self.question.narrowed(kin, "deaths", self._whole_life() if ages is None else ages)
        at_age, by_life = np.diag(_survival(question)), _by_life(question)
        over_the_life = by_life.T @ by_life @ at_age

        def measure(marks: Marks) -> dict[str, Floats]:
            deaths = self._sums(question, [marks])
            return Estimate.of_sums([deaths.summed(0, at_age), deaths.summed(0, over_the_life)]).columns(_LOSSES)

        return self._for_each_cell(question, measure).drop("count")

    def by_focal_stage(
        self, kin: Names | None = None, *, count: Names | None = None, ages: Ages | None = None
    ) -> pl.DataFrame:
        """Kin by Focal's present `stage`, over all her ages, each weighted by its people in the stable population.

        This is what a field study sees, where stages are known and ages are not. The columns are the `share` of
        Focals in the stage, and the `mean`, `variance` and `p_none` of their kin.
        """
        if self.rates.is_changing or not self.question.states.labels or self.model != "exact":
            raise InputError("Kin by Focal's stage need constant rates that have stages, and the exact model.")
        growth = self.rates.growth_rate
        any_stage = self.question.narrowed(kin, count, self._whole_life(growth) if ages is None else ages)
        any_stage = replace(any_stage, focal_stage=None)
        by_stage = [replace(any_stage, focal_stage=stage) for stage in range(any_stage.states.n_labels)]
        with np.errstate(divide="ignore"):  # in logarithms, as the discount alone can overflow
            people = np.exp([np.log(each.chance_seen) - each.slot_ages * np.log(growth) for each in by_stage])

        frames = []
        for stage in np.flatnonzero(people.any(axis=1)):
            question, weights = by_stage[stage], people[stage : stage + 1] / people[stage].sum()
            label = {
                "stage": question.states.stage_column(np.array([stage])),
                "share": people[stage].sum() / people.sum(),
            }
            for (kin_set, counted), profile in zip(question.cells, self._profiles(question), strict=True):
                estimate = Estimate.of_sums([profile.summed(number, weights) for number in (_MEAN, _SQUARE, _NONE)])
                keys = {"kin": kin_set.name, "count": counted}
                frames.append(pl.DataFrame(keys | label | estimate.columns(_PROFILE), nan_to_null=True))
        names = pl.Enum([kin_set.name for kin_set in any_stage.kin])
        return pl.concat(frames).sort(pl.col("kin").cast(names), maintain_order=True)

    def _whole_life(self, growth: float = 1.0) -> list[int]:
        """In years."""
        return [age * self.rates.step for age in whole_life(self.rates.projection, self._negligible, growth)]


def structure_in_parts(**answers: Answer) -> Iterator[pl.DataFrame]:
    """The rows of `structure_frame`, a few at a time, with a column for each answer."""
    question = next(iter(answers.values())).question
    for part in parts_of(question, question.states.size):
        yield structure_frame(question, part, **{name: each._by_state_in(part) for name, each in answers.items()})


def _rows_of_cell(question: Question, cell: int, columns: Mapping[str, Any]) -> pl.DataFrame:
    return question.rows(np.full(question.n_slots, cell), np.arange(question.n_slots), columns)


def _require_share(value: float, what: str) -> None:
    if not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1, not {value}.")


def _by_class(question: Question, values: np.ndarray) -> Floats:
    """Values by age class, repeated for each stage."""
    return np.repeat(values, question.states.n_stages).astype(float)


def _stage_formulas(stage: int) -> dict[str, Formula]:
    return {"mean": lambda *by_stage: by_stage[stage], "share": lambda *by_stage: by_stage[stage] / sum(by_stage)}


def _shares(by_stage: pl.DataFrame, name: str) -> pl.DataFrame:
    shares = by_stage.drop("kin", "count", "mean", "se", strict=False)
    return shares.rename({"stage_kin": name, "share_se": "se"}, strict=False)


def _by_life(question: Question) -> Floats:
    """`[cohort or period, slot]`: 1 for the slots of its ages."""
    return np.kron(np.eye(question.n_slots // len(question.ages)), np.ones(len(question.ages)))


def _survival(question: Question) -> Floats:
    """`[slot]`: the chance of living to be seen. Those seen in one period have that period's life table."""
    if not (question.periods and question.rates.is_changing):
        return question.chance_seen
    alive, ages = np.zeros(question.n_slots), np.array(question.ages)
    for slots in np.arange(question.n_slots).reshape(-1, len(ages)):
        time = int(question.slot_births[slots[0]] + ages[0])
        newborns = question.newborn_focals(time)
        alive[slots] = period_survival(question.process, divide(newborns, newborns.sum()), time, ages)
    return alive * divide(question.chance_seen, question.focals_by_stage.sum(axis=1))
