"""Focals with their relatives, which is what every engine hands over to be counted."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kinsim.arrays import Integers
from kinsim.lives.records import NOBODY
from kinsim.lives.workspace import Workspace
from kinsim.questions import FocalCohort, Question
from kinsim.vocabulary.kin import KinType, Side

LINE, OLDER, SAME_AGE, YOUNGER = (int(side) for side in Side)

# A Focal is seen at `n_seen` times in a row, starting at `first_seen`. `life` is a place among the people.
FOCAL_RECORD = np.dtype([(name, np.int32) for name in ("life", "family", "birth", "first_seen", "n_seen")])
RELATION = np.dtype([(name, np.uint32) for name in ("focal", "life", "kin_type")])


class KinNetworks(NamedTuple):
    """Some Focals, and who is what to each."""

    people: np.ndarray
    spells: np.ndarray
    focals: np.ndarray
    relations: np.ndarray
    # The dead keep the stage that they held this long before their death. It is 0, so that a birth in the last
    # step counts towards parity, except in Caswell's model, which has 1.
    stage_lag: int


class FocalSource(Protocol):
    """Where Focals come from: simulated families, or a population."""

    question: Question
    is_clustered: bool  # whether Focals are related to each other

    def batches(self) -> Sequence[int]:
        """Labels for the batches in which each cohort's Focals come. No lineage is in two."""

    def networks(self, cohort: FocalCohort, batch: int, workspace: Workspace) -> KinNetworks:
        """One batch. Its Focals are seen from the cohort's first age to its last."""


def child_types(types: Sequence[KinType]) -> Integers:
    """`[type, side]`: the type of a relative's child, or NOBODY if no such child is wanted.

    The side matters only for ancestors. The LINE column is for children born in the ordinary course of a life, who
    for an ancestor are the younger ones.
    """
    table = np.full((len(types), len(Side)), NOBODY, dtype=np.int32)
    for index, kin in enumerate(types):
        if kin.down:
            sides = [kin.side] if kin.down == 1 and kin.up else list(Side)
            table[types.index(kin.parent), sides] = index
    table[:, LINE] = table[:, YOUNGER]
    return table


def focals_of(people: np.ndarray, chosen: Integers, first_seen: Integers | int, n_times: int) -> np.ndarray:
    """Focal records for some people, each seen for as many of `n_times` as they live."""
    focals = np.empty(len(chosen), dtype=FOCAL_RECORD)
    focals["life"], focals["first_seen"] = chosen, first_seen
    focals["family"], focals["birth"] = people["family"][chosen], people["birth"][chosen]
    focals["n_seen"] = np.minimum(np.maximum(people["death"][chosen] - first_seen, 0), n_times)
    return focals
