"""Figures of a sweep: one measure, compared between the scenarios."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator

from experiments.figures import style
from experiments.figures.layout import FigureLayout, Panel, figure
from experiments.figures.responses import axis_of
from experiments.figures.style import COUNT_LABELS, as_percent, kin_title, words
from experiments.overview import SweepOverview, overview_of, scanned, slice_of
from experiments.results import Results
from experiments.wording import scenario_in_words
from kinsim.errors import unknown
from kinsim.vocabulary.ages import Ages
from kinsim.vocabulary.kin import Names

_MEASURES = {  # the simulated column, its error, the expected column, and the axis
    "mean": ("mean", "se", "expected_mean", "Mean number of kin"),
    "variance": ("variance", "variance_se", "expected_variance", "Variance between Focals"),
    "p_none": ("p_none", None, "expected_p_none", "Share with none"),
    "se": ("se", None, "exact_se", "Standard error of the mean"),
    "difference": ("difference", "paired_se", "expected_difference", "Difference from baseline"),
}
_KEY_NAMES = {"tfr": "TFR", "swept_n": "Focals simulated, n"}
_CURVES = ("mean", "variance", "p_none")
NO_DIFFERENCE = 0.001
_MOST_CURVES, _MOST_NAMES, _MOST_SCENARIOS = 7, 30, 12


def _axes_of(rows: pl.DataFrame, keys: list[str]) -> tuple[str, list[str]]:
    """The numeric key with the most values goes across, and the others make curves. Else, scenarios by name."""
    varied = [key for key in keys if rows[key].n_unique() > 1]
    numeric = [key for key in varied if rows[key].dtype.is_numeric() and not rows[key].has_nulls()]
    if numeric:
        across = max(numeric, key=lambda key: rows[key].n_unique())
        others = [key for key in varied if key != across]
        n_curves = rows.select(others).n_unique() if others else 1
        if n_curves <= _MOST_CURVES and 2 * n_curves <= rows["scenario"].n_unique() and rows[across].n_unique() > 1:
            return across, others
    return "scenario", []


def _name(key: str) -> str:
    return _KEY_NAMES.get(key, words(key))


def _layout(results: Results, measure: str, chosen: SweepOverview) -> FigureLayout:
    rows = chosen.rows
    simulated, error, expected, axis = _MEASURES[measure]
    if "n" in rows.columns:
        rows = rows.with_columns(exact_se=(pl.col("expected_variance") / pl.col("n")).sqrt())
    across, others = _axes_of(rows, results.record["labels"][1:])
    names = rows["scenario"].unique(maintain_order=True).to_list()

    def draw(part: pl.DataFrame, ax: Axes) -> None:
        curves = part.partition_by(others, maintain_order=True) if others else [part]
        for place, curve in enumerate(curves):
            settings = ", ".join(f"{key}={curve[key][0]}".removesuffix(".0") for key in others)
            label = style.capitalised(scenario_in_words(settings, results.record.get("sexes", {})))
            colour = style.PALETTE[place] if others else style.INK
            if across == "scenario":
                x = np.array([names.index(name) for name in curve["scenario"]])
                ax.plot(x, curve[expected], "_", color=colour, markersize=16, markeredgewidth=1.8, label="Expected")
            else:
                curve = curve.sort(across)
                style.line(ax, x := curve[across].to_numpy(), curve[expected].to_numpy(), label or "Expected", colour)
            if simulated in curve.columns and not curve[simulated].is_null().all():
                marks = {"colour": colour, "marker": style.MARKERS[place]} if others else {}
                legend = style.SIMULATED if error else "Simulated"
                style.dots(ax, x, curve[simulated], error and curve[error], None if place else legend, most=60, **marks)  # type: ignore[arg-type]
        if across == "scenario":
            ax.set_xlim(-0.6, len(names) - 0.4)
            if len(names) <= _MOST_NAMES:
                labels = [style.literal(name if len(name) <= 24 else f"...{name[-21:]}") for name in names]
                ax.set_xticks(
                    range(len(names)), labels, rotation=30 if len(names) < 9 else 90, ha="right", rotation_mode="anchor"
                )
        elif across == "swept_n":
            ax.set_xscale("log")
        elif part[across].dtype.is_float():
            ax.xaxis.set_major_locator(AutoLocator())
        if measure == "se":
            ax.set_yscale("log")
        elif measure == "difference":
            ax.axhline(0, color=style.GREY, linewidth=0.8)
            lowest, highest = ax.get_ylim()
            ax.set_ylim(min(lowest, -NO_DIFFERENCE), max(highest, NO_DIFFERENCE))  # or rounding errors would fill it
        else:
            ax.set_ylim(0, 1.12 * ax.get_ylim()[1])
        if measure == "p_none":
            as_percent(ax)

    shown = [name for name in (simulated, expected) if name in rows.columns]
    parts = [
        part
        for part in rows.partition_by("kin", maintain_order=True)
        if (part["expected_mean"] > 1e-4).any() and shown and any(not part[name].is_null().all() for name in shown)
    ]
    panels = [Panel(kin_title(part["kin"][0]), partial(draw, part), _name(across), axis) for part in parts]
    size = (3.3, 3.3) if across == "scenario" else (3.3, 2.6)
    return FigureLayout(f"{axis}: {COUNT_LABELS[chosen.counted].lower()} at {chosen.when}", panels, size)


@figure
def sweep_results(
    results: Results,
    measure: str = "mean",
    *,
    kin: Names | None = None,
    age: int | None = None,
    count: Names | None = None,
    ages: Ages | None = None,
) -> FigureLayout:
    """The `mean`, `variance`, `p_none` or `se` of each scenario, at one age of Focal."""
    if measure not in _MEASURES:
        raise unknown("measure", measure, list(_MEASURES))
    return _layout(results, measure, overview_of(results, kin, count, ages if age is None else age))


@figure
def sweep_differences(
    results: Results,
    *,
    kin: Names | None = None,
    age: int | None = None,
    count: Names | None = None,
    ages: Ages | None = None,
) -> FigureLayout:
    """Each scenario's mean less the baseline's, with its paired error."""
    return _layout(results, "difference", overview_of(results, kin, count, ages if age is None else age))


@figure
def sweep_curves(
    results: Results,
    measure: str = "mean",
    *,
    kin: Names | None = None,
    age: int | None = None,
    count: Names | None = None,
    ages: Ages | None = None,
) -> FigureLayout:
    """Each scenario's expected `mean`, `variance` or `p_none` as a curve: over its years at one age, or its ages."""
    if measure not in _CURVES:
        raise unknown("measure", measure, _CURVES)
    chosen = slice_of(scanned(results, "sweep"), kin, count, age, ages)
    _, _, expected, axis = _MEASURES[measure]
    all_names = chosen.rows["scenario"].unique(maintain_order=True).to_list()
    names = all_names[style.thinned(len(all_names), _MOST_SCENARIOS)]
    shown = "each scenario" if names == all_names else f"{len(names)} of the {len(all_names)} scenarios"

    def draw(part: pl.DataFrame, ax: Axes) -> None:
        for name, colour in zip(names, style.colours(len(names)), strict=True):
            curve = part.filter(scenario=name).sort(chosen.across)
            style.line(ax, curve[chosen.across].to_numpy(), curve[expected].to_numpy(), name[-60:], colour)
        style.from_zero(ax)
        if measure == "p_none":
            as_percent(ax)

    parts = [part for part in chosen.by_kin() if part[chosen.across].n_unique() > 1 and part[expected].count()]
    panels = [Panel(kin_title(part["kin"][0]), partial(draw, part), axis_of(chosen), axis) for part in parts]
    return FigureLayout(f"{axis} in {shown}: {COUNT_LABELS[chosen.counted].lower()}{chosen.when}", panels)
