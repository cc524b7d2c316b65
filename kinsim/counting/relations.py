"""Finding kin by following the links between parents and children."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kinsim.arrays import Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.networks import LINE, OLDER, RELATION, SAME_AGE, YOUNGER, KinNetworks, child_types
from kinsim.lives.records import NOBODY, Lives
from kinsim.lives.workspace import TOO_SHORT, Workspace
from kinsim.vocabulary.kin import KinType

_RELATIONS_PER_FOCAL = 16  # a first guess
_FIRST_CHILD, _NEXT_SIBLING = range(2)


class LinkedLives:
    """Lives in which everyone's parent is either present or NOBODY."""

    def __init__(self, lives: Lives) -> None:
        self.lives = lives

    @cached_property
    def _links(self) -> Integers:
        """`[person, _FIRST_CHILD | _NEXT_SIBLING]`."""
        links = np.full((len(self.lives.people), 2), NOBODY, dtype=np.int32)
        _link_children(self.lives.people, links)
        return links

    def networks(self, focals: np.ndarray, types: Sequence[KinType], workspace: Workspace) -> KinNetworks:
        """The relations of these Focals, Focal by Focal. `types` must come from `with_links`."""
        types_of_children, depth = child_types(types), max(kin.up for kin in types)

        def fill(relations: np.ndarray) -> int:
            return _relate(self.lives.people, self._links, focals, types_of_children, depth, relations)

        relations = workspace.filled("relations", RELATION, _RELATIONS_PER_FOCAL * len(focals) + 1, fill)
        return KinNetworks(*self.lives, focals, relations, stage_lag=0)


@kernel
def _link_children(people: np.ndarray, links: Integers) -> None:
    for child in range(len(people) - 1, -1, -1):
        mother = people[child]["mother"]
        if mother != NOBODY:
            links[child, _NEXT_SIBLING] = links[mother, _FIRST_CHILD]
            links[mother, _FIRST_CHILD] = child


@inlined
def _add_relation(relations: np.ndarray, n_relations: int, focal: int, life: int, kin_type: int) -> int:
    """Returns the new number of relations. The last record takes all that do not fit."""
    relation = relations[min(n_relations, len(relations) - 1)]
    relation["focal"], relation["life"], relation["kin_type"] = focal, life, kin_type
    return n_relations + 1


@inlined
def _side_of(child: np.void, next_in_line: np.void) -> int:
    gap = child["birth"] - next_in_line["birth"]
    return OLDER if gap < 0 else SAME_AGE if gap == 0 else YOUNGER


@kernel
def _relate(
    people: np.ndarray, links: Integers, focals: np.ndarray, child_types: Integers, depth: int, relations: np.ndarray
) -> int:
    """List each Focal's line, and then the children of everyone listed. The ancestor u steps up has type u."""
    n_relations = 0
    for focal in range(len(focals)):
        place, ancestor, up = n_relations, focals[focal]["life"], 0
        while up <= depth and ancestor != NOBODY:
            n_relations = _add_relation(relations, n_relations, focal, ancestor, up)
            ancestor, up = people[ancestor]["mother"], up + 1
        while place < n_relations:
            if n_relations >= len(relations):
                return TOO_SHORT
            parent, parent_type = relations[place]["life"], relations[place]["kin_type"]
            next_in_line = relations[place - 1]["life"] if 0 < parent_type <= depth else NOBODY
            has_wanted_children = next_in_line != NOBODY or child_types[parent_type, LINE] != NOBODY
            child = links[parent, _FIRST_CHILD] if has_wanted_children else NOBODY
            while child != NOBODY:
                side = LINE if next_in_line == NOBODY else _side_of(people[child], people[next_in_line])
                if child != next_in_line and child_types[parent_type, side] != NOBODY:
                    n_relations = _add_relation(relations, n_relations, focal, child, child_types[parent_type, side])
                child = links[child, _NEXT_SIBLING]
            place += 1
    return n_relations
