"""From scenarios to tasks: reading their rates, and finding any fault in them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from experiments.records import assumed
from experiments.scenario import people_of, question_of, what_is_said_of
from experiments.settings import SimulationOptions
from experiments.sweeps.grid import Design, Scenario
from experiments.sweeps.pieces import Task
from kinsim.errors import InputError, listing
from kinsim.notes import Reading
from kinsim.progress import progress_bar
from kinsim.questions import notes_on
from kinsim.rates import Rates
from kinsim.rates.description import nouns
from kinsim.rates.given.birth_laws import BERNOULLI, POISSON
from kinsim.sexes import SEXES
from kinsim.simulation.run import plan_run

_TRAJECTORIES_READ_FIRST = 20
_FAR_BELOW_ONE = 0.5  # children in a step, at the peak


def task_of(scenario: Scenario, seed: int) -> Task:
    settings = scenario.config.settings
    simulation = None if settings.analytic_only else {"seed": seed} | settings.given(SimulationOptions)
    question = question_of(settings)
    return Task(question, simulation, people_of(settings, question), settings.trajectory is not None)


def checked_tasks(scenarios: Sequence[Scenario], indices: Iterable[int], seed: int) -> Iterator[tuple[int, Task]]:
    """All trajectories of a group must have the years, ages and stages of its first."""
    firsts = {scenario.group: scenario for scenario in reversed(scenarios)}
    extent_of_first = cache(lambda group: _extent(task_of(firsts[group], seed).question.rates))
    for index in indices:
        scenario = scenarios[index]
        with _naming(scenario):
            task = task_of(scenario, seed)
            if task.simulation is not None:
                plan_run(task.question, **task.simulation)
            if scenario is not firsts[scenario.group] and scenario.name != scenario.group:
                _require_alike(
                    _extent(task.question.rates), extent_of_first(scenario.group), firsts[scenario.group].name
                )
        yield index, task


def _extent(rates: Rates) -> dict[str, str]:
    return {
        "years": listing(rates.years or ["none"]),
        "ages": listing(rates.ages.tolist()),
        "stages": listing(rates.stages or ["none"]),
    }


def _require_alike(extent: Mapping[str, str], of_first: Mapping[str, str], first_name: str) -> None:
    for what, held in extent.items():
        if held != of_first[what]:
            raise InputError(
                f"it has the {what} {held}, but {first_name} has {of_first[what]}. "
                f"Give every trajectory the same {what}."
            )


@contextmanager
def _naming(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Scenario {scenario.name}: {error}") from None


def checked_design(design: Design) -> tuple[Design, dict[str, Any], int]:
    """Find bad input in any scenario before the first is run, and give those without a birth law the same one.

    Also returns the entries of the record: what was read, the baseline's rates, and everyone's notes; and then the
    most cohorts in any scenario. Of many trajectories only the first few are read now, as reading is most of their
    cost, unless the law could depend on the others.
    """
    n_read, indices = Counter[str](), []
    for index, scenario in enumerate(design.scenarios):
        n_read[scenario.group] += 1
        indices += [index] * (n_read[scenario.group] <= _TRAJECTORIES_READ_FIRST)
    survey = _Survey(design.scenarios, indices)
    if survey.is_near_another_law and not survey.needs_poisson and len(indices) < len(design.scenarios):
        survey = _Survey(design.scenarios, range(len(design.scenarios)))

    design = design._replace(scenarios=[survey.with_its_law(scenario) for scenario in design.scenarios])
    notes = []
    if survey.needs_poisson and survey.groups_with_a_choice:
        survey = _Survey(design.scenarios, indices)
        notes.append("Births are poisson in every scenario that names no law, as some have too many for bernoulli.")
    in_words = {"population": survey.name, "only_kin": survey.only_kin, "sexes": survey.sexes}
    assumptions = assumed(survey.lines, survey.readings.values(), [*notes, *survey.notes()])
    return design, assumptions | in_words, survey.most_cohorts


class _Survey:
    """What the rates of some scenarios have to say."""

    def __init__(self, scenarios: Sequence[Scenario], indices: Sequence[int]) -> None:
        self.name, self.needs_poisson, self.is_near_another_law = "", False, False
        self.most_cohorts = 1
        self.only_kin, self.sexes = "", dict[str, str]()  # in words
        self.lines: dict[str, None] = {}  # the baseline's, and all warnings
        self.readings: dict[tuple[str, ...], Reading] = {}  # the first of each input
        self.groups_with_a_choice: set[str] = set()  # whose law is bernoulli, and could be poisson
        self._groups_with_poisson: set[str] = set()
        self._n_read, self._scenarios_by_note = len(indices), dict[str, list[str]]()
        with progress_bar(len(indices), "Checking the scenarios") as bar:
            for index, task in checked_tasks(scenarios, indices, 0):
                self._add_what_is_said(scenarios[index], task)
                self._add_law(scenarios[index], task.question.rates)
                self.most_cohorts = max(self.most_cohorts, len(task.question.by_cohort))
                bar.update()

    def _add_what_is_said(self, scenario: Scenario, task: Task) -> None:
        rates, (on_people, of_people) = task.question.rates, what_is_said_of(task.people, task.question)
        warnings = [f"  - {note}" for note in rates.all_notes() if note.is_warning]
        if not self.lines:
            self.only_kin = task.question.only_kin_in_words
            self.sexes = {name: nouns(rates, sex)[1] for sex, name in enumerate(SEXES)}
        elif self.only_kin != task.question.only_kin_in_words:  # the scenarios differ in their sexes
            self.only_kin = ""
        self.lines |= dict.fromkeys([*([] if self.lines else rates.in_words()), *warnings])
        self.name = self.name or rates.name
        settings, n_earlier = scenario.config.settings.given(), Counter[str]()
        for reading in (
            *rates.readings,
            *of_people,
        ):  # scenarios that read the same file, by the same keys, share a row
            n_earlier[reading.input] += 1
            as_given = settings.get(reading.input.replace(" ", "_"), settings.get("rates"))
            key = (
                reading.input,
                reading.file,
                str(as_given),
                str(settings.get("country")),
                str(n_earlier[reading.input]),
            )
            self.readings.setdefault(key, reading)
        for note in (*scenario.config.notes, *on_people, *notes_on(task.question)):
            self._scenarios_by_note.setdefault(str(note), []).append(scenario.name)

    def _add_law(self, scenario: Scenario, rates: Rates) -> None:
        if scenario.config.settings.births is not None:
            return
        if rates.law == POISSON and rates.births_asked is None:
            self.needs_poisson = True
            self._groups_with_poisson.add(scenario.group)
        elif rates.law == BERNOULLI and rates.differences.parity_pattern is None:
            self.groups_with_a_choice.add(scenario.group)
            self.is_near_another_law |= rates.peak_fertility(with_sons=True) > _FAR_BELOW_ONE

    def with_its_law(self, scenario: Scenario) -> Scenario:
        """A trajectory that was not read then has the law of the others, or is refused."""
        if scenario.group not in self.groups_with_a_choice | self._groups_with_poisson:
            return scenario
        law = POISSON if self.needs_poisson else BERNOULLI
        return scenario._replace(config=scenario.config.overridden({"births": law.name}))

    def notes(self) -> Iterator[str]:
        for note, names in self._scenarios_by_note.items():
            yield note if len(names) == self._n_read else f"{note.removesuffix('.')} (in {listing(names, most=5)})."
