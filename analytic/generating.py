"""The generating function of any number that Focal's kin add up to.

Give each relative a mark, and multiply the marks. The expectation of that product is built down each branch and
then along Focal's line, by `analytic.recursions`. One pass serves every Focal who is seen at the same time.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from analytic.recursions import Ancestry, Branches, Generation, Steps, ascend, descend, litter_functions
from kinsim import limits
from kinsim.arrays import Complexes, Integers, divide
from kinsim.rates import Rates
from kinsim.threads import available_cores, in_threads, stop_if_abandoned
from kinsim.vocabulary.kin import BRANCHES, FOCAL, KinType, Side
from kinsim.vocabulary.question import Question

_Result = TypeVar("_Result")
Weights = Mapping[KinType, np.ndarray]
_WORKING_BYTES = 2e7


class _Tables:
    """What all passes over one set of rates share."""

    def __init__(self, rates: Rates) -> None:
        process, by_state = rates.process, (rates.n_periods, rates.n_states)
        occupied = np.isin(np.arange(rates.n_states), rates.occupied)
        event, survival = process.event.reshape(by_state), process.survival.reshape(by_state)
        litter_function, self.mates = litter_functions(process.litters)
        self.steps = Steps(
            np.zeros(0, dtype=np.int64),
            *(occupied, event, survival, process.after_event),
            *(litter_function, process.moves, process.newborn),
        )
        self.daughters = process.daughters.reshape(by_state)
        self.youngest_mother = int(np.flatnonzero(process.event.any(axis=(0, 2)))[0]) + 1


class Observation:
    """The Focals of some slots, all seen at one time, for one count."""

    def __init__(
        self, question: Question, tables: _Tables, count: str, slots: Integers, types: Sequence[KinType]
    ) -> None:
        rates = self._rates = question.rates
        self.slots, self._count, self._tables = slots, count, tables
        ages = question.slot_ages[slots]
        end = int(question.slot_births[slots[0]] + ages[0]) if rates.is_changing else 0
        births = [int(birth) for birth in end - ages]
        origin = min(question.history_start(births, types, [count]), min(births) - 1)
        self._births, self._n_times = np.array(births) - origin, end - origin + 1
        self._point_bytes = 16 * self._n_times * rates.n_states
        limits.require_memory(4 * self._point_bytes, "The exact distribution", "Ask for closer kin.")
        self._steps = tables.steps._replace(period=rates.period_of(np.arange(origin, end + 1)))
        structure, growth = rates.genealogy.path(origin, max(births))
        self._ancestry = Ancestry(structure, growth, tables.daughters, tables.mates, rates.n_fertile_ages)
        distinct = births if rates.is_changing else [0]
        newborns = np.array([rates.genealogy.newborns(birth) for birth in distinct])
        self._shares = np.array([question.newborn_shares(birth) for birth in distinct])
        self._per_newborn = divide(growth[self._births, None], newborns)
        self._branches: dict[tuple[bytes, ...], Complexes] = {}

    def evaluate(self, weights: Weights, factors: Complexes) -> Complexes:
        """`[slot, point]`: E[product of (1 + weight * factor) over Focal's kin] - 1, for each factor."""
        at_once = max(1, int(_WORKING_BYTES / self._point_bytes))
        parts = [self._evaluate(weights, factors[i : i + at_once]) for i in range(0, len(factors), at_once)]
        return np.concatenate(parts).T

    def _evaluate(self, weights: Weights, factors: Complexes) -> Complexes:
        chance, after_event = self._chance_of_being_seen
        value = np.zeros((len(factors), *chance.shape), dtype=complex)
        daughters = self._branch(weights, 0, Side.LINE, factors)
        if FOCAL in weights or daughters.size:
            focal = self._generation(weights.get(FOCAL), self._births.min(), self._births.max())
            value = self._descend(focal, factors, daughters, seen=after_event)[0][:, self._births]
        if (inherited := self._inherited(weights, factors)).size:
            value += inherited[:, self._births] * self._per_newborn * (chance + value)
        seen = (self._shares * chance.real).sum(axis=1)
        return (self._shares * value).sum(axis=2) * divide(1.0, seen, otherwise=np.nan)

    @cached_property
    def _chance_of_being_seen(self) -> tuple[Complexes, Complexes]:
        """For a Focal at birth, `[slot, stage]`, and after an event, `[time, state]`."""
        ones = np.ones(self._rates.n_states, dtype=complex)
        first, last = int(self._births.min()), int(self._births.max())
        focal = Generation(first, last, self._rates.n_ages, ones, ones, self._n_times)
        at_birth, after_event = self._descend(focal, ones[:1], self._unmarked(1), after_events=True)
        return at_birth[0, self._births], after_event[0]

    def _unmarked(self, n_points: int) -> Complexes:
        return np.empty((n_points, 0, self._rates.n_stages), dtype=complex)

    def _generation(self, weights: np.ndarray | None, first_birth: int, last_birth: int) -> Generation:
        """Put the weights on the living or the dead, as the count has it."""
        rates, never = self._rates, self._n_times
        none = np.zeros(rates.n_states, dtype=complex)
        if weights is None:
            return Generation(int(first_birth), int(last_birth), rates.n_fertile_ages, none, none, never)
        own = weights.astype(complex)
        alive, dead_from = own, never
        if self._count == "deaths":
            alive = rates.step_matrices(int(self._steps.period[-1]) - 1).dying.T @ own
        elif self._count == "lost":
            alive, dead_from = none, int(self._births[0])
        elif self._count == "ever_born":
            dead_from = 0
        return Generation(int(first_birth), int(last_birth), rates.n_ages, alive, own, dead_from)

    def _descend(
        self,
        women: Generation,
        factors: Complexes,
        daughters: Complexes,
        *,
        seen: Complexes | None = None,
        until: int = 0,
        after_events: bool = False,
    ) -> tuple[Complexes, Complexes]:
        stop_if_abandoned()
        n_states = self._rates.n_states
        at_birth = np.zeros((len(factors), self._n_times, self._rates.n_stages), dtype=complex)
        after_event = np.zeros((len(factors), self._n_times * after_events, n_states), dtype=complex)
        seen = np.empty((0, n_states), dtype=complex) if seen is None else seen
        work = np.empty((2, n_states), dtype=complex)
        descend(self._steps, women, factors, daughters, seen, until, work, at_birth, after_event)
        return at_birth, after_event

    def _branch(self, weights: Weights, up: int, side: Side, factors: Complexes) -> Complexes:
        """The value of a newborn daughter of the ancestor `up` steps up. Kin types share like branches."""
        depth = max((kin.down for kin in weights if kin.up == up and kin.side == side), default=0)
        value, key = self._unmarked(len(factors)), (factors.tobytes(),)
        for down in range(depth, 0, -1):
            own = weights.get(KinType(up, down, side))
            key += (b"" if own is None else own.tobytes(),)  # type: ignore[assignment]
            if key not in self._branches:
                women = self._generation(own, 0, self._n_times)
                if down < depth:
                    self._branches[key] = self._descend(women, factors, value)[0]
                else:  # the last generation's value is linear in its mark
                    if (linear := key[1:]) not in self._branches:
                        self._branches[linear] = self._descend(women, np.ones(1, complex), self._unmarked(1))[0]
                    self._branches[key] = self._branches[linear] * factors[:, None, None]
            value = self._branches[key]
        return value

    def _inherited(self, weights: Weights, factors: Complexes) -> Complexes:
        """What the ancestors and their branches pass to a newborn Focal, `[point, time, stage]`."""
        rates, youngest = self._rates, self._tables.youngest_mother
        oldest = self._n_times + rates.n_ages if rates.is_fertile_for_ever else rates.n_fertile_ages
        passed = self._unmarked(len(factors))
        for up in range(max(kin.up for kin in weights), 0, -1):
            first = max(int(self._births.min()) - (up - 1) * oldest, 1)
            last = int(self._births.max()) - (up - 1) * youngest
            own = weights.get(KinType(up, 0))
            women = self._generation(own, first - oldest, last - youngest)
            branches = Branches(passed, *(self._branch(weights, up, side, factors) for side in BRANCHES))
            futures = np.empty((len(factors), 0, rates.n_states), dtype=complex)
            if own is not None or branches.younger.size:
                futures = self._descend(women, factors, branches.younger, until=first - 1, after_events=True)[1]
            passed = np.zeros((len(factors), self._n_times, rates.n_stages), dtype=complex)
            work = np.empty((2, rates.n_states), dtype=complex)
            ascend(self._steps, self._ancestry, women, branches, futures, first, last, work, passed)
        return passed


def observe(
    question: Question, count: str, types: Sequence[KinType], measure: Callable[[Observation], _Result]
) -> Iterator[tuple[Integers, _Result]]:
    """Apply a function to each group of slots that one pass serves, on all cores. Yields (slots, result).

    With constant rates Focals of all ages can be seen at one time. Kin `lost` depend on when each was born.
    """
    tables = _Tables(question.rates)
    ends = question.slot_births + question.slot_ages * question.rates.is_changing
    keys = np.stack([ends, question.slot_ages * (count == "lost")], axis=1)
    group_of = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    has_focal = np.isin(question.slot_births, [cohort.birth for cohort in question.by_cohort])
    groups = [np.flatnonzero(has_focal & (group_of == group)) for group in np.unique(group_of[has_focal])]
    results = in_threads(
        lambda slots: measure(Observation(question, tables, count, slots, types)), groups, available_cores()
    )
    return zip(groups, results, strict=True)
