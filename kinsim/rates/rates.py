"""`Rates`, the user's view of the checked inputs, the population that they imply, and its indicators."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy import sparse

from kinsim.arrays import Floats, Integers
from kinsim.calendar import Calendar
from kinsim.checks import as_list, whole_number
from kinsim.errors import InputError
from kinsim.notes import Note, raise_warnings, silenced, warning, what_was_read
from kinsim.rates import couples_in_words, description
from kinsim.rates.basics.states import States
from kinsim.rates.given import changes
from kinsim.rates.given.birth_laws import POISSON
from kinsim.rates.given.inputs import FERTILITY_ARGUMENTS, RateInputs
from kinsim.rates.population import indicators
from kinsim.rates.population.genealogy import Genealogy
from kinsim.rates.population.projection import Projection
from kinsim.rates.solving.levels import people_who_differ
from kinsim.rates.solving.life_cycle import process_of_women
from kinsim.rates.solving.post_census import with_births_after_survival
from kinsim.rates.solving.two_sexes import TooFewMenError, two_sexes
from kinsim.rates.solving.with_couples import with_couples
from kinsim.sexes import FEMALE, MALE
from kinsim.vocabulary.ages import Ages, ages_in


class Rates(RateInputs):
    """Survival, fertility and stage transitions by period, age and stage. Immutable.

    Arrays have the axes (year, age, stage), without the year unless `years` is given, and without the stage
    for an age-only model. The last age class is open if its survival is above 0.

    Args:
        survival: Probability of surviving a step, in the stage that a woman has moved to.
        asfr: Births of both sexes per woman per year. Give one of this and the next two.
        daughters: Daughters per woman per step.
        birth_probability: Probability of a birth per step, by parity.
        transitions: `[to, from]`, with leading axes (year, age), (age) or none. What a column lacks to 1 dies.
        newborn_stages: A daughter's stage from her mother's, in the same form. By default the same stage.
        stages: Labels of the stages.
        by_parity: Whether the stages are parities 0, 1, ... True with `birth_probability`.
        years: The calendar year of each period, `step` apart.
        step: Years in a step.
        births: `parity`, `bernoulli`, `poisson` or `litter`.
        female_share: Share of births that are daughters: one number, or one for each period.
        litter_sizes: Probabilities of 1, 2, ... children in a litter, for the `litter` law.
        starting_structure: Each stage's share of births, where the rates do not settle it.
        mothers_ages: A measured distribution of mothers over the age classes, for Caswell's model.
        two_sex: Follow men too. Any of the next four implies it.
        male_survival: Like `survival`, and by default the same.
        male_fertility: In the unit of the women's. Only its shape matters. By default the women's.
        male_transitions: Like `transitions`, and by default the same.
        father_age_gap: Years by which men who take the women's fertility have it later.
        borrowed_male_fertility: Whether each period's is another year's, and so may be far off without a warning.
        parity_pattern: `stylised`, or each parity's hazard of a birth relative to the others', with leading axes
            (year, age), (age) or none. This and the next four make people differ, and keep the given rates.
        fertility_spread: The coefficient of variation of a lifelong factor on the hazard of a birth.
        heritability: The chance that a child has its mother's factor.
        birth_interval: The fewest years between two births.
        infertile: The share of people who can have no child. It is not inherited.
        couples: `stylised`, or arrays by age or by (year, age). Their names are the yearly hazards `first_union`,
            `repartnering`, `separation` and optionally `widowed_repartnering`, or else the statuses `never_partnered`,
            `partnered`, `separated` and `widowed`. The men's start with `male_`. It implies `two_sex`.
        age_gaps: For each gap, his age less hers, its weight. By default seven gaps around the `father_age_gap`.
        single_fertility: A single woman's hazard of a birth, over that of a partnered one.
        separation_scale: Multiply the hazard of separation by this.
        census: `pre`, or `post` if only those who survive a step give birth in it. U and F are the same either way.
        causes: For each cause of death, its rates, deaths or shares by age, or by (year, age).
        male_causes: Like `causes`, and by default the same.
        population: People by age, or by (age, sex) or (year, age, sex), for Caswell's ages of parents.
        notes: What was assumed in reading the rates.
        name: That of the population, for the title of a report.
        readings: What was read from each input, which printing the rates shows.
    """

    def _complete(self) -> None:
        self.calendar = Calendar(self.years[0] if self.years else 0, self.step)
        self._of_women = Projection(process_of_women(self), self.calendar)
        self._projections: dict[int, Projection] = {}
        try:
            self.plain, self._male_factors = self._as_given(self.n_periods)
        except TooFewMenError:
            # In a user's own rates, it is more likely a mistake than a war. Couples have fathers of their own.
            if not (self.is_from_the_un or self.has_couples):
                raise
            self.law_of_men = POISSON
            self.plain, self._male_factors = self._as_given(self.n_periods)
        projection, self._births_lost = self._with_hidden_stages(self.plain, self.n_periods)
        self.process, self.projection = projection.process, projection
        raise_warnings(self.all_notes())

    def _as_given(self, n_periods: int) -> tuple[Projection, Floats | None]:
        """The plain population, in which everyone has the given rates, and any factors on men's fertility."""
        if self.men is None:
            return self._of_women, None
        process, factors = two_sexes(self, self._of_women, n_periods)
        return Projection(process, self.calendar), factors

    def _with_hidden_stages(self, plain: Projection, n_periods: int) -> tuple[Projection, Floats]:
        """The population whose kin are counted, and the share of each period's births that it cannot reach."""
        simpler = self._of_women if self.has_couples else plain  # with couples, men do not differ
        process, births_lost = simpler.process, np.zeros(n_periods)
        if self.people_differ:
            process, births_lost = people_who_differ(self, simpler, n_periods)
        if self.census == "post":
            process = with_births_after_survival(process)
        projection = simpler if process is simpler.process else Projection(process, self.calendar)
        if self.unions is not None:
            projection = with_couples(self, self.unions, projection, plain, n_periods)
        return projection, births_lost

    def projection_until(self, time: int) -> Projection:
        """One that holds for every step that starts by this time.

        The men's factor, the levels of people who differ, and the couples still change after the last year.
        """
        n_periods = time + 2
        if (self.men is None and not self.people_differ) or not self.is_changing or n_periods <= self.n_periods:
            return self.projection
        if n_periods not in self._projections:
            self._projections[n_periods] = self._with_hidden_stages(self._as_given(n_periods)[0], n_periods)[0]
        return self._projections[n_periods]

    def _plain_until(self, time: int) -> Projection:
        return self._as_given(time + 1)[0] if self.is_changing and time >= self.n_periods else self.plain

    @property
    def _plain_states(self) -> States:
        return self.states._replace(labels=self.stages, men_have_stages=True)

    def __setattr__(self, name: str, value: object) -> None:
        if "projection" in self.__dict__:
            raise AttributeError("Rates cannot be changed. Use rates.replace(...) to get a changed copy.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._rebuilt, (self.arguments(),)

    # Changed copies

    @classmethod
    def _rebuilt(cls, arguments: dict[str, Any]) -> Self:
        with silenced():
            return cls(**arguments)

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        arguments = self.arguments()
        if changes.keys() & FERTILITY_ARGUMENTS:
            del arguments[self.fertility_unit]
        copy = self._rebuilt(arguments | changes)
        raise_warnings(note for note in copy.all_notes() if note.is_warning and note not in self.all_notes())
        return copy

    def with_schedules(self, survival: Floats, fertility: Floats, **others: Any) -> Self:
        """A copy with other arrays `[period, age, stage]` for the women's rates, and the same birth law."""
        women = self.women._replace(survival=survival, fertility=fertility)
        return self.replace(**changes.with_rates_of(self, FEMALE, women) | others)

    def scaled(
        self,
        *,
        fertility: ArrayLike = 1.0,
        mortality: ArrayLike = 1.0,
        causes: Mapping[str, float] | None = None,
        years: int | Iterable[int] | None = None,
        ages: Ages | None = None,
    ) -> Self:
        """A copy with fertility, and the hazard of death, multiplied by a factor, or by one for each age class.

        `causes` multiplies only those parts of the hazard, so `{"external": 0}` removes a cause.

        `years` and `ages`, such as `range(2020, 2022)` and `"50+"`, limit all three. Rates without years then change
        over time. All other years keep their rates, those before the first and after the last too.
        """
        years = None if years is None else sorted({whole_number(year, "A year to scale") for year in as_list(years)})
        at_ages = None if ages is None else sorted(set(ages_in(ages, range(0, self.n_ages * self.step, self.step))))
        if years == []:
            raise InputError("There are no years to scale. Give some, or leave them out to scale all.")
        rates = self if years is None else self.replace(**changes.around(self, years))
        where = changes.cells_to_scale(rates, years, at_ages)
        notes = changes.note_on_scales(fertility, mortality, causes, changes.cells_in_words(rates, where))
        if np.any(np.asarray(fertility) != 1) and not rates.fertility[where].any():
            notes.append(warning("Women have no births at the ages and in the years whose fertility is scaled."))
        rates = rates.replace(**changes.causes_scaled(rates, causes, where)) if causes else rates
        changed = changes.scaled(rates, fertility, mortality, where)
        return rates.replace(**changed, notes=[*rates.notes, *notes]) if changed or notes else rates

    def in_year(self, year: int) -> Self:
        """One year's rates, held constant."""
        return self.replace(**changes.in_year(self, year))

    # Layout and matrices. These and the indicators are of the rates as given, whatever differences they average.

    @property
    def is_changing(self) -> bool:
        """Whether there is more than one period."""
        return self.n_periods > 1

    @property
    def ages(self) -> Integers:
        """The age in years at which each age class starts."""
        return self.states.ages

    def _time_of(self, year: int | None) -> int:
        return 0 if year is None or self.years is None else self.calendar.time_of(year)

    def matrices(self, year: int | None = None) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The sparse matrices U and F of a year, by default the first. States are stage within age.

        With two sexes they are stage within sex within age, and F holds the births to women.
        """
        step = self._plain_until(time := self._time_of(year)).process.step(time - 1)
        return step.transition.copy(), step.maternity.copy()

    def genealogical_chain(self, year: int | None = None) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The sparse matrices V and W, `[state now, state a step earlier]`, of Butterick et al. (2025)."""
        return Genealogy(self._plain_until(time := self._time_of(year))).chain(time)

    # Indicators. They are the women's and, with changing rates, those of the first period; see `in_year`.

    @property
    def growth_rate(self) -> float:
        """The factor by which the stable population grows in one step: lambda, not r."""
        return self._of_women.stable.growth

    @property
    def net_reproduction(self) -> float:
        """R0, the factor by which it grows in one generation."""
        return self._of_women.stable.net_reproduction

    @cached_property
    def life_expectancy(self) -> float:
        """Years that a newborn can expect to live, with deaths at the middle of their step."""
        return indicators.steps_lived(self._of_women) * self.step

    @cached_property
    def tfr(self) -> float:
        """Births of both sexes to a woman who survives the fertile ages. Infinite if those never end."""
        daughters = indicators.children_of_a_survivor(self._of_women, self.share_who_can_bear(FEMALE))
        return float(daughters / self.female_share[0])

    @property
    def stable_structure(self) -> pl.DataFrame:
        """The stable population: `age, stage, share`, and with two sexes `sex`."""
        return _shares_by_state(self._plain_states, self.plain.stable.long_run_structure)

    @property
    def mothers_ages(self) -> pl.DataFrame:
        """The mothers of the stable population's newborns, at the start of the step: `age, stage, share`."""
        return _shares_by_state(self._plain_states._replace(n_sexes=1), indicators.parents_of_newborns(self._of_women))

    # In words

    def all_notes(self) -> Iterator[Note]:
        """What was assumed in reading the rates, and what follows from them that may be unexpected."""
        yield from self.notes
        yield from description.notes_on(self, self.plain)
        yield from description.notes_on_differences(self, self._births_lost)
        if self._male_factors is not None:
            yield from description.notes_on_men(self, self.plain, self._male_factors)
        if self.projection.couples is not None:
            yield from couples_in_words.notes_on_couples(self, self.projection.couples)

    def __repr__(self) -> str:
        return "\n".join([*self.in_words(), *what_was_read(self.readings)])

    def in_words(self) -> list[str]:
        """Lines on their layout, their indicators and their notes."""
        lines = description.layout_in_words(self, self.plain.process)
        lines += [f"  {headline}" for headline in self._headlines()]
        if (couples := self.projection.couples) is not None:
            for period in sorted({0, self.n_periods - 1}):
                year = f"{self.calendar.year_at(period)}: " * self.is_changing
                lines.append(f"  {year}{couples_in_words.headline(couples, period)}")
        return lines + [f"  - {note}" for note in self.all_notes()]

    def _headlines(self) -> Iterator[str]:
        """The indicators of the first year and, where rates change, of the last."""
        if not (self.is_changing and self.years):
            yield self._indicators_in_words()
            return
        yield f"{self.years[0]}: {self._indicators_in_words()}"
        if self.fertility[-1].any():
            try:
                with silenced():
                    in_words = self.in_year(self.years[-1])._indicators_in_words()
            except InputError as error:  # a later period needs no stable population of its own
                in_words = str(error)
            yield f"{self.years[-1]}: {in_words}"

    def _indicators_in_words(self) -> str:
        figures = [f"life expectancy {self.life_expectancy:.1f}"]
        if self.men is not None:
            figures[-1] += f" (men {indicators.steps_lived(self.plain, MALE) * self.step:.1f})"
        if not self.process.is_fertile_for_ever:
            later = 0.5 * (self.census == "post")  # births then come at the end of the step, and not in its middle
            in_steps = [indicators.mean_age_of_parents(self.plain, sex) + later for sex in range(self.n_sexes)]
            mean_ages = np.array(in_steps) * self.step
            figures += [f"TFR {self.tfr:.2f}", f"mean age of mothers {mean_ages[FEMALE]:.1f}"]
            figures[-1] += "" if self.men is None or self.has_couples else f" (fathers {mean_ages[MALE]:.1f})"
        intrinsic_rate = np.log(self.growth_rate) / self.step
        growth = f"growth factor {self.growth_rate:.6f} a step (r = {intrinsic_rate:z.5f} a year)"
        return ", ".join([*figures, f"R0 {self.net_reproduction:.3f}", growth])


def _shares_by_state(states: States, shares: Floats) -> pl.DataFrame:
    return pl.DataFrame({**states.columns(np.arange(states.size)), "share": shares})
