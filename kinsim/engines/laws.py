"""Tables by which a life jumps from one event to the next.

Death, birth events and moves each have a hazard along every cohort's ages, for every stage. Constant rates have one
cohort. An open last age class is unrolled into as many ages as the run can reach.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers, divide
from kinsim.engines.hazards import CERTAIN, N_BINS, Hazards
from kinsim.rates import Process, Rates, StageMatrices

DYING, BEARING, MOVING = range(3)
N_CLOCKS = 3


class Choices(NamedTuple):
    """For a group g, outcomes `start[g]:start[g + 1]`, with cumulative probabilities on the last axis."""

    start: Integers
    outcome: Integers
    cumulative: Floats

    @classmethod
    def of(cls, group: Integers, outcome: Integers, weights: Floats, n_groups: int) -> "Choices":
        order = np.argsort(group, kind="stable")
        start = np.searchsorted(group[order], np.arange(n_groups + 1))
        cumulative = np.ascontiguousarray(weights[..., order])
        for first, beyond in pairwise(start):
            cumulative[..., first:beyond] = cumulated(cumulative[..., first:beyond])
        return cls(start, outcome[order], cumulative)

    @classmethod
    def from_columns(cls, matrices: StageMatrices) -> "Choices":
        return cls.of(matrices.source, matrices.target, matrices.values, matrices.n_stages)


class Cohorts(NamedTuple):
    """The rows of the tables: cohorts born from time `first` on. Earlier and later ones are like the nearest."""

    first: int
    period: Integers  # [cohort, age]
    age_class: Integers  # [age]

    @classmethod
    def of(cls, rates: Rates, n_ages: int, last_birth: int) -> "Cohorts":
        births = np.arange(-n_ages, max(last_birth, rates.n_periods - 1) + 1) if rates.is_changing else np.zeros(1, int)
        width = 12 * rates.n_stages + 8 * len(rates.process.moves.source) + 2 * len(rates.process.newborn.source)
        limits.require_memory(
            8 * len(births) * (n_ages * width + 8 * N_BINS * rates.n_stages),
            "The life tables",
            "Use fewer periods or stages.",
        )
        ages = np.arange(n_ages)
        return cls(int(births[0]), rates.period_of(births[:, None] + ages), np.minimum(ages, rates.n_ages - 1))

    def along(self, values: Floats) -> Floats:
        """From `[period, age class, ...]` to `[cohort, age, ...]`."""
        return values[self.period, self.age_class]


class Law(NamedTuple):
    """How one kind of woman lives."""

    hazards: Hazards  # row (cohort * stages + stage) * N_CLOCKS + (DYING | BEARING | MOVING)
    first_cohort: int
    n_cohorts: int
    events_change_stage: bool
    after_event: Integers
    moves: Choices  # [period, age class, ...], given that she leaves her stage
    litter: Floats  # [period, age class, stage, k]: P(at most k daughters)
    newborn: Choices


def cumulated(weights: Floats) -> Floats:
    """Cumulative shares along the last axis. They end in exactly 1."""
    sums = np.cumsum(weights, axis=-1)
    return divide(sums, sums[..., -1:], otherwise=1.0)


def ages_to_table(rates: Rates, longest_followed: int, oldest_focal: int) -> int:
    """How many ages the tables need: until everyone has died, or the run has ended."""
    best = float(rates.process.survival[:, -1].max())
    lifespan = rates.n_ages + (0 if best == 0 else np.ceil(CERTAIN / -np.log(best)) if best < 1 else np.inf)
    return int(max(min(lifespan, longest_followed), oldest_focal + 2, rates.n_ages))


def law_of(process: Process, cohorts: Cohorts) -> Law:
    moves = process.moves
    leaving = moves.with_values(moves.values * (moves.source != moves.target))
    chances = (1 - process.survival, process.event, leaving.column_sums())
    by_row = np.stack([cohorts.along(chance) for chance in chances], axis=-1).transpose(0, 2, 3, 1)
    return Law(
        hazards=Hazards.of(by_row.reshape(-1, by_row.shape[-1])),
        first_cohort=cohorts.first,
        n_cohorts=len(by_row),
        events_change_stage=bool((process.after_event != np.arange(len(process.after_event))).any()),
        after_event=process.after_event.copy(),
        moves=Choices.from_columns(leaving),
        litter=cumulated(process.litters.probabilities),
        newborn=Choices.from_columns(process.newborn),
    )


def focal_process(process: Process) -> Process:
    """Focal's survival relative to the best of her age. Those who last are distributed as true survivors are."""
    return process._replace(survival=divide(process.survival, process.survival.max(axis=2, keepdims=True)))
