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
from kinsim.arrays import Flags, Floats, divide
from kinsim.errors import InputError, LimitError
from kinsim.rates import powers
from kinsim.rates.stable import Stable

if TYPE_CHECKING:
    from kinsim.rates.model import Rates

_NEGLIGIBLE = 1e-16
_NONE_LEFT = 1e-20  # lower still, as what is left from each earlier step adds up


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

    def earliest(
        self, births: Iterable[int], links: int, tolerance: float = _NEGLIGIBLE, limit: int = limits.ANCESTRY_STEPS
    ) -> int:
        """A time from which the last `links` births of a line, a newborn's own included, all come later.

        Where the fertile ages end, this holds for every line that ends at one of these times. Where an open age
        class is fertile, it holds for all but a share `tolerance`.
        """
        times = set(births)
        start = self._start_of_lines(times, links, tolerance, limit)
        _require_ancestry(min(times) - start, limit)
        return start

    def earliest_for_survivors(self, births: Iterable[int], links: int, n_generations: int) -> int:
        """Like `earliest`, where only relatives count who are alive at one of the births, or after it.

        Nothing matters that happened before the last of them could be born, however far back the line itself goes.
        They are at most `n_generations` below the line.
        """
        times, limit = set(births), limits.ANCESTRY_STEPS
        start = self._start_of_lines(times, links, _NEGLIGIBLE, limit)
        if self._rates.is_fertile_for_ever and links > 1:
            stable_until = min(*times, 0) if self._rates.is_changing else min(times)
            start = max(start, stable_until - self._steps_to_outlive(n_generations, limit))
        _require_ancestry(min(times) - start, limit)
        return start

    def _steps_to_outlive(self, n_generations: int, most: int) -> int:
        """Steps of the first period after which nobody is left of a woman and some generations of her descendants."""
        step = self._rates.step_matrices(-1)
        one_in_each_state = np.tile(self._stable.structure > 0, n_generations + 1).astype(float)
        descent = powers.generations(step.transition, step.fertility, n_generations + 1)
        return powers.steps_until_gone(descent, one_in_each_state, _NONE_LEFT, most)

    def _start_of_lines(self, births: set[int], links: int, tolerance: float, most: int) -> int:
        """The time of `earliest`. The search ends once it is more than `most` steps before the first birth."""
        rates, first = self._rates, min(births)
        if links <= 1:
            return first - links
        if not rates.is_fertile_for_ever:
            return first - (links - 1) * rates.n_fertile_ages - 1
        # Block i of `lines` holds those that have i + 1 births behind them and have yet to reach the next.
        lines = np.zeros((links - 1) * rates.n_states)
        newborn = np.arange(rates.n_states) < rates.n_stages
        latest, stable_until = (max(births), min(first, 1)) if rates.is_changing else (first, first)
        for time in range(latest, stable_until - 1, -1):
            stayed, born = self.chain(time)
            lines = powers.generations(stayed.T, born.T, links - 1) @ lines
            if time in births:
                lines[: rates.n_states] += born.T @ newborn
        stayed, born = self.chain(0)
        a_step_back = powers.generations(stayed.T, born.T, links - 1)
        return stable_until - 1 - powers.steps_until_gone(a_step_back, lines, tolerance, most)

    def lookback(self, birth: int, links: int, tolerance: float = _NEGLIGIBLE) -> int:
        """The steps from `earliest` to one birth."""
        return birth - self.earliest([birth], links, tolerance, limits.MOTHERS_AGE_STEPS)

    def n_mother_ages(self, last_birth: int) -> int:
        """Steps of age that hold the mothers of everyone born up to a time."""
        last = max(last_birth, 0) if self._rates.is_changing and self._rates.is_fertile_for_ever else 0
        return last - self.earliest(range(last + 1), 2, limit=limits.MOTHERS_AGE_STEPS) - 1

    @property
    def followed(self) -> Flags:
        """`[state]`: False for the barren states that outlast a shrinking population, and are left out of it."""
        return self._stable.followed


def _require_ancestry(n_steps: int, limit: int) -> None:
    if n_steps > limit:
        raise LimitError(
            f"These kin need over {limit:,} steps of ancestry, because fertile adults die hardly faster than the "
            "population changes. Ask for closer or living kin with --engine network, or close the model at a last age."
        )
