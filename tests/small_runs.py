"""Small runs that pass through every kernel. As a script, this pickles their tables to the file that is named."""

import pickle
import sys
from pathlib import Path

import polars as pl

import kinsim
from analytic import expected_kin
from kinsim.questions import ask
from kinsim.simulation.paired import Baseline
from kinsim.simulation.run import plan_run
from tests.support import COUNTS, changing, frail, small, small_with_men

STAGE_ONLY = kinsim.rates_from_matrices([[0.2, 0], [0.5, 0.3]], [[0, 1.2], [0, 0]])
CASES = {
    "parity": (small("parity"), {"ages": [0, 4]}),
    "moves and litters": (frail(litter_sizes=[0.6, 0.4], female_share=0.8), {"ages": [1, 3], "birth_stage": "ill"}),
    "Focal's stage": (frail(), {"ages": [1, 3], "focal_stage": "ill"}),
    "changing": (changing("poisson"), {"ages": [0, 2], "period": 2003}),
    "two sexes": (small_with_men("parity"), {"ages": [0, 3], "focal_sex": "male"}),
    "hidden stages": (
        small(female_share=1, fertility_spread=0.3, birth_interval=2, causes={"a": [1] * 8, "b": [2] * 8}),
        {"ages": 3},
    ),
    "open class": (STAGE_ONLY, {"ages": 2}),
}
KIN = "gd,gm,s,c"


def tables():
    found = {}
    for name, (rates, asked) in CASES.items():
        expected = expected_kin(rates, kin="gd,gm,s", count="living,lost", **asked)
        found[name, "exact"] = [expected.summary, expected.kinlessness(), expected.quantiles()]
        for engine in ("network", "population"):
            run = kinsim.simulate(rates, engine=engine, n=40, seed=1, kin=KIN, count=COUNTS, **asked)
            counted = run.pedigree.count_kin("s", ages=1)
            found[name, engine] = [run.summary, run.structure, run.by_stage("s"), run.pedigree.table, counted]
    found["caswell"] = [kinsim.simulate(small("litter"), n=40, seed=1, kin=KIN, model="caswell").summary]
    found["paired"] = [paired_sums()]
    return found


def paired_sums():
    baseline, scenario = (ask(frail().scaled(mortality=scale), {"kin": "d,s"}) for scale in (1, 2))
    sums = Baseline(baseline, 1, 30).simulate_beside(plan_run(scenario, n=40, seed=1)).tallies.paired
    return pl.DataFrame(sums.ravel())


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(tables()))
