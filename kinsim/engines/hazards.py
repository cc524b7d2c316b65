"""Cumulative hazards, and the age at which one passes a target.

A woman draws an exponential number, and an event comes in the step in which her hazard has grown by that much.
A guide table (Chen and Asau 1974) finds that step in about one look, however many ages there are.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, unsigned
from kinsim.engines.streams import search

CERTAIN = 50.0  # a hazard that no exponential draw can outlast
N_BINS = 255
_GUIDED = 8.0  # few targets lie higher


class Hazards(NamedTuple):
    """A row for each cohort, stage and kind of event."""

    summed: Floats  # [row, age]: over the steps before that age. An infinite one closes each row.
    guide: Integers  # [row, bin]: no target in this bin is passed at a younger age
    bins_per_unit: Floats  # [row]

    @classmethod
    def of(cls, chances: Floats) -> "Hazards":
        """From the chance of an event in each step, `[row, age]`."""
        with np.errstate(divide="ignore"):
            summed = np.minimum(-np.log1p(-chances.clip(0, 1)), CERTAIN).cumsum(axis=1)
        bins_per_unit = (N_BINS - 0.001) / summed[:, -1].clip(1e-30, _GUIDED)
        bins = np.minimum(summed * bins_per_unit[:, None], N_BINS).astype(np.int64)
        rows = np.arange(len(summed))[:, None] * (N_BINS + 2)
        entries = np.bincount((rows + bins + 1).ravel(), minlength=rows.size * (N_BINS + 2)).reshape(len(rows), -1)
        guide = entries.cumsum(axis=1)[:, :-1].clip(max=np.iinfo(np.uint16).max).astype(np.uint16)
        return cls(np.pad(summed, [(0, 0), (1, 1)], constant_values=(0, np.inf)), guide, bins_per_unit)


@inlined
def age_at(hazards: Hazards, row: int, target: float) -> int:
    """The age at the start of the step in which the hazard passes the target; beyond the table if it never does."""
    one = np.uint64(1)
    age = np.uint64(hazards.guide[row, np.uint8(min(target * hazards.bins_per_unit[row], N_BINS))])
    age += np.uint64(hazards.summed[row, age + one] <= target)
    if hazards.summed[row, age + one] <= target:  # many ages share this bin, or the target lies beyond the guide
        age = np.uint64(search(hazards.summed[row], age + one, hazards.summed.shape[1], target)) - one
    return unsigned(age)
