"""The network engine: an independent family for each Focal."""

from collections.abc import Sequence

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats
from kinsim.compiled import kernel
from kinsim.counting.records import NOBODY, RELATION, Kindred, Lives, Scratch, daughter_types, focals_of
from kinsim.counting.tallies import n_times
from kinsim.engines import streams
from kinsim.engines.ancestors import chain_of, draw_ancestors
from kinsim.engines.caswell import Mothers, draw_mothers, with_pasts
from kinsim.engines.family_size import rough_family_size
from kinsim.engines.laws import Cohorts, ages_to_table, cumulated, focal_process, law_of
from kinsim.engines.lives import EVERYONE, SPELLS, WOMEN, Nursery, enter, live
from kinsim.rates.caswell import premises
from kinsim.vocabulary.kin import births_back
from kinsim.vocabulary.question import Cohort, Question

_LIVES_PER_BATCH = 16_000  # so that a batch stays in a core's cache
_LARGEST_BATCH = 1024


class Families:
    """The families numbered `first` up to `last` of one seed, drawn on demand a batch at a time."""

    is_clustered = False

    def __init__(self, question: Question, seed: int, last: int, first: int = 0, batch_size: int = 0) -> None:
        self.question, self.seed, self.first, self.last = question, seed, first, last
        rates, types = question.rates, question.types
        self._root, self._depth = streams.root_key(seed), max(kin.up for kin in types)
        self.lives_per_family = rough_family_size(question)
        limits.require_at_most(self.lives_per_family, limits.FAMILY_SIZE, "Women in one family", "Ask for closer kin.")
        fitting = 2 ** round(np.log2(max(_LIVES_PER_BATCH / self.lives_per_family, 1)))
        self.batch_size = batch_size or min(fitting, _LARGEST_BATCH)
        births = [cohort.birth for cohort in question.by_cohort]
        self._end = int((question.slot_births + question.slot_ages).max()) + 1

        n_mother_ages = rates.genealogy.n_mother_ages(births[-1]) if self._depth else 1
        longest = self._end - births[0] + (births_back(types) + 1) * max(n_mother_ages, rates.n_ages)
        n_ages = max(ages_to_table(rates, longest, question.ages[-1]), n_mother_ages + 1)
        cohorts = Cohorts.of(rates, n_ages, births[-1])
        process = rates.process if any(kin.down for kin in types) else rates.process.with_single_births()
        self._law, self._types = law_of(process, cohorts), daughter_types(types)
        self._stages = {birth: cumulated(question.newborn_shares(birth)) for birth in births}
        if question.model == "caswell":
            given = premises(rates)
            self._focal_law = law_of(given.focal._replace(litters=process.litters), cohorts)
            self._mothers, self._types = Mothers.of(given), with_pasts(self._types, self._depth)
        else:
            self._focal_law = law_of(focal_process(process), cohorts)
            self._chain = chain_of(rates, process, cohorts, n_mother_ages)

    def asking(self, question: Question) -> "Families":
        """The same families, for other kin or ages."""
        return Families(question, self.seed, self.last, self.first)

    def batches(self) -> Sequence[int]:
        return range(self.first, self.last, self.batch_size)

    def kindred(self, cohort: Cohort, batch: int, scratch: Scratch) -> Kindred:
        n = min(self.batch_size, self.last - batch)
        lives = self._draw(cohort.birth, batch, n, cohort.birth + int(cohort.ages[-1]) + 1, scratch)
        focals = focals_of(lives.women, np.arange(n), cohort.birth + int(cohort.ages[0]), n_times(cohort))
        relations = scratch.array("relations", RELATION, len(lives.women))
        relations = relations[: _list_relations(lives.women, len(self.question.types), relations)]
        return Kindred(*lives, focals, relations, int(self.question.model == "caswell"))

    def require_room_for_pedigree(self) -> None:
        size = 200 * self.lives_per_family * (self.last - self.first) * len(self._stages)
        limits.require_memory(size, "The pedigree", "Lower -n, or ask for fewer kin.")

    def pieces(self) -> list[tuple[Lives, np.ndarray]]:
        """All the lives, followed to one common end, each piece with the places of its Focals."""
        self.require_room_for_pedigree()
        pieces, scratch = [], Scratch()
        for place, birth in enumerate(self._stages):
            for batch in self.batches():
                n = min(self.batch_size, self.last - batch)
                lives = Lives(*map(np.copy, self._draw(birth, batch, n, self._end, scratch, whole=True)))
                lives.women["family"] += batch + place * self.last
                pieces.append((lives, np.arange(n)))
        return pieces

    @property
    def end(self) -> int:
        """The time up to which `pieces` follows everyone."""
        return self._end

    def _draw(self, birth: int, first: int, n: int, until: int, scratch: Scratch, whole: bool = False) -> Lives:
        caswell = self.question.model == "caswell"
        n_focal_lives = n * (1 + self._depth * caswell)
        n_women = n_spells = n_focal_lives + n * self._depth
        while True:
            nursery = Nursery.of(scratch, n_women, n_spells, n_focal_lives + n * self._depth)
            _enter_focals(nursery, self._root, first, n, birth, self._stages[birth], until)
            if caswell:
                draw_mothers(self._mothers, nursery, self._types, n, until)
            else:
                draw_ancestors(self._law, self._chain, nursery, self._types, n, until, whole)
            live(self._focal_law, nursery, self._types, 0, n_focal_lives, until)
            live(self._law, nursery, self._types, n_focal_lives, EVERYONE, until)
            if not nursery.overflowed:
                return nursery.drawn()
            n_women, n_spells = (2 * int(nursery.used[what]) for what in (WOMEN, SPELLS))
            limits.require_memory(100 * (n_women + n_spells), "One batch of families", "Ask for closer kin.")


@kernel
def _enter_focals(
    nursery: Nursery, root: np.uint64, first: int, n: int, birth: int, stages: Floats, until: int
) -> None:
    for family in range(n):
        key = streams.derive(root, streams.FAMILY, first + family)
        stage = streams.search(stages, 0, len(stages), streams.uniform(key, streams.BIRTH_STAGE, 0))
        enter(nursery.women[family], key, NOBODY, family, birth, stage, 0)
        resume = nursery.resume[family]
        resume["age"], resume["event_age"], resume["until"] = 0, 0, until


@kernel
def _list_relations(women: np.ndarray, n_types: int, relations: np.ndarray) -> int:
    """Each woman was drawn as a known relative of one Focal. Types beyond `n_types` are not kin."""
    n_listed = 0
    for index, woman in enumerate(women):
        relation = relations[n_listed]
        relation["focal"], relation["life"], relation["kin"] = woman["family"], index, woman["kin"]
        n_listed += woman["kin"] < n_types
    return n_listed
