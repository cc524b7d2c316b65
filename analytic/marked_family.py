"""The marked part of Focal's family, as a tree of kin types that compares equal wherever the marks are alike.

The generating function is computed once for each distinct part of it. Weights are held as bytes, so that parts can be
keys. None stands for a part in which nobody is marked.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from kinsim.questions import Marks
from kinsim.rates import Rates
from kinsim.sexes import FEMALE
from kinsim.vocabulary.kin_types import KinType, graph_of
from kinsim.vocabulary.paths import Side

Marking = Callable[[np.ndarray], np.ndarray]  # from a relative's weights in a count to those in their mark
Branches = tuple["Branch | None", ...]  # by the sex of the relative from whom they are reached


class Branch(NamedTuple):
    """A relative, and their descendants. A partner's children are those from before the union."""

    weights: bytes | None
    children: Branches
    partners: Branches = ()
    parents: tuple["Ancestor | None", ...] = ()  # of a partner, by that partner's sex

    @property
    def has_marked_past(self) -> bool:
        """Whether a partner brings marked parents or children to a union."""
        return any(self.children) or any(self.parents)


class Ancestor(NamedTuple):
    """Both parents of the next in line, with their other children and their own ancestors."""

    weights: bytes | None
    older: Branches
    same_age: Branches
    younger: Branches
    parents: tuple["Ancestor | None", ...]  # by the sex of this ancestor
    # With couples, the sides above are the half-siblings.
    older_full: Branch | None
    younger_full: Branch | None
    partners: Branches  # other than each other

    @property
    def children(self) -> Branches:
        """Those on every side of the next in line."""
        return (*self.older, *self.same_age, *self.younger, self.older_full, self.younger_full)


class MarkedFamily(NamedTuple):
    focal: Branch | None
    parents: Ancestor | None


def marked_family(marks: Marks, marking: Marking, rates: Rates) -> MarkedFamily:
    graph, sexes = graph_of(marks.weights), range(rates.n_sexes)
    weights = {graph.types[place]: marking(by_state) for place, by_state in marks.by_type(graph).items()}

    def weights_of(kin: KinType) -> bytes | None:
        return weights[kin].astype(complex).tobytes() if kin in weights else None

    def children_of(kin: KinType, side: Side) -> Branches:
        return tuple(branch(graph.child_type(kin, sex, side)) for sex in sexes)

    def partners_of(kin: KinType) -> Branches:
        return tuple(branch(graph.partner_type(kin, sex)) for sex in sexes)

    def parents_of(kin: KinType) -> tuple[Ancestor | None, ...]:
        return tuple(ancestor(graph.parent_type(kin, sex)) for sex in sexes)

    @cache
    def branch(kin: KinType | None) -> Branch | None:
        if kin is None:
            return None
        neighbours = children_of(kin, Side.YOUNGER), partners_of(kin), () if kin == graph.focal else parents_of(kin)
        return Branch(weights_of(kin), *neighbours) if kin in weights or any(map(any, neighbours)) else None

    @cache
    def ancestor(kin: KinType | None) -> Ancestor | None:
        if kin is None:
            return None
        older, same_age, younger = (children_of(kin, side) for side in Side)
        older_full, younger_full = (
            branch(graph.child_type(kin, FEMALE, side, is_full=True)) if rates.has_couples else None
            for side in (Side.OLDER, Side.YOUNGER)
        )
        return Ancestor(
            weights_of(kin), older, same_age, younger, parents_of(kin), older_full, younger_full, partners_of(kin)
        )

    return MarkedFamily(branch(graph.focal), ancestor(graph.parent_type(graph.focal, FEMALE)))
