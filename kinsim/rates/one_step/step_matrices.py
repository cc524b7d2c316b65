"""The sparse matrices of one step, over states. Each is built when it is first used.

All periods have their entries in the same places, so those are sorted once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kinsim.arrays import Flags, Floats, Integers
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.sexes import FEMALE


class Passages(NamedTuple):
    """Every way to live through a step: the entries of Q, and then those of B."""

    left: Integers  # the stage at the start of the step
    arrived: Integers  # and at its end
    has_event: Flags
    move: Integers  # the edge of the moves that it takes, after any event

    @classmethod
    def of(cls, moves: StageMatrices, after_event: Integers) -> "Passages":
        moves_after_event = [np.arange(moves.start[stage], moves.start[stage + 1]) for stage in after_event]
        left_with_event = np.repeat(np.arange(moves.n_stages), [len(edges) for edges in moves_after_event])
        move = np.concatenate([np.arange(len(moves.source)), *moves_after_event])
        has_event = np.arange(len(move)) >= len(moves.source)
        return cls(np.concatenate([moves.source, left_with_event]), moves.target[move], has_event, move)

    def chances(self, event: Floats, surviving_and_moving: Floats) -> Floats:
        """Q[k, l] = (1 - b[l]) survival[l] moves[k, l], and B[k, l] = b[l] survival[l'] moves[k, l'], l' after it."""
        event = event[..., self.left]
        return np.where(self.has_event, event, 1 - event) * surviving_and_moving[..., self.move]


class _Pattern:
    """The places of some edges between stages, repeated at every age. Edges that coincide are added."""

    def __init__(self, source: Integers, target: Integers, next_age: Integers, n_stages: int) -> None:
        self._size = len(next_age) * n_stages
        rows = (next_age[:, None] * n_stages + target).ravel()
        columns = (np.arange(len(next_age))[:, None] * n_stages + source).ravel()
        places, self._place_of_entry = np.unique(rows * self._size + columns, return_inverse=True)
        self._rows, self._columns = np.array(np.divmod(places, self._size), dtype=np.int32)

    def filled(self, values: Floats) -> sparse.csr_array:
        """From `[age, edge]`."""
        sums = np.bincount(self._place_of_entry, values.ravel(), len(self._rows))
        kept = sums.nonzero()[0]
        row_starts = self._rows[kept].searchsorted(np.arange(self._size + 1, dtype=np.int32)).astype(np.int32)
        return sparse.csr_array((sums[kept], self._columns[kept], row_starts), shape=(self._size, self._size))


class Patterns:
    """Those of one process."""

    def __init__(self, moves: StageMatrices, newborn: StageMatrices, after_event: Integers, n_ages: int) -> None:
        self.moves, self.newborn, self.after_event = moves, newborn, after_event
        self.passages = Passages.of(moves, after_event)
        self._ages, self._stages = np.arange(n_ages), np.arange(moves.n_stages)
        self._next_age = np.minimum(self._ages + 1, n_ages - 1)  # the last class leads to itself

    @cached_property
    def of_passages(self) -> _Pattern:
        return _Pattern(self.passages.left, self.passages.arrived, self._next_age, len(self._stages))

    @cached_property
    def of_births(self) -> _Pattern:
        return _Pattern(self.newborn.source, self.newborn.target, 0 * self._ages, len(self._stages))

    @cached_property
    def within_the_step(self) -> _Pattern:
        """Each stage to itself, and then each to the one that an event leads to."""
        targets = np.concatenate([self._stages, self.after_event])
        return _Pattern(np.tile(self._stages, 2), targets, self._ages, len(self._stages))


class StepMatrices:
    """Those of one period. Its rates are `[age, stage]`."""

    def __init__(
        self, patterns: Patterns, period: int, event: Floats, survival: Floats, children: Floats, sex_of_stage: Integers
    ) -> None:
        self._patterns, self._period = patterns, period
        self._event, self._survival, self._children, self._sex_of_stage = event, survival, children, sex_of_stage

    def _of_passages(self, event: Floats, is_kept: Flags | bool) -> sparse.csr_array:
        moves, passages = self._patterns.moves, self._patterns.passages
        surviving_and_moving = self._survival[:, moves.source] * moves.values[self._period]
        return self._patterns.of_passages.filled(passages.chances(event, surviving_and_moving) * is_kept)

    def _of_births(self, children: Floats) -> sparse.csr_array:
        newborn = self._patterns.newborn
        return self._patterns.of_births.filled(newborn.values[self._period] * children[:, newborn.source])

    @cached_property
    def transition(self) -> sparse.csr_array:
        """U."""
        return self._of_passages(self._event, True)

    @cached_property
    def without_event(self) -> sparse.csr_array:
        """Q."""
        return self._of_passages(self._event, ~self._patterns.passages.has_event)

    @cached_property
    def with_event(self) -> sparse.csr_array:
        """B."""
        return self._of_passages(self._event, self._patterns.passages.has_event)

    @cached_property
    def survive(self) -> sparse.csr_array:
        """Survival and the move, from the state after any event."""
        return self._of_passages(0 * self._event, True)

    @cached_property
    def advance(self) -> sparse.csr_array:
        """What an event does to the state."""
        certain = np.ones_like(self._event)
        return self._patterns.within_the_step.filled(np.hstack([0 * certain, certain]))

    @cached_property
    def dying(self) -> sparse.csr_array:
        """P(death), into the state after any event."""
        death, after_event = 1 - self._survival, self._patterns.after_event
        return self._patterns.within_the_step.filled(
            np.hstack([(1 - self._event) * death, self._event * death[:, after_event]])
        )

    @cached_property
    def newborn(self) -> sparse.csr_array:
        """C."""
        return self._of_births(np.ones_like(self._children))

    @cached_property
    def fertility(self) -> sparse.csr_array:
        """F."""
        return self._of_births(self._children)

    @cached_property
    def maternity(self) -> sparse.csr_array:
        """F*, the part of F from women."""
        return self._of_births(self._children * (self._sex_of_stage == FEMALE))

    @cached_property
    def fertility_by_sex(self) -> tuple[sparse.csr_array, ...]:
        is_male = self._sex_of_stage != FEMALE
        return (self.maternity, self._of_births(self._children * is_male)) if is_male.any() else (self.maternity,)
