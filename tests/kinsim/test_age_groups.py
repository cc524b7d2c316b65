"""Rates in groups of five years."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinsim
from analytic import expected_kin
from experiments import load
from kinsim.readers.schedules.age_groups import split_births
from tests.support import japan, shared

pytestmark = pytest.mark.filterwarnings(
    "ignore:Births count at the end:kinsim.InputWarning"
)  # the tests look for it in print
AGES = np.arange(0, 101, 5)
SURVIVAL = np.append(np.linspace(0.998, 0.6, 20), 0)
ASFR = np.where((AGES >= 20) & (AGES < 40), 0.1, 0)
MORTALITY = {
    "qx": 1 - SURVIVAL,
    "mx": -np.log(SURVIVAL.clip(1e-9)) / 5,
    "lx": np.append(1, SURVIVAL[:-1].cumprod()),
    "survival": SURVIVAL,
}


def grouped(*mortality, **fertility):
    return pl.DataFrame({"age": AGES} | {unit: MORTALITY[unit] for unit in mortality} | (fertility or {"asfr": ASFR}))


def test_the_great_grandmothers_of_five_year_groups_are_those_of_single_years(cli):
    command = ("expect", "--no-report", "--rates", shared("inputs/five_year_groups.csv"), "--kin", "ggm", "--ages", 0)
    assert "split into single years" in cli(*command, "--split-evenly", "--out", "split").out
    assert load("split").summary["expected_mean"].item() == pytest.approx(0.363, abs=5e-4)
    assert "2.5 years too long" in cli(*command, "--step", 5, "--out", "kept").out
    assert load("kept").summary["expected_mean"].item() == pytest.approx(0.235, abs=5e-4)


@pytest.mark.parametrize("units", [["qx"], ["mx"], ["lx"], ["survival", "qx"]])
def test_a_life_table_with_asfr_is_split_and_keeps_its_survivors_and_births(units):
    rates = kinsim.read_rates(grouped(*units))
    assert (rates.step, "too long" in repr(rates)) == (1, False)
    np.testing.assert_allclose(rates.survival.ravel()[:100].reshape(20, 5).prod(axis=1), SURVIVAL[:-1])
    np.testing.assert_allclose(rates.fertility.ravel()[:100].reshape(20, 5).mean(axis=1), ASFR[:-1])


@pytest.mark.parametrize(
    ("table", "is_biased"),
    [
        (grouped("survival", daughters=ASFR * 2.5), False),
        (grouped("survival"), True),
        (grouped("qx", daughters=ASFR * 2.5), True),
    ],
)
def test_matrix_entries_keep_their_step_and_can_be_split_on_request(table, is_biased):
    rates = kinsim.read_rates(table)
    assert (rates.step, "2.5 years too long" in repr(rates)) == (5, is_biased)
    split = kinsim.read_rates(table, step=1)
    assert (split.step, split.process.children.sum()) == (1, pytest.approx(rates.process.children.sum()))


def test_rates_with_transitions_keep_their_step_with_a_warning():
    table = pl.concat(grouped("qx").with_columns(stage=pl.lit(stage)) for stage in "ab")
    moves = {"from": list("aabb"), "to": list("abab"), "probability": [0.9, 0.1, 0.2, 0.8]}
    rates = kinsim.read_rates(table, transitions=moves)
    assert (rates.step, "too long" in repr(rates)) == (5, True)
    with pytest.raises(kinsim.InputError, match="With transitions"):
        kinsim.read_rates(table, transitions=moves, step=1)


def test_an_open_last_group_keeps_its_life_expectancy_when_split():
    table = grouped("qx").head(17).with_columns(ex=6.0, qx=pl.when(pl.col("age") < 80).then("qx").otherwise(1))
    last = kinsim.read_rates(table).survival.ravel()[-1]
    assert 1 / (1 - last) - 0.5 == pytest.approx(6)


def test_a_record_of_format_one_replays_in_its_five_year_steps_and_so_does_the_replay(cli):
    grouped("qx").write_csv("groups.csv")
    config = {"rates": str(Path("groups.csv").absolute()), "kin": ["ggm"], "ages": [0]}
    Path("run.json").write_text(json.dumps({"format_version": 1, "command": "expect", "config": config}))
    assert cli("expect", "run.json", "--out", "first").status == cli("expect", "first", "--out", "again").status == 0
    as_it_ran = expected_kin(kinsim.Rates(SURVIVAL, asfr=ASFR, step=5), kin="ggm", ages=0).means.item()
    for folder in ("first", "again"):
        assert load(folder).summary["expected_mean"].item() == pytest.approx(as_it_ran, rel=1e-12)


def test_a_record_of_format_two_replays_with_even_rates_and_so_does_the_replay(cli):
    grouped("qx").write_csv("groups.csv")
    config = {"rates": str(Path("groups.csv").absolute()), "kin": ["ggm"], "ages": [0]}
    Path("run.json").write_text(json.dumps({"format_version": 2, "command": "expect", "config": config}))
    for source, folder in (("run.json", "first"), ("first", "again"), ("--rates=groups.csv", "smooth")):
        assert cli("expect", source, "--kin", "ggm", "--ages", 0, "--no-report", "--out", folder).status == 0
    even = kinsim.Rates(np.repeat(SURVIVAL**0.2, 5), asfr=np.repeat(ASFR, 5))
    as_it_ran = pytest.approx(expected_kin(even, kin="ggm", ages=0).means.item(), rel=1e-12)
    first, again, smooth = (load(folder).summary["expected_mean"].item() for folder in ("first", "again", "smooth"))
    assert first == as_it_ran == again
    assert smooth != as_it_ran


@given(st.lists(st.tuples(st.sampled_from([0, 1e-9, 0.01, 0.3, 2]), st.integers(1, 10)), min_size=1, max_size=9))
def test_a_smooth_split_keeps_each_groups_total_and_is_never_negative(groups):
    totals, widths = (np.array(each) for each in zip(*groups, strict=True))
    by_year = split_births(totals.astype(float), widths)
    assert by_year.min() >= 0
    np.testing.assert_allclose(np.add.reduceat(by_year, widths.cumsum() - widths), totals, rtol=1e-12)


TEN_GROUPS = "d,gd,ggd,m,gm,ggm,s,n,a,c"


def errors_of_grouping(year, **options):
    """For Japan in five-year groups with age 0 apart: the single-year means, and the relative error of each."""
    single = japan(year=year)
    survival, asfr, starts = single.survival.ravel(), single.fertility.ravel(), [0, 1, *range(5, 111, 5)]
    mortality = {"age": starts, "qx": 1 - np.multiply.reduceat(survival, starts)}
    fertility = {"age": range(10, 60, 5), "asfr": asfr[10:60].reshape(-1, 5).mean(axis=1)}
    regrouped = kinsim.read_rates(mortality=mortality, fertility=fertility, female_share=0.5, **options)
    right, found = (
        expected_kin(rates, kin=TEN_GROUPS, ages=[0, 10, 35, 65, 80]).means for rates in (single, regrouped)
    )
    return right[right > 0.05], np.abs(found - right)[right > 0.05] / right[right > 0.05]


@pytest.mark.parametrize("year", [1950, 1970, 1990, 2014])
def test_japan_in_five_year_groups_has_nearly_the_kin_of_its_single_years(year):
    means, errors = errors_of_grouping(year)
    assert errors[means > 0.5].max() < 0.01
    assert errors.max() < 0.06
    assert errors_of_grouping(year, split_evenly=True)[1].max() > errors.max()
