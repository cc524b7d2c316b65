"""Finding kin by following mother links."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kinsim.arrays import Integers
from kinsim.compiled import kernel
from kinsim.counting.records import (
    LINE,
    NOBODY,
    OLDER,
    RELATION,
    SAME_AGE,
    YOUNGER,
    Kindred,
    Lives,
    Scratch,
    daughter_types,
)
from kinsim.vocabulary.kin import KinType

_RELATIONS_PER_FOCAL = 16  # a first guess


class Tree:
    """Lives in which every woman's mother is either present or NOBODY."""

    def __init__(self, lives: Lives) -> None:
        self.lives = lives

    @cached_property
    def _links(self) -> Integers:
        links = np.full((len(self.lives.women), 2), NOBODY, dtype=np.int32)
        _link_daughters(self.lives.women, links)
        return links

    def kindred(self, focals: np.ndarray, types: Sequence[KinType], scratch: Scratch) -> Kindred:
        """The relations of these Focals, Focal by Focal. `types` must come from `with_links`."""
        table, depth = daughter_types(types), max(kin.up for kin in types)
        relations = scratch.filled(
            "relations",
            RELATION,
            _RELATIONS_PER_FOCAL * len(focals),
            lambda found: _relate(self.lives.women, self._links, focals, table, depth, found),
        )
        return Kindred(*self.lives, focals, relations, 0)


_FIRST_DAUGHTER, _NEXT_SISTER = 0, 1


@kernel
def _link_daughters(women: np.ndarray, links: Integers) -> None:
    for index in range(len(women) - 1, -1, -1):
        mother = women[index]["mother"]
        if mother != NOBODY:
            links[index, _NEXT_SISTER] = links[mother, _FIRST_DAUGHTER]
            links[mother, _FIRST_DAUGHTER] = index


@kernel
def _relate(
    women: np.ndarray, links: Integers, focals: np.ndarray, table: Integers, depth: int, found: np.ndarray
) -> int:
    """List each Focal's line, then the daughters of everyone listed. The ancestor u steps up has type u."""
    n_found = 0
    for focal in range(len(focals)):
        first, life = n_found, focals[focal]["life"]
        for up in range(depth + 1):
            if life == NOBODY:
                break
            if n_found == len(found):
                return -1
            found[n_found]["focal"], found[n_found]["life"], found[n_found]["kin"] = focal, life, up
            n_found, life = n_found + 1, women[life]["mother"]
        place = first
        while place < n_found:
            kin, daughter = found[place]["kin"], links[found[place]["life"], _FIRST_DAUGHTER]
            in_line = found[place - 1]["life"] if 0 < kin <= depth else NOBODY
            place += 1
            if in_line == NOBODY and table[kin, LINE] == NOBODY:
                continue
            while daughter != NOBODY:
                side = LINE
                if in_line != NOBODY:
                    gap = women[daughter]["birth"] - women[in_line]["birth"]
                    side = OLDER if gap < 0 else SAME_AGE if gap == 0 else YOUNGER
                if n_found == len(found):
                    return -1
                if daughter != in_line and table[kin, side] != NOBODY:
                    found[n_found]["focal"], found[n_found]["life"] = focal, daughter
                    found[n_found]["kin"] = table[kin, side]
                    n_found += 1
                daughter = links[daughter, _NEXT_SISTER]
    return n_found
