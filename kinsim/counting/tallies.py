"""Tallies of a run. They are whole numbers, so memory is flat in n and any split of the work adds up exactly."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from threading import Lock
from typing import Protocol

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers, widened
from kinsim.counting import histograms, lineages, states
from kinsim.counting.histograms import Changes
from kinsim.counting.records import Kindred, Scratch
from kinsim.counting.spans import Rules, find_spans
from kinsim.threads import in_threads, stop_if_abandoned
from kinsim.vocabulary.kin import COUNTS
from kinsim.vocabulary.question import Cohort, Question

_SAFE_IN_32_BITS = 2**30


class Source(Protocol):
    """Where Focals come from: simulated families, or a population."""

    question: Question
    is_clustered: bool

    def batches(self) -> Sequence[int]:
        """Labels for the pieces in which each cohort's Focals come. No lineage is in two."""

    def kindred(self, cohort: Cohort, batch: int, scratch: Scratch) -> Kindred:
        """One piece. Its Focals are seen from the cohort's first age to its last."""


# The changes in another scenario's counts, for the same cohort (by its place) and batch.
Partner = Callable[[int, int], Changes | None]


@dataclass
class Tallies:
    histogram: Integers  # [cell, slot, k]: Focals with k kin
    by_state: Integers  # [cell, slot, state]: kin
    lineage_products: Floats | None = None  # [sum, sum, cell, slot]; see `lineages`
    lineage_sizes: Integers | None = None  # [2, slot]: lineages with Focals, and the most Focals in one
    paired: Integers | None = None  # [what, cell, slot]; see `histograms.add_products`

    def __add__(self, other: "Tallies") -> "Tallies":
        """Add the tallies of other independent families."""
        width = max(self.histogram.shape[-1], other.histogram.shape[-1])
        histogram = widened(self.histogram, width) + widened(other.histogram, width)
        return Tallies(histogram, self.by_state + other.by_state)


def n_times(cohort: Cohort) -> int:
    return int(cohort.ages[-1] - cohort.ages[0]) + 1


def rules_of(question: Question) -> Rules:
    return Rules.of(question.cells, question.types, question.rates.step, question.rates.stages)


class _Counter:
    """One thread's running changes, for one cohort."""

    def __init__(self, source: Source, cohort: Cohort, rules: Rules, scratch: Scratch) -> None:
        question, rates = source.question, source.question.rates
        self._rules, self._scratch, self._n_ages = rules, scratch, rates.n_ages
        self._shape = n_cells, times = len(question.cells), n_times(cohort)
        n_types = len(question.types)
        self.seen_for = np.zeros(times + 1, dtype=np.int64)
        self.at_least = np.zeros((times, n_cells, 1), dtype=np.int64)
        has_living = bool({"living", "ever_born"} & set(question.counts))
        births = rates.n_ages + times
        self.living = np.zeros((n_types, births * has_living, times + 1, rates.n_stages), dtype=np.int32)
        self._living_totals = np.zeros((n_types, times, rates.n_ages, rates.n_stages), dtype=np.int64)
        self._n_added = 0
        has_dead = question.counts != ("living",)
        self.dead = np.zeros((3 * has_dead, n_types, times + 1, rates.n_states), dtype=np.int64)
        self.products = np.zeros((lineages.N_SUMS * source.is_clustered, lineages.N_SUMS, *self._shape))
        self.sizes = np.zeros((2, times), dtype=np.int64)
        self.paired = np.zeros((4, n_cells, limits.FOCAL_AGE_STEPS + 2), dtype=np.int64)

    def add(self, kindred: Kindred, partner: Changes | None) -> None:
        (n_cells, times), focals, scratch = self._shape, kindred.focals, self._scratch
        spans = find_spans(kindred, self._rules, scratch)
        changes = histograms.sort_changes(spans, focals, n_cells, times, scratch)
        if changes.largest >= self.at_least.shape[-1]:
            size = 32 * n_cells * times * changes.largest
            limits.require_memory(size, "The histograms", "Ask for fewer or closer kin, or fewer ages.")
            self.at_least = widened(self.at_least, changes.largest + 1)
        histograms.add_changes(changes, histograms.zero_counts(len(focals), n_cells, scratch), self.at_least)
        self.seen_for += np.bincount(changes.n_seen, minlength=times + 1)
        if self.living.size:
            states.add_living(kindred, self._n_ages, self.living)
            self._n_added += len(kindred.relations)
            if self._n_added > _SAFE_IN_32_BITS:
                self.living_totals()
        if self.dead.size:
            states.add_dead(kindred, self._n_ages, self.dead)
        if self.products.size:
            zeros = np.zeros((1 + lineages.N_SUMS, n_cells, times))
            lineages.add_lineages(spans, focals, zeros[0], zeros[1:], self.products, self.sizes)
        if partner is not None:
            own, other = (histograms.zero_counts(len(focals), n_cells, scratch, name) for name in ("counts", "others"))
            histograms.add_products(changes, partner, own, other, self.paired)

    def living_totals(self) -> Integers:
        """`[type, time, age, stage]`. The changes behind them are kept in 32 bits, to stay in the cache."""
        states.living_by_state(self.living, self._living_totals)
        self.living.fill(0)
        self._n_added = 0
        return self._living_totals


def tally(source: Source, workers: int, advance: Callable[[], object], partner: Partner | None = None) -> Tallies:
    """Count all of a source's Focals, calling `advance` after each batch."""
    question, rates = source.question, source.question.rates
    shape = (len(question.cells), question.n_slots)
    times = max(map(n_times, question.by_cohort))
    each = 8 * len(question.types) * times * (5 * rates.n_states + times * rates.n_stages)
    limits.require_memory(each * workers, "The tallies", "Ask for fewer kin or ages, or use fewer --workers.")
    tallies = Tallies(np.zeros((*shape, 1), dtype=np.int64), np.zeros((*shape, rates.n_states), dtype=np.int64))
    if source.is_clustered:
        tallies.lineage_products = np.zeros((lineages.N_SUMS, lineages.N_SUMS, *shape))
        tallies.lineage_sizes = np.zeros((2, question.n_slots), dtype=np.int64)
    if partner is not None:
        tallies.paired = np.zeros((4, *shape), dtype=np.int64)
    rules, lock = rules_of(question), Lock()
    scratches = [Scratch() for _ in range(min(workers, len(source.batches())))]

    def work(place: int, cohort: Cohort, batches: Iterator[int], scratch: Scratch) -> _Counter:
        counter = _Counter(source, cohort, rules, scratch)
        for batch in batches:
            stop_if_abandoned()
            counter.add(source.kindred(cohort, batch, scratch), partner(place, batch) if partner else None)
            with lock:
                advance()
        return counter

    for place, cohort in enumerate(question.by_cohort):
        shared_batches = iter(source.batches())
        counters = in_threads(partial(work, place, cohort, shared_batches), scratches, len(scratches))
        _enter(tallies, question, cohort, list(counters))
    return tallies


def _enter(tallies: Tallies, question: Question, cohort: Cohort, counters: list[_Counter]) -> None:
    """Add up the changes of all threads, and enter them in the cohort's slots."""
    slots, times = cohort.slots, cohort.ages - cohort.ages[0]
    width = max(counter.at_least.shape[-1] for counter in counters) + 1
    at_least = np.sum([widened(counter.at_least, width) for counter in counters], axis=0).cumsum(axis=0)
    seen_for = np.sum([counter.seen_for for counter in counters], axis=0)
    at_least[:, :, 0] = (seen_for.sum() - seen_for.cumsum())[:-1, None]
    histogram = -np.diff(at_least[times], axis=-1).swapaxes(0, 1)
    width = int(np.flatnonzero(histogram.any(axis=(0, 1))).max(initial=0)) + 1
    tallies.histogram = widened(tallies.histogram, width)
    tallies.histogram[:, slots, :width] = histogram[..., :width]

    living = reduce(np.add, (counter.living_totals() for counter in counters))
    dead = np.sum([counter.dead for counter in counters], axis=0).cumsum(axis=2)
    for cell, (count, weights) in enumerate(question.marks):
        for kin, selected in weights.items():
            index = question.types.index(kin)
            found = living[index, times].reshape(len(times), -1) if count in ("living", "ever_born") else 0
            if count != "living":
                found = found + dead[COUNTS.index(count) - 1, index, times]
            tallies.by_state[cell, slots] += found if selected.all() else found * (selected > 0)

    if tallies.lineage_products is not None and tallies.lineage_sizes is not None:
        upper = np.sum([counter.products for counter in counters], axis=0)[..., times]
        diagonal = np.eye(lineages.N_SUMS)[:, :, None, None]
        tallies.lineage_products[..., slots] = upper + upper.swapaxes(0, 1) * (1 - diagonal)
        sizes = np.array([counter.sizes[:, times] for counter in counters])
        tallies.lineage_sizes[:, slots] = sizes[:, 0].sum(axis=0), sizes[:, 1].max(axis=0)
    if tallies.paired is not None:
        paired = np.sum([counter.paired[..., : n_times(cohort)] for counter in counters], axis=0).cumsum(axis=-1)
        paired[histograms.BOTH_SEEN] = paired[histograms.BOTH_SEEN, 0]
        tallies.paired[..., slots] = paired[..., times]
