"""What the compiled recursions for couples are given.

A *value* is an expected product of marks, minus 1, in eight `lanes`, as in `analytic.recursions`. Each recursion
follows one sex, a cohort at a time. A person in a union has the couple's state: the gap, and the woman's stage.
"""

from typing import NamedTuple

import numpy as np

from analytic.lanes import N_LANES, Lanes, load, same, store
from kinsim.arrays import Complexes, Floats, Integers
from kinsim.compiled import inlined, unsigned
from kinsim.rates import StageMatrices
from kinsim.rates.one_step.couples import Couples
from kinsim.sexes import FEMALE


class CoupleSteps(NamedTuple):
    """The rates over the times that matter. At the last of those, Focal is seen."""

    period: Integers  # [time]
    couples: Couples
    survival: Floats  # [period, age, stage]
    stage_after_event: Integers
    moves: StageMatrices
    first_union_age: Integers  # [sex]


class Cohorts(NamedTuple):
    """The people whose values are wanted."""

    sex: int
    first_birth: int
    last_birth: int
    n_ages: int  # older people have the value 0
    n_union_ages: int  # later unions bear on no mark, so everyone is taken as single from this age on


class OwnMarks(NamedTuple):
    """Each is a mark minus 1."""

    alive: Complexes  # [age, status, stage, lane]: of one who is alive at the end
    dead_weight: Complexes  # [period, age, stage, lane]: times the factor. The last period serves later ones.
    factor: Complexes  # [lane]
    dead_from: int  # only deaths in a step from this time on are marked


class KeptValues(NamedTuple):
    """Values of single people within the steps of some cohorts, from a time on. All others are 0."""

    first_birth: int
    first_time: int
    values: Complexes  # [cohort, age, status, stage, lane]


def not_wanted(n_axes: int) -> Complexes:
    """An array of values that has no rows, with so many axes before the lanes."""
    return np.empty((0,) * n_axes + (N_LANES,), dtype=complex)


NOTHING_KEPT = KeptValues(0, 0, not_wanted(4))


class Values(NamedTuple):
    """Room for those of one cohort at one moment."""

    singles: Complexes  # [status, stage, lane]
    pairs: Complexes  # [gap, her stage, lane]


@inlined
def stages_of(steps: CoupleSteps, sex: int) -> range:
    men = steps.couples.partnered_event.shape[2]
    return range(unsigned(0 if sex == FEMALE else men), unsigned(men if sex == FEMALE else men + 1))


@inlined
def mens_stage(steps: CoupleSteps) -> int:
    return unsigned(steps.couples.partnered_event.shape[2])


@inlined
def ages_in_couple(steps: CoupleSteps, sex: int, age: int, gap: int) -> tuple[int, int, bool]:
    """Hers and his, and whether there are people of both."""
    years = steps.couples.gaps[gap]
    hers, his = (age, age + years) if sex == FEMALE else (age - years, age)
    exists = min(hers, his) >= 0 and max(hers, his) < steps.survival.shape[1]
    return hers, his, exists


@inlined
def chance_to_separate(steps: CoupleSteps, period: int, her_age: int, is_last_step: bool) -> float:
    """After the last step in which a union matters, it may as well have ended."""
    return 1.0 if is_last_step else steps.couples.separation[period, her_age]


@inlined
def mark_of_dead(steps: CoupleSteps, marks: OwnMarks, time: int, age: int, stage: int) -> Lanes:
    if time < marks.dead_from:
        return same(0)
    period = min(steps.period[time], len(marks.dead_weight) - 1)
    return load(marks.dead_weight[period, age, stage]) * load(marks.factor)


@inlined
def kept_value(kept: KeptValues, time: int, age: int, status: int, stage: int) -> Lanes:
    cohort = time - age - kept.first_birth
    if 0 <= cohort < len(kept.values) and age < kept.values.shape[1]:
        return load(kept.values[unsigned(cohort), age, status, stage])
    return same(0)


@inlined
def joined(one: Lanes, other: Lanes) -> Lanes:
    """The value of two independent parts of a family."""
    return one + (one + same(1)) * other


@inlined
def clear(values: Complexes) -> None:
    """An array `[row, stage, lane]`."""
    for row in range(len(values)):
        for stage in range(values.shape[1]):
            store(values[row, stage], same(0))
