"""Turning relations into spans: the runs of a Focal's ages during which one relative adds 1 to one cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Flags, Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.records import NEVER, NOBODY, Kindred, Scratch, stage_at
from kinsim.rates import Stage
from kinsim.rates.checks import stage_index
from kinsim.vocabulary.kin import COUNTS, KinSet, KinType, Term

LIVING, DEATHS, LOST, EVER_BORN = range(len(COUNTS))

# `start` and `stop` count from the Focal's origin.
SPAN = np.dtype([(name, np.uint32) for name in ("focal", "cell", "start", "stop")])
_RULE = np.dtype([(name, np.int32) for name in ("cell", "count", "filtered", "youngest", "beyond")])


class Rules(NamedTuple):
    """Which cells each kin type adds to. Those of type k are `rules[start[k]:start[k + 1]]`."""

    start: Integers
    rules: np.ndarray
    stages: Flags  # [rule, stage]

    @classmethod
    def of(
        cls, cells: Sequence[tuple[KinSet, str]], types: Sequence[KinType], step: int, stages: Sequence[Stage] | None
    ) -> "Rules":
        terms = [(term, cell, count) for cell, (kin, count) in enumerate(cells) for term in kin.terms]
        terms.sort(key=lambda entry: types.index(entry[0].kin))
        rules = np.zeros(len(terms), dtype=_RULE)
        kept = np.ones((len(terms), len(stages or [None])), dtype=bool)
        for place, (term, cell, count) in enumerate(terms):
            beyond = NEVER // 2 if term.oldest is None else term.oldest // step + 1
            rules[place] = (cell, COUNTS.index(count), term != Term(term.kin), -(-term.youngest // step), beyond)
            if term.stages is not None:
                kept[place] = np.isin(np.arange(kept.shape[1]), [stage_index(stages, s) for s in term.stages])
        start = np.searchsorted([types.index(term.kin) for term, _, _ in terms], np.arange(len(types) + 1))
        return cls(start, rules, kept)


def find_spans(kindred: Kindred, rules: Rules, scratch: Scratch) -> np.ndarray:
    """The spans of some Focals' kin, in the order of the relations."""
    return scratch.filled("spans", SPAN, 2 * len(kindred.relations), lambda spans: _find(kindred, rules, spans))


@inlined
def times_dead(count: int, death: int, focal_birth: int) -> tuple[int, int]:
    """From when, and until when, a death counts."""
    if count == DEATHS:
        return death - 1, death
    if count == EVER_BORN or (count == LOST and death > focal_birth):
        return death, NEVER
    return NEVER, NEVER


@inlined
def _add(spans: np.ndarray, n_spans: int, place: int, focal: np.void, cell: int, start: int, stop: int) -> int:
    """Add the part of a span in which Focal is seen, if any. The last record takes all that do not fit."""
    start, stop = max(start - focal["origin"], 0), min(stop - focal["origin"], focal["n_seen"])
    span = spans[min(n_spans, len(spans) - 1)]
    span["focal"], span["cell"], span["start"], span["stop"] = place, cell, start, stop
    return n_spans + (start < stop)


@kernel
def _find(kindred: Kindred, rules: Rules, spans: np.ndarray) -> int:
    if len(spans) == 0:
        return -1
    n_spans = 0
    for relation in kindred.relations:
        place = relation["focal"]
        focal, woman = kindred.focals[place], kindred.women[relation["life"]]
        birth, death = woman["birth"], woman["death"]
        for index in range(rules.start[relation["kin"]], rules.start[relation["kin"] + 1]):
            rule = rules.rules[index]
            cell, count = rule["cell"], rule["count"]
            if count == LIVING and not rule["filtered"]:
                n_spans = _add(spans, n_spans, place, focal, cell, birth, death)
                continue
            if count in (LIVING, EVER_BORN):
                stage, since, earlier, until = woman["stage"], woman["since"], woman["earlier"], death
                while True:
                    if rules.stages[index, stage]:
                        start, stop = max(since, birth + rule["youngest"]), min(until, birth + rule["beyond"])
                        n_spans = _add(spans, n_spans, place, focal, cell, start, stop)
                    if earlier == NOBODY:
                        break
                    spell, until = kindred.spells[earlier], since
                    stage, since, earlier = spell["stage"], spell["since"], spell["earlier"]
            if (
                rule["youngest"] <= max(death - 1 - birth, 0) < rule["beyond"]
                and rules.stages[index, stage_at(woman, kindred.spells, death - kindred.lag)]
            ):
                start, stop = times_dead(count, death, focal["birth"])
                n_spans = _add(spans, n_spans, place, focal, cell, start, stop)
    return n_spans if n_spans < len(spans) else -1


@kernel
def count_spans(spans: np.ndarray, first: int, counts: Integers) -> None:
    """Add spans to `counts[cell, first + focal, time]`."""
    for span in spans:
        for time in range(span["start"], span["stop"]):
            counts[span["cell"], first + span["focal"], time] += 1
