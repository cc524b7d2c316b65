"""The population through time: stable up to time 0, and then z[t + 1] = (U + F) z[t] / g[t + 1]."""

import numpy as np

from kinsim.arrays import Floats
from kinsim.calendar import Calendar
from kinsim.errors import InputError
from kinsim.rates.process import Process
from kinsim.rates.stable import stable_population


class Projection:
    """The structure z, which sums to 1, and the growth g of the step up to each time. It is extended on demand."""

    def __init__(self, process: Process, starting_structure: Floats | None, calendar: Calendar) -> None:
        self.process, self._calendar = process, calendar
        self.stable = stable_population(process, starting_structure)
        self._known = (self.stable.structure[None], np.array([self.stable.growth]))

    def path(self, first: int, last: int) -> tuple[Floats, Floats]:
        """For the times `first` to `last`: the structure `[time, state]`, and the growth `[time]`."""
        times = np.arange(first, last + 1).clip(0, None if self.process.is_changing else 0)
        structures, growth = self._project_to(int(times[-1]))
        return structures[times], growth[times]

    def structure(self, time: int) -> Floats:
        return self.path(time, time)[0][0]

    def newborns(self, time: int) -> Floats:
        """`[stage]`: the children born at a time, for each person alive a step earlier."""
        return (self.process.step(time - 1).fertility @ self.structure(time - 1))[: self.process.n_stages]

    def _project_to(self, last: int) -> tuple[Floats, Floats]:
        known = self._known  # read once, as another thread may replace it
        if last < len(known[1]):
            return known
        structures, growth = list(known[0]), list(known[1])
        for time in range(len(growth) - 1, last):
            step = self.process.step(time)
            people = (step.transition @ structures[-1] + step.fertility @ structures[-1]) * self.stable.followed
            if not people.any():
                raise InputError(f"The population dies out in {self._calendar.year_at(time + 1)}.")
            growth.append(people.sum())
            structures.append(people / growth[-1])
        self._known = known = (np.array(structures), np.array(growth))
        return known
