"""Causes of death."""

import numpy as np
import polars as pl
import pytest

import kinsim
from analytic import expected_kin
from experiments import compare
from kinsim import InputError, read_rates
from tests.support import (
    ENGINES_WITH_MESA_LONG,
    assert_agrees,
    assert_within_error,
    changing,
    shared,
    small,
    small_with_men,
)

KIN = "m[cause=fall],d[0-1;cause=fever]+d[cause=fall|old],s"
RATES = pl.DataFrame({"age": range(4), "qx": [0.2, 0.1, 0.3, 1.0], "asfr": [0, 1.2, 1.4, 0.0]}, strict=False)
CAUSES = pl.DataFrame({"age": ["0-1", "2+"] * 2, "cause": ["fever", "fever", "old", "old"], "deaths": [30, 10, 10, 30]})


def with_causes(rates):
    rng, shape = np.random.default_rng(1), (rates.n_periods, rates.n_ages)
    causes, of_men = ({name: rng.random(shape) for name in ("fever", "fall", "old")} for _ in range(2))
    return rates.replace(causes=causes, male_causes=of_men)


CASES = {
    "two sexes, who differ": (with_causes(small_with_men(fertility_spread=0.3)), {}),
    "changing": (with_causes(changing()), {"cohort": 2002}),
}


@pytest.mark.parametrize("engine", ENGINES_WITH_MESA_LONG)
@pytest.mark.parametrize("case", CASES)
def test_every_engine_agrees_on_the_dead_by_cause(engine, case):
    rates, when = CASES[case]
    asked = {"kin": KIN, "count": "deaths,lost", "max_age": 5, **when}
    run = kinsim.simulate(rates, engine=engine, n=1_500 if engine == "mesa" else 40_000, seed=1, **asked)
    assert_agrees(compare(run))
    counted = run.pedigree.count_kin("m[cause=fall]", count="lost", ages=3)[
        "mothers[cause=fall]" if when else "parents[cause=fall]"
    ]
    assert counted.mean() == pytest.approx(run.summary.filter(count="lost", age_focal=3)["mean"][0])


def test_a_simulation_of_caswells_model_has_causes_too():
    run = kinsim.simulate(with_causes(small()), model="caswell", n=30_000, seed=2, kin=KIN, count="deaths,lost")
    assert_agrees(compare(run))


@pytest.mark.parametrize(("case", "model"), [*((case, "exact") for case in CASES), (None, "caswell")])
def test_deaths_by_cause_add_up_to_all_deaths(case, model):
    rates, when = CASES.get(case, (with_causes(small_with_men()), {}))
    expected = expected_kin(rates, kin="m,s,c", count="deaths,lost", model=model, **when)
    totals = expected.by_cause().group_by("kin", "count", "age_focal", maintain_order=True).agg(pl.sum("mean"))
    np.testing.assert_allclose(totals["mean"], expected.summary["mean"], atol=1e-12)


def test_the_simulated_means_by_cause_are_within_their_error():
    rates, asked = with_causes(small()), {"kin": "m,s", "count": "lost", "ages": [3, 6]}
    ours, exact = kinsim.simulate(rates, n=20_000, seed=3, **asked).by_cause(), expected_kin(rates, **asked).by_cause()
    assert_within_error(ours["mean"], exact["mean"], ours["se"])


def test_a_mother_is_lost_to_a_cause_with_its_share():
    rates = read_rates(RATES, causes=CAUSES)
    np.testing.assert_allclose(rates.causes.shares[0, :, 0, 0], [0.75, 0.75, 0.25, 0.25])
    expected = expected_kin(rates, kin="m,m[cause=old]", count="lost", ages=3)
    chance = expected.means[1, 0]
    assert chance == pytest.approx(0.75 * expected.means[0, 0])  # she is at least 2 once Focal is born
    assert (expected.variances[1, 0], expected.probabilities[1, 0, 1]) == pytest.approx((chance * (1 - chance), chance))


def test_a_column_for_each_cause_is_the_same_and_saved_rates_keep_them(tmp_path):
    wide = pl.DataFrame({"age": ["0-1", "2+"], "fever": [0.3, 0.1], "old": [0.1, 0.3], "Total": [0.4, 0.4]})
    np.testing.assert_allclose(
        read_rates(RATES, causes=wide).causes.shares, read_rates(RATES, causes=CAUSES).causes.shares
    )
    for number, rates in enumerate([*(rates for rates, _ in CASES.values()), small(population=np.arange(8))]):
        kinsim.write_rates(rates, path := tmp_path / f"{number}.csv")
        assert read_rates(path) == rates


def test_removing_a_cause_saves_lives_of_which_the_others_take_some():
    folder = shared("data/usa")
    files = {"rates": folder / "rates_2015.csv", "causes": folder / "causes_2015.csv", "two_sex": True}
    before, after = read_rates(**files), read_rates(**files, cause_scale={"neoplasms": 0})
    for sex in range(2):
        had_such_deaths = (before.causes.shares[0, :, sex, 0] > 0) & (before.by_sex[sex].survival.ravel() > 0)
        assert (after.by_sex[sex].survival > before.by_sex[sex].survival).ravel()[had_such_deaths].all()
    asked = {"kin": "parents", "count": "lost", "ages": 100}
    lost_before, lost_after = (expected_kin(rates, **asked).by_cause()["mean"].to_numpy() for rates in (before, after))
    assert lost_after[0] == 0 < lost_before[0]
    assert (lost_after[1:] > lost_before[1:]).all()
    kin = "parents[cause=neoplasms],parents[cause=external],siblings[cause=circulatory|other]"
    assert_agrees(compare(kinsim.simulate(after, n=30_000, seed=4, kin=kin, count="lost", ages=[18, 70])))


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({}, {"kin": "m[cause=plague]", "count": "lost"}, "plague.*fever, old"),
        ({}, {"kin": "m[cause=old]"}, "Only the dead have a cause"),
        ({"causes": None}, {"kin": "m[cause=old]", "count": "lost"}, "no causes of death. Give --causes"),
        ({"cause_scale": {"plague": 0}}, {}, "plague.*fever, old"),
        ({"cause_scale": {"old": -1}}, {}, "must be 0 or more"),
        ({"causes": CAUSES.with_columns(deaths=pl.Series([30, -1, 10, 30]))}, {}, "row 2: deaths is -1.*negative"),
        ({"causes": CAUSES.filter(age="0-1")}, {}, "deaths at age 2, but none of the causes has any"),
    ],
)
def test_bad_causes_get_a_clear_error(options, asked, message):
    with pytest.raises(InputError, match=message):
        expected_kin(read_rates(RATES, **{"causes": CAUSES} | options), **asked)


def test_the_scale_of_a_cause_can_be_swept(cli, tmp_path):
    RATES.write_csv("rates.csv")
    CAUSES.write_csv("causes.csv")
    config = 'rates = "rates.csv"\ncauses = "causes.csv"\nkin = "m[cause=old]"\ncount = "lost"\nages = 3\n'
    (tmp_path / "sweep.toml").write_text(config + '[sweep]\ncause_scale = ["old=1", "old=0.5,fever=2", "old=0"]\n')
    assert cli("sweep", "sweep.toml", "-n", 2000, "--seed", 1, "--out", "swept").status == 0
    first, second, third = pl.read_parquet("swept/sweep.parquet")["expected_mean"]
    assert first > second > third == 0
    options = ["--rates", "rates.csv", "--causes", "causes.csv", "--kin", "m[cause=old],s", "--count", "lost"]
    assert cli("run", *options, "-n", 2000, "--seed", 1, "--pedigree", "--out", "run").status == 0
    assert set(pl.read_parquet("run/pedigree.parquet")["cause"]) == {None, "fever", "old"}
    assert cli("run", *options, "--cause-scale", "old").status == 2
