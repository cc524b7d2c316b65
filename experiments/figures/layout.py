"""A figure is a set of panels. A call draws them in a grid; a report lets them flow with the page."""

import inspect
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import update_wrapper
from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.figures.style import INK, capitalised, dress, literal
from kinsim.errors import InputError

PANEL_SIZE = (3.3, 2.6)  # inches
_TITLE_LETTERS_PER_INCH, _LEGEND_LETTERS_PER_INCH = 8.6, 14


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], object]
    xlabel: str
    ylabel: str

    def paint(self, ax: Axes, width: float = PANEL_SIZE[0]) -> None:
        dress(ax)
        self.paint_on_dressed(ax, width)

    def paint_on_dressed(self, ax: Axes, width: float) -> None:
        self.draw(ax)
        title = textwrap.fill(self.title, int(width * _TITLE_LETTERS_PER_INCH), max_lines=2, placeholder=" ...")
        ax.set_title(literal(title), loc="left", fontsize=10.5, fontweight="bold", color=INK, y=1.0)
        ax.set_xlabel(literal(self.xlabel), fontsize=9.5, color=INK)
        ax.set_ylabel(literal(self.ylabel), fontsize=9.5, color=INK)


class FigureLayout(NamedTuple):
    """Panels that share a legend, made of the labels of their artists."""

    title: str
    panels: Sequence[Panel]
    size: tuple[float, float] = PANEL_SIZE
    columns: int = 0  # by default, whatever leaves the fewest gaps
    legend_order: Sequence[str] = ()  # by default, that in which the labels first appear
    only_kin: str = ""  # with one sex, who counts. A report says that once, at its top.

    @property
    def _grid(self) -> tuple[int, int]:
        n = len(self.panels)
        columns = min(self.columns or (2 if n == 4 else 3 if n in (3, 5, 6, 9) else 4), n)
        return -(-n // columns), columns

    @property
    def inches(self) -> tuple[float, float]:
        """The size of the whole figure, with its title and legend."""
        rows, columns = self._grid
        margins = (1.3 if columns < 3 else 1.0) + 0.25 * bool(self.only_kin)
        return max(columns * self.size[0], 6.0), rows * self.size[1] + margins

    def draw(self, fig: Figure | None = None, ax: Axes | Iterable[Axes] | None = None) -> Figure:
        if not self.panels:
            raise InputError(f"There is nothing to draw for: {self.title}.")
        if ax is not None:
            axes = list(np.ravel(np.array(ax, dtype=object)))
            for panel, panel_axes in zip(self.panels, axes, strict=False):
                panel.paint(panel_axes, panel_axes.bbox.width / panel_axes.figure.dpi + 0.7)
            if (entries := legend_entries(axes, self.legend_order)) or self.only_kin:
                look: dict[str, Any] = {"frameon": False, "fontsize": 8, "title_fontsize": 8}
                axes[0].legend(entries.values(), entries.keys(), title=capitalised(self.only_kin), **look)
            return axes[0].figure
        (rows, columns), width = self._grid, self.inches[0]
        fig = fig or _new_figure(self.inches)
        grid = fig.add_gridspec(rows, columns)
        axes = [fig.add_subplot(grid[divmod(place, columns)]) for place in range(len(self.panels))]
        for panel, panel_axes in zip(self.panels, axes, strict=True):
            panel.paint(panel_axes, width / columns)
        title = textwrap.fill(self.title, int(width * _TITLE_LETTERS_PER_INCH))
        title += f"\n({self.only_kin})" * bool(self.only_kin)
        fig.suptitle(literal(title), x=0.01, ha="left", fontsize=13, color=INK)
        if entries := legend_entries(axes, self.legend_order):
            across = _legend_columns(list(entries), width)
            where: dict[str, Any] = {"loc": "outside lower center", "ncols": across}
            fig.legend(entries.values(), entries.keys(), frameon=False, fontsize=9.5, columnspacing=1.3, **where)
        return fig


def _legend_columns(labels: list[str], inches: float) -> int:
    """The most columns that fit."""
    for n in range(len(labels), 1, -1):
        if sum(max(map(len, column)) + 7 for column in np.array_split(labels, n)) <= inches * _LEGEND_LETTERS_PER_INCH:
            return n
    return 1


def legend_entries(axes: Iterable[Axes], order: Sequence[str] = ()) -> dict[str, Any]:
    entries = {
        literal(label): handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    return in_order(entries, order)


def in_order(entries: Mapping[str, Any], first: Sequence[str]) -> dict[str, Any]:
    return {label: entries[label] for label in (*first, *entries) if label in entries}


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every figure still open in pyplot. So being shown closes this one."""

    def _repr_mimebundle_(self, **_: object) -> None:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def _new_figure(size: tuple[float, float]) -> Figure:
    """One that pyplot shows, where the user works with pyplot or a notebook; otherwise one that opens no window."""
    if {"matplotlib.pyplot", "ipykernel"} & sys.modules.keys():
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)
    return Figure(figsize=size, layout="constrained")


_WHERE = """
Pass `fig` to draw into a figure of your own, or `ax` to draw the first panels into your own axes.
"""


class FigureCall(Protocol):
    layout: Callable[..., FigureLayout]

    def __call__(self, *data: Any, fig: Figure | None = None, ax: Any = None, **options: Any) -> Figure: ...


def _only_kin_in(data: Any) -> str:
    """Of a result that has its question, or of a stored one."""
    if hasattr(data, "question"):
        return str(data.question.only_kin_in_words)
    return str(getattr(data, "record", {}).get("only_kin", ""))


def figure(layout: Callable[..., FigureLayout]) -> FigureCall:
    """Turn a function that returns a `FigureLayout` into one that draws it. The first stays as its `.layout`."""

    def draw(*data: Any, fig: Figure | None = None, ax: Axes | None = None, **options: Any) -> Figure:
        return layout(*data, **options)._replace(only_kin=_only_kin_in([*data, *options.values()][0])).draw(fig, ax)

    own, where = inspect.signature(layout), inspect.signature(draw)
    parameters = [*own.parameters.values(), where.parameters["fig"], where.parameters["ax"]]
    call: Any = update_wrapper(draw, layout, assigned=("__module__", "__name__", "__qualname__"))
    call.layout, call.__signature__ = layout, where.replace(parameters=parameters)
    call.__doc__ = f"{inspect.getdoc(layout)}\n{_WHERE}"
    return call
