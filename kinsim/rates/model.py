"""The rates object: validated once when built, with everything else derived from it on demand."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy import sparse

from kinsim.arrays import Floats, Integers, frozen
from kinsim.errors import InputError, listing, unknown
from kinsim.rates import indicators
from kinsim.rates.births import BIRTH_LAWS, Fertility
from kinsim.rates.checks import Axes, Stage, distribution, require_scales, whole_number
from kinsim.rates.genealogy import Genealogy
from kinsim.rates.process import Process, StepMatrices
from kinsim.rates.stable import Stable, reachable, stable_population
from kinsim.rates.stage_matrices import StageMatrices

DEFAULT_FEMALE_SHARE = 1 / 2.04


class Rates:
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
        notes: What was assumed in reading the rates.
    """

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
        female_share: ArrayLike = DEFAULT_FEMALE_SHARE,
        litter_sizes: ArrayLike | None = None,
        starting_structure: ArrayLike | Mapping[Stage, float] | None = None,
        mothers_ages: ArrayLike | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        forms = {"asfr": asfr, "daughters": daughters, "birth_probability": birth_probability}
        given = {name: values for name, values in forms.items() if values is not None}
        if len(given) != 1:
            raise InputError(f"Give fertility as exactly one of: {listing(forms)}.")
        ((self.fertility_unit, fertility),) = given.items()
        self.by_parity = by_parity or birth_probability is not None
        self.step = whole_number(step, "The step", least=1)
        axes = self._axes = Axes.of(survival, stages, years, self.step, self.by_parity)
        self.stages, self.years = axes.stages, axes.years
        self.n_periods, self.n_ages, self.n_stages = axes.shape
        self.n_states = self.n_ages * self.n_stages
        self.survival = axes.rate(survival, "survival", most=1)
        most = 1 if birth_probability is not None else np.inf
        self.fertility = axes.rate(fertility, self.fertility_unit, most)
        if not self.fertility.any():
            raise InputError("Fertility is 0 at every age, so nobody has kin. Check the fertility input.")
        self.female_share = axes.share(female_share)
        if self.by_parity and (transitions is not None or newborn_stages is not None):
            raise InputError("Rates by parity make their own transitions: leave out the other stage matrices.")
        same = np.arange(self.n_stages)
        self.transitions = axes.matrices(transitions, "transitions", same, whole=False)
        newborn = same * 0 if self.by_parity else same
        self.newborn_stages = axes.matrices(newborn_stages, "newborn_stages", newborn, whole=True)
        self.litter_sizes = None if litter_sizes is None else distribution(litter_sizes, "litter_sizes")
        self.starting_structure = axes.by_stage(starting_structure, "starting_structure")
        self.measured_mothers_ages = axes.by_age(mothers_ages, "mothers_ages")
        self.notes = tuple(notes)
        self._births_asked = births
        self.births = self._choose_law(births)
        self.process = self._process()
        self._step_matrices: dict[int, StepMatrices] = {}
        self._stable = self._stable_population()
        self.genealogy = Genealogy(self, self._stable)

    def __setattr__(self, name: str, value: object) -> None:
        if "genealogy" in self.__dict__:
            raise AttributeError("Rates cannot be changed. Use rates.replace(...) to get a changed copy.")
        super().__setattr__(name, value)

    def _daughters(self) -> Floats:
        share = self.female_share[:, None, None]
        factors: dict[str, Any] = {"asfr": share * self.step, "daughters": 1.0, "birth_probability": share}
        return self.fertility * factors[self.fertility_unit]

    def _choose_law(self, births: str | None) -> str:
        if births is None:
            if self.litter_sizes is not None:
                return "litter"
            if self.by_parity:
                return "parity"
            return "bernoulli" if self.step == 1 and self._daughters().max() <= 1 else "poisson"
        if births not in BIRTH_LAWS:
            raise unknown("birth law", births, list(BIRTH_LAWS))
        if births == "parity" and not self.by_parity:
            raise InputError("The parity law needs rates by parity. Choose from: bernoulli, poisson, litter.")
        if births == "litter" and self.litter_sizes is None:
            raise InputError("The litter law needs --litter-sizes: the probabilities of 1, 2, ... children.")
        return births

    def _process(self) -> Process:
        daughters, shape = self._daughters(), self._axes.shape
        share = np.broadcast_to(self.female_share[:, None, None], shape)
        sizes = np.ones(1) if self.litter_sizes is None else self.litter_sizes
        event, litters = BIRTH_LAWS[self.births](Fertility(daughters, share, sizes))
        event = self._axes.event(event, self.births)
        after_event = np.arange(self.n_stages)
        transitions = self.transitions
        if self.births == "parity":
            after_event = np.minimum(after_event + 1, self.n_stages - 1)
        elif self.by_parity:
            transitions = parity_transitions(self._axes.event(daughters / share, "parity"))
        surviving = transitions.with_values(transitions.values * self.survival[:, :, transitions.target])
        return Process(
            event=frozen(event),
            litters=litters,
            daughters=frozen(daughters),
            newborn=self.newborn_stages,
            after_event=frozen(after_event),
            survival=frozen(surviving.column_sums().clip(max=1)),
            moves=surviving.normalised(),
        )

    def _stable_population(self) -> Stable:
        ever_fertile = self.process.daughters[:, -1].sum(axis=0) > 0
        return stable_population(self.step_matrices(-1), self.n_stages, self.starting_structure, ever_fertile)

    # Changed copies

    def _schedules(self, survival: Floats, fertility: Floats) -> dict[str, Any]:
        """Arrays `[period, age, stage]` as the constructor takes them."""
        index = (slice(None) if self.years else 0, slice(None), slice(None) if self.stages else 0)
        return {"survival": survival[index], self.fertility_unit: fertility[index]}

    def _arguments(self) -> dict[str, Any]:
        return {
            **self._schedules(self.survival, self.fertility),
            "transitions": None if self.by_parity else self.transitions,
            "newborn_stages": None if self.by_parity else self.newborn_stages,
            "stages": self.stages,
            "by_parity": self.by_parity,
            "years": self.years,
            "step": self.step,
            "births": self._births_asked,
            "female_share": self.female_share,
            "litter_sizes": self.litter_sizes,
            "starting_structure": self.starting_structure,
            "mothers_ages": self.measured_mothers_ages,
            "notes": self.notes,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        arguments = self._arguments()
        if changes.keys() & {"asfr", "daughters", "birth_probability"}:
            del arguments[self.fertility_unit]
        return type(self)(**arguments | changes)

    def with_schedules(self, survival: Floats, fertility: Floats, **changes: Any) -> Self:
        """A copy with other arrays `[period, age, stage]` for `survival` and `fertility`, and the same birth law."""
        return self.replace(**self._schedules(survival, fertility) | {"births": self.births} | changes)

    def scaled(self, *, fertility: ArrayLike = 1.0, mortality: ArrayLike = 1.0) -> Self:
        """A copy with fertility, and the hazard of death, multiplied by a factor, or by one for each age class."""
        fertility, mortality = (np.asarray(factor, dtype=float).reshape(-1, 1) for factor in (fertility, mortality))
        if {len(fertility), len(mortality)} - {1, self.n_ages}:
            raise InputError(f"Give one factor, or one for each of the {self.n_ages} age classes.")
        require_scales(fertility, mortality)
        if (fertility == 1).all() and (mortality == 1).all():
            return self
        changes = {}
        if not self.by_parity:  # stage-only matrices hold their mortality in the transitions
            moves = self.transitions
            kept = moves.column_sums()[:, :, moves.source]
            lossy = (kept > 0) & (kept < 1 - 1e-12)
            factors = np.power(kept, mortality - 1, out=np.ones_like(kept), where=lossy)
            changes["transitions"] = moves.with_values(moves.values * factors)
        survival = np.where(self.survival > 0, self.survival**mortality, 0.0)
        return self.with_schedules(survival, self.fertility * fertility, **changes)

    def in_year(self, year: int) -> Self:
        """One year's rates, held constant."""
        if self.years is None or year not in self.years:
            held = f"They have: {listing(self.years)}" if self.years else "They hold for all time"
            raise InputError(f"The rates have no year {year}. {held}.")
        period = slice(self.years.index(year), self.years.index(year) + 1)
        arguments = self._arguments()
        changes = {name: arguments[name][period] for name in ("survival", self.fertility_unit, "female_share")}
        for name in ("transitions", "newborn_stages"):
            if (matrices := arguments[name]) is not None:
                changes[name] = matrices.with_values(matrices.values[period])
        return self.replace(years=[year], **changes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rates):
            return NotImplemented
        return self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        arrays: list[Any] = [self.survival, self.fertility, self.female_share, *self.transitions, *self.newborn_stages]
        arrays += [self.litter_sizes, self.starting_structure, self.measured_mothers_ages]
        labels = (self.fertility_unit, self.by_parity, self.births, self.stages, self.years, self.step)
        return (*labels, *(None if array is None else array.tobytes() for array in arrays))

    # Time and states

    @property
    def is_changing(self) -> bool:
        """Whether there is more than one period."""
        return self.n_periods > 1

    @property
    def ages(self) -> Integers:
        """The age in years at which each age class starts."""
        return np.arange(self.n_ages) * self.step

    @property
    def is_open(self) -> bool:
        """Whether anyone outlives a step in the last age class."""
        return bool(self.process.survival[:, -1].any())

    @cached_property
    def n_fertile_ages(self) -> int:
        """The age classes up to the last one with any fertility."""
        return int(np.flatnonzero(self.process.event.any(axis=(0, 2)))[-1]) + 1

    @property
    def is_fertile_for_ever(self) -> bool:
        """Whether births go on in an open last age class, so that mothers can be of any age."""
        return self.is_open and self.n_fertile_ages == self.n_ages

    @cached_property
    def survival_differs_by_stage(self) -> bool:
        """Whether a woman's stage has any bearing on her survival."""
        return bool(np.ptp(self.process.survival, axis=2).max() > 1e-15)

    @cached_property
    def occupied(self) -> Integers:
        """The states that anyone can be in, in any period."""
        moves = self.process.moves
        links = moves.with_values(moves.values.max(axis=0, keepdims=True))
        step = links.over_states(0, self.process.next_age())
        events = sparse.diags_array(self.process.event.max(axis=0).ravel())
        origins = np.isin(np.arange(self.n_states), self.process.newborn.target)
        return np.flatnonzero(reachable(step + step @ self.step_matrices(-1).advance @ events, origins))

    def period_of(self, time: Any) -> Any:
        """The period whose rates the step from `time` to `time + 1` uses. Takes arrays too."""
        return np.minimum(np.maximum(time + 1, 0), self.n_periods - 1)

    def year_at(self, time: Any) -> Any:
        """The calendar year of the step that ends at `time`; without years, the years since time 0."""
        return (self.years[0] if self.years else 0) + time * self.step

    def step_matrices(self, time: int) -> StepMatrices:
        """The sparse matrices of the step from `time` to `time + 1`."""
        period = int(self.period_of(time))
        if period not in self._step_matrices:
            self._step_matrices[period] = StepMatrices.of(self.process, period)
        return self._step_matrices[period]

    def _time_of(self, year: int | None) -> int:
        return 0 if year is None or self.years is None else (year - self.years[0]) // self.step

    def matrices(self, year: int | None = None) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The sparse matrices U and F of a year, by default the first. States are stage within age."""
        step = self.step_matrices(self._time_of(year) - 1)
        return step.transition.copy(), step.fertility.copy()

    def genealogical_chain(self, year: int | None = None) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The sparse matrices V and W, `[state now, state a step earlier]`, of Butterick et al. (2025)."""
        return self.genealogy.chain(self._time_of(year))

    # Indicators. With changing rates they are those of the first period; see `in_year`.

    @property
    def growth_rate(self) -> float:
        """The factor by which the stable population grows in one step."""
        return self._stable.growth

    @property
    def net_reproduction(self) -> float:
        """R0, the factor by which it grows in one generation."""
        return self._stable.net_reproduction

    @cached_property
    def life_expectancy(self) -> float:
        """Years that a newborn can expect to live, with deaths at the middle of their step."""
        return indicators.life_expectancy(self)

    @cached_property
    def tfr(self) -> float:
        """Births of both sexes to a woman who survives the fertile ages. Infinite if those never end."""
        return indicators.total_fertility(self)

    @property
    def stable_structure(self) -> pl.DataFrame:
        """The stable population: `age, stage, share`."""
        stable = self._stable
        return indicators.by_state(self, stable.structure if stable.unreplaced is None else stable.unreplaced)

    @property
    def mothers_ages(self) -> pl.DataFrame:
        """The mothers of the stable population's newborns, at the start of the step: `age, stage, share`."""
        births = self.process.daughters[0].ravel() * self._stable.structure
        return indicators.by_state(self, births / births.sum())

    def __repr__(self) -> str:
        return indicators.describe(self)


def parity_transitions(birth_probability: Floats) -> StageMatrices:
    """Caswell (2020), equation 36: a birth advances parity, up to the top class."""
    stages = np.arange(birth_probability.shape[-1])
    leaving = birth_probability * (stages < stages[-1])
    return StageMatrices.from_edges(
        np.concatenate([stages, stages[:-1]]),
        np.concatenate([stages, stages[1:]]),
        np.concatenate([1 - leaving, leaving[..., :-1]], axis=-1),
        len(stages),
    )
