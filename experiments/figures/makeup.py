"""Figures of what kin are made of and how they go together, and of the rates behind them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from analytic import Expectation
from experiments.figures import style
from experiments.figures.layout import FigureLayout, Panel, figure
from experiments.figures.style import COUNT_LABELS, as_percent, from_zero, kin_title, line
from experiments.figures.view import Result, View
from kinsim.arrays import Floats
from kinsim.rates import Rates
from kinsim.rates.description import nouns
from kinsim.rates.given.sex_rates import SexRates
from kinsim.simulation import Simulation
from kinsim.vocabulary.ages import Ages
from kinsim.vocabulary.kin import Names

_MOST_STAGES = 12
_MOST_FAMILIES = 50_000  # enough for two digits of a correlation


def stage_names(rates: Rates) -> list[str]:
    stages = [str(stage) for stage in rates.states.labels or ()]
    if rates.shows_parity:
        return [f"Parity {stage}" for stage in (*stages[:-1], stages[-1].rstrip("+") + "+")]
    return [f"Stage {stage[:30]}" if not stage[0].isalpha() else stage[:30] for stage in stages]


def _sexes(rates: Rates) -> list[str]:
    return [nouns(rates, sex)[1].capitalize() for sex in range(rates.n_sexes)]


def draw_stack(ax: Axes, rates: Rates, x: Any, expected: Floats, simulated: Floats | None = None) -> None:
    """Layers `[x, stage]` of the expected kin, with dots on their simulated tops. Without stages they are sexes."""
    names = stage_names(rates) if rates.states.n_labels > 1 or rates.n_sexes == 1 else _sexes(rates)
    if len(names) > _MOST_STAGES:
        names = [*names[: _MOST_STAGES - 1], "Other stages"]
        starts = np.arange(_MOST_STAGES)
        expected = np.add.reduceat(expected, starts, axis=1)
        simulated = None if simulated is None else np.add.reduceat(simulated, starts, axis=1)
    colours = style.colours(len(names), ordered=rates.shows_parity)
    wide, layers = (x, expected) if len(x) > 1 else ([x[0] - 0.4, x[0] + 0.4], np.repeat(expected, 2, axis=0))
    ax.stackplot(wide, layers.T, labels=names, colors=colours, linewidth=0, alpha=0.9)
    if simulated is not None:
        every = style.thinned(len(x), most=14)
        tops = np.where(simulated > 0, simulated.cumsum(axis=1), np.nan)[every]
        look: dict[str, Any] = {"color": "white", "markeredgecolor": style.INK, "markeredgewidth": 0.7}
        marks = ax.plot(np.asarray(x)[every], tops, "o", markersize=3, **look)
        marks[0].set_label("Simulated top of each layer")
    ax.set_ylim(0, None)


@figure
def composition(
    comparison: Result,
    *,
    kin: Names | None = None,
    count: Names | None = None,
    year: int | None = None,
    age: int | None = None,
    ages: Ages | None = None,
) -> FigureLayout:
    """Kin by their stage, parity or else sex, over Focal's life. Failing those, by their age at one `age` of Focal."""
    view = View(comparison, kin, count, year, age, ages=ages)
    rates, usual = view.question.rates, ("daughters", "mothers", "sisters", "aunts")
    states = view.question.states
    n_layers = states.n_labels if states.n_labels > 1 else rates.n_sexes
    layer_of_stage = states.label_of_stage if states.n_labels > 1 else states.sex_of_stage
    answers, counted = [each for each in (view.expected, view.simulated) if each], COUNT_LABELS[view.count]

    def by_state(cell: int) -> list[Floats]:
        """`[slot, state]`, for each answer."""
        return [each._by_state_in((slice(cell, cell + 1), slice(None)))[0] for each in answers]

    def by_stage(cell: int, ax: Axes) -> None:
        in_layer = np.tile(layer_of_stage, states.n_ages)[:, None] == np.arange(n_layers)
        draw_stack(ax, rates, view.x, *(each[view.slots] @ in_layer for each in by_state(cell)))

    if n_layers > 1:
        layers = "sex" if rates.states.n_labels == 1 else "parity" if rates.shows_parity else "stage"
        only_women = ", women only," * (states.n_labels > 1 and not states.men_have_stages)
        title = f"{counted}{only_women} by their {layers}, {view.across}"
        return FigureLayout(title, view.panels(view.few(usual), by_stage, "Mean number of kin"))
    view = View(comparison, kin, count, year, age, across_years=False, ages=ages)

    def by_age(cell: int, ax: Axes) -> None:
        means = [np.nan_to_num(each[view.slot]).reshape(rates.n_ages, -1).sum(axis=1) for each in by_state(cell)]
        held = np.flatnonzero(np.max(means, axis=0) > 1e-3 * np.max(means))
        part = slice(held[0], held[-1] + 1) if len(held) else slice(None)
        if view.simulated:
            style.bars(ax, rates.ages[part], means[-1][part], width=rates.step * 0.9, label="Simulated")
        if view.expected:
            line(ax, rates.ages[part], means[0][part], f"{view.model} mean")

    cells = view.few(usual, lambda cell: view.answer.means[cell, view.slot] > 0.005)
    title = f"{counted} by their own age, at Focal's age {view.age}{view.when}"
    return FigureLayout(title, view.panels(cells, by_age, "Mean number of kin", "Age of kin"))


@figure
def correlations(
    comparison: Result,
    *,
    kin: Names | None = None,
    count: Names | None = None,
    year: int | None = None,
    age: int | None = None,
    ages: Ages | None = None,
) -> FigureLayout:
    """Correlations between the numbers of kin at one age of Focal: simulated below the diagonal, exact above."""
    view = View(comparison, kin, count, year, age, across_years=False, ages=ages)
    age, slot, halves = view.age, view.slot, dict[str, Simulation | Expectation]()
    if view.simulated:
        halves["Simulated"] = view.simulated._first(_MOST_FAMILIES)
    if view.expected and view.expected.has_variances:
        halves["Exact"] = view.expected
    varying = (
        name for name, cell in view.cells.items() if all(each.variances[cell, slot] > 0.005 for each in halves.values())
    )
    names, title = list(varying), f"Correlations between {COUNT_LABELS[view.count].lower()} at age {age}{view.when}"
    if len(names) < 2 or not halves:
        return FigureLayout(title, [])
    matrix = np.full((len(names), len(names)), np.nan)
    upper = np.triu_indices(len(names), 1)
    for answer, half in zip(halves.values(), (upper[::-1], upper), strict=False):
        found = answer.covariances(names, count=view.count, ages=age)["correlation"].to_numpy()
        matrix[half] = found.reshape(len(upper[0]), -1)[:, slot // len(view.ages)]

    def draw(ax: Axes) -> None:
        edges = np.arange(len(names) + 1) - 0.5
        ax.pcolormesh(edges, edges, matrix, cmap="RdBu", vmin=-1, vmax=1, edgecolors="white", linewidth=1)
        for row, column in np.argwhere(~np.isnan(matrix)):
            value = matrix[row, column]
            text = f"{round(value, 2) + 0.0:.2f}".replace("-", "\u2212")
            ax.text(
                column,
                row,
                text,
                ha="center",
                va="center",
                fontsize=8,
                color="white" if abs(value) > 0.6 else style.INK,
            )
        labels = [style.literal(kin_title(name)[:22]) for name in names]
        ax.set_xticks(range(len(names)), labels, rotation=40, ha="right", rotation_mode="anchor")
        ax.set_yticks(range(len(names)), labels)
        ax.set_ylim(edges[-1], edges[0])
        ax.grid(False)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)

    return FigureLayout(
        title,
        [
            Panel(
                view.heading("Simulated below, exact above" if len(halves) > 1 else next(iter(halves))),
                draw,
                "Kin",
                "Kin",
            )
        ],
        size=(5.0, 4.4),
    )


@figure
def schedules(rates: Rates) -> FigureLayout:
    """Survival and fertility. Changing rates show their first and last year."""
    if rates.n_ages == 1:
        return _stage_schedules(rates)
    first_fertile = min(int(np.flatnonzero(own.fertility.any(axis=(0, 2)))[0]) for own in rates.by_sex)
    fertile = slice(max(first_fertile - 1, 0), rates.process.fertile_ages.stop + 1)
    curves: Sequence[tuple[int, slice, str | None]] = [(0, slice(None), None)]
    if rates.is_changing and rates.years:
        curves = [(period, slice(None), str(rates.years[period])) for period in (0, -1)]
    elif 1 < rates.n_stages <= _MOST_STAGES:
        curves = [(0, slice(stage, stage + 1), name) for stage, name in enumerate(stage_names(rates))]
    colours = style.colours(len(curves), ordered=rates.by_parity and not rates.is_changing)
    mixed = " (mean of stages)" if rates.n_stages > 1 and curves[0][1] == slice(None) else ""

    def survivors(own: SexRates, ax: Axes) -> None:
        alike = not (rates.is_changing or rates.process.survival_differs_by_stage)
        for (period, stages, label), colour in list(zip(curves, colours, strict=True))[: 1 if alike else None]:
            surviving = np.append(1, own.survival[period, :-1, stages].mean(axis=1).cumprod())
            line(ax, rates.ages, surviving, None if alike else label, style.INK if alike else colour)
        ax.set_ylim(0, 1.03)
        as_percent(ax)

    def fertility(own: SexRates, ax: Axes) -> None:
        for (period, stages, label), colour in zip(curves, colours, strict=True):
            values = own.fertility[period, fertile, stages].mean(axis=1)
            line(ax, rates.ages[fertile], values, label, colour if label else style.INK)
        from_zero(ax)

    unit = {"asfr": "Births per year", "daughters": "Daughters per step", "birth_probability": "Chance of a birth"}
    both = []
    for own, whose in zip(rates.by_sex, _whose(rates), strict=True):
        both.append(Panel(f"Survival{whose}", partial(survivors, own), "Age", "Share surviving"))
        both.append(Panel(f"Fertility{whose}{mixed}", partial(fertility, own), "Age", unit[rates.fertility_unit]))
    return FigureLayout("The rates", both, size=(4.4, 2.8))


def _whose(rates: Rates) -> list[str]:
    return [""] if rates.n_sexes == 1 else [f" of {people.lower()}" for people in _sexes(rates)]


def _stage_schedules(rates: Rates) -> FigureLayout:
    names = stage_names(rates)[: min(_MOST_STAGES, rates.n_stages)] or ["All"]

    def panel(title: str, values: Floats, unit: str) -> Panel:
        def draw(ax: Axes) -> None:
            style.bars(ax, np.arange(len(names)), values[: len(names)], width=0.6)
            ax.set_xticks(range(len(names)), map(style.literal, names), rotation=30, ha="right", rotation_mode="anchor")
            ax.set_xlim(-0.6, len(names) - 0.4)

        return Panel(title, draw, "Stage", unit)

    process, panels = rates.plain.process, []
    children = "Daughters per step" if rates.n_sexes == 1 else "Children per step"
    for sex, whose in enumerate(_whose(rates)):
        panels.append(panel(f"Survival{whose}", process.by_sex(process.survival)[0, 0, sex], "Per step"))
        panels.append(panel(f"Fertility{whose}", process.by_sex(process.children)[0, 0, sex], children))
    return FigureLayout("The rates", panels, size=(4.4, 3.2))
