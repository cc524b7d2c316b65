"""Simulating a scenario beside a baseline, family by family, so that their difference has a paired error."""

from threading import local

from kinsim.counting.histograms import Changes, sort_changes
from kinsim.counting.records import Scratch
from kinsim.counting.spans import find_spans
from kinsim.counting.tallies import n_times, rules_of
from kinsim.engines.network import Families
from kinsim.simulation.result import Simulation
from kinsim.simulation.run import resolved_workers, tally_families
from kinsim.vocabulary.question import Question

_KEPT_BYTES = 2e8  # beyond this, the baseline's families are drawn again for each scenario


class Baseline:
    """The changes in the kin counts of a baseline's families."""

    def __init__(self, question: Question, seed: int, n: int) -> None:
        self._families = Families(question, seed, n)
        self._rules, self._threads = rules_of(question), local()
        self._kept: dict[tuple[int, int], Changes] = {}
        self._bytes = 0

    def simulate_beside(self, question: Question, seed: int, n: int, workers: int | None) -> Simulation | None:
        """A network run whose tallies hold its products with the baseline's; None if the two do not line up."""
        own = self._families.question
        if (own.cells, own.rates.step) != (question.cells, question.rates.step) or _layout(own) != _layout(question):
            return None
        families = Families(question, seed, n, batch_size=self._families.batch_size)
        tallies = tally_families(families, resolved_workers(workers), False, self._changes)
        return Simulation(families, tallies, "network", n, seed)

    def _changes(self, place: int, batch: int) -> Changes | None:
        families = self._families
        if batch >= families.last or (place, batch) in self._kept:
            return self._kept.get((place, batch))
        cohort, scratch = (families.question.by_cohort[place], self._threads.__dict__.setdefault("scratch", Scratch()))
        kindred = families.kindred(cohort, batch, scratch)
        spans = find_spans(kindred, self._rules, scratch)
        changes = sort_changes(spans, kindred.focals, len(families.question.cells), n_times(cohort), scratch)
        if self._bytes < _KEPT_BYTES:
            self._kept[place, batch] = changes.copy()
            self._bytes += changes.changes.nbytes
        return changes


def _layout(question: Question) -> list[tuple[int, int]]:
    """For each cohort, its first age and which of the years asked that slot belongs to."""
    return [(int(cohort.ages[0]), int(cohort.slots[0]) // len(question.ages)) for cohort in question.by_cohort]
