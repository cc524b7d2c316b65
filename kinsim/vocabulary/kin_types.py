"""Kin types as data, and the graph in which each type leads to those of its parents and children.

A relative is reached from Focal by steps up, to a parent, and then steps down, to a child. The people in between are
the *links*. The turn from up to down is at a woman, so siblings are the mother's other children, and so are the
parents' siblings. Only `paternal_half_siblings` turn at a man.

A type says nothing of the relative's own sex, which is part of their state. It tells lines or kinds of sibling apart
only if a question does, because every further type costs time.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cache
from itertools import product
from typing import NamedTuple

from kinsim.sexes import FEMALE, MALE


class Side(IntEnum):
    """When a branch was born, relative to Focal's own line."""

    LINE = 0  # no branch: Focal, and Focal's ancestors and descendants
    OLDER = 1
    SAME_AGE = 2
    YOUNGER = 3


BRANCHES = (Side.OLDER, Side.SAME_AGE, Side.YOUNGER)


class Line(IntEnum):
    """The sexes of the links."""

    ANY = 0
    FEMALE = 1  # all are women, or there are none
    MIXED = 2  # some are men, but Focal's father is not one of them
    PATERNAL = 3  # the first is Focal's father


class Sibling(IntEnum):
    """Which parents one of Focal's own siblings shares."""

    ANY = 0  # the mother, and perhaps the father
    FULL = 1
    MATERNAL_HALF = 2
    PATERNAL_HALF = 3


class KinType(NamedTuple):
    """Steps up from Focal to the common ancestor, and steps down from there."""

    up: int
    down: int
    side: Side = Side.LINE
    line: Line = Line.ANY
    sibling: Sibling = Sibling.ANY

    @property
    def is_ancestor(self) -> bool:
        return self.up > 0 and self.down == 0

    @property
    def is_mothers_child(self) -> bool:
        return self[:2] == (1, 1) and self.sibling != Sibling.PATERNAL_HALF

    def by_line(self) -> list["KinType"]:
        """This type, split by line."""
        if self.line != Line.ANY or self == FOCAL or self.sibling == Sibling.PATERNAL_HALF:
            return [self]
        lines = [Line.FEMALE]
        if self.down > 1 or self.up > 2:  # otherwise the only link that can be a man is Focal's father
            lines.append(Line.MIXED)
        if self.up > 1:
            lines.append(Line.PATERNAL)
        return [self._replace(line=line) for line in lines]

    def by_sibling(self) -> list["KinType"]:
        """This type, split into full and half-siblings if it is of the mother's children."""
        if not self.is_mothers_child or self.sibling != Sibling.ANY:
            return [self]
        return [self._replace(sibling=sibling) for sibling in (Sibling.FULL, Sibling.MATERNAL_HALF)]


FOCAL = KinType(0, 0)


def births_back(types: Sequence[KinType]) -> int:
    """How many births along Focal's line, Focal's own first, must be known to find these kin."""
    return max(kin.up + (kin.up > 0 and kin.down > 0) for kin in types)


class KinGraph:
    """Some `types`, with all those that link them to Focal. Focal comes first, then ancestors, then children."""

    def __init__(self, wanted: frozenset[KinType]) -> None:
        self._tells_lines_apart = any(kin.line != Line.ANY for kin in wanted)
        self._tells_siblings_apart = any(kin.sibling in (Sibling.FULL, Sibling.MATERNAL_HALF) for kin in wanted)
        depth = KinType(max(kin.up for kin in wanted), max(kin.down for kin in wanted))

        @cache
        def is_needed(kin: KinType) -> bool:
            is_near_enough = kin.up <= depth.up and kin.down <= depth.down
            return is_near_enough and (kin in wanted or any(map(is_needed, self._next_to(kin))))

        found, waiting = {FOCAL}, [FOCAL]
        while waiting:
            new = set(filter(is_needed, self._next_to(waiting.pop()))) - found
            found |= new
            waiting += new
        self.types = tuple(sorted(found, key=lambda kin: (kin.down, kin.up, *kin[2:])))

    def parent_type(self, kin: KinType, sex: int) -> KinType | None:
        """That of both parents of Focal, or of an ancestor of this sex. None if they are not needed."""
        parent = self._parent_type(kin, sex)
        return parent if parent in self.types else None

    def child_type(self, kin: KinType, sex: int, side: Side = Side.YOUNGER) -> KinType | None:
        """That of a child of a relative of this sex. None if it is not needed.

        The side matters only for an ancestor, whose children in the ordinary course of life are the younger ones.
        Where fathers are drawn at random, no two children share one, so the mother's are all half-siblings.
        """
        child = self._child_type(kin, sex, side)
        return child if child in self.types else None

    def full_sibling_type(self, kin: KinType, sex: int, side: Side) -> KinType | None:
        """That of an ancestor's child who shares both parents with the next in line. It is found through the mother."""
        child = self._child_type(kin, sex, side) if sex == FEMALE else None
        if child is not None and child.sibling == Sibling.MATERNAL_HALF:
            child = child._replace(sibling=Sibling.FULL)
        return child if child in self.types else None

    def _line_through(self, link: KinType, sex: int) -> Line:
        if not self._tells_lines_apart:
            return Line.ANY
        if link == FOCAL:
            return Line.FEMALE
        if sex == FEMALE or link.line != Line.FEMALE:
            return link.line
        return Line.PATERNAL if link[:2] == (1, 0) else Line.MIXED

    def _parent_type(self, kin: KinType, sex: int) -> KinType | None:
        return None if kin.down else KinType(kin.up + 1, 0, line=self._line_through(kin, sex))

    def _child_type(self, kin: KinType, sex: int, side: Side) -> KinType | None:
        if kin.sibling == Sibling.PATERNAL_HALF:
            return None
        if not kin.is_ancestor:
            return KinType(kin.up, kin.down + 1, kin.side, self._line_through(kin, sex))
        if sex == MALE:
            return KinType(1, 1, side, sibling=Sibling.PATERNAL_HALF) if kin.up == 1 else None
        sibling = Sibling.MATERNAL_HALF if kin.up == 1 and self._tells_siblings_apart else Sibling.ANY
        return KinType(kin.up, 1, side, kin.line, sibling)

    def _next_to(self, kin: KinType) -> Iterator[KinType]:
        for sex, side in product((FEMALE, MALE), BRANCHES):
            for other in filter(None, (self._parent_type(kin, sex), self._child_type(kin, sex, side))):
                yield other
                if other.sibling == Sibling.MATERNAL_HALF:
                    yield other._replace(sibling=Sibling.FULL)


@cache
def _graph(wanted: frozenset[KinType]) -> KinGraph:
    return KinGraph(wanted)


def graph_of(types: Iterable[KinType]) -> KinGraph:
    return _graph(frozenset(types))
