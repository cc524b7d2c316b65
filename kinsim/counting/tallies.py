"""Tallies of a run. They are whole numbers, so memory is flat in n and any split of the work adds up exactly."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Lock

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers, widened
from kinsim.counting import lineages, pairs
from kinsim.counting.histograms import CountChanges, HistogramCounter
from kinsim.counting.lineages import LineageCounter
from kinsim.counting.networks import FocalSource, KinNetworks
from kinsim.counting.pairs import PairCounter
from kinsim.counting.spans import CountingRules, find_spans
from kinsim.counting.structure import StructureCounter
from kinsim.progress import progress_bar
from kinsim.questions import FocalCohort, Question
from kinsim.threads import in_threads, stop_if_abandoned
from kinsim.workspace import Workspace

# The changes in a baseline's counts, for the same cohort (by its place) and batch; None where it has no such batch.
BaselineChanges = Callable[[int, int], CountChanges | None]


@dataclass
class Tallies:
    histogram: Integers  # [cell, slot, k]: Focals with k kin
    by_state: Integers  # [cell, slot, state]: kin
    lineage_products: Floats | None = None  # [sum, sum, cell, slot]; see `lineages`
    lineage_sizes: Integers | None = None  # [2, slot]: lineages with Focals, and the most Focals in one
    paired: Integers | None = None  # [sum, cell, slot]; see `pairs`

    @classmethod
    def empty(cls, question: Question, is_clustered: bool, is_paired: bool) -> "Tallies":
        shape = (len(question.cells), question.n_slots)
        tallies = cls(np.zeros((*shape, 1), dtype=np.int64), np.zeros((*shape, question.states.size), dtype=np.int64))
        if is_clustered:
            tallies.lineage_products = np.zeros((lineages.N_SUMS, lineages.N_SUMS, *shape))
            tallies.lineage_sizes = np.zeros((2, question.n_slots), dtype=np.int64)
        if is_paired:
            tallies.paired = np.zeros((pairs.N_SUMS, *shape), dtype=np.int64)
        return tallies

    def __add__(self, other: "Tallies") -> "Tallies":
        """Add the tallies of other independent families."""
        width = max(self.histogram.shape[-1], other.histogram.shape[-1])
        histogram = widened(self.histogram, width) + widened(other.histogram, width)
        return Tallies(histogram, self.by_state + other.by_state)


class _Counters:
    """All that one thread has counted, of one cohort."""

    def __init__(self, source: FocalSource, cohort: FocalCohort, rules: CountingRules, workspace: Workspace) -> None:
        self._rules, self._workspace, self._is_clustered = rules, workspace, source.is_clustered
        self._shape = n_cells, n_times = len(source.question.cells), cohort.n_times
        self.histograms = HistogramCounter(n_cells, n_times)
        self.structure = StructureCounter(source.question, n_times, rules, source.is_clustered)
        self.lineages = LineageCounter(n_cells, n_times)
        self.pairs = PairCounter(n_cells)

    def add(self, networks: KinNetworks, baseline: CountChanges | None) -> None:
        spans = find_spans(networks, self._rules, self._workspace)
        changes = CountChanges.of(spans, networks.focals, *self._shape, self._workspace)
        self.histograms.add(changes, self._workspace)
        self.structure.add(networks)
        if self._is_clustered:
            self.lineages.add(spans, networks.focals)
        if baseline is not None:
            self.pairs.add(changes, baseline, self._workspace)


def tally(
    source: FocalSource, workers: int, progress: bool | None, label: str, baseline: BaselineChanges | None = None
) -> Tallies:
    """Count the kin of all of a source's Focals, cohort by cohort. The threads share each cohort's batches."""
    question, batches = source.question, source.batches()
    _require_memory(question, workers)
    tallies = Tallies.empty(question, source.is_clustered, is_paired=baseline is not None)
    rules = CountingRules.of(question.cells, question.graph, question.states)
    workspaces, bar_lock = [Workspace() for _ in range(min(workers, len(batches)))], Lock()

    def count_batches(place: int, remaining: Iterator[int], workspace: Workspace) -> _Counters:
        cohort = question.by_cohort[place]
        counters = _Counters(source, cohort, rules, workspace)
        for batch in remaining:
            stop_if_abandoned()
            counters.add(source.networks(cohort, batch, workspace), baseline(place, batch) if baseline else None)
            with bar_lock:
                bar.update()
        return counters

    with progress_bar(len(batches) * len(question.by_cohort), label, progress) as bar:
        for place, cohort in enumerate(question.by_cohort):
            by_thread = in_threads(partial(count_batches, place, iter(batches)), workspaces, len(workspaces))
            _enter(tallies, question, cohort, list(by_thread))
    return tallies


def _require_memory(question: Question, workers: int) -> None:
    n_times, states = max(cohort.n_times for cohort in question.by_cohort), question.states
    per_thread = 8 * len(question.graph.types) * n_times * (5 * states.size + n_times * states.n_stages)
    limits.require_memory(per_thread * workers, "The tallies", "Ask for fewer kin or ages, or use fewer --workers.")


def _enter(tallies: Tallies, question: Question, cohort: FocalCohort, by_thread: Sequence[_Counters]) -> None:
    """Add up what the threads counted, and enter it in the cohort's slots."""
    slots, times = cohort.slots, cohort.ages - cohort.ages[0]
    histogram = HistogramCounter.total([thread.histograms for thread in by_thread], times)
    tallies.histogram = widened(tallies.histogram, histogram.shape[-1])
    tallies.histogram[:, slots, : histogram.shape[-1]] = histogram
    tallies.by_state[:, slots] = StructureCounter.total([thread.structure for thread in by_thread], question, times)
    if tallies.lineage_products is not None and tallies.lineage_sizes is not None:
        products, sizes = LineageCounter.total([thread.lineages for thread in by_thread], times)
        tallies.lineage_products[..., slots], tallies.lineage_sizes[:, slots] = products, sizes
    if tallies.paired is not None:
        tallies.paired[..., slots] = PairCounter.total([thread.pairs for thread in by_thread], times)
