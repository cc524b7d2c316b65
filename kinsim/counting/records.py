"""The records in which compiled code holds lives and their relations.

Times are in steps. A woman is of age 0 at her `birth`, and `death` is the first time at which she is not alive.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Integers
from kinsim.compiled import inlined
from kinsim.vocabulary.kin import KinType, Side

NOBODY = -1
NEVER = 2**30
LINE, OLDER, SAME_AGE, YOUNGER = (int(side) for side in Side)

LIFE = np.dtype(
    [
        ("key", np.uint64),  # of her random streams
        ("mother", np.int32),
        ("family", np.int32),  # her Focal's family, or her founder's lineage
        ("birth", np.int32),
        ("death", np.int32),
        ("stage", np.uint32),  # her last stage...
        ("since", np.int32),  # ...the time from which she held it...
        ("earlier", np.int32),  # ...and the spell before that
        ("kin", np.uint32),  # her type, as an index
    ]
)
SPELL = np.dtype([("stage", np.uint32), ("since", np.int32), ("earlier", np.int32)])
# A Focal is seen at `n_seen` times in a row, starting at `origin`.
FOCAL = np.dtype([(name, np.int32) for name in ("life", "family", "birth", "origin", "n_seen")])
RELATION = np.dtype([(name, np.uint32) for name in ("focal", "life", "kin")])


class Lives(NamedTuple):
    """Women, and the stages that they held before their last."""

    women: np.ndarray
    spells: np.ndarray


class Kindred(NamedTuple):
    """Some Focals, and who is what to each."""

    women: np.ndarray
    spells: np.ndarray
    focals: np.ndarray
    relations: np.ndarray
    # The dead keep the stage that they held this long before their death. It is 0, so that a birth in the last
    # step counts towards parity, except in Caswell's model, which has 1.
    lag: int


class Scratch:
    """Arrays that one thread uses again and again, so that nothing is allocated for each batch."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def array(self, name: str, dtype: np.dtype | type, size: int) -> np.ndarray:
        """An array of at least this size. It holds whatever was last put in it."""
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = np.empty(size + size // 4, dtype=dtype)
        return self._arrays[name]

    def filled(self, name: str, dtype: np.dtype, size: int, fill: Callable[[np.ndarray], int]) -> np.ndarray:
        """The part of an array that `fill` uses. It returns that length, or -1 to get a longer array."""
        while (used := fill(array := self.array(name, dtype, size))) < 0:
            size = 2 * len(array) + 16
        return array[:used]


def daughter_types(types: Sequence[KinType]) -> Integers:
    """`[type, side]`: the type of a woman's daughter, or NOBODY if she is not wanted.

    The side matters only for ancestors. The LINE column is for daughters born in the ordinary course of a life,
    who for an ancestor are the younger ones.
    """
    table = np.full((len(types), len(Side)), NOBODY, dtype=np.int32)
    for index, kin in enumerate(types):
        if kin.down:
            sides = [kin.side] if kin.down == 1 and kin.up else list(Side)
            table[types.index(kin.mother), sides] = index
    table[:, LINE] = table[:, YOUNGER]
    return table


def focals_of(women: np.ndarray, chosen: Integers, origin: Integers | int, n_times: int) -> np.ndarray:
    """Focal records for some women, each seen for as many of `n_times` from her origin as she lives."""
    focals = np.empty(len(chosen), dtype=FOCAL)
    focals["life"], focals["origin"] = chosen, origin
    focals["family"], focals["birth"] = women["family"][chosen], women["birth"][chosen]
    focals["n_seen"] = np.minimum(np.maximum(women["death"][chosen] - origin, 0), n_times)
    return focals


@inlined
def stage_at(woman: np.void, spells: np.ndarray, time: int) -> int:
    stage, since, earlier = woman["stage"], woman["since"], woman["earlier"]
    while since > time and earlier != NOBODY:
        stage, since, earlier = spells[earlier]["stage"], spells[earlier]["since"], spells[earlier]["earlier"]
    return stage
