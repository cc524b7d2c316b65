"""Histograms of kin counts by age, touching only the ages at which a count changes.

The ends of all spans in a batch are sorted by age. Going through them in that order, a count that steps between
k - 1 and k changes the number of Focals who have at least k, from that age on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Integers, widened
from kinsim.compiled import kernel
from kinsim.workspace import Workspace

_CHANGE = np.dtype([("focal", np.uint32), ("cell", np.uint16), ("step", np.int16)])


class CountChanges(NamedTuple):
    """Steps of +1 and -1 in Focals' counts. Those at time t are `changes[start[t]:start[t + 1]]`."""

    start: Integers
    changes: np.ndarray
    seen_from: Integers  # [focal]
    seen_until: Integers
    largest: int  # no count exceeds this

    @classmethod
    def of(
        cls, spans: np.ndarray, focals: np.ndarray, n_cells: int, n_times: int, workspace: Workspace
    ) -> "CountChanges":
        start = np.zeros(n_times + 3, dtype=np.int64)
        changes = workspace.array("changes", _CHANGE, 2 * len(spans))[: 2 * len(spans)]
        largest = _sort_by_time(spans, workspace.zeros("counts", len(focals), n_cells), start, changes)
        seen = (focals["seen_from"].copy(), focals["seen_until"].copy())
        return cls(start[: n_times + 1], changes[: start[n_times]], *seen, largest)

    def copy(self) -> "CountChanges":
        return self._replace(changes=self.changes.copy())


class HistogramCounter:
    """One thread's part of the histograms of one cohort."""

    def __init__(self, n_cells: int, n_times: int) -> None:
        self._change_in_focals = np.zeros(n_times + 1, dtype=np.int64)  # at each time, in the number who are seen
        self._at_least = np.zeros((n_times, n_cells, 1), dtype=np.int64)

    def add(self, changes: CountChanges, workspace: Workspace) -> None:
        n_times, n_cells, width = self._at_least.shape
        if changes.largest >= width:
            size = 32 * n_cells * n_times * changes.largest
            limits.require_memory(size, "The histograms", "Ask for fewer or closer kin, or fewer ages.")
            self._at_least = widened(self._at_least, changes.largest + 1)
        _add_changes(changes, workspace.zeros("counts", len(changes.seen_until), n_cells), self._at_least)
        self._change_in_focals += np.bincount(changes.seen_from, minlength=n_times + 1)
        self._change_in_focals -= np.bincount(changes.seen_until, minlength=n_times + 1)

    @staticmethod
    def total(counters: Sequence["HistogramCounter"], times: Integers) -> Integers:
        """`[cell, time, k]`: the Focals with k kin, up to the largest k that any has."""
        width = max(counter._at_least.shape[-1] for counter in counters) + 1
        at_least = np.sum([widened(counter._at_least, width) for counter in counters], axis=0).cumsum(axis=0)
        n_seen = np.sum([counter._change_in_focals for counter in counters], axis=0).cumsum()
        at_least[:, :, 0] = n_seen[:-1, None]
        histogram = -np.diff(at_least[times], axis=-1).swapaxes(0, 1)
        largest = int(np.flatnonzero(histogram.any(axis=(0, 1))).max(initial=0))
        return histogram[..., : largest + 1]


@kernel
def _sort_by_time(spans: np.ndarray, n_spans: Integers, start: Integers, changes: np.ndarray) -> int:
    """A counting sort of the spans' ends. Returns the most spans that any Focal has in one cell."""
    largest = 0
    for span in spans:
        start[span["start"] + 2] += 1
        start[span["stop"] + 2] += 1
        n_spans[span["focal"], span["cell"]] += 1
        largest = max(largest, n_spans[span["focal"], span["cell"]])
    for time in range(1, len(start)):
        start[time] += start[time - 1]
    for span in spans:
        for time, step in ((span["start"], 1), (span["stop"], -1)):
            change = changes[start[time + 1]]
            change["focal"], change["cell"], change["step"] = span["focal"], span["cell"], step
            start[time + 1] += 1
    return largest


@kernel
def _add_changes(by_time: CountChanges, counts: Integers, at_least: Integers) -> None:
    """Add to `at_least[time, cell, k]` the change, at each time, in the Focals who have k or more."""
    for time in range(len(by_time.start) - 1):
        for change in by_time.changes[by_time.start[time] : by_time.start[time + 1]]:
            before = counts[change["focal"], change["cell"]]
            counts[change["focal"], change["cell"]] = after = before + change["step"]
            at_least[time, change["cell"], max(before, after)] += change["step"]
