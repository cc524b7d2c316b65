"""One step of a life, as plain arrays and as sparse matrices. The engines and both models work from it.

In a step a person in state l has a birth event with probability b[l], which may change their stage, as it does under
the parity law. Then they survive or die, and if they survive they move. With Q[k, l] = P(no event and state k) and
B[k, l] = P(event and state k):

    U = Q + B        F = C diag(b * mean litter)

With two sexes the women's stages come first, and then the men's. A man's event is the birth of his children, so F
counts every child twice, and only the women's part of it, F*, projects the population.

A state is `age_class * n_stages + stage`. Matrices are `[to, from]`. Time is counted in steps, and time 0 is the end
of the step that uses the first period's rates.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kinsim.arrays import Flags, Floats, Integers, frozen
from kinsim.rates.litters import Births, ListedLitters, Litters
from kinsim.rates.powers import reachable
from kinsim.rates.stage_matrices import StageMatrices
from kinsim.sexes import FEMALE


class StepMatrices(NamedTuple):
    """One period's sparse matrices over states."""

    advance: sparse.csr_array  # what an event does to the state
    survive: sparse.csr_array  # survival and the move, from the state after any event
    without_event: sparse.csr_array  # Q
    with_event: sparse.csr_array  # B
    newborn: sparse.csr_array  # C
    transition: sparse.csr_array  # U
    fertility: sparse.csr_array  # F
    fertility_by_sex: tuple[sparse.csr_array, ...]  # its parts from women, F*, and from men
    dying: sparse.csr_array  # P(death), into the state after any event

    @property
    def maternity(self) -> sparse.csr_array:
        """F*."""
        return self.fertility_by_sex[FEMALE]


@dataclass(frozen=True, eq=False)
class Process:
    """The rates in the order in which a step uses them. Arrays are `[period, age, stage]`."""

    event: Floats  # b
    litters: Litters
    children: Floats  # event * mean litter
    newborn: StageMatrices  # a child's stage, from the parent's at the start of the step
    after_event: Integers  # [stage]: the stage that an event leads to
    survival: Floats  # from the stage after any event
    moves: StageMatrices  # from that stage, given survival
    # The last two in the user's order, which Mesa's agents follow: first the move, and then survival where it leads
    transitions: StageMatrices
    survival_on_arrival: Floats
    n_sexes: int
    n_hidden: int  # each stage that results show is this many stages in a row

    @classmethod
    def of(
        cls,
        births: Births,
        children: Floats,
        newborn: StageMatrices,
        after_event: Integers,
        transitions: StageMatrices,
        survival_on_arrival: Floats,
        n_sexes: int = 1,
        n_hidden: int = 1,
    ) -> "Process":
        surviving_moves = transitions.with_values(transitions.values * survival_on_arrival[:, :, transitions.target])
        return cls(
            event=frozen(births.event),
            litters=births.litters,
            children=frozen(children),
            newborn=newborn,
            after_event=frozen(after_event),
            survival=frozen(surviving_moves.column_sums().clip(max=1)),
            moves=surviving_moves.normalised(),
            transitions=transitions,
            survival_on_arrival=survival_on_arrival,
            n_sexes=n_sexes,
            n_hidden=n_hidden,
        )

    @property
    def n_periods(self) -> int:
        return self.event.shape[0]

    @property
    def n_ages(self) -> int:
        return self.event.shape[1]

    @property
    def n_stages(self) -> int:
        return self.event.shape[2]

    @property
    def n_states(self) -> int:
        return self.n_ages * self.n_stages

    @property
    def sex_of_stage(self) -> Integers:
        return np.repeat(np.arange(self.n_sexes), self.n_stages // self.n_sexes)

    @property
    def shown_stage(self) -> Integers:
        """`[stage]`: the stage under which results show it."""
        return np.arange(self.n_stages) // self.n_hidden

    def shown(self, array: Floats) -> Floats:
        """An array `[..., stage or state]`, summed over the hidden stages."""
        return array if self.n_hidden == 1 else array.reshape(*array.shape[:-1], -1, self.n_hidden).sum(axis=-1)

    def in_every_hidden_stage(self, array: Floats) -> Floats:
        """The reverse: an array by shown stage or state, with each value repeated."""
        return np.repeat(array, self.n_hidden, axis=-1)

    def by_sex(self, array: Floats) -> Floats:
        """An array `[..., stage]` as `[..., sex, stage of that sex]`."""
        return array.reshape(*array.shape[:-1], self.n_sexes, -1)

    @property
    def is_changing(self) -> bool:
        return self.n_periods > 1

    @cached_property
    def is_open(self) -> bool:
        """Whether anyone outlives a step in the last age class."""
        return bool(self.survival[:, -1].any())

    @cached_property
    def fertile_ages(self) -> range:
        """The age classes from the first with any births to the last."""
        ages = np.flatnonzero(self.event.any(axis=(0, 2)))
        return range(ages[0], ages[-1] + 1)

    @property
    def is_fertile_for_ever(self) -> bool:
        """Whether births go on in an open last age class, so that parents can be of any age."""
        return self.is_open and self.fertile_ages.stop == self.n_ages

    @cached_property
    def survival_differs_by_stage(self) -> bool:
        """Within either sex."""
        return bool(np.ptp(self.by_sex(self.survival), axis=-1).max() > 1e-15)

    @cached_property
    def occupied(self) -> Flags:
        """`[state]`: whether anyone can be in it, in any period."""
        any_move = self.moves.with_values(self.moves.values.max(axis=0, keepdims=True))
        moving = any_move.over_states(0, self._next_age)
        any_event = self.step(-1).advance @ sparse.diags_array(self.event.max(axis=0).ravel())
        newborn_states = np.isin(np.arange(self.n_states), self.newborn.target)
        return reachable(moving + moving @ any_event, newborn_states)

    def with_single_births(self) -> "Process":
        """The same lives, for a simulation that draws no children and so needs no list of litter sizes."""
        return replace(self, litters=ListedLitters.of_one(self.event.shape))

    def period_of(self, time: Any) -> Any:
        """The period whose rates the step from `time` to `time + 1` uses. Takes arrays too."""
        return np.minimum(np.maximum(time + 1, 0), self.n_periods - 1)

    def step(self, time: int) -> StepMatrices:
        """The sparse matrices of the step from `time` to `time + 1`."""
        period = int(self.period_of(time))
        if period not in self._steps:
            self._steps[period] = self._matrices_of(period)
        return self._steps[period]

    @cached_property
    def _steps(self) -> dict[int, StepMatrices]:
        return {}

    @property
    def _next_age(self) -> Integers:
        """The age class that each one leads to. The last leads to itself."""
        return np.minimum(np.arange(self.n_ages) + 1, self.n_ages - 1)

    def _matrices_of(self, period: int) -> StepMatrices:
        states, shape = np.arange(self.n_states), (self.n_states, self.n_states)
        event, survival = self.event[period].ravel(), self.survival[period].ravel()
        after_event = (np.arange(self.n_ages)[:, None] * self.n_stages + self.after_event).ravel()

        advance = sparse.csr_array((np.ones(self.n_states), (after_event, states)), shape=shape)
        survive = _scale_columns(self.moves.over_states(period, self._next_age), survival)
        without_event = _scale_columns(survive, 1 - event)
        with_event = _scale_columns(survive @ advance, event)

        newborn = self.newborn.over_states(period, np.zeros(self.n_ages, dtype=np.int64))
        children_by_sex = (self.children[period] * (self.sex_of_stage == sex) for sex in range(self.n_sexes))
        by_sex = tuple(_scale_columns(newborn, children.ravel()) for children in children_by_sex)
        fertility = sum(by_sex[1:], start=by_sex[0])

        chances_of_death = np.concatenate([(1 - event) * (1 - survival), event * (1 - survival[after_event])])
        last_states = np.concatenate([states, after_event])
        dying = sparse.csr_array((chances_of_death, (last_states, np.tile(states, 2))), shape=shape)
        transition = without_event + with_event
        return StepMatrices(advance, survive, without_event, with_event, newborn, transition, fertility, by_sex, dying)


def _scale_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    scaled = matrix.copy()
    scaled.data *= factors[scaled.indices]
    scaled.eliminate_zeros()
    return scaled
