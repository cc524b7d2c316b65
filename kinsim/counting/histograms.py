"""Histograms of kin counts by age, touching only the ages at which a count changes.

The ends of all spans in a batch are sorted by age. Going through them in that order, a count that steps between
k - 1 and k changes the number of Focals who have at least k, from that age on.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Integers
from kinsim.compiled import kernel
from kinsim.counting.records import Scratch

_CHANGE = np.dtype([("focal", np.uint32), ("cell", np.uint16), ("step", np.int16)])


class Changes(NamedTuple):
    """Steps of +1 and -1 in Focals' counts. Those at time t are `changes[start[t]:start[t + 1]]`."""

    start: Integers
    changes: np.ndarray
    n_seen: Integers  # [focal]
    largest: int  # no count exceeds this

    def copy(self) -> "Changes":
        return self._replace(changes=self.changes.copy())


def zero_counts(n_focals: int, n_cells: int, scratch: Scratch, name: str = "counts") -> Integers:
    counts = scratch.array(name, np.int32, n_focals * n_cells)[: n_focals * n_cells]
    counts.fill(0)
    return counts.reshape(n_focals, n_cells)


def sort_changes(spans: np.ndarray, focals: np.ndarray, n_cells: int, n_times: int, scratch: Scratch) -> Changes:
    start = np.zeros(n_times + 3, dtype=np.int64)
    changes = scratch.array("changes", _CHANGE, 2 * len(spans))[: 2 * len(spans)]
    largest = _sort(spans, zero_counts(len(focals), n_cells, scratch), start, changes)
    return Changes(start[: n_times + 1], changes[: start[n_times]], focals["n_seen"].copy(), largest)


@kernel
def _sort(spans: np.ndarray, counts: Integers, start: Integers, changes: np.ndarray) -> int:
    largest = 0
    for span in spans:
        start[span["start"] + 2] += 1
        start[span["stop"] + 2] += 1
        counts[span["focal"], span["cell"]] += 1
        largest = max(largest, counts[span["focal"], span["cell"]])
    for time in range(1, len(start)):
        start[time] += start[time - 1]
    for span in spans:
        for time, step in ((span["start"], 1), (span["stop"], -1)):
            change = changes[start[time + 1]]
            change["focal"], change["cell"], change["step"] = span["focal"], span["cell"], step
            start[time + 1] += 1
    return largest


@kernel
def add_changes(sorted_changes: Changes, counts: Integers, at_least: Integers) -> None:
    """Add to `at_least[time, cell, k]` the change, at each time, in the Focals who have k or more."""
    for time in range(len(sorted_changes.start) - 1):
        for change in sorted_changes.changes[sorted_changes.start[time] : sorted_changes.start[time + 1]]:
            before = counts[change["focal"], change["cell"]]
            counts[change["focal"], change["cell"]] = after = before + change["step"]
            at_least[time, change["cell"], max(before, after)] += change["step"]


PRODUCTS, OWN_SUM, OTHER_SUM, BOTH_SEEN = range(4)


@kernel
def add_products(own: Changes, other: Changes, counts: Integers, others: Integers, sums: Integers) -> None:
    """For the same Focals in two scenarios, add to `sums[what, cell, time]` the changes in four totals.

    Over the Focals seen in both, they are: the product of the two counts, each count, and 1.
    """
    for time in range(min(len(own.start), len(other.start)) - 1):
        for what, mine, theirs, my_counts, their_counts in (
            (OWN_SUM, own, other, counts, others),
            (OTHER_SUM, other, own, others, counts),
        ):
            for change in mine.changes[mine.start[time] : mine.start[time + 1]]:
                focal, cell, step = change["focal"], change["cell"], change["step"]
                if focal < len(theirs.n_seen):
                    my_counts[focal, cell] += step
                    sums[PRODUCTS, cell, time] += step * their_counts[focal, cell]
                    sums[what, cell, min(time, theirs.n_seen[focal])] += step
                    sums[what, cell, theirs.n_seen[focal]] -= step
    for focal in range(min(len(own.n_seen), len(other.n_seen))):
        sums[BOTH_SEEN, 0, 0] += 1
        sums[BOTH_SEEN, 0, min(own.n_seen[focal], other.n_seen[focal])] -= 1
