"""Giving each of the dead a cause. It bears on nothing else, so it is drawn once the lives are."""

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import kernel
from kinsim.engines import streams
from kinsim.engines.streams import cumulated
from kinsim.life_records import NEVER, Lives
from kinsim.rates import Rates


class CauseTables:
    def __init__(self, rates: Rates) -> None:
        self._cumulative = None if rates.causes is None else cumulated(rates.causes.shares)
        self._sex_of_stage = rates.states.sex_of_stage

    def draw(self, lives: Lives) -> Lives:
        if self._cumulative is not None:
            _draw_causes(lives.people, self._cumulative, self._sex_of_stage)
        return lives


@kernel
def _draw_causes(people: np.ndarray, cumulative: Floats, sex_of_stage: Integers) -> None:
    n_periods, n_ages = cumulative.shape[:2]
    for person in people:
        person["cause"] = 0
        if person["death"] != NEVER:
            period, age = (
                min(max(person["death"], 0), n_periods - 1),
                min(person["death"] - 1 - person["birth"], n_ages - 1),
            )
            shares = cumulative[period, age, sex_of_stage[person["stage"]]]
            person["cause"] = 1 + streams.pick(shares, person["key"], streams.DEATH, 1)  # the first draw was the time
