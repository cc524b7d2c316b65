"""The process of both sexes.

Women alone set the number of births. Every child has one father, drawn from the men alive at the start of the step in
proportion to their fertility. So men's rates give only the shape, and each step multiplies them by the factor

    factor[t] = births[t] / sum_l male_fertility[l] * men[l, t]

With that factor a man is like a woman: he has an event, a litter and a move. His children's stages are those of all
the children born in that step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats
from kinsim.checks import ROUNDING
from kinsim.errors import InputError
from kinsim.rates.given.inputs import RateInputs
from kinsim.rates.one_step.process import Process
from kinsim.rates.population.projection import Projection
from kinsim.rates.solving.forwards import Bearing, solve_forwards
from kinsim.rates.solving.life_cycle import life_cycle, plain_process
from kinsim.sexes import FEMALE, MALE

_MOST_ROUNDS = 400


class TooFewMenError(InputError):
    """To father all births, some would need more than one child in a step."""


class TwoSexes(NamedTuple):
    process: Process
    factors: Floats  # [period]


def two_sexes(inputs: RateInputs, women: Projection, n_periods: int) -> TwoSexes:
    """For this many periods. The factor goes on changing after the last year of the inputs."""
    cycle, given = life_cycle(inputs, 2).in_periods(inputs.periods_lasting(n_periods)), _AsGiven(inputs, n_periods)
    fathers = Fathers(inputs, given.bearing)
    first_guess = cycle.layout.spread(women.stable.structure.reshape(inputs.n_ages, -1), inputs.layout)
    children, newborns = solve_forwards(cycle, [given, fathers], first_guess)
    of_women, of_men = np.split(children, 2, axis=-1)
    if given.needs_probabilities:  # a probability can be above 1 only in a state that no man is in
        of_men = of_men.clip(max=given.can_father)
    process = plain_process(inputs, cycle.with_fathers(children, newborns), [of_women, of_men])
    return TwoSexes(process, np.array(fathers.factors))


class Fathers:
    """The unknown factor. `bearing` gives that of one sex, from its people and a factor on its fertility."""

    def __init__(self, inputs: RateInputs, bearing: Callable[[int, int, Floats, float], Bearing]) -> None:
        self._inputs, self._bearing, self._factor = inputs, bearing, 1.0
        self.factors: list[float] = []  # by period

    def solve(self, period: int, people: Floats, bearing: Bearing) -> None:
        births = (people * bearing.children)[:, FEMALE].sum()
        self._factor = 1.0 if births else 0.0
        for _ in range(_MOST_ROUNDS):
            of_men = self._bearing(MALE, period, people[:, MALE], self._factor)
            fathered = (people[:, MALE] * of_men.children).sum()
            if abs(fathered - births) <= 1e-13 * births or fathered == 0:
                break
            self._factor *= births / fathered
        bearing.event[:, MALE], bearing.children[:, MALE] = of_men

    def accept(self, period: int, people: Floats, bearing: Bearing) -> None:
        births, fathered = (people * bearing.children).sum(axis=(0, 2))
        if births > 0 and not fathered > 0:
            raise InputError(
                f"No fertile man is alive to father the children born{self._inputs.axes.when(period)}. "
                "Check that men survive to ages and stages with some fertility."
            )
        self.factors.append(self._factor)


class _AsGiven:
    """Everyone has the given fertility. A birth changes the stage only in rates by parity, whatever the law."""

    def __init__(self, inputs: RateInputs, n_periods: int) -> None:
        self._inputs, periods = inputs, inputs.periods_lasting(n_periods)
        self._children = [inputs.in_children(rates.fertility)[periods] for rates in inputs.by_sex]
        self.can_father = inputs.share_who_can_bear(MALE)[periods]
        self.needs_probabilities = inputs.by_parity or not inputs.law_of_men.is_unbounded

    def bearing(self, sex: int, period: int, people: Floats, factor: float) -> Bearing:
        children = factor * self._children[sex][period]
        return Bearing(children.clip(max=1) * self._inputs.by_parity, children)

    def solve(self, period: int, people: Floats, bearing: Bearing) -> None:
        bearing.event[:, FEMALE], bearing.children[:, FEMALE] = self.bearing(FEMALE, period, people[:, FEMALE], 1.0)

    def accept(self, period: int, people: Floats, bearing: Bearing) -> None:
        chances = bearing.children[:, MALE] / self.can_father[period]
        too_high = (chances > 1 + ROUNDING) & (people[:, MALE] > 0)
        if self.needs_probabilities and too_high.any():
            factor = (bearing.children[:, MALE][too_high] / self._children[MALE][period][too_high])[0]
            place = self._inputs.axes._replace(years=None).place(too_high[None])[1] + self._inputs.axes.when(period)
            raise TooFewMenError(
                f"To father all births, men need {factor:.3g} times their fertility, which is a probability of "
                f"{chances[too_high][0]:.3g} at {place}. Spread their fertility over more ages"
                + ("." if self._inputs.by_parity else ", or use --births poisson.")
            )


def no_fertile_man(inputs: RateInputs, time: int) -> InputError:
    """For a simulated population, which chance can leave without the men that the rates expect."""
    when = inputs.axes.when(time) if inputs.n_periods > 1 else f" at time {time}"
    return InputError(
        f"No fertile man is alive for a birth{when}: the population has become too small. "
        "Raise -n, or use --engine network."
    )
