"""Rendering a page. Each panel is a picture of its own, so that they stack on a phone."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import jinja2
import matplotlib as mpl
import polars as pl
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import blended_transform_factory

from experiments.figures.layout import PANEL_SIZE, FigureLayout, in_order, legend_entries
from experiments.figures.style import dress, space_ticks
from experiments.wording import INCONCLUSIVE
from kinsim.answers.text import html_table
from kinsim.progress import progress_bar

_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "kinsim"}
_MARGINS = (0.78, 0.5, 0.12, 0.3)  # inches: left, bottom, right, top
_TITLE_LINE = 0.18
POINTS_PER_INCH = 72


class Section(NamedTuple):
    layout: FigureLayout
    text: str = ""


def picture(fig: Figure) -> str:
    """A figure as the address of an SVG image."""
    with _text_left_to_the_browser():
        return _address(fig)


@contextmanager
def _text_left_to_the_browser() -> Iterator[None]:
    with mpl.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        yield


def _address(fig: Figure) -> str:
    text = io.StringIO()
    fig.set_dpi(POINTS_PER_INCH)
    FigureCanvasSVG(fig)  # with which a layout engine measures
    renderer = _Renderer(*fig.bbox.size, text, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    fig.draw(renderer)
    renderer.finalize()
    return "data:image/svg+xml;base64," + base64.b64encode(text.getvalue().encode()).decode()


class _Renderer(RendererSVG):
    """Pictures have many labels in common, which matplotlib's own renderer measures anew for each."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> tuple[float, float, float]:
        return _extent_of_text(s, prop.copy(), ismath)


_extent_of_text = lru_cache(maxsize=1000)(text_to_path.get_text_width_height_descent)


def _drawn(layout: FigureLayout) -> dict[str, Any]:
    """Its pictures and keys. The panels take turns on one pair of axes, which cost more to make than to draw on."""
    fig, pictures, handles = Figure(figsize=layout.size), list[dict[str, str]](), dict[str, Any]()
    dress(ax := fig.add_subplot())
    for panel in layout.panels:
        if pictures:
            _wipe(ax)
        panel.paint_on_dressed(ax, layout.size[0])
        _fit_margins(fig, ax)
        pictures.append({"src": _address(fig), "alt": f"{layout.title}. {panel.title}"})
        handles |= legend_entries([ax])
    return {"pictures": pictures, "keys": _keys(in_order(handles, layout.legend_order))}


def _wipe(ax: Axes) -> None:
    """Take away a panel's marks, scales and limits. `Axes.clear` would also discard the ticks."""
    for mark in (*ax.lines, *ax.collections, *ax.patches, *ax.texts, *ax.artists):
        mark.remove()
    ax.containers.clear()
    ax.relim()
    ax.set(xscale="linear", yscale="linear")
    ax.set_xlim(0, 1, auto=True)
    ax.set_ylim(0, 1, auto=True)
    space_ticks(ax)


def _fit_margins(fig: Figure, ax: Axes) -> None:
    (width, height), (left, bottom, right, top) = fig.get_size_inches(), _MARGINS
    if not ax.axison:
        fig.subplots_adjust(0, 0, 1, 1 - top / height)
    elif height <= PANEL_SIZE[1] + 0.2:  # ordinary labels fit fixed margins, which saves measuring them
        top += _TITLE_LINE * ax.get_title("left").count("\n")
        fig.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
        ax.xaxis.set_label_coords(0.5, 0.25 / height, blended_transform_factory(ax.transAxes, fig.transFigure))
    else:
        fig.set_layout_engine("constrained")


def _keys(handles: Mapping[str, Any]) -> list[dict[str, str]]:
    """The legend, as a small picture and a label for each entry, so that it wraps like text."""
    keys, fig = [], Figure(figsize=(0.36, 0.2))
    for label, handle in handles.items():
        legend = fig.legend([handle], [""], loc="center", frameon=False, borderpad=0, handletextpad=0, borderaxespad=0)
        keys.append({"src": _address(fig), "label": label.replace(r"\$", "$")})
        legend.remove()
    return keys


def render(
    title: str,
    record: Mapping[str, Any],
    findings: Sequence[str],
    sections: Iterable[Section],
    *,
    description: str = "",
    tables: Mapping[str, pl.DataFrame] | None = None,
    opens_with_table: bool = False,
    links: Mapping[str, str] | None = None,
    repeat: str,
) -> str:
    """The page. Layouts without panels are left out. `links` has the words for each other page in the folder."""
    sections, shown = [section for section in sections if section.layout.panels], []
    with progress_bar(len(sections), "Report") as bar, _text_left_to_the_browser():
        for layout, text in sections:
            shown.append({"title": layout.title, "text": text, "width": layout.size[0], **_drawn(layout)})
            bar.update()
    loader = jinja2.PackageLoader("experiments.report", ".")
    template = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined).get_template(
        "page.html"
    )
    verdict = record["verdict"] or {"agrees": None, "message": ""}
    return template.render(
        title=title,
        description=description,
        agrees=verdict["agrees"],
        verdict=verdict["message"].splitlines(),
        is_inconclusive=verdict["message"].startswith(INCONCLUSIVE),
        opens_with_table=opens_with_table,
        links=links or {},
        findings=findings,
        sections=shown,
        tables={title: html_table(table) for title, table in (tables or {}).items()},
        record=record,
        repeat=repeat,
    )
