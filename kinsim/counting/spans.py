"""Turning relations into spans: the runs of a Focal's ages during which one relative adds 1 to one cell."""

import numpy as np

from kinsim.arrays import Flags, Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.networks import KinNetworks
from kinsim.counting.rules import (
    EVER_BORN,
    LIVING,
    CountingRules,
    age_and_stage,
    is_counted_already,
    keeps,
    last_age_and_stage,
    times_dead,
)
from kinsim.lives.records import NOBODY, spell_in
from kinsim.workspace import TOO_SHORT, Workspace

# `start` and `stop` count from the Focal's `first_time`.
SPAN = np.dtype([(name, np.uint32) for name in ("focal", "cell", "start", "stop")])


def find_spans(networks: KinNetworks, rules: CountingRules, workspace: Workspace) -> np.ndarray:
    """The spans of some Focals' kin, in the order of the relations."""
    first_guess = 2 * len(networks.relations) + 1
    return workspace.filled("spans", SPAN, first_guess, lambda spans: _list_spans(networks, rules, spans))


@inlined
def _add_span(
    networks: KinNetworks, relation: np.void, cell: int, start: int, stop: int, spans: np.ndarray, n_spans: int
) -> int:
    """Add the part of a span in which Focal is seen, if any. The last record takes all that do not fit."""
    focal = networks.focals[relation["focal"]]
    start, stop = (
        max(start - focal["first_time"], focal["seen_from"]),
        min(stop - focal["first_time"], focal["seen_until"]),
    )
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
    networks: KinNetworks, relation: np.void, rules: CountingRules, index: int, spans: np.ndarray, n_spans: int
) -> int:
    person, rule = networks.people[relation["life"]], rules.rules[index]
    age, stage = last_age_and_stage(networks, person)
    if not keeps(rules, index, age, stage):
        return n_spans
    start, stop = times_dead(rule["count"], person["death"], networks.focals[relation["focal"]]["birth"])
    return _add_span(networks, relation, rule["cell"], start, stop, spans, n_spans)


@inlined
def _add_what_is_new(
    networks: KinNetworks, relation: np.void, rules: CountingRules, index: int, spans: np.ndarray, n_spans: int
) -> int:
    """For a further path to a relative: the times at which it counts and no earlier path does."""
    focal, rule = networks.focals[relation["focal"]], rules.rules[index]
    start, end = focal["first_time"] + focal["seen_from"], focal["first_time"] + focal["seen_until"]
    for time in range(start, end):
        age, stage = age_and_stage(networks, relation, rule["count"], time)
        if not keeps(rules, index, age, stage) or is_counted_already(
            networks, rules, relation, rule["cell"], age, stage
        ):
            n_spans = _add_span(networks, relation, rule["cell"], start, time, spans, n_spans)
            start = time + 1
    return _add_span(networks, relation, rule["cell"], start, end, spans, n_spans)


@kernel
def _list_spans(networks: KinNetworks, rules: CountingRules, spans: np.ndarray) -> int:
    n_spans = 0
    for relation in networks.relations:
        person, kin_type = networks.people[relation["life"]], relation["kin_type"]
        for index in range(rules.start[kin_type], rules.start[kin_type + 1]):
            rule = rules.rules[index]
            if relation["earlier"] != NOBODY:
                n_spans = _add_what_is_new(networks, relation, rules, index, spans, n_spans)
            elif rule["count"] == LIVING and not rule["is_filtered"]:  # the usual case: one span, for the whole life
                n_spans = _add_span(networks, relation, rule["cell"], person["birth"], person["death"], spans, n_spans)
            else:
                if rule["count"] in (LIVING, EVER_BORN):
                    n_spans = _add_while_alive(networks, relation, rule, rules.keeps_stage[index], spans, n_spans)
                if rule["count"] != LIVING:
                    n_spans = _add_once_dead(networks, relation, rules, index, spans, n_spans)
    return n_spans if n_spans < len(spans) else TOO_SHORT


@kernel
def count_spans(spans: np.ndarray, first_focal: int, counts: Integers) -> None:
    """Add spans to `counts[cell, first_focal + focal, time]`."""
    for span in spans:
        for time in range(span["start"], span["stop"]):
            counts[span["cell"], first_focal + span["focal"], time] += 1
