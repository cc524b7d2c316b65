"""Arrays by cell and slot as tidy frames, whole or in parts."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from kinsim.arrays import Flags, Floats, widened
from kinsim.questions import Question

_NUMBERS_IN_A_PART = 500_000

Part = tuple[slice, slice]  # some cells and some slots of an answer
WHOLE: Part = (slice(0, None), slice(0, None))


def parts_of(question: Question, width: int) -> Iterator[Part]:
    """An array `[cell, slot, width]` in order, in parts so small that working on one takes little memory."""
    n_slots = max(_NUMBERS_IN_A_PART // width, 1)
    n_cells = max(n_slots // question.n_slots, 1)
    for cell in range(0, len(question.cells), n_cells):
        for slot in range(0, question.n_slots, n_slots):
            yield slice(cell, cell + n_cells), slice(slot, slot + n_slots)


def _above_zero_in_any(arrays: Iterable[Floats]) -> Flags:
    return np.logical_or.reduce([array > 0 for array in arrays])


def distribution_in_parts(question: Question, **columns: Floats) -> Iterator[pl.DataFrame]:
    """The rows of `distribution_frame`, a few at a time. The arrays may end at different counts."""
    width = max(array.shape[-1] for array in columns.values())
    for part in parts_of(question, width):
        padded = {name: widened(array[part], width) + 0 * array[part][..., :1] for name, array in columns.items()}
        yield distribution_frame(question, part, **padded)  # a slot that starts with NaN is so to its end


def distribution_frame(question: Question, part: Part = WHOLE, **columns: Floats) -> pl.DataFrame:
    """Arrays `[cell, slot, k]` of one part as a frame, from k = 0 to the last k that any of them holds."""
    is_possible = _above_zero_in_any(columns.values())
    up_to_the_largest = np.logical_or.accumulate(is_possible[..., ::-1], axis=-1)[..., ::-1]
    cells, slots, counts = where = np.nonzero(up_to_the_largest)
    cells, slots = cells + part[0].start, slots + part[1].start
    return question.rows(cells, slots, {"k": counts} | {name: array[where] for name, array in columns.items()})


def structure_frame(question: Question, part: Part = WHOLE, **columns: Floats) -> pl.DataFrame:
    """Arrays `[cell, slot, state]` of one part as a frame, without the rows that are 0 in all of them."""
    cells, slots, states = where = np.nonzero(_above_zero_in_any(columns.values()))
    cells, slots = cells + part[0].start, slots + part[1].start
    keys = question.states.columns(states, suffix="_kin")
    return question.rows(cells, slots, keys | {name: array[where] for name, array in columns.items()})
