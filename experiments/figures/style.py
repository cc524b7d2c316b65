"""The one style: Okabe and Ito's colours, and the marks that mean the same in every figure."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.wording import kin_in_words

INK, GREY, FAINT = "#1d2430", "#6b7280", "#e5e7eb"
BLUE, VERMILION, GREEN, SKY = "#0072B2", "#D55E00", "#009E73", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, "#E69F00", "#CC79A7", SKY, "#F0E442")
BAND = "#d3e9f8"
MARKERS = "osD^vPX"
DASHES = (":", "-", "--", "-.")
Z_95 = 1.96
FOCAL_AGE = "Age of Focal"
YEAR_LABELS = {"cohort": "Focal's year of birth", "period": "Year"}
SIMULATED = "Simulated, with 95% Monte Carlo error"
COUNT_LABELS = {
    "living": "Living kin",
    "deaths": "Deaths in the next step",
    "lost": "Kin lost since birth",
    "ever_born": "Kin ever born",
}
_MOST_DOTS = 16


def words(name: object) -> str:
    """The name of a setting or a rate as a title."""
    return capitalised(str(name).replace("great_", "great-").replace("_", " "))


def kin_title(name: str) -> str:
    return capitalised(kin_in_words(name))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def literal(text: object) -> str:
    """Text that matplotlib must not read as maths."""
    return str(text).replace("$", r"\$")


def colours(n: int, ordered: bool = False) -> list[Any]:
    """Distinct colours, or a ramp where the categories have an order or are too many."""
    if ordered or n > len(PALETTE):
        return list(colormaps["viridis"](np.linspace(0.12, 0.92, n)))
    return list(PALETTE[:n])


def dress(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(colors=GREY, labelcolor=INK, labelsize=9, length=3)
    ax.grid(axis="y", color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    space_ticks(ax)


def space_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))


def from_zero(ax: Axes) -> None:
    top = ax.get_ylim()[1]
    ax.set_ylim(-0.03 * top, top)


def line(ax: Axes, x: Any, y: Any, label: str | None, colour: Any = INK, dashes: str = "-") -> None:
    """A calculated curve. A single point is a dash."""
    marker = {"marker": "_", "markersize": 18, "markeredgewidth": 1.8} if len(x) < 2 else {}
    ax.plot(x, y, color=colour, linestyle=dashes, linewidth=1.7, label=label, **marker)  # type: ignore[arg-type]


def thinned(n: int, most: int) -> slice:
    """At most so many of n places, evenly spaced."""
    return slice(None, None, max(1, -(-n // most)))


def dots(
    ax: Axes,
    x: Any,
    y: Any,
    errors: Any = None,
    label: str | None = SIMULATED,
    colour: Any = VERMILION,
    marker: str = "o",
    most: int = _MOST_DOTS,
) -> None:
    """Simulated values at evenly spaced places, with whiskers."""
    every = thinned(len(x), most)
    x, y = np.asarray(x)[every], np.asarray(y, dtype=float)[every]
    whiskers = None if errors is None else Z_95 * np.nan_to_num(np.asarray(errors, dtype=float)[every])
    ax.errorbar(
        x, y, whiskers, fmt=marker, color=colour, markersize=4.2, markeredgecolor="white", markeredgewidth=0.5,
        elinewidth=1.1, label=label, zorder=4,
    )  # fmt: skip


def mark_unobserved(ax: Axes, x: Any, is_unobserved: Any) -> None:
    """Hatch the places whose years have no rates of their own."""
    if not np.any(is_unobserved):
        return
    reach, half = ax.get_xlim(), min(np.diff(x), default=1) / 2
    for start, stop in np.flatnonzero(np.diff(np.r_[0, is_unobserved, 0])).reshape(-1, 2):
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": (0.42, 0.45, 0.5, 0.35), "linewidth": 0}
        ax.axvspan(x[start] - half, x[stop - 1] + half, hatch="//", label="Projected or carried rates", **look)
    ax.set_xlim(reach)


def as_percent(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")


def bars(ax: Axes, x: Any, heights: Any, **style: Any) -> None:
    """Bars for the heights above 0 only."""
    drawn = np.asarray(heights, dtype=float) > 0
    ax.bar(np.asarray(x)[drawn], np.asarray(heights, dtype=float)[drawn], color=SKY, linewidth=0, **style)
