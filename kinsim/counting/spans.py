"""Turning relations into spans: the runs of a Focal's ages during which one relative adds 1 to one cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Flags, Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.networks import KinNetworks
from kinsim.lives.records import NEVER, NOBODY, spell_in, stage_at
from kinsim.lives.workspace import TOO_SHORT, Workspace
from kinsim.rates import States
from kinsim.vocabulary.kin import COUNTS, KinSet, KinType, Term

LIVING, DEATHS, LOST, EVER_BORN = range(len(COUNTS))

# `start` and `stop` count from the time at which the Focal is first seen.
SPAN = np.dtype([(name, np.uint32) for name in ("focal", "cell", "start", "stop")])
# A relative counts towards `cell` from the age `youngest` until the age `too_old`, both in steps.
_RULE = np.dtype([(name, np.int32) for name in ("cell", "count", "is_filtered", "youngest", "too_old")])


class CountingRules(NamedTuple):
    """Which cells each kin type adds to. Those of type k are `rules[start[k]:start[k + 1]]`."""

    start: Integers
    rules: np.ndarray
    keeps_stage: Flags  # [rule, stage]

    @classmethod
    def of(cls, cells: Sequence[tuple[KinSet, str]], types: Sequence[KinType], states: States) -> "CountingRules":
        terms = [(term, cell, count) for cell, (kin, count) in enumerate(cells) for term in kin.terms]
        terms.sort(key=lambda entry: types.index(entry[0].kin))
        rules = np.zeros(len(terms), dtype=_RULE)
        for place, (term, cell, count) in enumerate(terms):
            youngest = -(-term.youngest // states.step)
            too_old = NEVER // 2 if term.oldest is None else term.oldest // states.step + 1
            rules[place] = (cell, COUNTS.index(count), term != Term(term.kin), youngest, too_old)
        start = np.searchsorted([types.index(term.kin) for term, _, _ in terms], np.arange(len(types) + 1))
        return cls(start, rules, np.array([states.stages_named(term.stages) for term, _, _ in terms]))


def find_spans(networks: KinNetworks, rules: CountingRules, workspace: Workspace) -> np.ndarray:
    """The spans of some Focals' kin, in the order of the relations."""
    first_guess = 2 * len(networks.relations) + 1
    return workspace.filled("spans", SPAN, first_guess, lambda spans: _list_spans(networks, rules, spans))


@inlined
def times_dead(count: int, death: int, focal_birth: int) -> tuple[int, int]:
    """From when, and until when, a death counts."""
    if count == DEATHS:
        return death - 1, death
    if count == EVER_BORN or (count == LOST and death > focal_birth):
        return death, NEVER
    return NEVER, NEVER


@inlined
def _add_span(
    networks: KinNetworks, relation: np.void, cell: int, start: int, stop: int, spans: np.ndarray, n_spans: int
) -> int:
    """Add the part of a span in which Focal is seen, if any. The last record takes all that do not fit."""
    focal = networks.focals[relation["focal"]]
    start, stop = max(start - focal["first_seen"], 0), min(stop - focal["first_seen"], focal["n_seen"])
    span = spans[min(n_spans, len(spans) - 1)]
    span["focal"], span["cell"], span["start"], span["stop"] = relation["focal"], cell, start, max(stop, 0)
    return n_spans + (start < stop)


@inlined
def _add_while_alive(
    networks: KinNetworks, relation: np.void, rule: np.void, keeps_stage: Flags, spans: np.ndarray, n_spans: int
) -> int:
    """A span for each spell in a stage that the rule keeps, cut to the ages that it keeps."""
    person = networks.people[relation["life"]]
    old_enough, too_old = person["birth"] + rule["youngest"], person["birth"] + rule["too_old"]
    (stage, since, earlier_spell), until = spell_in(person), person["death"]
    while True:
        if keeps_stage[stage]:
            start, stop = max(since, old_enough), min(until, too_old)
            n_spans = _add_span(networks, relation, rule["cell"], start, stop, spans, n_spans)
        if earlier_spell == NOBODY:
            return n_spans
        until = since
        stage, since, earlier_spell = spell_in(networks.spells[earlier_spell])


@inlined
def _add_once_dead(
    networks: KinNetworks, relation: np.void, rule: np.void, keeps_stage: Flags, spans: np.ndarray, n_spans: int
) -> int:
    """The dead are kept or left by the age and stage of their last step."""
    person = networks.people[relation["life"]]
    death, last_age = person["death"], max(person["death"] - 1 - person["birth"], 0)
    if not rule["youngest"] <= last_age < rule["too_old"]:
        return n_spans
    if not keeps_stage[stage_at(person, networks.spells, death - networks.stage_lag)]:
        return n_spans
    start, stop = times_dead(rule["count"], death, networks.focals[relation["focal"]]["birth"])
    return _add_span(networks, relation, rule["cell"], start, stop, spans, n_spans)


@kernel
def _list_spans(networks: KinNetworks, rules: CountingRules, spans: np.ndarray) -> int:
    n_spans = 0
    for relation in networks.relations:
        person, kin_type = networks.people[relation["life"]], relation["kin_type"]
        for index in range(rules.start[kin_type], rules.start[kin_type + 1]):
            rule = rules.rules[index]
            if rule["count"] == LIVING and not rule["is_filtered"]:  # the usual case: one span, for the whole life
                n_spans = _add_span(networks, relation, rule["cell"], person["birth"], person["death"], spans, n_spans)
                continue
            if rule["count"] in (LIVING, EVER_BORN):
                n_spans = _add_while_alive(networks, relation, rule, rules.keeps_stage[index], spans, n_spans)
            if rule["count"] != LIVING:
                n_spans = _add_once_dead(networks, relation, rule, rules.keeps_stage[index], spans, n_spans)
    return n_spans if n_spans < len(spans) else TOO_SHORT


@kernel
def count_spans(spans: np.ndarray, first_focal: int, counts: Integers) -> None:
    """Add spans to `counts[cell, first_focal + focal, time]`."""
    for span in spans:
        for time in range(span["start"], span["stop"]):
            counts[span["cell"], first_focal + span["focal"], time] += 1
