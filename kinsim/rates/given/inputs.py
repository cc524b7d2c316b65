"""The rates as the user gives them, checked once, and the arguments that make changed copies of them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kinsim import defaults, limits
from kinsim.arrays import Flags, Floats, Integers, frozen
from kinsim.checks import ROUNDING, numbers, shares, whole_number
from kinsim.errors import InputError, listing, unknown
from kinsim.notes import Note, Reading, warning
from kinsim.rates.basics.layout import Layout
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.basics.states import Stage, States
from kinsim.rates.given.axes import SUM_TOLERANCE, Axes
from kinsim.rates.given.birth_laws import BirthLaw, Fertility, default_law, law_named
from kinsim.rates.given.causes import ByCause, Causes
from kinsim.rates.given.differences import Differences, Traits
from kinsim.rates.given.sex_rates import MenAsGiven, SexRates, later_fertility
from kinsim.rates.given.unions import ByAge, Unions
from kinsim.sexes import FEMALE, MALE

FERTILITY_ARGUMENTS = ("asfr", "daughters", "birth_probability")
CENSUSES = ("pre", "post")


class RateInputs:
    """The checked arguments of `Rates`, which describes them. Arrays are `[period, age, stage]`."""

    def __init__(
        self,
        survival: ArrayLike,
        *,
        asfr: ArrayLike | None = None,
        daughters: ArrayLike | None = None,
        birth_probability: ArrayLike | None = None,
        transitions: ArrayLike | StageMatrices | None = None,
        newborn_stages: ArrayLike | StageMatrices | None = None,
        stages: Sequence[Stage] | None = None,
        by_parity: bool = False,
        years: Sequence[int] | None = None,
        step: int = 1,
        births: str | None = None,
        female_share: ArrayLike = defaults.FEMALE_SHARE,
        litter_sizes: ArrayLike | None = None,
        starting_structure: ArrayLike | Mapping[Stage, float] | None = None,
        mothers_ages: ArrayLike | None = None,
        two_sex: bool = False,
        male_survival: ArrayLike | None = None,
        male_fertility: ArrayLike | None = None,
        male_transitions: ArrayLike | StageMatrices | None = None,
        father_age_gap: float | None = None,
        borrowed_male_fertility: ArrayLike = False,
        parity_pattern: ArrayLike | str | None = None,
        fertility_spread: float = 0.0,
        heritability: float = 0.0,
        birth_interval: float = 0.0,
        infertile: float = 0.0,
        couples: ByAge | str | None = None,
        age_gaps: Mapping[int, float] | None = None,
        single_fertility: float = defaults.SINGLE_FERTILITY,
        separation_scale: float = 1.0,
        census: str = "pre",
        causes: ByCause | None = None,
        male_causes: ByCause | None = None,
        population: ArrayLike | None = None,
        notes: Sequence[Note | str] = (),
        name: str = "",
        readings: Sequence[Reading] = (),
    ) -> None:
        self.name, self.readings = name, tuple(readings)
        self.by_parity = by_parity or birth_probability is not None
        self.step = whole_number(step, "The step", least=1)
        self.axes = axes = Axes.of(survival, stages, years, self.step, self.by_parity)
        self.stages, self.years = axes.stages, axes.years
        self.n_periods, self.n_ages, self.n_stages = axes.shape
        self.layout = Layout.of(**{"parity" if self.by_parity else "stage": self.n_stages})

        self.survival = axes.rate(survival, "survival", most=1)
        self.fertility_unit, self.fertility = _fertility(axes, asfr, daughters, birth_probability)
        self.female_share = axes.share(female_share)
        self.transitions, self.newborn_stages = _stage_matrices(axes, transitions, newborn_stages, self.by_parity)
        self.litter_sizes = None if litter_sizes is None else _litter_sizes(litter_sizes)
        self.starting_structure = axes.by_stage(starting_structure, "starting_structure")
        self.measured_mothers_ages = axes.by_age(mothers_ages, "mothers_ages")
        self.women = SexRates(self.survival, self.fertility, self.transitions)
        self.census = self._checked_census(census)
        self.unions: Unions | None = None
        if couples is not None:
            father_age_gap = defaults.PARTNERS_AGE_GAP if father_age_gap is None else father_age_gap
            self.unions = Unions.checked(axes, couples, age_gaps, single_fertility, separation_scale, father_age_gap)
        elif (age_gaps, single_fertility, separation_scale) != (None, defaults.SINGLE_FERTILITY, 1):
            unused = "--age-gaps, --single-fertility and --separation-scale change nothing without --couples."
            notes = [*notes, warning(unused)]
        self.men_as_given = MenAsGiven(male_survival, male_fertility, male_transitions, father_age_gap)
        has_men = two_sex or any(value is not None for value in self.men_as_given)
        self.men = self._checked_men() if has_men else None
        self.n_sexes = 2 if has_men else 1
        self.borrowed_male_fertility = _by_period(borrowed_male_fertility, self.n_periods)
        self.differences = Differences.checked(
            axes, parity_pattern, fertility_spread, heritability, birth_interval, infertile
        )
        self.traits = Traits(self.differences, self.step, tracks_parity=not self.by_parity)
        # Results show the parities of a pattern, unless the rates have stages of their own.
        n_parities = self.traits.layout.length("parity")
        shows_pattern = n_parities > 1 and not self.stages
        self.shows_parity = self.by_parity or shows_pattern
        labels = tuple(range(n_parities)) if shows_pattern else self.stages
        self.states = States(self.n_ages, self.step, labels, self.n_sexes, men_have_stages=not self.has_couples)
        self.notes = tuple(note if isinstance(note, Note) else Note(note) for note in notes)
        self.causes = self._checked_causes(causes, male_causes)
        self.population = None if population is None else self._checked_population(population)
        self.births_asked = births
        self.law = self._checked_law(births)
        self.births, self.law_of_men = self.law.name, self.law.of_men
        if self.has_couples:
            self._require_fit_for_couples()
        self._complete()

    @property
    def has_couples(self) -> bool:
        return self.unions is not None

    @property
    def men_father_one_at_a_time(self) -> bool:
        return self.has_couples or self.law_of_men.is_one_at_a_time

    @property
    def states_with_causes(self) -> States:
        return self.states._replace(causes=self.causes.names if self.causes else ())

    @property
    def people_differ(self) -> bool:
        """Whether those of one age and stage have different chances of a birth."""
        return self.traits.layout.size > 1

    @property
    def is_from_the_un(self) -> bool:
        return any(reading.file == defaults.UN_RATES for reading in self.readings)

    def _complete(self) -> None:
        """`Rates` goes on from here to the population that the inputs imply."""

    def _require_fit_for_couples(self) -> None:
        if self.n_ages == 1 or (self.stages and not self.by_parity):
            raise InputError(
                "Couples need rates by age, with no stages but parity. Leave out --couples, or the stages."
            )
        if self.step != 1:
            raise InputError(
                f"Couples need yearly steps, not steps of {self.step} years. Split the ages with --step 1."
            )
        if self.census != "pre":
            raise InputError("Couples have their births before the deaths. Give --census pre, or leave out --couples.")
        if not self.law.is_one_at_a_time:
            raise InputError(
                f"Couples need one birth at a time, but the law is {self.law.name}. Use --births bernoulli or "
                "parity, with no more than one birth a year, or leave out --couples."
            )

    def _checked_causes(self, of_women: ByCause | None, of_men: ByCause | None) -> Causes | None:
        if of_women is None:
            if of_men is not None:
                raise InputError("male_causes need the women's causes too.")
            return None
        by_sex = (of_women, of_men or of_women)[: self.n_sexes]
        return Causes.checked(self.axes, by_sex, [own.survival_of_step for own in self.by_sex])

    def _checked_population(self, population: ArrayLike) -> Floats:
        """`[period, age, sex]`. The men's are NaN if only women were counted."""
        counts, shape = numbers(population, "population"), (self.n_periods, self.n_ages, 2)
        if self.stages:
            raise InputError("A population by age needs rates by age alone. With stages, give --mothers-ages.")
        if counts.shape == shape[1:2]:
            counts = np.column_stack([counts, counts * np.nan])
        if counts.shape not in (shape, shape[1:]) or (counts < 0).any() or not np.isfinite(counts[..., FEMALE]).all():
            raise InputError(
                f"population must hold numbers of people, 0 or more: the women at each of the {self.n_ages} ages, "
                "or an array (age, sex) or (year, age, sex)."
            )
        return frozen(np.broadcast_to(counts, shape))

    def _checked_census(self, census: str) -> str:
        if census not in CENSUSES:
            raise unknown("census", census, CENSUSES)
        if census == "pre":
            return census
        if self.by_parity:
            raise InputError(
                "Rates by parity have their births before the deaths. Leave out --census post, "
                "or give rates by age alone, as --no-parity-progression does for the model schedules."
            )
        if (bears_without_surviving := (self.fertility > 0) & (self.women.survival_of_step == 0)).any():
            raise InputError(
                f"With --census post only survivors give birth, but at {self.axes.place(bears_without_surviving)[1]} "
                "there is fertility and no survival. Use --census pre, or correct the rates."
            )
        return census

    def share_who_can_bear(self, sex: int) -> Floats:
        """Of those alive at the start of a step: all of them or, with births at its end, those who survive it."""
        if self.census == "pre":
            return np.ones(self.axes.shape)
        survival = (self.women if sex == FEMALE else self.by_sex[sex]).survival_of_step
        return np.where(survival > 0, survival, 1.0)

    def _checked_men(self) -> SexRates:
        axes, (survival, fertility, transitions, gap) = self.axes, self.men_as_given
        if (self.female_share == 1).any():
            raise InputError("Two sexes need some sons. Give a --female-share below 1.")
        if fertility is not None and gap and not self.has_couples:
            raise InputError("--father-age-gap moves the women's fertility, but men have their own. Leave it out.")
        men = self.women
        if survival is not None:
            men = men._replace(survival=axes.rate(survival, "male_survival", most=1))
        if transitions is not None:
            men = men._replace(transitions=_stage_matrices(axes, transitions, None, self.by_parity)[0])
        can_father = men.survival_of_step if self.census == "post" else np.ones(axes.shape)
        if fertility is None:  # those who can father have the rates of the women who can bear
            bearing = self.women._replace(fertility=self.fertility / self.share_who_can_bear(FEMALE))
            fertility = later_fertility(bearing, gap or 0, self.step) * can_father
        else:
            fertility = axes.rate(fertility, "male_fertility", most=np.inf) * (can_father > 0)
        men = men._replace(fertility=frozen(fertility))
        self.men_as_given = self._as_arguments(men)
        return men

    def _as_arguments(self, men: SexRates) -> MenAsGiven:
        """Checked copies of the arguments that were given, so that later changes to those have no effect."""
        checked = (self.as_argument(men.survival), self.as_argument(men.fertility), men.transitions)
        survival, fertility, transitions = (
            None if was is None else now for was, now in zip(self.men_as_given, checked, strict=False)
        )
        return MenAsGiven(survival, fertility, transitions, self.men_as_given.father_age_gap)

    @property
    def by_sex(self) -> tuple[SexRates, ...]:
        return (self.women,) if self.men is None else (self.women, self.men)

    def periods_lasting(self, n_periods: int) -> Integers:
        """The period whose inputs hold in each of so many. The last goes on."""
        return np.minimum(np.arange(n_periods), self.n_periods - 1)

    def in_children(self, fertility: Floats) -> Floats:
        """Fertility in this object's unit, as children of both sexes per step."""
        return self.in_daughters(fertility) / self.female_share[:, None, None]

    def in_daughters(self, fertility: Floats) -> Floats:
        """Fertility in this object's unit, as daughters per step."""
        return fertility * daughters_per_unit(self.fertility_unit, self.female_share, self.step)

    def fertility_for_a_law(self, children: Floats, share_followed: Floats | float) -> Fertility:
        sizes = np.ones(1) if self.litter_sizes is None else self.litter_sizes
        return Fertility(children, np.broadcast_to(share_followed, children.shape), sizes)

    def peak_fertility(self, with_sons: bool) -> float:
        """The most daughters, or children, that a woman who can bear has in a step on average."""
        children = self.in_children(self.fertility) if with_sons else self.in_daughters(self.fertility)
        return float((children / self.share_who_can_bear(FEMALE)).max())

    def _checked_law(self, name: str | None) -> BirthLaw:
        has_sizes, has_pattern = self.litter_sizes is not None, self.differences.parity_pattern is not None
        if name is None:
            peak = self.peak_fertility(with_sons=self.men is not None or self.people_differ)
            law = default_law(self.by_parity, has_sizes, fits_one_birth=self.step == 1 and peak <= 1 + ROUNDING)
        else:
            law = law_named(name, self.by_parity, has_sizes, has_pattern)
        if has_pattern and not law.is_one_at_a_time:
            raise InputError(
                f"A parity pattern needs one birth at a time, but the law is {law.name}. Leave out the pattern, "
                "or use --births bernoulli on rates by single years of age."
            )
        return law

    def arguments(self, years: Sequence[int] | None = None) -> dict[str, Any]:
        """Those that build this object again, or the same rates for other years. Beyond its own, the nearest holds."""
        by_period: dict[str, Any] = {
            "survival": self.as_argument(self.survival),
            self.fertility_unit: self.as_argument(self.fertility),
            "transitions": None if self.by_parity else self.transitions,
            "newborn_stages": None if self.by_parity else self.newborn_stages,
            "female_share": self.female_share,
            **self.men_as_given._asdict(),
            "borrowed_male_fertility": self.borrowed_male_fertility,
            **self.differences._asdict(),
            **(self.unions.arguments() if self.unions else {}),
            "causes": self.causes and self.causes.of_sex(FEMALE),
            "male_causes": self.causes.of_sex(MALE) if self.causes and self.men else None,
            "population": self.population,
        }
        if years is not None:
            lacking_the_axis = (
                () if self.years else ("survival", self.fertility_unit, "male_survival", "male_fertility")
            )
            by_period |= {name: by_period[name][None] for name in lacking_the_axis if by_period[name] is not None}
            periods = (np.array(years) - (self.years or years)[0]) // self.step
            by_period = _in_periods(by_period, periods.clip(0, self.n_periods - 1))
        return by_period | {
            "years": self.years if years is None else years,
            "stages": self.stages,
            "by_parity": self.by_parity,
            "step": self.step,
            "births": self.births_asked,
            "litter_sizes": self.litter_sizes,
            "starting_structure": self.starting_structure,
            "mothers_ages": self.measured_mothers_ages,
            "two_sex": self.men is not None,
            "census": self.census,
            "notes": self.notes,
            "name": self.name,
            "readings": self.readings,
        }

    def as_argument(self, array: Floats) -> Floats:
        """An array `[period, age, stage]` without the axes that these rates lack."""
        return array[slice(None) if self.years else 0, :, slice(None) if self.stages else 0]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RateInputs):
            return NotImplemented
        return self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        """Everything that bears on a result, in a form that can be compared."""
        arguments = self.arguments() | {"births": self.births, "men": self.men, "causes": self.causes}
        arguments["unions"] = self.unions
        for name in (*MenAsGiven._fields, "male_causes", "borrowed_male_fertility", "notes", "name", "readings"):
            del arguments[name]
        return tuple((name, _hashable(value)) for name, value in arguments.items())


def daughters_per_unit(unit: str, female_share: Floats, step: int) -> Floats:
    """`[period, 1, 1]`: the daughters in a step that a fertility of 1 stands for."""
    share = female_share[:, None, None]
    return {"asfr": share * step, "daughters": np.ones_like(share), "birth_probability": share}[unit]


def _in_periods(value: Any, periods: Integers) -> Any:
    """A single number holds in all periods."""
    if isinstance(value, dict):
        return {name: _in_periods(each, periods) for name, each in value.items()}
    if isinstance(value, StageMatrices):
        return value.in_periods(periods)
    return value[periods] if isinstance(value, np.ndarray) else value


def _hashable(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict):
        return _hashable(tuple(value.items()))
    return tuple(map(_hashable, value)) if isinstance(value, tuple) else value


def _fertility(axes: Axes, *in_each_unit: ArrayLike | None) -> tuple[str, Floats]:
    """The one unit in which fertility is given, and its values."""
    by_unit = {unit: each for unit, each in zip(FERTILITY_ARGUMENTS, in_each_unit, strict=True) if each is not None}
    if len(by_unit) != 1:
        raise InputError(f"Give fertility as exactly one of: {listing(FERTILITY_ARGUMENTS)}.")
    ((unit, values),) = by_unit.items()
    fertility = axes.rate(values, unit, most=1 if unit == "birth_probability" else np.inf)
    if not fertility.any():
        raise InputError("Fertility is 0 at every age, so nobody has kin. Check the fertility input.")
    return unit, fertility


def _by_period(flags: ArrayLike, n_periods: int) -> Flags:
    """One flag for each period. Flags that are all alike serve any number of periods."""
    flags = np.asarray(flags, dtype=bool).ravel()
    if len(flags) != n_periods and flags.any() != flags.all():
        raise InputError(f"borrowed_male_fertility must be one flag, or {n_periods}: one for each period.")
    return frozen(np.resize(flags, n_periods))


def _stage_matrices(
    axes: Axes,
    transitions: ArrayLike | StageMatrices | None,
    newborn_stages: ArrayLike | StageMatrices | None,
    by_parity: bool,
) -> tuple[StageMatrices, StageMatrices]:
    """By default nobody moves, and a child is born into its mother's stage, or into parity 0."""
    if by_parity and (transitions is not None or newborn_stages is not None):
        raise InputError("Rates by parity make their own transitions: leave out the other stage matrices.")
    same_stage = np.arange(axes.shape[2])
    birth_stage = np.zeros_like(same_stage) if by_parity else same_stage
    return (
        axes.matrices(transitions, "transitions", same_stage, may_lose=True),
        axes.matrices(newborn_stages, "newborn_stages", birth_stage, may_lose=False),
    )


def _litter_sizes(values: ArrayLike) -> Floats:
    """The probabilities of sizes 1, 2, ..."""
    probabilities, total = shares(values, "litter_sizes"), numbers(values, "litter_sizes").sum()
    limits.require_at_most(len(probabilities), limits.LITTER_SIZE, "The largest litter", "Use --births poisson.")
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(
            f"litter_sizes sum to {total:g}. Give the probabilities of 1, 2, ... children, such as 0.98,0.02."
        )
    return probabilities
