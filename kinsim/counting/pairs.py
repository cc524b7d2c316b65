"""Sums over the same Focals in a scenario and in its baseline, from which their difference gets a paired error."""

from collections.abc import Sequence

import numpy as np

from kinsim import limits
from kinsim.arrays import Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.histograms import CountChanges
from kinsim.workspace import Workspace

# What is summed over the Focals seen in both: the product of the two counts, each count, and 1.
PRODUCTS, SCENARIO_SUM, BASELINE_SUM, BOTH_SEEN = range(4)
N_SUMS = 4


class PairCounter:
    """One thread's part of the sums of one cohort, as their changes `[sum, cell, time]`."""

    def __init__(self, n_cells: int) -> None:
        self._changes = np.zeros((N_SUMS, n_cells, limits.FOCAL_AGE_STEPS + 2), dtype=np.int64)

    def add(self, scenario: CountChanges, baseline: CountChanges, workspace: Workspace) -> None:
        shape = (len(scenario.seen_until), self._changes.shape[1])
        counts, baseline_counts = workspace.zeros("counts", *shape), workspace.zeros("baseline counts", *shape)
        _add_pairs(scenario, baseline, counts, baseline_counts, self._changes)

    @staticmethod
    def total(counters: Sequence["PairCounter"], times: Integers) -> Integers:
        """`[sum, cell, time]`."""
        sums = np.sum([counter._changes[..., : times[-1] + 1] for counter in counters], axis=0).cumsum(axis=-1)
        sums[BOTH_SEEN] = sums[BOTH_SEEN, 0]
        return sums[..., times]


@kernel
def _add_pairs(
    scenario: CountChanges, baseline: CountChanges, counts: Integers, baseline_counts: Integers, sums: Integers
) -> None:
    for time in range(min(len(scenario.start), len(baseline.start)) - 1):
        _add_one_side(time, scenario, counts, baseline.seen_until, baseline_counts, SCENARIO_SUM, sums)
        _add_one_side(time, baseline, baseline_counts, scenario.seen_until, counts, BASELINE_SUM, sums)
    for focal in range(min(len(scenario.seen_until), len(baseline.seen_until))):
        sums[BOTH_SEEN, 0, 0] += 1
        sums[BOTH_SEEN, 0, min(scenario.seen_until[focal], baseline.seen_until[focal])] -= 1


@inlined
def _add_one_side(
    time: int,
    side: CountChanges,
    counts: Integers,
    other_seen_until: Integers,
    other_counts: Integers,
    which_sum: int,
    sums: Integers,
) -> None:
    """One side's changes at one time. Each holds until the Focal is no longer seen on the other side."""
    for change in side.changes[side.start[time] : side.start[time + 1]]:
        focal, cell, step = change["focal"], change["cell"], change["step"]
        if focal < len(other_seen_until):
            counts[focal, cell] += step
            sums[PRODUCTS, cell, time] += step * other_counts[focal, cell]
            sums[which_sum, cell, min(time, other_seen_until[focal])] += step
            sums[which_sum, cell, other_seen_until[focal]] -= step
