"""Figures of the number of kin: simulation beside expectation.

All take a comparison and, optionally, the `kin` to show, the `count`, and the `year` of a cohort or period.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.figures import style
from experiments.figures.layout import FigureLayout, Panel, figure
from experiments.figures.style import COUNT_LABELS, FOCAL_AGE, band, dots, from_zero, line
from experiments.figures.view import Compared, View
from kinsim.answers.answer import Answer
from kinsim.arrays import Floats, divide, widened
from kinsim.vocabulary.kin import Names

_VARIED = ("daughters", "granddaughters", "sisters", "cousins")
_ENOUGH_KIN = 10  # with fewer expected in the whole run, a residual is far from normal


def spread_of(answer: Answer) -> tuple[Floats, Floats]:
    """`[cell, slot]`: the counts between which 90% of Focals lie."""
    return answer._quantile(np.array(0.05)), answer._quantile(np.array(0.95))


@figure
def kin_by_age(
    comparison: Compared, *, kin: Names | None = None, count: str | None = None, year: int | None = None
) -> FigureLayout:
    """Mean kin by age of Focal, inside the band that holds 90% of Focals."""
    view = View(comparison, kin, count, year)
    simulated, expected, slots = view.simulated, view.expected, view.slots
    lower, upper = spread_of(expected if expected.has_distributions else simulated)

    def draw(cell: int, ax: Axes) -> None:
        band(ax, view.ages, lower[cell, slots], upper[cell, slots], label=f"Spread: 90% of {view.focals}")
        line(ax, view.ages, expected.means[cell, slots], f"{view.model} mean")
        dots(ax, view.ages, simulated.means[cell, slots], simulated.errors[cell, slots])
        from_zero(ax)

    return FigureLayout(
        f"{COUNT_LABELS[view.count]} by age of Focal{view.when}",
        view.panels(view.cells, draw, FOCAL_AGE, "Number of kin"),
    )


@figure
def variances(
    comparison: Compared, *, kin: Names | None = None, count: str | None = None, year: int | None = None
) -> FigureLayout:
    """The variance between Focals, simulated and exact, beside that of a Poisson count with the same mean."""
    view = View(comparison, kin, count, year)
    simulated, expected, slots = view.simulated, view.expected, view.slots

    def draw(cell: int, ax: Axes) -> None:
        if expected.has_variances:
            line(ax, view.ages, expected.variances[cell, slots], "Exact variance")
        line(ax, view.ages, expected.means[cell, slots], "Poisson: variance equals mean", style.BLUE, ":")
        dots(ax, view.ages, simulated.variances[cell, slots], simulated.variance_errors[cell, slots])
        from_zero(ax)

    title = f"Variance between {view.focals}: {COUNT_LABELS[view.count].lower()}{view.when}"
    return FigureLayout(title, view.panels(view.few(_VARIED), draw, FOCAL_AGE, "Variance"))


def draw_histogram(ax: Axes, observed: Floats, expected: Floats | None) -> None:
    """Shares of Focals by their number of kin."""
    width = max(len(observed), 0 if expected is None else len(expected))
    observed = widened(observed, width)
    shown = observed + (0 if expected is None else widened(expected, width))
    counts = np.arange(max(int(np.flatnonzero(shown > 0.01 * shown.max()).max(initial=0)) + 2, 3))
    style.bars(ax, counts, widened(observed, len(counts))[counts], width=0.8, label="Simulated")
    if expected is not None:
        exact = widened(expected, len(counts))[counts]
        ax.plot(
            counts[exact > 0],
            exact[exact > 0],
            "D",
            color=style.INK,
            markersize=4 if len(counts) < 30 else 2,
            label="Exact",
        )
    ax.set_xlim(-0.7, counts[-1] + 0.7)
    ax.set_ylim(0, None)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    as_percent(ax)


def as_percent(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")


@figure
def histograms(
    comparison: Compared,
    *,
    kin: Names | None = None,
    count: str | None = None,
    year: int | None = None,
    age: int | None = None,
) -> FigureLayout:
    """The simulated distribution of kin at one age of Focal, on the exact one."""
    view = View(comparison, kin, count, year)
    age, slot = view.slot_at(age)

    def draw(cell: int, ax: Axes) -> None:
        exact = np.nan_to_num(view.expected.probabilities[cell, slot]) if view.expected.has_distributions else None
        draw_histogram(ax, np.nan_to_num(view.simulated.probabilities[cell, slot]), exact)

    cells = view.few(_VARIED, lambda cell: view.expected.means[cell, slot] > 0.005)
    title = f"{COUNT_LABELS[view.count]} at age {age}, {view.focal} by {view.focal}{view.when}"
    return FigureLayout(title, view.panels(cells, draw, "Number of kin", f"Share of {view.focals}"))


@figure
def kinlessness(
    comparison: Compared, *, kin: Names | None = None, count: str | None = None, year: int | None = None
) -> FigureLayout:
    """The share of Focals with none of a kin, beside the Poisson approximation exp(-mean)."""
    view = View(comparison, kin, count, year)
    none, slots = view.simulated.probabilities[..., 0], view.slots
    errors = view.simulated._errors_of_shares(none, of_none=True)

    def draw(cell: int, ax: Axes) -> None:
        if view.expected.has_variances:
            line(ax, view.ages, view.expected.chances_of_none[cell, slots], "Exact")
        line(ax, view.ages, np.exp(-view.expected.means[cell, slots]), "Poisson approximation", style.BLUE, ":")
        dots(ax, view.ages, none[cell, slots], errors[cell, slots])
        ax.set_ylim(-0.03, 1.03)
        as_percent(ax)

    cells = view.few(("daughters", "mothers", "sisters", "cousins"))
    return FigureLayout(
        f"{view.focals.capitalize()} with none: {COUNT_LABELS[view.count].lower()}{view.when}",
        view.panels(cells, draw, FOCAL_AGE, "Share with none"),
    )


@figure
def caswell_gap(
    comparison: Compared, *, kin: Names | None = None, count: str | None = None, year: int | None = None
) -> FigureLayout:
    """The means of the exact model and of Caswell's, for the kin on which they differ."""
    view = View(comparison, kin, count, year)
    exact, caswell = (means[:, view.slots] for means in view.expected.both_models())
    gap = np.nan_to_num(np.abs(exact - caswell)).max(axis=1)

    def draw(cell: int, ax: Axes) -> None:
        line(ax, view.ages, exact[cell], "Exact mean")
        line(ax, view.ages, caswell[cell], "Caswell's mean", style.GREEN, "--")
        dots(ax, view.ages, view.simulated.means[cell, view.slots], view.simulated.errors[cell, view.slots])
        from_zero(ax)

    cells = view.few(("grandmothers", "sisters", "aunts", "cousins"), lambda cell: gap[cell] > 1e-6)
    return FigureLayout(
        f"The gap to Caswell's model{view.when}",
        view.panels(cells if gap.any() else {}, draw, FOCAL_AGE, COUNT_LABELS[view.count]),
    )


@figure
def residuals(comparison: Compared, *, count: str | None = None, year: int | None = None) -> FigureLayout:
    """Simulated less expected, in standard errors, for every kin and age that has enough kin to tell."""
    view = View(comparison, None, count, year)
    simulated, expected = view.simulated, view.expected
    cells = [cell for cell, (_, counted) in enumerate(view.question.cells) if counted == view.count]
    place = np.ix_(np.array(cells), view.slots)
    spread = expected.variances if expected.has_variances else simulated.variances
    enough = (np.fmin(spread, expected.means) * simulated.n_focals >= _ENOUGH_KIN)[place]

    def panel(title: str, difference: Floats, errors: Floats) -> list[Panel]:
        z = np.where(enough, divide(difference, errors, otherwise=np.nan)[place], np.nan)

        def draw(ax: Axes) -> None:
            for level, label in ((style.Z_95, "95% of Monte Carlo errors"), (-style.Z_95, None)):
                ax.axhline(level, color=style.INK, linestyle="--", linewidth=1, label=label)
            marker = "o" if len(view.ages) < 5 else ""
            curves = ax.plot(
                view.ages, z.T, color=style.VERMILION, alpha=0.45, linewidth=0.8, marker=marker, markersize=3
            )
            curves[0].set_label("One kind of kin")
            reach = max(4.0, 1.1 * float(np.nanmax(np.abs(z))))
            ax.set_ylim(-reach, reach)

        return [] if np.isnan(z).all() else [Panel(view.heading(title), draw, FOCAL_AGE, "Standard errors")]

    errors = [simulated.errors, simulated.variance_errors]
    if expected.has_distributions and not simulated.source.is_clustered:  # a small sample misjudges its own error
        n, counts = simulated.n_focals, np.arange(expected.probabilities.shape[-1])
        fourth = (expected.probabilities * (counts - expected.means[..., None]) ** 4).sum(axis=-1)
        of_variance = (fourth - spread**2 * divide(n - 3, n - 1)).clip(min=0)
        errors = [np.sqrt(divide(variance, n, otherwise=np.nan)) for variance in (spread, of_variance)]
    both = panel("Means", simulated.means - expected.means, errors[0])
    both += panel("Variances", simulated.variances - expected.variances, errors[1])
    return FigureLayout(f"Residuals: simulated less expected{view.when}", both, size=(4.4, 2.8))
