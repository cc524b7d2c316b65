"""The process of both sexes.

Women alone set the number of births. Every child has one father, drawn from the men alive at the start of the step in
proportion to their fertility. So men's rates give only the shape, and each step multiplies them by the factor

    factor[t] = births[t] / sum_l male_fertility[l] * men[l, t]

With that factor a man is like a woman: he has an event, a litter and a move. His children's stages are those of all
the children born in that step.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import linalg

from kinsim.arrays import Floats, Integers, divide
from kinsim.checks import ROUNDING
from kinsim.errors import InputError
from kinsim.rates.birth_laws import ONE_CHILD_AT_MOST
from kinsim.rates.inputs import RateInputs
from kinsim.rates.life_cycle import parity_transitions, process_of_one_sex
from kinsim.rates.litters import Births, LittersBySex
from kinsim.rates.powers import reachable
from kinsim.rates.process import Process
from kinsim.rates.projection import Projection
from kinsim.rates.sex_rates import SexRates
from kinsim.rates.stage_matrices import StageMatrices
from kinsim.sexes import FEMALE, MALE


class TwoSexes(NamedTuple):
    process: Process
    factors: Floats  # [period]


def two_sexes(inputs: RateInputs, men: SexRates, daughters: Projection, n_periods: int) -> TwoSexes:
    """For this many periods. The factor goes on changing after the last year of the inputs."""
    periods = np.minimum(np.arange(n_periods), inputs.n_periods - 1)
    female_share = inputs.female_share[periods, None]
    newborns = daughters.newborns_between(0, n_periods - 1) / female_share  # [period, stage], of both sexes
    fatherhood = _Fatherhood(inputs, men)
    factors = fatherhood.factors(newborns, newborns * (1 - female_share), daughters.path(0, n_periods - 1)[1])

    of_women = process_of_one_sex(inputs, FEMALE, inputs.births, inputs.in_children(inputs.fertility)[periods])
    of_men = process_of_one_sex(inputs, MALE, fatherhood.law, fatherhood.children(factors, periods))
    newborn = _newborn_stages(of_women.newborn, newborns, female_share)
    return TwoSexes(_side_by_side(of_women, of_men, newborn), factors)


def no_fertile_man(inputs: RateInputs, time: int) -> InputError:
    """For a simulated population, which chance can leave without the men that the rates expect."""
    when = f"in {inputs.years[0] + time * inputs.step}" if inputs.n_periods > 1 and inputs.years else f"at time {time}"
    return InputError(
        f"No fertile man is alive for a birth {when}: the population has become too small. "
        "Raise -n, or use --engine network."
    )


def law_of_men(inputs: RateInputs) -> str:
    return inputs.births if inputs.births in ONE_CHILD_AT_MOST else "poisson"


def children_of_fathers(fathers: Integers, newborns: Floats, n_ages: int) -> StageMatrices:
    """The columns of C for these stages. Each holds the shares of all of a step's `newborns[period, stage]`."""
    birth_stages = np.flatnonzero(newborns.any(axis=0))
    shares = divide(newborns, newborns.sum(axis=1, keepdims=True))[:, None, birth_stages]
    return StageMatrices.from_edges(
        source=np.repeat(fathers, len(birth_stages)),
        target=np.tile(birth_stages, len(fathers)),
        values=np.tile(shares, (1, n_ages, len(fathers))),
        n_stages=newborns.shape[1],
    )


def _newborn_stages(of_mothers: StageMatrices, newborns: Floats, female_share: Floats) -> StageMatrices:
    """C. A child's sex is independent of everything else, and its stage is independent of its father's."""
    n_stages = of_mothers.n_stages
    of_fathers = children_of_fathers(np.arange(n_stages), newborns, of_mothers.values.shape[1])
    parts = [
        (matrices.with_values(matrices.values * share[:, :, None]), parents_first_stage, childs_first_stage)
        for matrices, parents_first_stage in ((of_mothers, 0), (of_fathers, n_stages))
        for share, childs_first_stage in ((female_share, 0), (1 - female_share, n_stages))
    ]
    return StageMatrices.joined(parts, 2 * n_stages)


def _side_by_side(women: Process, men: Process, newborn: StageMatrices) -> Process:
    def joined(name: str) -> Floats:
        return np.concatenate([getattr(women, name), getattr(men, name)], axis=2)

    n_stages = women.n_stages
    return Process.of(
        births=Births(joined("event"), LittersBySex(women.litters, men.litters)),
        children=joined("children"),
        newborn=newborn,
        after_event=np.concatenate([women.after_event, men.after_event + n_stages]),
        transitions=StageMatrices.joined(
            [(women.transitions, 0, 0), (men.transitions, n_stages, n_stages)], 2 * n_stages
        ),
        survival_on_arrival=joined("survival_on_arrival"),
        n_sexes=2,
    )


class _Fatherhood:
    """Finds the factors by following the men through time, in the units of the women's projection."""

    def __init__(self, inputs: RateInputs, men: SexRates) -> None:
        self._inputs, self._fertility = inputs, inputs.in_children(men.fertility)
        self.law, self._can_father = law_of_men(inputs), inputs.share_who_can_bear(MALE)
        self._needs_probabilities = self.law != "poisson" or inputs.by_parity
        self._childless = process_of_one_sex(inputs, MALE, "bernoulli", np.zeros_like(self._fertility))
        # Men who can never again be fathers have no bearing on the factor, and may outlast a shrinking population.
        is_fertile = self._fertility.max(axis=0) > 0
        self._matters = np.zeros(is_fertile.shape, dtype=bool)
        self._matters[: np.flatnonzero(is_fertile.any(axis=1)).max(initial=-1) + 1] = True
        if not inputs.by_parity:
            last_class_moves = self._childless.moves.with_values(
                self._childless.moves.values.max(axis=0, keepdims=True)
            )
            staying = last_class_moves.over_states()[-inputs.n_stages :, -inputs.n_stages :]
            self._matters[-1] = reachable(staying.T, is_fertile[-1])

    def factors(self, newborns: Floats, sons: Floats, growth: Floats) -> Floats:
        """`[period]`. The first is that of the stable population."""
        factors = [self._stable_factor(newborns[0].sum(), sons[0], growth[0])]
        men = self._stable_men(factors[0], sons[0], growth[0])
        self._require_probabilities(0, factors[0], men)
        for period in range(1, len(growth)):
            factors.append(self._factor(period, newborns[period].sum(), men))
            self._require_probabilities(period, factors[-1], men)
            survivors = self._matters.ravel() * (self._ageing(period, factors[-1]) @ men)
            men = (survivors + self._at_age_zero(sons[period])) / growth[period]
        return np.array(factors)

    def children(self, factors: Floats, periods: Floats) -> Floats:
        """`[period, age, stage]`. A probability can be above 1 only in a state that no man is in."""
        children = factors[:, None, None] * self._fertility[periods]
        return children.clip(max=self._can_father[periods]) if self._needs_probabilities else children

    def _fertility_in(self, period: int) -> Floats:
        return self._fertility[min(period, self._inputs.n_periods - 1)]

    def _at_age_zero(self, by_stage: Floats) -> Floats:
        return np.append(by_stage, np.zeros(self._childless.n_states - len(by_stage)))

    def _ageing(self, period: int, factor: float) -> sparse.csr_array:
        """The men's U. It depends on the factor where fatherhood advances their parity."""
        ageing = self._childless.step(period - 1).transition
        if self._inputs.by_parity:
            advancing = parity_transitions((factor * self._fertility_in(period)[None]).clip(max=1))
            ageing = ageing @ advancing.over_states()
        return ageing

    def _factor(self, period: int, births: float, men: Floats) -> float:
        at_their_own_rates = self._fertility_in(period).ravel() @ men
        if births > 0 and not at_their_own_rates > 0:
            year = f" in {self._inputs.years[0] + period * self._inputs.step}" if self._inputs.years else ""
            raise InputError(
                f"No fertile man is alive to father the children born{year}. "
                "Check that men survive to ages and stages with some fertility."
            )
        return float(divide(births, at_their_own_rates))

    def _stable_men(self, factor: float, sons: Floats, growth: float) -> Floats:
        """The solution of growth * men = U men + sons."""
        ageing = sparse.diags_array(self._matters.ravel() * 1.0) @ self._ageing(0, factor)
        discounting = growth * sparse.eye_array(self._childless.n_states) - ageing
        try:
            men = linalg.splu(discounting.tocsc()).solve(self._at_age_zero(sons))
        except RuntimeError:  # the matrix is singular
            men = -np.ones(1)
        if (men < -ROUNDING * np.abs(men).max()).any():
            raise InputError(
                "The first period has no stable population: fertile men of the last age outlast it. "
                "Close the men's table with a survival of 0 at the last age."
            )
        return men.clip(min=0)

    def _stable_factor(self, births: float, sons: Floats, growth: float) -> float:
        """With men by parity it is the root of one equation, as the factor itself moves their parities."""

        def needed(factor: float) -> float:
            return self._factor(0, births, self._stable_men(factor, sons, growth))

        if not self._inputs.by_parity:
            return needed(1.0)
        low = high = 1.0
        while needed(low) < low:
            low /= 1.25
        while needed(high) > high:
            high *= 1.25
        return low if low == high else optimize.brentq(lambda f: needed(f) - f, low, high, xtol=1e-15, rtol=1e-15)

    def _require_probabilities(self, period: int, factor: float, men: Floats) -> None:
        chances = factor * self._fertility_in(period) / self._can_father[min(period, self._inputs.n_periods - 1)]
        too_high = (chances > 1 + ROUNDING) & (men.reshape(chances.shape) > 0)
        if self._needs_probabilities and too_high.any():
            flags = np.zeros((period + 1, *chances.shape), dtype=bool)
            flags[period] = too_high
            _, place = self._inputs.axes.lasting(period + 1).place(flags)
            remedy = "Spread their fertility over more ages" + (
                "." if self._inputs.by_parity else ", or use --births poisson."
            )
            raise InputError(
                f"To father all births, men need {factor:.3g} times their fertility, which is a probability of "
                f"{chances[too_high][0]:.3g} at {place}. {remedy}"
            )
