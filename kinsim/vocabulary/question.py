"""A question about kin, checked against the rates: which kin, which counts, at which ages, and when.

An answer is an array `[cell, slot]`. A cell is a set of kin and a count; a slot is one age of one cohort.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import polars as pl

from kinsim import limits
from kinsim.arrays import Floats, Integers
from kinsim.errors import InputError, listing, unknown
from kinsim.rates import Rates, Stage, powers
from kinsim.rates.checks import stage_index, whole_number
from kinsim.vocabulary.kin import FOCAL, KinSet, KinType, Term, births_back, parse_counts, parse_kin, with_links

MODELS = ("exact", "caswell")
KEYS = ("kin", "count", "age_focal")
_FEW_SURVIVORS = 0.01  # a model without ages follows Focal until fewer than this share are left
_LONGEST_DEFAULT_LIFE = 200
_RAREST_SURVIVOR = 1e-240

Names = str | Iterable[str]
Numbers = int | Iterable[int]


class Asked(TypedDict, total=False):
    """The keyword arguments that state a question.

    Attributes:
        kin: Names of kin. By default every named type and the four groups.
        count: Any of `living` (the default), `deaths`, `lost` and `ever_born`.
        ages: Focal's ages, in years. By default all of them, up to `max_age`.
        max_age: The last of those ages.
        year: With changing rates, hold this year's constant.
        cohort: With changing rates, Focal's year or years of birth.
        period: With changing rates, the year or years in which Focals of every age are seen.
        birth_stage: Focal's stage at birth. By default she is any newborn.
        model: `exact` (the default) or `caswell`.
    """

    kin: Names | None
    count: Names
    ages: Numbers | None
    max_age: int | None
    year: int | None
    cohort: Numbers | None
    period: Numbers | None
    birth_stage: Stage | None
    model: str


class Marks(NamedTuple):
    """A number for each Focal: the sum, over her kin in one count, of a weight by kin type and state."""

    counted: str
    weights: Mapping[KinType, Floats]

    def times(self, factors: Floats) -> "Marks":
        """With each state's weight multiplied by a factor."""
        return Marks(self.counted, {kin: weights * factors for kin, weights in self.weights.items()})


class Cohort(NamedTuple):
    """The slots of the Focals born at one time. `ages` are in steps and rise."""

    birth: int
    ages: Integers
    slots: Integers


@dataclass(frozen=True)
class Question:
    """Use `ask` to make one. `ages` are in steps; `cohorts` and `periods` are calendar years."""

    rates: Rates
    kin: tuple[KinSet, ...]
    counts: tuple[str, ...]
    ages: tuple[int, ...]
    cohorts: tuple[int, ...]
    periods: tuple[int, ...]
    birth_stage: int | None
    model: str

    def __post_init__(self) -> None:
        if FOCAL in (term.kin for kin in self.kin for term in kin.terms) and self.counts != ("living",):
            raise InputError("Focal herself is alive by definition, so `focal` has only the count living.")
        size = len(self.kin) * len(self.counts) * self.n_slots * self.rates.n_states * 32
        limits.require_memory(size, "The answer", "Ask for fewer kin, counts, ages or years.")
        _ = self.marks

    def narrowed(self, kin: Names | None = None, count: Names | None = None, ages: Numbers | None = None) -> Self:
        """The same question about other kin, counts or ages."""
        return replace(
            self,
            kin=self.kin if kin is None else parse_kin(kin),
            counts=self.counts if count is None else parse_counts(count),
            ages=self.ages if ages is None else _ages(self.rates, ages, None),
        )

    @property
    def cells(self) -> list[tuple[KinSet, str]]:
        return [(kin, count) for kin in self.kin for count in self.counts]

    @cached_property
    def marks(self) -> tuple[Marks, ...]:
        """What each cell counts."""
        marks = []
        for kin, count in self.cells:
            weights: dict[KinType, Floats] = {}
            for term in kin.terms:
                weights[term.kin] = weights.get(term.kin, 0.0) + _selected_states(self.rates, term, kin.name)
            marks.append(Marks(count, weights))
        return tuple(marks)

    @cached_property
    def types(self) -> tuple[KinType, ...]:
        """The kin types asked for, and those that link them to Focal."""
        return with_links(term.kin for kin in self.kin for term in kin.terms)

    @property
    def n_slots(self) -> int:
        return len(self.ages) * len(self.cohorts or self.periods or [0])

    @cached_property
    def slot_ages(self) -> Integers:
        """Focal's age in each slot, in steps."""
        return np.tile(self.ages, self.n_slots // len(self.ages))

    @cached_property
    def slot_births(self) -> Integers:
        """The time at which each slot's Focal is born."""
        if not self.rates.is_changing:
            return np.zeros(self.n_slots, dtype=np.int64)
        times = (np.array(self.cohorts or self.periods) - self.rates.year_at(0)) // self.rates.step
        return np.repeat(times, len(self.ages)) - self.slot_ages * bool(self.periods)

    @cached_property
    def by_cohort(self) -> list[Cohort]:
        """The cohorts that have a Focal. Where nobody was born, the slots stay empty."""
        cohorts = []
        for birth in np.unique(self.slot_births).tolist():
            if self._newborn_focals(birth).any():
                slots = np.flatnonzero(self.slot_births == birth)
                slots = slots[np.argsort(self.slot_ages[slots], kind="stable")]
                cohorts.append(Cohort(birth, self.slot_ages[slots], slots))
        if not cohorts:
            raise InputError(f"{self._nobody_born()}, so there is no Focal. Choose another stage or year.")
        return cohorts

    def _newborn_focals(self, birth: int) -> Floats:
        newborns = self.rates.genealogy.newborns(birth)
        return newborns if self.birth_stage is None else newborns * (np.arange(len(newborns)) == self.birth_stage)

    def _nobody_born(self, births: Collection[int] = ()) -> str:
        stage = "" if self.birth_stage is None else f" into stage {(self.rates.stages or ())[self.birth_stage]}"
        years = [int(self.rates.year_at(birth)) for birth in sorted(births or set(self.slot_births))]
        return f"Nobody is born{stage}" + (f" in {listing(years, most=8)}" if self.rates.is_changing else "")

    def newborn_shares(self, birth: int) -> Floats:
        """The stage distribution of the Focals born at a time."""
        newborns = self._newborn_focals(birth)
        return newborns / newborns.sum()

    def history_start(self, births: Iterable[int], types: Sequence[KinType], counts: Collection[str]) -> int:
        """The earliest time that bears on these kin of the Focals born at these times."""
        genealogy, links = self.rates.genealogy, births_back(types)
        if "ever_born" in counts:
            return genealogy.earliest(births, links)
        return genealogy.earliest_for_survivors(births, links, max(kin.down for kin in types))

    def notes(self) -> list[str]:
        """What the answer assumes outside the years of the rates."""
        if not self.rates.is_changing or self.rates.years is None:
            return []
        first, last = self.rates.years[0], self.rates.years[-1]
        notes = [f"Before {first} the population is stable, at the rates of {first}."]
        if (self.slot_births + self.slot_ages).max() + ("deaths" in self.counts) >= self.rates.n_periods:
            notes.append(f"The rates of {last} go on in the years after it.")
        if empty := set(self.slot_births) - {cohort.birth for cohort in self.by_cohort}:
            notes.append(f"{self._nobody_born(empty)}, so those rows are empty.")
        return notes

    def slot_columns(self, slots: Integers) -> dict[str, Integers]:
        """`age_focal` and, where the question names years, `cohort` and `period`, for some slots."""
        ages = self.slot_ages[slots] * self.rates.step
        if not (self.cohorts or self.periods):
            return {"age_focal": ages}
        years = np.array(self.cohorts or self.periods)[slots // len(self.ages)]
        cohorts = years - ages * bool(self.periods)
        return {"age_focal": ages, "cohort": cohorts, "period": cohorts + ages}

    def rows(self, cells: Integers, slots: Integers, columns: Mapping[str, Any]) -> pl.DataFrame:
        """A tidy frame: the keys of some (cell, slot) pairs, then the columns, with NaN left empty."""
        kin = pl.Series([kin.name for kin, _ in self.cells]).gather(cells)
        count = pl.Series([count for _, count in self.cells]).gather(cells)
        when = self.slot_columns(slots)
        keys = {"kin": kin, "count": count, "age_focal": when.pop("age_focal")}
        return pl.DataFrame(keys | dict(columns) | when, nan_to_null=True)

    def frame(self, **columns: np.ndarray | None) -> pl.DataFrame:
        """A tidy frame with a row for each cell and slot, from arrays `[cell, slot]`. None is left out."""
        cells, slots = np.divmod(np.arange(len(self.marks) * self.n_slots), self.n_slots)
        shape = (len(self.marks), self.n_slots)
        flat = {name: np.broadcast_to(x, shape).ravel() for name, x in columns.items() if x is not None}
        return self.rows(cells, slots, flat)


def ask(rates: Rates, asked: Asked) -> Question:
    """Check a question against the rates."""
    if not isinstance(rates, Rates):
        raise InputError(f"Expected Rates, not {type(rates).__name__}. Make them with kinsim.read_rates.")
    for key in asked:
        if key not in Asked.__annotations__:
            raise unknown("argument", key, list(Asked.__annotations__))
    if sum(asked.get(key) is not None for key in ("year", "cohort", "period")) > 1:
        raise InputError("Give only one of --year, --cohort and --period.")
    if asked.get("year") is not None:
        rates = rates.in_year(whole_number(asked["year"], "The year"))
    cohorts, periods = (_years(rates, asked.get("cohort"), "cohort"), _years(rates, asked.get("period"), "period"))
    model, stage = asked.get("model", "exact"), asked.get("birth_stage")
    birth_stage = None if stage is None else stage_index(rates.stages, stage, "birth stage")
    _check_model(rates, model, birth_stage)
    if rates.is_changing and not (cohorts or periods):
        raise InputError(
            f"The rates cover the years {listing(rates.years or ())}. "
            "Choose --year to hold one year's rates constant, or --cohort or --period to let them change."
        )
    question = Question(
        rates=rates,
        kin=parse_kin(asked.get("kin")),
        counts=parse_counts(asked.get("count", "living")),
        ages=_ages(rates, asked.get("ages"), asked.get("max_age")),
        cohorts=cohorts,
        periods=periods,
        birth_stage=birth_stage,
        model=model,
    )
    _ = question.by_cohort
    return question


def caswell_obstacle(rates: Rates, birth_stage: int | None) -> str | None:
    """Why Caswell's model cannot answer a question, if it cannot."""
    if rates.is_changing:
        return "Caswell's model needs constant rates. Choose one --year, or use --model exact."
    if birth_stage is not None and np.count_nonzero(rates.genealogy.newborns(0)) > 1:
        return "Caswell's model cannot condition on Focal's stage at birth. Use --model exact."
    return None


def _check_model(rates: Rates, model: str, birth_stage: int | None) -> None:
    if model not in MODELS:
        raise unknown("model", model, MODELS)
    if model == "caswell" and (obstacle := caswell_obstacle(rates, birth_stage)):
        raise InputError(obstacle)
    if model == "exact" and rates.measured_mothers_ages is not None:
        raise InputError("The exact model derives the ages of mothers. Measured ones need --model caswell.")


def _as_list(values: Numbers | None) -> list[Any]:
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _years(rates: Rates, given: Numbers | None, name: str) -> tuple[int, ...]:
    years = tuple(dict.fromkeys(whole_number(year, f"A {name}") for year in _as_list(given)))
    if rates.is_changing and rates.years:
        reach = max(rates.n_ages, 100 // rates.step) * rates.step
        valid = range(rates.years[0] - reach, rates.years[-1] + reach + 1, rates.step)
        for year in years:
            if year not in valid:
                raise InputError(
                    f"There is no {name} {year}. The rates cover {listing(rates.years)}, "
                    f"and are carried at most {reach} years beyond."
                )
    return years


def _ages(rates: Rates, given: Numbers | None, max_age: int | None) -> tuple[int, ...]:
    """Focal's ages, in steps."""
    closed = np.flatnonzero(~rates.process.survival.any(axis=(0, 2)))
    oldest = int(closed[0]) if len(closed) else _last_age_with_survivors(rates)
    if max_age is not None:
        oldest = min(oldest, whole_number(max_age, "max_age", least=0) // rates.step)
    if given is None:
        return tuple(range(1 + (oldest if max_age is not None else min(oldest, _usual_last_age(rates)))))
    valid = range(0, oldest * rates.step + 1, rates.step)
    ages = sorted({whole_number(age, "An age") for age in _as_list(given)})
    for age in ages or [None]:  # type: ignore[list-item]
        if age not in valid:
            raise InputError(f"Focal cannot be seen at age {age}. Choose from: {listing(valid)}.")
    return tuple(age // rates.step for age in ages)


def _last_age_with_survivors(rates: Rates) -> int:
    """In an open class, the last age at which the chance of being alive keeps its digits in the computations."""
    newborns = np.pad(rates.genealogy.newborns(0), (0, rates.n_states - rates.n_stages))
    transition = rates.step_matrices(rates.n_periods).transition
    too_old = powers.steps_until_gone(transition, newborns / newborns.sum(), _RAREST_SURVIVOR, limits.FOCAL_AGE_STEPS)
    return max(too_old - 1, rates.n_ages - 1)


def _usual_last_age(rates: Rates) -> int:
    if rates.n_ages > 1:
        return rates.n_ages - 1
    alive = rates.genealogy.newborns(0)
    alive /= alive.sum()
    for age in range(1, _LONGEST_DEFAULT_LIFE):
        alive = rates.step_matrices(-1).transition @ alive
        if alive.sum() < _FEW_SURVIVORS:
            return age
    return _LONGEST_DEFAULT_LIFE


def _selected_states(rates: Rates, term: Term, name: str) -> Floats:
    """1 for each state that a term keeps. An age class is kept or left by the age at which it starts."""
    ages = (rates.ages >= term.youngest) & (term.oldest is None or rates.ages <= term.oldest)
    last = rates.ages[-1]
    if rates.is_open and (term.youngest > last or (term.oldest is not None and term.oldest >= last)):
        raise InputError(f"{name} splits the open age class {last}+, within which the rates know no ages.")
    if not ages.any():
        raise InputError(f"{name} holds no age class. They start at: {listing(rates.ages.tolist())}.")
    stages = np.ones(rates.n_stages, dtype=bool)
    if term.stages is not None:
        stages = np.isin(np.arange(rates.n_stages), [stage_index(rates.stages, label) for label in term.stages])
    return np.outer(ages, stages).ravel().astype(float)
