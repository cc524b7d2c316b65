"""From scenarios to tasks: reading their rates, and finding any fault in them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from experiments.records import assumed
from experiments.scenario import people_of, question_of
from experiments.settings import Simulation
from experiments.sweeps.grid import Design, Scenario
from experiments.sweeps.pieces import Task
from kinsim.errors import InputError, listing
from kinsim.progress import progress_bar
from kinsim.questions import notes_on
from kinsim.rates import Rates
from kinsim.simulation.run import plan_run

_TRAJECTORIES_READ_FIRST = 20


def task_of(scenario: Scenario, seed: int) -> Task:
    settings = scenario.config.settings
    simulation = None if settings.analytic_only else {"seed": seed} | settings.given(Simulation)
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


def _with_progress(tasks: Iterable[tuple[int, Task]], n_tasks: int) -> Iterator[tuple[int, Task]]:
    with progress_bar(n_tasks, "Checking the scenarios") as bar:
        for task in tasks:
            yield task
            bar.update()


def checked_assumptions(design: Design) -> dict[str, Any]:
    """Find bad input in any scenario before the first is run. Returns the baseline's rates, and everyone's notes.

    Of many trajectories only the first few are read now, as reading is most of their cost.
    """
    n_read, indices = Counter[str](), []
    for index, scenario in enumerate(design.scenarios):
        n_read[scenario.group] += 1
        indices += [index] * (n_read[scenario.group] <= _TRAJECTORIES_READ_FIRST)
    lines: list[str] = []
    name = ""
    scenarios_by_note: dict[str, list[str]] = {}
    for index, (question, *_) in _with_progress(checked_tasks(design.scenarios, indices, 0), len(indices)):
        lines, name = lines or repr(question.rates).splitlines(), name or question.rates.name
        lines += [f"  - {note}" for note in question.rates.all_notes() if note.is_warning]
        for note in notes_on(question):
            scenarios_by_note.setdefault(str(note), []).append(design.scenarios[index].name)
    notes = (
        note if len(names) == len(indices) else f"{note.removesuffix('.')} (in {listing(names, most=5)})."
        for note, names in scenarios_by_note.items()
    )
    return assumed(dict.fromkeys(lines), notes) | {"population": name}
