"""The part of a comparison that one figure shows: some kin, one count, and one cohort or period."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from matplotlib.axes import Axes

from analytic import Expectation
from experiments.figures.layout import Panel
from experiments.figures.style import words
from kinsim.answers.text import main_kin, typical_age
from kinsim.errors import InputError, unknown
from kinsim.questions import Question
from kinsim.simulation import Simulation
from kinsim.vocabulary.kin import Names, parse_kin
from kinsim.vocabulary.kin_names import group_names

_TOO_RARE = 1e-4  # kin whose mean never reaches this get a panel only if they are asked for
_FOR_WOMEN = dict(zip(group_names(2), group_names(1), strict=True))  # children: daughters, and so on


@runtime_checkable
class Compared(Protocol):
    """A simulation beside its expectation, as `experiments.compare` gives them."""

    simulated: Simulation
    expected: Expectation
    question: Question


class View:
    """`cells` maps each kin's name to its cell; `slots` are Focal's `ages`, in years."""

    def __init__(
        self, comparison: Compared, kin: Names | None = None, count: str | None = None, year: int | None = None
    ) -> None:
        if not isinstance(comparison, Compared):
            raise InputError("This figure takes the result of experiments.compare.")
        self.simulated, self.expected, self.question = (comparison.simulated, comparison.expected, comparison.question)
        question = self.question
        self.count = count or question.counts[0]
        if self.count not in question.counts:
            raise unknown("count in this run:", self.count, question.counts)
        years = question.cohorts or question.periods
        if year is not None and year not in years:
            raise unknown("year in this run:", year, years)
        has_focals = self.simulated.n_focals.reshape(-1, len(question.ages)).any(axis=1)
        place = years.index(year) if year is not None else int(has_focals.argmax())
        self.year_names = [f"{'cohort' if question.cohorts else 'period'} {label}" for label in years]
        self.year_name = self.year_names[place] if years else ""
        one_of_several = f" (one of {len(years)} in this run)" if len(years) > 1 else ""
        self.when = f", {self.year_name}{one_of_several}" if years else ""
        self.slots = np.arange(len(question.ages)) + place * len(question.ages)
        self.ages = np.array(question.ages) * question.rates.step
        all_cells = {
            kin_set.name: cell for cell, (kin_set, counted) in enumerate(question.cells) if counted == self.count
        }
        if kin is None:
            largest = np.nan_to_num(np.fmax(self.expected.means, self.simulated.means)[:, self.slots]).max(axis=1)
            names = [name for name in main_kin(list(all_cells), most=8) if largest[all_cells[name]] > _TOO_RARE]
        else:
            names = [kin_set.name for kin_set in parse_kin(kin, question.rates.n_sexes)]
        for name in names:
            if name not in all_cells:
                raise unknown("kin in this run:", name, list(all_cells))
        self.cells = {name: all_cells[name] for name in names}
        self._is_chosen = kin is not None
        self.focal, self.focals = question.focal_in_words, question.focals_in_words
        self.model = "Exact" if self.expected.model == "exact" else "Caswell's model"

    def slot_at(self, age: int | None) -> tuple[int, int]:
        """An age, by default a typical one at which Focals were seen, and its slot."""
        with_focals = self.ages[self.simulated.n_focals[self.slots] > 0].tolist() or self.ages.tolist()
        age = typical_age(with_focals) if age is None else age
        if age not in self.ages:
            raise unknown("age in this run:", age, self.ages.tolist())
        return age, int(self.slots[self.ages.tolist().index(age)])

    def few(self, usual: tuple[str, ...], keep: Callable[[int], Any] = lambda cell: True) -> dict[str, int]:
        """The cells that were asked for, or else up to four that pass a test, these first."""
        if self._is_chosen:
            return self.cells
        kept = {name: cell for name, cell in self.cells.items() if keep(cell)}
        names = sorted(kept, key=lambda name: name not in usual and _FOR_WOMEN.get(name) not in usual)[:4]
        return {name: cell for name, cell in kept.items() if name in names}

    def heading(self, text: str) -> str:
        """A panel's title. It may be drawn without the figure's, so it says which of several years it shows."""
        return f"{text}, {self.year_name}" if len(self.year_names) > 1 else text

    def panels(self, cells: dict[str, int], draw: Callable[[int, Axes], object], x: str, y: str) -> list[Panel]:
        """One panel for each kin, with these labels on its axes."""
        return [Panel(self.heading(words(name)), partial(draw, cell), x, y) for name, cell in cells.items()]
