"""The verdict on a few separate populations, as two sexes need.

So few independent units allow no distribution-free bound. But each is a sum over many Focals, and so near to normal:
means and variances are judged by Student's t, after an allowance for rare events and one for the finite size.
"""

import numpy as np
from scipy import special

from experiments.agreement.verdict import POWER_QUANTILE, Judge
from kinsim.arrays import Floats, divide
from kinsim.counting.lineages import SEEN
from kinsim.simulation import Simulation

_FOCALS_SHARING_A_RELATIVE = 4  # about how many see the same rare event


class PopulationsJudge(Judge):
    TESTS = ("mean", "variance")

    def _allowance(self, values: Floats, expected: Floats) -> Floats:
        """The excess, summed over Focals, that is held against nobody.

        In a finite population two of Focal's ancestors may be one person, which the theory leaves out.
        """
        n_ancestors = 2 ** max(1 + path.up for path in self._simulated.question.paths)
        overlap = self._n_populations * n_ancestors * (expected + self._mean)
        rare_events = _FOCALS_SHARING_A_RELATIVE * self._typical(values) * self._threshold(self._n_means)
        return overlap / 2 + rare_events

    @property
    def _n_populations(self) -> int:
        return self._simulated.source.n_populations or 1

    def _evidence(self, values: Floats, expected: Floats, residual: dict[int, Floats | float]) -> Floats:
        values, n_populations = np.broadcast_to(values, self._histogram.shape), self._n_populations
        excess = (self._histogram * values).sum(axis=-1) - self._n * expected
        # Each population's excess is taken about the simulated mean, so that a bias does not hide in the spread.
        about_the_mean = residual | {SEEN: residual[SEEN] - divide(excess, self._n)}
        squares = self._simulated.lineage_squares(about_the_mean, self._part)
        between_populations = squares * n_populations / (n_populations - 1)
        if_independent = self._n * (self._chances * (values - expected[..., None]) ** 2).sum(axis=-1)
        beyond = (np.abs(excess) - self._allowance(values, expected)).clip(min=0)
        t = divide(beyond, np.sqrt(np.maximum(between_populations, if_independent)), otherwise=np.inf)
        return np.where(beyond > 0, -np.log(special.stdtr(n_populations - 1, -t).clip(min=1e-300)), 0.0)

    def detectable(self) -> Floats:
        critical = -special.stdtrit(self._n_populations - 1, np.exp(-self._threshold(self._n_means)))
        allowance = divide(self._allowance(self._counts, self._mean), self._n, otherwise=np.nan)
        return (critical + POWER_QUANTILE) * self._simulated.errors[self._part] + allowance


def judge_of(simulated: Simulation) -> type[Judge]:
    return Judge if simulated.source.n_populations is None else PopulationsJudge
