"""Finding kin by following the links between parents and children."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.kin_table import OLDER, SAME_AGE, YOUNGER, KinTable
from kinsim.counting.networks import RELATION, KinNetworks
from kinsim.life_records import NOBODY, Lives
from kinsim.workspace import TOO_SHORT, Workspace

_RELATIONS_PER_FOCAL = 16  # a first guess
_FIRST_CHILD, _NEXT_SIBLING = range(2)


class _Listing(NamedTuple):
    """The relations found so far. The last record takes all that do not fit."""

    relations: np.ndarray
    next_in_line: Integers  # [relation]: for an ancestor, the child who leads to Focal
    last_listed: Integers  # [person]: the place of their latest relation, and any number if they have none


class LinkedLives:
    """Lives in which everyone's parent is either present or NOBODY."""

    def __init__(self, lives: Lives) -> None:
        self.lives = lives

    @cached_property
    def _links(self) -> Integers:
        """`[person, _FIRST_CHILD | _NEXT_SIBLING + the sex of the parent whom they share]`."""
        links = np.full((len(self.lives.people), 3), NOBODY, dtype=np.int32)
        _link_children(self.lives.people, links)
        return links

    def networks(self, focals: np.ndarray, kin: KinTable, workspace: Workspace) -> KinNetworks:
        """The relations of these Focals, Focal by Focal."""
        last_listed = workspace.array("last listed", np.int32, len(self.lives.people))

        def fill(relations: np.ndarray) -> int:
            listing = _Listing(relations, workspace.array("next in line", np.int32, len(relations)), last_listed)
            return _relate(self.lives.people, self._links, focals, kin, listing)

        relations = workspace.filled("relations", RELATION, _RELATIONS_PER_FOCAL * len(focals) + 1, fill)
        return KinNetworks(*self.lives, focals, relations, stage_lag=0, stages_per_cause=kin.stages_per_cause)


@kernel
def _link_children(people: np.ndarray, links: Integers) -> None:
    for child in range(len(people) - 1, -1, -1):
        for sex, parent in enumerate((people[child]["mother"], people[child]["father"])):
            if parent != NOBODY:
                links[child, _NEXT_SIBLING + sex] = links[parent, _FIRST_CHILD]
                links[parent, _FIRST_CHILD] = child


@kernel
def _relate(people: np.ndarray, links: Integers, focals: np.ndarray, kin: KinTable, listing: _Listing) -> int:
    """List each Focal, and then the parents and the children of everyone listed. Parents come first."""
    n_listed, room = 0, len(listing.relations)
    for focal in range(len(focals)):
        first = without_parents = without_children = n_listed  # the first whose parents, or children, are to come
        n_listed = _add_relation(listing, first, n_listed, focal, focals[focal]["life"], 0, NOBODY)
        while without_children < n_listed < room:
            if without_parents < n_listed:
                n_listed = _add_parents(people, kin, listing, first, without_parents, n_listed)
                without_parents += 1
            else:
                n_listed = _add_children(people, links, kin, listing, first, without_children, n_listed)
                without_children += 1
        if n_listed >= room:
            return TOO_SHORT
    return n_listed


@inlined
def _add_relation(
    listing: _Listing, first: int, n_listed: int, focal: int, life: int, kin_type: int, next_in_line: int
) -> int:
    """This Focal's relations start at `first`. Returns the new number of relations."""
    place, earlier = min(n_listed, len(listing.relations) - 1), listing.last_listed[life]
    is_repeat = first <= earlier < place and listing.relations[earlier]["life"] == life
    relation = listing.relations[place]
    relation["focal"], relation["life"], relation["kin_type"] = focal, life, kin_type
    relation["earlier"] = earlier if is_repeat else NOBODY
    listing.next_in_line[place], listing.last_listed[life] = next_in_line, place
    return n_listed + 1


@inlined
def _add_parents(people: np.ndarray, kin: KinTable, listing: _Listing, first: int, place: int, n_listed: int) -> int:
    relation = listing.relations[place]
    child = people[relation["life"]]
    parent_type = kin.parents[relation["kin_type"], kin.sex_of_stage[child["stage"]]]
    if parent_type == NOBODY:
        return n_listed
    for parent in (child["mother"], child["father"]):
        if parent != NOBODY:
            n_listed = _add_relation(listing, first, n_listed, relation["focal"], parent, parent_type, relation["life"])
    return n_listed


@inlined
def _add_children(
    people: np.ndarray, links: Integers, kin: KinTable, listing: _Listing, first: int, place: int, n_listed: int
) -> int:
    """All but the next in line. Where parents are related, a path can lead back to Focal, who is never added."""
    relation, next_in_line = listing.relations[place], listing.next_in_line[place]
    parent_type, sex = relation["kin_type"], kin.sex_of_stage[people[relation["life"]]["stage"]]
    if next_in_line == NOBODY and kin.children[parent_type, sex, YOUNGER] == NOBODY:
        return n_listed
    child, focals_life = links[relation["life"], _FIRST_CHILD], listing.relations[first]["life"]
    while child != NOBODY:
        child_type = kin.children[parent_type, sex, YOUNGER]
        if next_in_line != NOBODY:
            types = kin.full_siblings if _share_both_parents(people[child], people[next_in_line]) else kin.children
            child_type = types[parent_type, sex, _side_of(people[child], people[next_in_line])]
        if child_type != NOBODY and child != next_in_line and child != focals_life:
            n_listed = _add_relation(listing, first, n_listed, relation["focal"], child, child_type, NOBODY)
        child = links[child, _NEXT_SIBLING + sex]
    return n_listed


@inlined
def _share_both_parents(one: np.void, other: np.void) -> bool:
    """An unknown parent is not shared."""
    return NOBODY != one["father"] == other["father"] and NOBODY != one["mother"] == other["mother"]


@inlined
def _side_of(child: np.void, next_in_line: np.void) -> int:
    gap = child["birth"] - next_in_line["birth"]
    return OLDER if gap < 0 else SAME_AGE if gap == 0 else YOUNGER
