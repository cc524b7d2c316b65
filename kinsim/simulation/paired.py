"""Simulating a scenario beside a baseline, family by family, so that their difference has a paired error."""

from kinsim.counting.histograms import CountChanges
from kinsim.counting.spans import CountingRules, find_spans
from kinsim.counting.tallies import tally
from kinsim.engines.network import Families
from kinsim.questions import Question
from kinsim.simulation.result import Simulation
from kinsim.simulation.run import RunPlan
from kinsim.workspace import WorkspaceByThread

_KEPT_BYTES = 2e8  # beyond this, the baseline's families are drawn again for each scenario


def can_be_paired(scenario: RunPlan, baseline: RunPlan) -> bool:
    """Whether both draw a fixed number of families, whose counts line up cell by cell and age by age."""
    plans = (scenario, baseline)
    if not all(plan.engine.draws_independent_families and plan.precision is None for plan in plans):
        return False
    if any(plan.question.focal_stage is not None for plan in plans):  # other Focals are then seen in each
        return False
    return _layout(scenario.question) == _layout(baseline.question)


def _layout(question: Question) -> tuple[object, ...]:
    """The cells, the step and, for each cohort, its first age and which of the years asked that slot belongs to."""
    cohorts = [(int(cohort.ages[0]), int(cohort.slots[0]) // len(question.ages)) for cohort in question.by_cohort]
    return question.cells, question.rates.step, cohorts


class Baseline:
    """The changes in the kin counts of a baseline's families."""

    def __init__(self, question: Question, seed: int, n: int) -> None:
        self._families = Families(question, seed, n)
        self._rules = CountingRules.of(question.cells, question.graph, question.states)
        self._threads = WorkspaceByThread()
        self._kept: dict[tuple[int, int], CountChanges] = {}
        self._n_bytes_kept = 0

    def simulate_beside(self, scenario: RunPlan) -> Simulation:
        """A run whose tallies also hold its products with the baseline's."""
        seed, workers = scenario.options.seed, scenario.options.workers
        families = Families(scenario.question, seed, scenario.n, batch_size=self._families.batch_size)
        tallies = tally(families, workers, False, "Families", baseline=self._changes)
        return Simulation(families, tallies, scenario.engine.name, scenario.n, seed)

    def _changes(self, place: int, batch: int) -> CountChanges | None:
        if batch >= self._families.last or (place, batch) in self._kept:
            return self._kept.get((place, batch))
        question, workspace = self._families.question, self._threads.workspace
        cohort = question.by_cohort[place]
        networks = self._families.networks(cohort, batch, workspace)
        spans = find_spans(networks, self._rules, workspace)
        changes = CountChanges.of(spans, networks.focals, len(question.cells), cohort.n_times, workspace)
        if self._n_bytes_kept < _KEPT_BYTES:
            self._kept[place, batch] = changes.copy()
            self._n_bytes_kept += changes.changes.nbytes
        return changes
