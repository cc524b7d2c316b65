"""The teaching page's plots, each as the address of an SVG image."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.explore import words
from experiments.explore.lesson import Draws, Focal
from experiments.figures import style
from experiments.figures.families import family_tree
from experiments.figures.layout import Panel, legend_entries
from experiments.figures.spread import draw_histogram
from experiments.report.page import POINTS_PER_INCH, picture
from kinsim.abm.model import Population
from kinsim.arrays import Floats
from kinsim.pedigree import Pedigree

# Sizes are in inches. Fixed margins save measuring the labels, which would double the time to draw.
_TALL, _WIDE, _TREE = (4.6, 3.6), (4.6, 2.6), (5.8, 5.0)
_MARGINS = (0.7, 0.78, 0.15, 0.3)  # left, bottom, right, top
_TREE_MARGINS = (1.5, 0.98, 0.1, 0.3)
_TREE_LABEL_POINTS = (6.0, 9.0)  # the smallest and the largest


def histogram(draws: Draws, exact: Floats | None, focal: Focal, kin: str) -> str:
    def draw(ax: Axes) -> None:
        drawn = np.bincount(draws.counts) / len(draws.counts)
        draw_histogram(ax, {"Families drawn": drawn, "Exact distribution": exact}, reaching=len(drawn) - 1)

    living = f"Living {words.kin_title(kin).lower()} at age {focal.age}"
    return _picture(Panel("The histogram settles", draw, living, f"Share of {words.BY_SEX[focal.sex].many}"), _TALL)


def convergence(draws: Draws) -> str:
    def draw(ax: Axes) -> None:
        n_drawn = len(draws.counts)
        n_possible = np.geomspace(1, max(2 * n_drawn, 10), 60)
        error = style.Z_95 * draws.exact_sd / np.sqrt(n_possible)
        lower, upper = draws.exact_mean - error, draws.exact_mean + error
        ax.fill_between(n_possible, lower, upper, color=style.BAND, linewidth=0, label="\u00b11.96 standard errors")
        style.line(ax, n_possible, np.full(len(n_possible), draws.exact_mean), "Exact mean")

        n = np.unique(np.geomspace(1, n_drawn, 300).round().astype(int))
        _path_so_far(ax, n, draws.counts.cumsum()[n - 1] / n, "Mean so far")
        ax.set_xscale("log")
        ax.minorticks_off()
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], -0.05))

    return _picture(Panel("The mean closes in", draw, "Families drawn", "Mean number of kin"), _TALL)


def tree(family: Pedigree, age: int) -> str:
    """The same size however large the family, so that it always fits the screen."""
    (panel,) = family_tree.layout(family, age=age).panels

    def draw(ax: Axes) -> None:
        panel.draw(ax)
        _fit_row_labels(ax)

    return _picture(panel._replace(draw=draw), _TREE, _TREE_MARGINS, legend_columns=5)


def population_size(population: Population) -> str:
    def draw(ax: Axes) -> None:
        history = population.datacollector.model_vars
        alive = np.add(history["women"], history.get("men", 0))
        years = np.arange(max(population.now, 10) + 1)
        style.line(ax, years, alive[0] * population.rates.growth_rate**years, "Expected")
        _path_so_far(ax, history["year"], alive, "This population")
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])

    who = _members(population)
    return _picture(Panel(f"{who} alive", draw, "Year", who), _WIDE)


def population_ages(population: Population) -> str:
    def draw(ax: Axes) -> None:
        stable = population.rates.stable_structure
        stable_shares = np.bincount(stable["age"].to_numpy() // 10, weights=stable["share"].to_numpy())
        midpoints = 10 * np.arange(len(stable_shares)) + 5
        counts = np.bincount([person.age // 10 for person in population.agents], minlength=len(midpoints))
        style.bars(ax, midpoints, counts, width=9, label="This population")
        style.line(ax, midpoints, stable_shares * population.n_alive, "Expected (stable population)")
        ax.set_ylim(bottom=0)

    return _picture(Panel("Their ages", draw, "Age", f"{_members(population)} per age group"), _WIDE)


def _members(population: Population) -> str:
    return words.members(population.rates.n_sexes > 1).many.capitalize()


def _path_so_far(ax: Axes, x: Floats, y: Floats, label: str) -> None:
    ax.plot(x, y, color=style.VERMILION, marker="o", markersize=4, markevery=[-1], label=label)


def _fit_row_labels(ax: Axes) -> None:
    """Shrink the names of a tree's rows, and where they would still overlap, keep Focal's and those that fit."""
    names = [label.get_text() for label in ax.get_yticklabels()]
    if not names:
        return
    points_per_row = ax.bbox.height / ax.figure.dpi * POINTS_PER_INCH / len(names)
    points = float(np.clip(points_per_row, *_TREE_LABEL_POINTS))
    stride = int(np.ceil(points / points_per_row))
    ax.tick_params(axis="y", labelsize=points)
    for row, label in enumerate(ax.get_yticklabels()):
        label.set_visible((row - names.index("Focal")) % stride == 0)


def _picture(
    panel: Panel, size: tuple[float, float], margins: tuple[float, ...] = _MARGINS, legend_columns: int = 3
) -> str:
    (width, height), (left, bottom, right, top) = size, margins
    fig = Figure(figsize=size)
    fig.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    panel.paint(fig.add_subplot(), width)
    entries = legend_entries(fig.axes)
    look: dict[str, Any] = {"frameon": False, "fontsize": 9, "columnspacing": 1, "handlelength": 1.4}
    fig.legend(entries.values(), entries.keys(), loc="lower center", ncols=legend_columns, **look)
    return picture(fig)
