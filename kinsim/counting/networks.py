"""Focals with their relatives, which is what every engine hands over to be counted."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kinsim.arrays import Integers
from kinsim.lives.workspace import Workspace
from kinsim.questions import FocalCohort, Question

# A Focal is seen at `n_seen` times in a row, starting at `first_seen`. `life` is a place among the people.
FOCAL_RECORD = np.dtype([(name, np.int32) for name in ("life", "family", "birth", "first_seen", "n_seen")])
# Where two paths lead to one relative, `earlier` is the place of the relation before this one. Otherwise it is NOBODY.
RELATION = np.dtype([("focal", np.uint32), ("life", np.uint32), ("kin_type", np.uint32), ("earlier", np.int32)])


class KinNetworks(NamedTuple):
    """Some Focals, and who is what to each."""

    people: np.ndarray
    spells: np.ndarray
    focals: np.ndarray
    relations: np.ndarray
    # The dead keep the stage that they held this long before their death. It is 0, so that a birth in the last
    # step counts towards parity, except in Caswell's model, which has 1.
    stage_lag: int
    stages_per_cause: int  # see `States`


class FocalSource(Protocol):
    """Where Focals come from: simulated families, or a population."""

    question: Question
    is_clustered: bool  # whether Focals are related to each other
    n_populations: int | None  # if fathers tie the lineages together: the separate populations that stand in for them

    def batches(self) -> Sequence[int]:
        """Labels for the batches in which each cohort's Focals come. No lineage is in two."""

    def networks(self, cohort: FocalCohort, batch: int, workspace: Workspace) -> KinNetworks:
        """One batch. Its Focals are seen from the cohort's first age to its last."""


def focals_of(people: np.ndarray, chosen: Integers, first_seen: Integers | int, n_times: int) -> np.ndarray:
    """Focal records for some people, each seen for as many of `n_times` as they live."""
    focals = np.empty(len(chosen), dtype=FOCAL_RECORD)
    focals["life"], focals["first_seen"] = chosen, first_seen
    focals["family"], focals["birth"] = people["family"][chosen], people["birth"][chosen]
    focals["n_seen"] = np.minimum(np.maximum(people["death"][chosen] - first_seen, 0), n_times)
    return focals
