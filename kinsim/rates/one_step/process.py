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

from kinsim.arrays import Flags, Floats, Integers, divide, frozen
from kinsim.rates.basics.layout import Layout
from kinsim.rates.basics.litters import Births, ListedLitters, Litters
from kinsim.rates.basics.powers import reachable
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.one_step.step_matrices import Passages, Patterns, StepMatrices
from kinsim.sexes import MALE


class LifeCycle(NamedTuple):
    """All of a process but its births. Arrays are `[period, age, stage]`."""

    layout: Layout
    shown: Layout  # its first axes, by which results are shown. The others are hidden.
    newborn: StageMatrices  # a child's stage, from the mother's at the start of the step
    after_event: Integers  # [stage]: the stage that an event leads to
    transitions: StageMatrices  # from that stage
    survival_on_arrival: Floats  # where those lead
    starting_structure: Floats | None  # [stage]: the shares of births, where the rates leave them open

    def split_by(
        self, inner: Layout, after_event: Integers, moves: StageMatrices, inherited: StageMatrices, at_start: Floats
    ) -> "LifeCycle":
        """With hidden axes, along which people move and children are placed whatever else happens to them."""
        outer, layout = self.layout, self.layout.split_by(inner)
        places_after_event = outer.stages_in(layout)[self.after_event], inner.stages_in(layout)[after_event]
        start = self.starting_structure
        return LifeCycle(
            layout=layout,
            shown=self.shown,
            newborn=layout.product((outer, self.newborn), (inner, inherited)),
            after_event=np.add.outer(*places_after_event).ravel(),
            transitions=layout.product((outer, self.transitions), (inner, moves)),
            survival_on_arrival=layout.spread(self.survival_on_arrival, outer),
            starting_structure=None if start is None else layout.spread(start, outer) * layout.spread(at_start, inner),
        )

    def in_periods(self, periods: Integers | slice) -> "LifeCycle":
        return self._replace(
            newborn=self.newborn.in_periods(periods),
            transitions=self.transitions.in_periods(periods),
            survival_on_arrival=self.survival_on_arrival[periods],
        )

    def with_fathers(self, children: Floats, newborns: Floats) -> "LifeCycle":
        """A father's children have the stages of all the `newborns[period, stage]` of that step."""
        fathers = np.flatnonzero((self.layout.place("sex") == MALE) & children.any(axis=(0, 1)))
        birth_stages = np.flatnonzero(newborns.any(axis=0))
        shares = divide(newborns, newborns.sum(axis=1, keepdims=True))[:, None, birth_stages]
        of_fathers = StageMatrices.from_edges(
            source=np.repeat(fathers, len(birth_stages)),
            target=np.tile(birth_stages, len(fathers)),
            values=np.tile(shares, (1, children.shape[1], len(fathers))),
            n_stages=self.layout.size,
        )
        return self._replace(newborn=StageMatrices.joined([self.newborn, of_fathers]))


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
    share_who_can_bear: Floats  # below 1 where only those who survive the step have an event
    cycle: LifeCycle  # in the user's order, which Mesa's agents follow: first the move, and then survival

    @classmethod
    def of(cls, cycle: LifeCycle, births: Births, children: Floats) -> "Process":
        moves = cycle.transitions
        surviving_moves = moves.with_values(moves.values * cycle.survival_on_arrival[:, :, moves.target])
        return cls(
            event=frozen(births.event),
            litters=births.litters,
            children=frozen(children),
            newborn=cycle.newborn,
            after_event=frozen(cycle.after_event),
            survival=frozen(surviving_moves.column_sums().clip(max=1)),
            moves=surviving_moves.normalised(),
            share_who_can_bear=np.broadcast_to(1.0, children.shape),
            cycle=cycle,
        )

    @property
    def layout(self) -> Layout:
        return self.cycle.layout

    @cached_property
    def n_sexes(self) -> int:
        return self.layout.length("sex")

    @cached_property
    def n_hidden(self) -> int:
        """Each stage that results show is this many stages in a row."""
        return self.layout.size // self.cycle.shown.size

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

    @cached_property
    def sex_of_stage(self) -> Integers:
        return self.layout.place("sex")

    @cached_property
    def shown_stage(self) -> Integers:
        """`[stage]`: the stage under which results show it."""
        return self.layout.stages_in(self.cycle.shown)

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
        passages = self._patterns.passages
        can_move, can_bear = self.moves.values.max(axis=0) > 0, self.event.max(axis=0) > 0
        is_possible = can_move[:, passages.move] & (can_bear[:, passages.left] | ~passages.has_event)
        newborn_states = np.zeros(self.n_states, dtype=bool)
        newborn_states[self.newborn.target] = True
        return reachable(self._patterns.of_passages.filled(is_possible), newborn_states)

    @property
    def passages(self) -> Passages:
        return self._patterns.passages

    def chances_of_passages(self) -> Floats:
        """`[period, age, passage]`."""
        return self.passages.chances(self.event, self.survival[:, :, self.moves.source] * self.moves.values)

    def with_single_births(self) -> "Process":
        """The same lives, for a simulation that draws no children and so needs no list of litter sizes."""
        return replace(self, litters=ListedLitters.of_one(self.event.shape))

    def period_of(self, time: Any) -> Any:
        """The period whose rates the step from `time` to `time + 1` uses. Takes arrays too."""
        return np.minimum(np.maximum(time + 1, 0), self.n_periods - 1)

    def step(self, time: int) -> StepMatrices:
        """The sparse matrices of the step from `time` to `time + 1`."""
        period = min(max(int(time) + 1, 0), self.n_periods - 1)
        if period not in self._steps:
            rates = (self.event[period], self.survival[period], self.children[period])
            self._steps[period] = StepMatrices(self._patterns, period, *rates, self.sex_of_stage)
        return self._steps[period]

    @cached_property
    def _steps(self) -> dict[int, StepMatrices]:
        return {}

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self.moves, self.newborn, self.after_event, self.n_ages)
