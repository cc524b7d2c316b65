"""A whole population as a source of Focals: how large it must be, and who in it is counted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers, divide
from kinsim.counting.records import NOBODY, Kindred, Lives, Scratch, focals_of
from kinsim.counting.relations import Tree
from kinsim.counting.tallies import n_times
from kinsim.errors import InputError
from kinsim.vocabulary.kin import births_back
from kinsim.vocabulary.question import Cohort, Question

FEWEST_FOUNDERS = 50


class Plan(NamedTuple):
    """Founders are alive at time `start`, and everyone is followed until time `end`."""

    n_founders: int
    start: int
    end: int
    n_cohorts: int  # with constant rates, the Focals are all who are born in this many steps from time 0
    lives_per_founder: float
    structure: Floats  # of the founders, by state


def births_simulated(question: Question) -> int:
    """The births along Focal's line that a population holds: those that her kin need, and at least her own."""
    return max(births_back(question.types), 1)


def plan(question: Question, n: int, bytes_per_life: float, memory_gb: float) -> Plan:
    """Size a population so that about n Focals are counted, each with all the ancestry that her kin need."""
    rates, genealogy = question.rates, question.rates.genealogy
    births, ends = question.slot_births, question.slot_births + question.slot_ages
    start = genealogy.earliest(births.tolist(), births_simulated(question), tolerance=0.01 / n)
    n_cohorts = 1 if rates.is_changing else max(genealogy.lookback(0, 2, tolerance=0.5) // 2, 1)
    end = int(ends.max()) + n_cohorts
    structures, growth = genealogy.path(start, end)
    log_size = np.append(0, np.log(growth[1:]).cumsum()).clip(-600, 600)
    newborns = np.array([genealogy.newborns(time) for time in range(start + 1, end + 1)])
    newborns = np.concatenate([0 * newborns[:1], newborns * np.exp(log_size[:-1, None])])
    eligible = newborns.sum(axis=1) if question.birth_stage is None else newborns[:, question.birth_stage]
    if not rates.is_changing:
        focals = eligible[-start : n_cohorts - start].sum()
    elif question.cohorts:
        focals = eligible[births - start].mean()
    else:
        classes = structures.reshape(len(structures), rates.n_ages, -1).sum(axis=2)
        alive = classes[ends - start, question.slot_ages.clip(max=rates.n_ages - 1)] * np.exp(log_size[ends - start])
        counted = np.minimum(alive, newborns[births - start].sum(axis=1))
        focals = divide(counted * eligible[births - start], newborns[births - start].sum(axis=1)).sum()
        focals /= len(question.periods)
    # Women past the fertile ages would be nobody's kin, so they are not drawn.
    founders = structures[0] * (np.arange(rates.n_states) < rates.n_fertile_ages * rates.n_stages)
    share = founders.sum()
    n_founders, lives_per_founder = max(n / focals * share, FEWEST_FOUNDERS), 1 + newborns.sum() / share
    what = f"A population of {n_founders * lives_per_founder:.3g} women"
    if n_founders > 1000 * n and log_size[-1] < 0:
        what = f"These rates let a population all but die out. To leave {n:,} Focals, its {n_founders:.3g} founders"
    remedy = "Lower -n or --max-age, ask for closer kin, raise --max-memory, or use --engine network."
    limits.require_memory(n_founders * lives_per_founder * bytes_per_life, what, remedy, memory_gb)
    return Plan(int(np.ceil(n_founders)), start, end, n_cohorts, float(lives_per_founder), founders / share)


class Census:
    """A simulated population, in pieces that each hold whole lineages."""

    is_clustered = True

    def __init__(self, question: Question, layout: Plan, trees: Sequence[Tree]) -> None:
        self.question, self._plan, self._trees = question, layout, trees
        self.end = layout.end

    def asking(self, question: Question) -> "Census":
        """The same population, for other kin or ages."""
        own = self.question
        if (
            births_back(question.types) > births_simulated(own)
            or question.slot_births.min() < own.slot_births.min()
            or (question.slot_births + question.slot_ages).max() > (own.slot_births + own.slot_ages).max()
        ):
            raise InputError("The population was not run long enough for these kin and ages. Give them to simulate.")
        return Census(question, self._plan, self._trees)

    def batches(self) -> Sequence[int]:
        return range(len(self._trees))

    def _chosen(self, lives: Lives, birth: int) -> Integers:
        """The Focals of a cohort, lineage by lineage."""
        births = lives.women["birth"]
        chosen = np.flatnonzero((births >= birth) & (births < birth + self._plan.n_cohorts))
        if self.question.birth_stage is not None:
            stage, earlier = lives.women["stage"][chosen], lives.women["earlier"][chosen]
            while (changed := earlier != NOBODY).any():
                spells = lives.spells[earlier[changed]]
                stage[changed], earlier[changed] = spells["stage"], spells["earlier"]
            chosen = chosen[stage == self.question.birth_stage]
        return chosen[np.argsort(lives.women["family"][chosen], kind="stable")]

    def kindred(self, cohort: Cohort, batch: int, scratch: Scratch) -> Kindred:
        tree = self._trees[batch]
        women, chosen = tree.lives.women, self._chosen(tree.lives, cohort.birth)
        focals = focals_of(women, chosen, women["birth"][chosen] + int(cohort.ages[0]), n_times(cohort))
        return tree.kindred(focals, self.question.types, scratch)

    def pieces(self) -> list[tuple[Lives, Integers]]:
        """All the lives, each piece with the places of its Focals."""
        births = [cohort.birth for cohort in self.question.by_cohort]
        return [(tree.lives, np.concatenate([self._chosen(tree.lives, b) for b in births])) for tree in self._trees]
