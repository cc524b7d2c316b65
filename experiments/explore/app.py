"""The Solara page: its controls and their state."""

import numpy as np
import solara
import solara.lab

from experiments.explore import lesson
from experiments.explore.lesson import Settings

_PICTURES = {
    "display": "grid",
    "gap": "12px",
    "grid-template-columns": "repeat(auto-fit, minmax(min(100%, 340px), 1fr))",
}


def _picture(address: str, about: str, width: str = "100%") -> None:
    solara.HTML("img", attributes={"src": address, "alt": about}, style=f"width: 100%; max-width: {width}")


def _say(text: str, name: str) -> None:
    solara.Text(text, classes=[name], style={"font-size": "1.05rem"})


@solara.component
def Families(settings: Settings, age: int, seed: int) -> None:
    kin, n = solara.use_reactive("sisters"), solara.use_reactive(1)

    def compute() -> tuple[lesson.Draws, str, str]:
        draws = lesson.draw_families(settings, kin.value, age, n.value, seed)
        return draws, lesson.histogram(draws, kin.value), lesson.convergence(draws)

    draws, histogram, convergence = solara.use_memo(compute, [settings, kin.value, age, n.value, seed])
    with solara.Row(style={"flex-wrap": "wrap", "align-items": "center", "row-gap": "8px"}):
        solara.Select("Kin to count", list(lesson.KIN), kin, style={"max-width": "200px"})
        for more, label in ((1, "Draw one"), (10, "Draw ten"), (1000, "Draw a thousand")):
            full = n.value + more > lesson.MOST_FAMILIES
            solara.Button(label, on_click=lambda more=more: n.set(n.value + more), color="primary", disabled=full)
        solara.Button("Start again", on_click=lambda: n.set(1), outlined=True)
    _say(
        f"{n.value:,} {'family' if n.value == 1 else 'families'} drawn: on average {np.mean(draws.counts):.3f} living "
        f"{kin.value} at age {age}. The exact mean is {draws.mean:.3f}. Women differ with an SD of {draws.sd:.3f}, "
        f"so the mean of {n.value:,} has a standard error of {draws.sd / np.sqrt(n.value):.3f}.",
        "drawn",
    )
    with solara.Div(style=_PICTURES):
        _picture(histogram, "Histogram of the families drawn, on the exact distribution")
        _picture(convergence, "The running mean against the number of families")


@solara.component
def Tree(settings: Settings, age: int, seed: int) -> None:
    number = solara.use_reactive(0)
    tree = solara.use_memo(lambda: lesson.tree(settings, age, number.value, seed), [settings, age, number.value, seed])
    with solara.Row(style={"flex-wrap": "wrap", "align-items": "center"}):
        solara.Button("Another family", on_click=lambda: number.set(number.value + 1), color="primary")
        _say(f"Family {number.value} at Focal's age {age}. Slide her age to see it change.", "family")
    _picture(tree, "One family as lifelines on a time axis", width="860px")


@solara.component
def Agents(settings: Settings, seed: int) -> None:
    restarts = solara.use_reactive(0)
    _, redraw = solara.use_state(0)  # the model changes in place, which Solara cannot see
    model = solara.use_memo(lambda: lesson.new_population(settings, seed), [settings, seed, restarts.value])

    def advance(years: int) -> None:
        for _ in range(years):
            model.step()
        redraw(lambda count: count + 1)

    with solara.Row(style={"flex-wrap": "wrap", "row-gap": "8px"}):
        stopped = not 0 < len(model.agents) <= lesson.MOST_AGENTS
        for years, label in ((1, "Step a year"), (10, "Step ten years")):
            solara.Button(label, on_click=lambda years=years: advance(years), color="primary", disabled=stopped)
        solara.Button("Start again", on_click=lambda: restarts.set(restarts.value + 1), outlined=True)
    _say(
        f"Year {model.now}: {len(model.agents):,} women. Born this year: {model.births}. Died: {model.deaths}.",
        "agents",
    )
    with solara.Div(style=_PICTURES):
        _picture(lesson.population_size(model), "Women alive by year")
        _picture(lesson.population_ages(model), "Women by age")


@solara.component
def Page() -> None:
    tfr, life_expectancy, mean_age = (solara.use_reactive(2.0), solara.use_reactive(80), solara.use_reactive(29))
    law, age, seed, tab = (
        solara.use_reactive("parity"),
        solara.use_reactive(40),
        solara.use_reactive(1),
        solara.use_reactive(0),
    )
    settings = Settings(tfr.value, life_expectancy.value, mean_age.value, law.value)
    solara.Title("kinsim: the luck of kinship")
    with solara.Column(style={"max-width": "1100px", "width": "100%", "margin": "0 auto", "padding": "12px"}):
        solara.HTML("h1", unsafe_innerHTML="The luck of kinship")
        solara.Text("Every woman here lives by the same stylised rates. Only chance makes their families differ.")
        with solara.Div(style=_PICTURES | {"gap": "0 32px"}):
            for value, label, low, high, step, name in (
                (tfr, f"TFR: {tfr.value:.1f}", 1.0, 6.0, 0.1, "tfr"),
                (life_expectancy, f"Life expectancy: {life_expectancy.value:.0f}", 30, 95, 1, "life"),
                (mean_age, f"Mean age at birth: {mean_age.value:.0f}", 22, 36, 1, "mean-age"),
                (age, f"Focal's age: {age.value}", 0, lesson.OLDEST, 1, "age"),
            ):
                with solara.Div(classes=[name]):
                    solara.Text(label)
                    slider = solara.SliderFloat if isinstance(step, float) else solara.SliderInt
                    slider("", value, min=low, max=high, step=step, thumb_label=False)
        with solara.Row(style={"flex-wrap": "wrap", "align-items": "center", "row-gap": "8px"}):
            solara.Text("Birth law")
            solara.ToggleButtonsSingle(law, list(lesson.LAWS), dense=True)
            solara.Button("New luck", on_click=lambda: seed.set(seed.value + 1), outlined=True)
        with solara.lab.Tabs(value=tab):
            for title in ("Draw families", "One family", "A population"):
                solara.lab.Tab(title)
        if tab.value == 0:
            Families(settings, age.value, seed.value)
        elif tab.value == 1:
            Tree(settings, age.value, seed.value)
        else:
            Agents(settings, seed.value)
