"""Measures that add up Focal's ages: over a life, over a real population, or over the stable one.

Each is a weighted sum over slots of a mean that the other measures have too.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from kinsim.answers.estimates import Estimate, Formula, Sum
from kinsim.answers.head_counts import HeadCounts
from kinsim.answers.measures import Measures
from kinsim.arrays import Floats, divide
from kinsim.checks import whole_number
from kinsim.errors import InputError
from kinsim.notes import raise_warnings
from kinsim.questions import Marks, Question
from kinsim.questions.ages import whole_life
from kinsim.questions.survival import period_survival
from kinsim.readers.people import People
from kinsim.readers.sources import TableOpener
from kinsim.vocabulary.kin import Names, Numbers

_MEAN, _SQUARE, _NONE = range(3)  # the numbers of a profile
_TOTALS: dict[str, Formula] = {"kin_total": lambda kin, none: kin, "people_with_none": lambda kin, none: none}
_LOSSES: dict[str, Formula] = {"mean": lambda at_age, ever: at_age, "share": lambda at_age, ever: at_age / ever}
_PROFILE: dict[str, Formula] = {
    "mean": lambda mean, square, none: mean,
    "variance": lambda mean, square, none: square - mean**2,
    "p_none": lambda mean, square, none: none,
}


class MeasuresOverAges(Measures):
    @abstractmethod
    def _profiles(self, question: Question) -> list[Estimate]:
        """For each cell: the mean of its count, the mean of the square, and the probability of none."""

    @property
    def _negligible(self) -> float:
        """A life without a last age is followed until this share is left."""
        return 1e-10

    def totals(
        self,
        population: Any,
        kin: Names | None = None,
        *,
        count: Names | None = None,
        ages: Numbers | None = None,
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
            `kin, count, people, kin_total, people_with_none, year`. With the count `deaths` there is also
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
            frames.append(pl.DataFrame(keys | columns, nan_to_null=True))
        return pl.concat(frames)

    def years(
        self, has: Names = (), lacks: Names = (), *, count: str = "living", ages: Numbers | None = None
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

    def age_at_loss(self, kin: Names | None = None, *, ages: Numbers | None = None) -> pl.DataFrame:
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
        self, kin: Names | None = None, *, count: Names | None = None, ages: Numbers | None = None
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
