"""One step of a woman's life, as plain arrays and as sparse matrices.

In a step a woman in state l has a birth event with probability b[l], which under the parity law advances her
stage. Then she survives or dies, and if she survives she moves. With Q[k, l] = P(no event and state k) and
B[k, l] = P(event and state k):

    U = Q + B        F = C diag(b * mean litter)

A state is `age_class * n_stages + stage`. Matrices are `[to, from]`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinsim.arrays import Floats, Integers
from kinsim.rates.litters import ListedLitters, Litters
from kinsim.rates.stage_matrices import StageMatrices


class Process(NamedTuple):
    """The rates in the order in which a step uses them. Arrays are `[period, age, stage]`."""

    event: Floats
    litters: Litters
    daughters: Floats  # event * mean litter
    newborn: StageMatrices  # a daughter's stage, from her mother's at the start of the step
    after_event: Integers  # [stage]: the stage that an event leads to
    survival: Floats  # from the stage after any event
    moves: StageMatrices  # from that stage, given survival

    def with_single_births(self) -> "Process":
        """The same lives, for a simulation that draws no daughters and so needs no list of litter sizes."""
        return self._replace(litters=ListedLitters(np.array([0.0, 1.0]), self.event.shape))

    def next_age(self) -> Integers:
        """The age class that each one leads to. The last leads to itself."""
        n_ages = self.event.shape[1]
        return np.minimum(np.arange(n_ages) + 1, n_ages - 1)


class StepMatrices(NamedTuple):
    """One period's sparse matrices over states."""

    advance: sparse.csr_array  # what an event does to the state
    survive: sparse.csr_array  # survival and the move, from the state after any event
    without_event: sparse.csr_array  # Q
    with_event: sparse.csr_array  # B
    newborn: sparse.csr_array  # C
    transition: sparse.csr_array  # U
    fertility: sparse.csr_array  # F
    dying: sparse.csr_array  # P(death), into the state after any event

    @classmethod
    def of(cls, process: Process, period: int) -> "StepMatrices":
        n_ages, n_stages = process.event.shape[1:]
        states = np.arange(n_ages * n_stages)
        after = (np.arange(n_ages)[:, None] * n_stages + process.after_event).ravel()
        advance = sparse.csr_array((np.ones(len(states)), (after, states)), shape=(len(states),) * 2)
        event, survival = process.event[period].ravel(), process.survival[period].ravel()
        survive = _scale_columns(process.moves.over_states(period, process.next_age()), survival)
        without_event = _scale_columns(survive, 1 - event)
        with_event = _scale_columns(survive @ advance, event)
        newborn = process.newborn.over_states(period, np.zeros(n_ages, dtype=np.int64))
        dead = np.concatenate([(1 - event) * (1 - survival), event * (1 - survival[after])])
        dying = sparse.csr_array((dead, (np.concatenate([states, after]), np.tile(states, 2))), shape=advance.shape)
        fertility = _scale_columns(newborn, process.daughters[period].ravel())
        transition = without_event + with_event
        return cls(advance, survive, without_event, with_event, newborn, transition, fertility, dying)


def _scale_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    scaled = matrix.copy()
    scaled.data *= factors[scaled.indices]
    scaled.eliminate_zeros()
    return scaled
