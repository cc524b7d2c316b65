"""The small changes in the rates to which sensitivities respond."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Flags, Floats, divide
from kinsim.errors import InputError, unknown
from kinsim.rates import Rates, StageMatrices
from kinsim.rates.given import changes
from kinsim.rates.given.changes import Changes
from kinsim.rates.given.sex_rates import SexRates
from kinsim.sexes import FEMALE

GROUPINGS = ("age", "stage", "entry")
_PREFIXES = ("", "male_")


class Place(NamedTuple):
    """An age class, a stage and the stage that an entry leads to. None stands for all."""

    age: int | None = None
    stage: int | None = None
    to_stage: int | None = None


class Nudge(NamedTuple):
    """One rate in one place. Each function gives the changed arguments of `Rates` for a change of some size."""

    rate: str
    place: Place
    levels: Floats  # the rate's present values, in all the periods, ages and stages of the place
    added: Callable[[float], Changes] | None  # None where the rate cannot change
    multiplied: Callable[[float], Changes]


def nudges(rates: Rates, groupings: Sequence[str], ages: Sequence[int] | None) -> Iterator[Nudge]:
    """Without `ages`, each age class is nudged in turn, and each stage and entry at all ages together."""
    for grouping in groupings:
        if grouping not in GROUPINGS:
            raise unknown("grouping", grouping, GROUPINGS)
        if grouping != "age" and not rates.stages:
            raise InputError(f"These rates have no stages, so no sensitivities by {grouping}.")
        if grouping == "entry" and rates.by_parity:
            raise InputError("Rates by parity have no stage matrix of their own. Ask for sensitivities by stage.")
        classes: Sequence[int | None] = ages or (range(rates.n_ages) if grouping == "age" else [None])
        stages: Sequence[int | None] = range(rates.n_stages) if grouping == "stage" else [None]
        for sex in range(rates.n_sexes):
            if grouping == "entry":
                yield from (nudge for age in classes for nudge in _of_entries(rates, sex, age))
            else:
                yield from nudges_at(rates, sex, [Place(age, stage) for age, stage in product(classes, stages)])


def nudges_at(rates: Rates, sex: int, places: Sequence[Place]) -> list[Nudge]:
    """Of fertility in each place, and then of mortality."""
    return [nudged(rates, sex, place) for nudged in (_of_fertility, _of_mortality) for place in places]


def _cells(rates: Rates, place: Place) -> Flags:
    """`[age, stage]`."""
    cells = np.zeros((rates.n_ages, rates.n_stages), dtype=bool)
    cells[tuple(slice(None) if index is None else index for index in place[:2])] = True
    return cells


def _of_fertility(rates: Rates, sex: int, place: Place) -> Nudge:
    own, cells = rates.by_sex[sex], _cells(rates, place)

    def with_more(fertility: Floats | float) -> Changes:
        return changes.with_rates_of(rates, sex, own._replace(fertility=own.fertility + fertility * cells))

    name = f"{_PREFIXES[sex]}fertility"
    return Nudge(name, place, own.fertility[:, cells], with_more, lambda size: with_more(size * own.fertility))


def _of_mortality(rates: Rates, sex: int, place: Place) -> Nudge:
    """A stage's deaths are those of `survival` in it, unless they are all held in the columns of the transitions."""
    own, cells = rates.by_sex[sex], _cells(rates, place)
    moves, is_in_columns = own.transitions, place.stage is not None and (own.survival == 1).all()
    survival = own.survival if place.stage is not None and not is_in_columns else own.survival_of_step

    def arguments(changed: SexRates) -> Changes:
        return changes.with_rates_of(rates, sex, changes.with_fertility_of_survivors(rates, sex, changed))

    def added(size: float) -> Changes:
        factors = np.exp(-size * cells)
        if is_in_columns:
            return arguments(own._replace(transitions=moves.with_values(moves.values * factors[:, moves.source])))
        return arguments(own._replace(survival=own.survival * factors))

    def multiplied(size: float) -> Changes:
        if place.stage is None or is_in_columns:
            return arguments(changes.scaled_rates(own, 1.0, 1 + size * cells))
        return arguments(own._replace(survival=changes.with_scaled_hazard(own.survival, 1 + size * cells)))

    hazards = -np.log(survival[:, cells].clip(1e-300))
    return Nudge(f"{_PREFIXES[sex]}mortality", place, hazards, added if survival[:, cells].any() else None, multiplied)


def _of_entries(rates: Rates, sex: int, age: int | None) -> Iterator[Nudge]:
    """Those of U and of the women's F that are not 0. All other entries of both stay as they are."""
    own, newborn = rates.by_sex[sex], rates.newborn_stages

    def with_transitions(matrices: StageMatrices) -> Changes:
        return changes.with_rates_of(rates, sex, own._replace(transitions=matrices))

    def with_births(matrices: StageMatrices) -> Changes:
        fertility = matrices.column_sums()
        of_column = fertility[:, :, newborn.source]
        shares = np.where(of_column > 0, divide(matrices.values, of_column), newborn.values)
        changed = changes.with_rates_of(rates, sex, own._replace(fertility=fertility))
        return changed | {"newborn_stages": newborn.with_values(shares)}

    yield from _of_each_entry(f"{_PREFIXES[sex]}U", own.transitions, age, with_transitions)
    if sex == FEMALE:
        births = newborn._replace(values=newborn.values * own.fertility[:, :, newborn.source])
        yield from _of_each_entry("F", births, age, with_births)


def _of_each_entry(
    name: str, matrices: StageMatrices, age: int | None, arguments: Callable[[StageMatrices], Changes]
) -> Iterator[Nudge]:
    ages = slice(None) if age is None else slice(age, age + 1)

    def of_edge(edge: int) -> Nudge:
        is_changed = np.zeros_like(matrices.values)
        is_changed[:, ages, edge] = matrices.values[:, ages, edge] > 0

        def with_more(amount: Floats | float) -> Changes:
            return arguments(matrices._replace(values=matrices.values + amount * is_changed))

        place = Place(age, int(matrices.source[edge]), int(matrices.target[edge]))
        levels = matrices.values[is_changed > 0]
        return Nudge(name, place, levels, with_more, lambda size: with_more(size * matrices.values))

    return map(of_edge, np.flatnonzero(matrices.values[:, ages].any(axis=(0, 1))).tolist())
