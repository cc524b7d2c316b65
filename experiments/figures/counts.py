"""Figures of the mean number of kin, its variance and the chance of none, across Focal's ages or the years."""

import numpy as np
from matplotlib.axes import Axes

from experiments.figures import style
from experiments.figures.layout import FigureLayout, figure
from experiments.figures.style import COUNT_LABELS, as_percent, from_zero, line
from experiments.figures.view import Result, View
from kinsim.vocabulary.kin import Names

VARIED = ("daughters", "granddaughters", "sisters", "cousins")


def means_across(view: View) -> FigureLayout:
    def draw(cell: int, ax: Axes) -> None:
        if view.expected:
            line(ax, view.x, view.expected.means[cell, view.slots], f"{view.model} mean")
        if view.simulated:
            view.draw_simulated(ax, view.simulated.means[cell], view.simulated.errors[cell])
        from_zero(ax)

    title = f"Mean number of {COUNT_LABELS[view.count].lower()} {view.across}"
    return FigureLayout(title, view.panels(view.cells, draw, "Mean number of kin"))


@figure
def kin_by_age(
    comparison: Result, *, kin: Names | None = None, count: str | None = None, year: int | None = None
) -> FigureLayout:
    """Mean kin by age of Focal."""
    return means_across(View(comparison, kin, count, year))


@figure
def variances(
    comparison: Result, *, kin: Names | None = None, count: str | None = None, year: int | None = None
) -> FigureLayout:
    """The variance between Focals, beside that of a Poisson count with the same mean."""
    view = View(comparison, kin, count, year)
    simulated, expected = view.simulated, view.expected

    def draw(cell: int, ax: Axes) -> None:
        if expected and expected.has_variances:
            line(ax, view.x, expected.variances[cell, view.slots], "Exact variance")
        line(ax, view.x, view.answer.means[cell, view.slots], "Poisson: variance equals mean", style.BLUE, ":")
        if simulated:
            view.draw_simulated(ax, simulated.variances[cell], simulated.variance_errors[cell])
        from_zero(ax)

    title = f"Variance between {view.focals} in {COUNT_LABELS[view.count].lower()} {view.across}"
    return FigureLayout(title, view.panels(view.few(VARIED), draw, "Variance"))


@figure
def kinlessness(
    comparison: Result, *, kin: Names | None = None, count: str | None = None, year: int | None = None
) -> FigureLayout:
    """The share of Focals with none of a kin, beside the Poisson approximation exp(-mean)."""
    view = View(comparison, kin, count, year)
    simulated, expected = view.simulated, view.expected

    def draw(cell: int, ax: Axes) -> None:
        if expected and expected.has_variances:
            line(ax, view.x, expected.chances_of_none[cell, view.slots], "Exact")
        line(ax, view.x, np.exp(-view.answer.means[cell, view.slots]), "Poisson approximation", style.BLUE, ":")
        if simulated:
            none = simulated.chances_of_none
            view.draw_simulated(ax, none[cell], simulated._errors_of_shares(none, of_none=True)[cell])
        ax.set_ylim(0, min(ax.get_ylim()[1] * 1.1, 1.03))
        from_zero(ax)
        as_percent(ax)

    title = f"{view.focals.capitalize()} with no {COUNT_LABELS[view.count].lower()} {view.across}"
    cells = view.few(("daughters", "mothers", "sisters", "cousins"))
    return FigureLayout(title, view.panels(cells, draw, "Share with none"))
