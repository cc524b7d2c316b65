"""The chance that a newborn Focal lives to be seen."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.rates import Process, powers


def alive_by_stage(process: Process, newborns: Mapping[int, Floats], births: Integers, ages: Integers) -> Floats:
    """`[slot, stage]`: those alive at each slot's age, of the `newborns[time of birth][stage]`."""
    alive, slots_by_time = np.zeros((len(births), process.n_stages)), defaultdict(list)
    column_of = {birth: column for column, birth in enumerate(newborns)}
    for slot in np.flatnonzero(np.isin(births, list(newborns))):
        slots_by_time[births[slot] + ages[slot]].append(slot)

    cohorts = np.zeros((process.n_states, len(newborns)))
    for time in range(min(newborns), max(slots_by_time) + 1):
        if time in newborns:
            cohorts[: process.n_stages, column_of[time]] = newborns[time]
        for slot in slots_by_time[time]:
            alive[slot] = cohorts[:, column_of[births[slot]]].reshape(process.n_ages, -1).sum(axis=0)
        cohorts = process.step(time).transition @ cohorts
    return alive


def period_survival(process: Process, newborns: Floats, time: int, ages: Integers) -> Floats:
    """The share of `newborns[stage]` who would reach each age, at the rates of the step that ends at a time."""
    cohort = np.pad(newborns, (0, process.n_states - process.n_stages))
    return powers.trajectory(process.step(time - 1).transition, cohort, int(ages.max()) + 1)[ages].sum(axis=1)
