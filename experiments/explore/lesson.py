"""What the teaching page shows, apart from its controls."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytic import expected_kin
from experiments.figures import family_tree, style
from experiments.figures.counts import draw_histogram
from experiments.figures.layout import FigureLayout, Panel
from experiments.report.page import picture
from kinsim.abm.model import Population
from kinsim.arrays import Floats, Integers
from kinsim.model_schedules import model_rates
from kinsim.rates import Rates
from kinsim.simulation import simulate, simulate_family

LAWS = ("parity", "bernoulli", "poisson", "litter")
KIN = ("daughters", "granddaughters", "mothers", "grandmothers", "sisters", "nieces", "aunts", "cousins")
OLDEST, MOST_FAMILIES, FOUNDERS, MOST_AGENTS = 100, 20_000, 200, 20_000
_TWINS = (0.8, 0.2)


class Settings(NamedTuple):
    tfr: float
    life_expectancy: float
    mean_age: float
    law: str


class Draws(NamedTuple):
    """The kin of the families drawn so far, and the exact distribution that they come from."""

    counts: Integers
    exact: Floats

    @property
    def mean(self) -> float:
        return float(self.exact @ np.arange(len(self.exact)))

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.exact @ (np.arange(len(self.exact)) - self.mean) ** 2))


@lru_cache(maxsize=16)
def rates_of(settings: Settings) -> Rates:
    tfr, life_expectancy, mean_age, law = settings
    sizes = _TWINS if law == "litter" else None
    return model_rates(
        tfr=tfr,
        life_expectancy=life_expectancy,
        mean_age=mean_age,
        parity_progression=law == "parity",
        births=law,
        litter_sizes=sizes,
    )


def draw_families(settings: Settings, kin: str, age: int, n: int, seed: int) -> Draws:
    """Drawing more keeps those already drawn, since each family has its own random numbers."""
    rates = rates_of(settings)
    pedigree = simulate(rates, n=n, seed=seed, kin=kin, ages=age, workers=1, progress=False).pedigree
    return Draws(
        pedigree.count_kin(kin, ages=age)[kin].to_numpy(), expected_kin(rates, kin=kin, ages=age).probabilities[0, 0]
    )


def _picture(layout: FigureLayout) -> str:
    """A layout of one panel, whose heading the page supplies."""
    fig = Figure(figsize=layout.size, layout="constrained")
    layout.draw(ax=(ax := fig.add_subplot()))
    if legend := ax.get_legend():
        handles, labels = ax.get_legend_handles_labels()
        legend.remove()
        fig.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 5), frameon=False, fontsize=8.5)
    return picture(fig)


def histogram(draws: Draws, kin: str) -> str:
    observed = np.bincount(draws.counts) / len(draws.counts)
    panel = Panel(
        "The histogram settles", lambda ax: draw_histogram(ax, observed, draws.exact), f"Living {kin}", "Share of women"
    )
    return _picture(FigureLayout("", [panel], size=(4.6, 3.3)))


def convergence(draws: Draws) -> str:
    def draw(ax: Axes) -> None:
        n = np.unique(np.geomspace(1, len(draws.counts), 300).round().astype(int))
        reach = np.geomspace(1, max(2 * len(draws.counts), 10), 60)
        for sign, label in ((1, "95% error, as 1/\u221an"), (-1, None)):
            style.line(ax, reach, draws.mean + sign * style.Z_95 * draws.sd / np.sqrt(reach), label, style.GREY, "--")
        style.line(ax, reach, np.full(len(reach), draws.mean), "Exact mean")
        running = draws.counts.cumsum()[n - 1] / n
        ax.plot(n, running, color=style.VERMILION, marker="o", markersize=4, markevery=[-1], label="Mean so far")
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.xaxis.set_minor_formatter("")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], -0.05))

    return _picture(
        FigureLayout(
            "", [Panel("The mean closes in", draw, "Families drawn, n", "Mean number of kin")], size=(4.6, 3.3)
        )
    )


def tree(settings: Settings, age: int, number: int, seed: int) -> str:
    family = simulate_family(rates_of(settings), seed=seed, id=number, max_age=OLDEST)
    return _picture(family_tree.layout(family, age=age))


def new_population(settings: Settings, seed: int) -> Population:
    return Population(rates_of(settings), FOUNDERS, seed=seed)


def population_size(model: Population) -> str:
    def draw(ax: Axes) -> None:
        years, women = (np.array(model.datacollector.model_vars[name]) for name in ("year", "women"))
        ahead = np.arange(max(years[-1], 10) + 1)
        style.line(ax, ahead, FOUNDERS * model.rates.growth_rate**ahead, "Expected")
        ax.plot(years, women, color=style.VERMILION, marker="o", markersize=4, markevery=[-1], label="These agents")
        ax.set_ylim(0, 1.15 * ax.get_ylim()[1])

    return _picture(FigureLayout("", [Panel("Women alive", draw, "Years", "Women")], size=(4.6, 3.3)))


def population_ages(model: Population) -> str:
    def draw(ax: Axes) -> None:
        starts = np.arange(0, model.rates.n_ages, 10)
        stable = model.rates.stable_structure["share"].to_numpy().reshape(model.rates.n_ages, -1).sum(axis=1)
        counts = np.bincount([woman.age // 10 for woman in model.agents], minlength=len(starts))
        style.bars(ax, starts + 5, counts, width=9, label="These agents")
        style.line(ax, starts + 5, np.add.reduceat(stable, starts) * len(model.agents), "Stable population")

    return _picture(FigureLayout("", [Panel("Their ages", draw, "Age", "Women per decade of age")], size=(4.6, 3.3)))
