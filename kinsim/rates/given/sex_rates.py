"""The rates of one sex, and how men take the women's where they have none of their own."""

from typing import Any, NamedTuple

import numpy as np

from kinsim.arrays import Floats, frozen
from kinsim.errors import InputError
from kinsim.rates.basics.stage_matrices import StageMatrices


class SexRates(NamedTuple):
    """The rates of one sex. Men's fertility is in the unit of the women's."""

    survival: Floats
    fertility: Floats
    transitions: StageMatrices

    @property
    def survival_of_step(self) -> Floats:
        """From the stage at its start: through the move, and then in the stage that it leads to."""
        moves = self.transitions
        return moves.total(moves.values * self.survival[:, :, moves.target], moves.source).clip(max=1)


class MenAsGiven(NamedTuple):
    """What is None follows the women's rates."""

    male_survival: Any
    male_fertility: Any
    male_transitions: Any
    father_age_gap: float | None


def later_fertility(women: SexRates, years: float, step: int) -> Floats:
    """The women's fertility, moved to higher ages. Part of a step moves that part of each age's births."""
    n_ages = women.fertility.shape[1]
    if not np.isfinite(years) or (years and abs(years) >= (n_ages - 1) * step):
        raise InputError(f"A father age gap of {years:g} years leaves the ages of these rates. Give a smaller one.")

    def moved(n_steps: int) -> Floats:
        womens_age = np.arange(n_ages) - n_steps
        is_alive = (womens_age >= 0) & ((womens_age < n_ages) | women.survival[:, -1].any())
        return women.fertility[:, womens_age.clip(0, n_ages - 1)] * is_alive[:, None]

    whole_steps, part = divmod(years / step, 1)
    return frozen((1 - part) * moved(int(whole_steps)) + part * moved(int(whole_steps) + 1))
