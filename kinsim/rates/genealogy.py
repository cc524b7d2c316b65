"""The population through time, and the chain that follows a line of descent backwards through it.

With z[t] the structure at time t and g[t] the growth of the step from t to t + 1 (Butterick et al. 2025,
equation 5):

    V[k, l] = U[k, l] z[t][l] / (g[t] z[t + 1][k])      she was in state l a step earlier
    W[k, l] = F[k, l] z[t][l] / (g[t] z[t + 1][k])      she was born in the step, to a mother in state l

Time is counted in steps. Time 0 is the end of the step that uses the first period's rates.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from kinsim import limits
from kinsim.arrays import Floats, divide
from kinsim.errors import InputError
from kinsim.rates.stable import Stable

if TYPE_CHECKING:
    from kinsim.rates.model import Rates


class Genealogy:
    """The structure and growth of the population at any time: stable up to time 0, projected after it."""

    def __init__(self, rates: "Rates", stable: Stable) -> None:
        self._rates = rates
        self._stable = stable
        self._projection = (stable.structure[None], np.array([stable.growth]))

    def path(self, first: int, last: int) -> tuple[Floats, Floats]:
        """For the times `first` to `last`: structure `[time, state]`, and growth in the step up to each."""
        times = np.arange(first, last + 1).clip(0, None if self._rates.is_changing else 0)
        structures, growth = self._project_to(int(times[-1]))
        return structures[times], growth[times]

    def _project_to(self, last: int) -> tuple[Floats, Floats]:
        projection = self._projection
        if last < len(projection[1]):
            return projection
        structures, growth = list(projection[0]), list(projection[1])
        for time in range(len(growth) - 1, last):
            step = self._rates.step_matrices(time)
            grown = step.transition @ structures[-1] + step.fertility @ structures[-1]
            grown *= self._stable.followed
            if not grown.any():
                raise InputError(f"The population dies out in {self._rates.year_at(time + 1)}.")
            growth.append(grown.sum())
            structures.append(grown / growth[-1])
        self._projection = projection = (np.array(structures), np.array(growth))
        return projection

    def newborns(self, time: int) -> Floats:
        """The daughters born at a time, by stage, for each woman alive a step earlier."""
        (before,), _ = self.path(time - 1, time - 1)
        return (self._rates.step_matrices(time - 1).fertility @ before)[: self._rates.n_stages]

    def chain(self, time: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """V and W for the step that ends at `time`."""
        (before, after), (_, growth) = self.path(time - 1, time)
        rows, columns = sparse.diags_array(divide(1.0, growth * after)), sparse.diags_array(before)
        step = self._rates.step_matrices(time - 1)
        return (rows @ step.transition @ columns).tocsr(), (rows @ step.fertility @ columns).tocsr()

    def earliest(self, births: Iterable[int], links: int, tolerance: float = 1e-16) -> int:
        """A time from which the last `links` births of a line, a newborn's own included, all come later.

        Where the fertile ages end, this holds for every line that ends at one of these times. Where an open age
        class is fertile, it holds for all but a share `tolerance`.
        """
        rates, times = self._rates, set(births)
        first = min(times)
        if links <= 1:
            return first - links
        if not rates.is_fertile_for_ever:
            return first - (links - 1) * rates.n_fertile_ages - 1
        # Column i holds the lines that have i + 1 births behind them and have yet to reach the next.
        lines = np.zeros((rates.n_states, links - 1))
        time, chains = max(times) if rates.is_changing else first, {}
        while time >= first or lines.sum() > tolerance:
            period = max(time, 0) if rates.is_changing else 0
            if period not in chains:
                chains = {period: [matrix.T.tocsr() for matrix in self.chain(period)]}
            stayed, born = (matrix @ lines for matrix in chains[period])
            stayed[:, 1:] += born[:, :-1]
            if time in times:
                stayed[:, 0] += chains[period][1] @ (np.arange(rates.n_states) < rates.n_stages)
            lines, time = stayed, time - 1
            limits.require_at_most(first - time, limits.ANCESTRY_STEPS, "Steps of ancestry", "Use longer steps.")
        return time

    def lookback(self, birth: int, links: int, tolerance: float = 1e-16) -> int:
        """The steps from `earliest` to one birth."""
        return birth - self.earliest([birth], links, tolerance)

    def n_mother_ages(self, last_birth: int) -> int:
        """Steps of age that hold the mothers of everyone born up to a time."""
        last = max(last_birth, 0) if self._rates.is_changing and self._rates.is_fertile_for_ever else 0
        return last - self.earliest(range(last + 1), 2) - 1
