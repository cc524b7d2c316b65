"""The chain that follows a line of descent backwards through the population, and how far back it has to go.

With z the structure and g the growth of the step from t to t + 1 (Butterick et al. 2025, equation 5):

    V[k, l] = U[k, l] z[t][l] / (g z[t + 1][k])      the person was in state l a step earlier
    W[k, l] = F[k, l] z[t][l] / (g z[t + 1][k])      the person was born in the step, to a parent in state l

With two sexes W holds both the mother and the father.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from kinsim import limits
from kinsim.arrays import divide
from kinsim.errors import LimitError
from kinsim.rates.basics import powers
from kinsim.rates.population.projection import Projection

_NEGLIGIBLE = 1e-16
_NONE_LEFT = 1e-20  # lower still, as what is left from each earlier step adds up


class Genealogy:
    def __init__(self, projection: Projection) -> None:
        self._projection, self._process = projection, projection.process

    def chain(self, time: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """V and W for the step that ends at `time`."""
        (before, after), (_, growth) = self._projection.path(time - 1, time)
        rows, columns = sparse.diags_array(divide(1.0, growth * after)), sparse.diags_array(before)
        step = self._process.step(time - 1)
        return (rows @ step.transition @ columns).tocsr(), (rows @ step.fertility @ columns).tocsr()

    def earliest(
        self,
        birth_times: Iterable[int],
        n_births: int,
        tolerance: float = _NEGLIGIBLE,
        limit: int = limits.ANCESTRY_STEPS,
    ) -> int:
        """A time after which the last `n_births` of a line, a newborn's own included, all come.

        Where the fertile ages end, this holds for every line that ends at one of these times. Where an open age
        class is fertile, it holds for all but a share `tolerance`.
        """
        times = set(birth_times)
        start = self._start_of_lines(times, n_births, tolerance, limit)
        _require_ancestry(min(times) - start, limit)
        return start

    def earliest_for_survivors(self, birth_times: Iterable[int], n_births: int, n_generations: int) -> int:
        """Like `earliest`, where only relatives count who are alive at one of the births, or after it.

        Nothing matters that happened before the last of them could be born, however far back the line itself goes.
        They are at most `n_generations` below the line.
        """
        times, limit = set(birth_times), limits.ANCESTRY_STEPS
        start = self._start_of_lines(times, n_births, _NEGLIGIBLE, limit)
        if self._process.is_fertile_for_ever and n_births > 1:
            stable_until = min(*times, 0) if self._process.is_changing else min(times)
            start = max(start, stable_until - self._steps_to_outlive(n_generations, limit))
        _require_ancestry(min(times) - start, limit)
        return start

    def typical_steps_back(self, n_births: int) -> int:
        """About how many steps the last `n_births` of a line take, in the stable population."""
        return -self.earliest([0], n_births, tolerance=0.5, limit=limits.PARENTS_AGE_STEPS)

    def n_parent_ages(self, last_birth: int) -> int:
        """Steps of age that hold the parents of everyone born up to a time."""
        last = max(last_birth, 0) if self._process.is_changing and self._process.is_fertile_for_ever else 0
        return last - self.earliest(range(last + 1), 2, limit=limits.PARENTS_AGE_STEPS) - 1

    def _steps_to_outlive(self, n_generations: int, most: int) -> int:
        """Steps of the first period after which nobody is left of a person and some generations of descendants."""
        step = self._process.step(-1)
        one_in_each_state = np.tile(self._projection.stable.structure > 0, n_generations + 1).astype(float)
        descent = powers.generations(step.transition, step.fertility, n_generations + 1)
        return powers.steps_until_gone(descent, one_in_each_state, _NONE_LEFT, most)

    def _chain_through_either_parent(self, time: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        stayed, born = self.chain(time)
        return stayed, born / self._process.n_sexes

    def _start_of_lines(self, birth_times: set[int], n_births: int, tolerance: float, most: int) -> int:
        """The time of `earliest`. The search ends once it is more than `most` steps before the first birth."""
        process, first = self._process, min(birth_times)
        if n_births <= 1:
            return first - n_births
        if not process.is_fertile_for_ever:
            return first - (n_births - 1) * process.fertile_ages.stop - 1
        # Block i of `lines` holds those that have i + 1 births behind them and have yet to reach the next.
        lines = np.zeros((n_births - 1) * process.n_states)
        is_newborn = np.arange(process.n_states) < process.n_stages
        latest, stable_until = (max(birth_times), min(first, 1)) if process.is_changing else (first, first)
        for time in range(latest, stable_until - 1, -1):
            stayed, born = self._chain_through_either_parent(time)
            lines = powers.generations(stayed.T, born.T, n_births - 1) @ lines
            if time in birth_times:
                lines[: process.n_states] += born.T @ is_newborn
        stayed, born = self._chain_through_either_parent(0)
        a_step_back = powers.generations(stayed.T, born.T, n_births - 1)
        return stable_until - 1 - powers.steps_until_gone(a_step_back, lines, tolerance, most)


def _require_ancestry(n_steps: int, limit: int) -> None:
    if n_steps > limit:
        raise LimitError(
            f"These kin need over {limit:,} steps of ancestry, because fertile adults die hardly faster than the "
            "population changes. Ask for closer or living kin with --engine network, or close the model at a last age."
        )
