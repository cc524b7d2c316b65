"""Layouts from a study's tidy tables: a panel for each value of some columns, and curves or layers within it."""

from collections.abc import Callable, Sequence
from functools import partial

import polars as pl
from matplotlib.axes import Axes

from experiments.figures import style
from experiments.figures.layout import FigureLayout, Panel
from experiments.figures.makeup import draw_stack
from experiments.figures.style import as_percent
from kinsim.rates import Rates

_AXES = {
    "age_focal": style.FOCAL_AGE,
    "age_kin": "Age of kin",
    "year": "Year of the rates",
    **style.YEAR_LABELS,
}
_DASHES = ("-", "--", ":")


def _layout(
    title: str,
    rows: pl.DataFrame,
    heading: str,
    draw: Callable[[pl.DataFrame, Axes], None],
    x: str,
    ylabel: str,
    columns: int,
) -> FigureLayout:
    """`heading` is a format over the columns; rows with the same heading share a panel."""
    headings = pl.Series("heading", [style.words(heading.format_map(row)) for row in rows.iter_rows(named=True)])
    parts = rows.with_columns(headings).partition_by("heading", maintain_order=True)
    return FigureLayout(
        title, [Panel(part["heading"][0], partial(draw, part), _AXES[x], ylabel) for part in parts], columns=columns
    )


def curves(
    title: str,
    rows: pl.DataFrame,
    heading: str,
    x: str,
    value: str,
    ylabel: str,
    by: Sequence[tuple[str, str]],
    columns: int = 0,
    palette: Sequence[str] = style.PALETTE,
) -> FigureLayout:
    """Expected curves with simulated dots. `by` has a (column, label format) for colour, and optionally dashes."""
    levels = [rows[column].unique(maintain_order=True).to_list() for column, _ in by]
    error = "se" if value in ("mean", "share") else f"{value}_se"

    def draw(part: pl.DataFrame, ax: Axes) -> None:
        for key, curve in part.sort(x).partition_by([column for column, _ in by], as_dict=True).items():
            places = [level.index(label) for level, label in zip(levels, key, strict=True)]
            label = ", ".join(form.format(part) for (_, form), part in zip(by, key, strict=True))
            colour, across = palette[places[0]], curve[x].to_numpy()
            if "upper" in curve.columns:  # a line, as the bands of two curves would merge
                limit = f"{label}, 95th percentile"
                ax.step(across, curve["upper"], where="mid", color=colour, linewidth=0.8, linestyle=":", label=limit)
            style.line(
                ax,
                across,
                curve[f"expected_{value}"].to_numpy(),
                label,
                colour,
                _DASHES[places[-1] if len(by) > 1 else 0],
            )
            style.dots(
                ax,
                across,
                curve[value],
                curve[error] if error in curve.columns else None,
                None,
                colour,
                style.MARKERS[places[0]],
                most=12,
            )
        style.dots(
            ax,
            [],
            [],
            [] if error in part.columns else None,
            style.SIMULATED if error in part.columns else "Simulated",
            style.GREY,
        )
        style.from_zero(ax)
        if value == "share":
            as_percent(ax)

    return _layout(title, rows, heading, draw, x, ylabel, columns)


def layers(
    title: str, rows: pl.DataFrame, rates: Rates, heading: str, x: str, value: str, ylabel: str, columns: int = 0
) -> FigureLayout:
    """Expected kin stacked by `stage_kin`, with dots on the simulated tops."""
    stages = pl.DataFrame({"stage_kin": rates.stages})

    def draw(part: pl.DataFrame, ax: Axes) -> None:
        places = part.drop_nulls(f"expected_{value}").select(x).unique().sort(x)
        full = places.join(stages, how="cross").join(part, on=[x, "stage_kin"], how="left").sort(x, "stage_kin")
        both = (full[name].fill_null(0).to_numpy().reshape(len(places), -1) for name in (f"expected_{value}", value))
        draw_stack(ax, rates, places[x].to_numpy(), *both)
        if value == "share":
            ax.set_ylim(0, 1.02)
            as_percent(ax)

    return _layout(title, rows, heading, draw, x, ylabel, columns)


def only(rows: pl.DataFrame, kin: Sequence[str]) -> pl.DataFrame:
    """The rows of some kin, in that order."""
    return rows.filter(pl.col("kin").is_in(kin)).sort(pl.col("kin").cast(pl.Enum(kin)), maintain_order=True)
