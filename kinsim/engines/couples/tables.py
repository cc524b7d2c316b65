"""Tables by which the network engine draws lives with unions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, unsigned
from kinsim.engines.life_tables import Hazards, LexisGrid, LifeTables, cohort_of
from kinsim.engines.streams import Choices, cumulated
from kinsim.rates import Process
from kinsim.rates.one_step.couples import Couples, by_his_age, of_her_partner
from kinsim.sexes import FEMALE
from kinsim.statuses import N_SINGLE, NEVER_PARTNERED, PARTNERED

# The variants of the life tables. Focal's come after everyone else's.
ALONE, TOGETHER, OF_FOCAL = range(3)
_SEPARATING, _N_HAZARDS = 2 * N_SINGLE, 2 * N_SINGLE + 1


class Arrivals(NamedTuple):
    """The ways into stage `s` are `start[s]:start[s + 1]`. Each has its `source`, and its `place` among all ways."""

    start: Integers
    source: Integers
    place: Integers

    @classmethod
    def of(cls, source: Integers, target: Integers, n_stages: int) -> "Arrivals":
        order = np.argsort(target, kind="stable")
        return cls(np.searchsorted(target[order], np.arange(n_stages + 1)), source[order], order)


class UnionTables(NamedTuple):
    couples: Couples
    lives: LifeTables
    hazards: Hazards  # see `pairing_row` and `separating_row`
    in_reach: Floats  # [period, age, sex]: the chance of pairing, for a keenness of 1
    mothers: Choices  # by period and newborn's stage: the mother's stage * n_ages + her age
    single_fathers: Floats  # [period, age * N_SINGLE + status], cumulative
    too_old: Integers  # [sex]: the age from which nobody has a child, alone or with a partner
    # For going backwards
    survival: Floats  # [period, age, stage]
    moves: Floats  # [period, age, edge]
    by_moves: Arrivals
    by_births: Arrivals
    first_age: int  # before it, nobody has a partner, a child or another stage than at birth

    @classmethod
    def of(
        cls, couples: Couples, process: Process, grid: LexisGrid, as_focal: Callable[[Process], Process]
    ) -> "UnionTables":
        variants = [couples.of_status(process, status) for status in (NEVER_PARTNERED, PARTNERED)]
        in_reach = _in_reach(couples)
        pairing = (couples.keenness * in_reach[..., None]).reshape(*in_reach.shape[:2], -1)
        fathers = couples.at_start.singles[..., -1] * couples.single_event[..., -1:]
        moves, stages = process.moves, np.arange(process.n_stages)
        is_eventful = pairing.any(axis=-1) | process.event.any(axis=-1)
        return cls(
            couples=couples,
            lives=LifeTables.of(variants[ALONE], grid, variants[TOGETHER], *map(as_focal, variants)),
            hazards=Hazards.along_cohorts(np.dstack([pairing, couples.separation]), grid),
            in_reach=in_reach,
            mothers=_mothers(couples, process),
            single_fathers=cumulated(fathers.reshape(len(fathers), -1)),
            too_old=_too_old_for_children(couples),
            survival=process.survival,
            moves=moves.values,
            by_moves=Arrivals.of(moves.source, moves.target, process.n_stages),
            by_births=Arrivals.of(stages, process.after_event, process.n_stages),
            first_age=int(is_eventful.any(axis=0).argmax()),
        )


def _in_reach(couples: Couples) -> Floats:
    women, men = np.moveaxis(couples.by_sex(couples.available), (-1, 0), (0, -1))  # [age, period]
    weights = couples.gap_weights[:, None]
    of_women, of_men = (
        (of_her_partner(men, couples.gaps) * weights).sum(axis=1),
        by_his_age(women[:, None] * weights, couples.gaps),
    )
    return np.ascontiguousarray(np.stack([of_women, of_men]).T)


def _too_old_for_children(couples: Couples) -> Integers:
    in_couples = np.outer(couples.partnered_event.any(axis=(0, 2)), couples.gap_weights)  # [her age, gap]
    with_partner = np.column_stack([in_couples.sum(axis=1), by_his_age(in_couples, couples.gaps)])
    is_fertile = with_partner + couples.by_sex(couples.single_event).sum(axis=0) > 0  # [age, sex]
    return len(is_fertile) - is_fertile[::-1].argmax(axis=0)


def _mothers(couples: Couples, process: Process) -> Choices:
    (singles, pairs), newborn, men = couples.at_start, process.newborn, couples.mens_stage
    births = (singles[..., :men].sum(axis=2) + pairs.sum(axis=2)) * process.event[..., :men]
    of_women = newborn.source < men
    source, target, ages = newborn.source[of_women], newborn.target[of_women], np.arange(process.n_ages)
    weights = (births[..., source] * newborn.values[..., of_women]).swapaxes(1, 2).reshape(process.n_periods, 1, -1)
    possible, stage_and_age = weights.any(axis=(0, 1)), (source[:, None] * len(ages) + ages).ravel()
    return Choices.of(
        np.repeat(target, len(ages))[possible], stage_and_age[possible], weights[..., possible], process.n_stages
    )


@inlined
def period_at(couples: Couples, time: int) -> int:
    """That of the step which starts then."""
    return unsigned(min(max(time + 1, 0), len(couples.growth) - 1))


@inlined
def mens_stage(couples: Couples) -> int:
    return couples.partnered_event.shape[2]


@inlined
def her_age_in(couples: Couples, sex: int, age: int, gap: int) -> int:
    """In the couple of someone of this sex and age. It is -1 if the partner would be of no age."""
    years = couples.gaps[gap]
    other = age + years if sex == FEMALE else age - years
    if not 0 <= other < couples.separation.shape[1]:
        return -1
    return age if sex == FEMALE else other


@inlined
def pairing_row(tables: UnionTables, birth: int, sex: int, status: int) -> int:
    return unsigned(cohort_of(tables.lives, birth) * _N_HAZARDS + sex * N_SINGLE + status)


@inlined
def separating_row(tables: UnionTables, her_birth: int) -> int:
    return unsigned(cohort_of(tables.lives, her_birth) * _N_HAZARDS + _SEPARATING)
