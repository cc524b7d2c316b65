"""Cumulative hazards, and the age at which one passes a target.

A person draws an exponential number, and an event comes in the step in which their hazard has grown by that much.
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

    cumulative: Floats  # [row, age]: over the steps before that age. An infinite one closes each row.
    guide: Integers  # [row, bin]: no target in this bin is passed at a younger age
    bins_per_unit: Floats  # [row]

    @classmethod
    def of(cls, chances: Floats) -> "Hazards":
        """From the chance of an event in each step, `[row, age]`."""
        with np.errstate(divide="ignore"):
            cumulative = np.minimum(-np.log1p(-chances.clip(0, 1)), CERTAIN).cumsum(axis=1)
        bins_per_unit = (N_BINS - 0.001) / cumulative[:, -1].clip(1e-30, _GUIDED)
        closed = np.pad(cumulative, [(0, 0), (1, 1)], constant_values=(0, np.inf))
        return cls(np.ascontiguousarray(closed), _guide(cumulative * bins_per_unit[:, None]), bins_per_unit)


def _guide(hazards_in_bins: Floats) -> Integers:
    """`[row, bin]`: the number of ages whose cumulative hazard lies in a lower bin."""
    n_rows, width = len(hazards_in_bins), N_BINS + 2
    next_bin = np.minimum(hazards_in_bins, N_BINS).astype(np.int64) + 1
    places = np.arange(n_rows)[:, None] * width + next_bin
    n_ages_by_bin = np.bincount(places.ravel(), minlength=n_rows * width).reshape(n_rows, width)
    return n_ages_by_bin.cumsum(axis=1)[:, :-1].clip(max=np.iinfo(np.uint16).max).astype(np.uint16)


@inlined
def age_at(hazards: Hazards, row: int, target: float) -> int:
    """The age at the start of the step in which the hazard passes the target; beyond the table if it never does."""
    one = np.uint64(1)
    age = np.uint64(hazards.guide[row, np.uint8(min(target * hazards.bins_per_unit[row], N_BINS))])
    age += np.uint64(hazards.cumulative[row, age + one] <= target)
    if hazards.cumulative[row, age + one] <= target:  # many ages share this bin, or the target lies beyond the guide
        age = np.uint64(search(hazards.cumulative[row], age + one, hazards.cumulative.shape[1], target)) - one
    return unsigned(age)
