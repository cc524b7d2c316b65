import json
from datetime import date

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from polars.testing import assert_frame_equal

import kinsim
from kinsim import InputError, Pedigree
from tests.support import COUNTS, ENGINES, changing, frail, models, small

FAMILY = {
    "id": ["gran", "mum", "aunt", "me", "twin", "elder", "cousin", "child"],
    "mother": [None, "gran", "gran", "mum", "mum", "mum", "aunt", "me"],
    "birth": [1900, 1925, 1930, 1950, 1950, 1947, 1960, 1980],
    "death": [1970, 2010, None, None, 1951, None, 1990, None],
}


def test_the_relatives_in_an_observed_genealogy_are_those_found_by_eye():
    assert dict(Pedigree(FAMILY).relatives("me").select("id", "kin").rows()) == {
        "mum": "mothers",
        "gran": "grandmothers",
        "child": "daughters",
        "twin": "same_age_sisters",
        "elder": "older_sisters",
        "aunt": "younger_aunts",
        "cousin": "cousins_via_younger",
    }


def test_the_four_counts_in_an_observed_genealogy_are_those_found_by_eye():
    counts = Pedigree(FAMILY).count_kin("sisters,gm,cousins,s[22+]", count=COUNTS, ages=19, focals=["me"])
    assert counts.drop("id", "age_focal").rows() == [
        ("living", 1, 1, 1, 1),
        ("deaths", 0, 1, 0, 0),
        ("lost", 1, 0, 0, 0),
        ("ever_born", 2, 1, 1, 1),
    ]
    assert Pedigree(FAMILY).count_kin("d", year=1985)["id"].to_list() == [
        "mum",
        "aunt",
        "me",
        "elder",
        "cousin",
        "child",
    ]


def test_an_open_age_group_counts_each_focal_for_as_long_as_she_is_seen():
    counts = Pedigree(FAMILY).count_kin("daughters", ages="80+")
    assert counts.select("id", "age_focal", "daughters").rows() == [
        *(("mum", age, 2) for age in range(80, 85)),
        ("aunt", 80, 0),
    ]


def test_pandas_with_float_ids_and_dates_is_read():
    frame = pd.DataFrame({"id": [1, 2], "mother": [np.nan, 1], "birth": [date(1950, 5, 1), date(1980, 1, 9)]})
    assert Pedigree(frame.assign(death=np.nan)).count_kin("d,m").rows() == [
        (1, "living", 30, 1, 0),
        (2, "living", 0, 0, 1),
    ]


def test_the_graph_has_an_edge_from_each_mother():
    graph = Pedigree(FAMILY).to_networkx()
    assert nx.ancestors(graph, "child") == {"me", "mum", "gran"}
    assert graph.nodes["me"]["birth"] == 1950


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("mother", 0, "child", "row 1: woman gran is born in 1900, no later than her mother child"),
        ("mother", 6, "Mum", "row 7: woman cousin has the mother Mum, who has a row only in another spelling"),
        ("birth", 5, 2011, "row 6: woman elder is born in 2011, after the death of her mother mum"),
        ("birth", 7, 1940, "row 8: woman child is born in 1940, no later than her mother"),
        ("death", 3, 1900, "row 4: woman me dies in 1900, before her birth"),
        ("id", 7, "me", "row 8: woman me repeats"),
        ("birth", 1, "long ago", "row 2: woman mum has the birth 'long ago'"),
    ],
)
def test_an_impossible_pedigree_is_refused_by_row(column, row, value, message):
    values = [value if place == row else each for place, each in enumerate(FAMILY[column])]
    with pytest.raises(InputError, match=message):
        Pedigree(FAMILY | {column: values})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rates", "when"), [(small("parity"), {}), (frail(step=5), {}), (changing("litter"), {"period": 2004})]
)
def test_counting_a_saved_pedigree_gives_exactly_the_runs_tallies(rates, when, engine, tmp_path):
    kin = ["gd", "ggm", "same_age_sisters", "nieces", "cousins_via_older", f"d+s[stage={rates.stages[1]}]"]
    simulated = kinsim.simulate(rates, engine=engine, n=1500, seed=1, kin=kin, count=COUNTS, **when)
    simulated.pedigree.save(tmp_path / "pedigree.parquet")
    pedigree = Pedigree.load(tmp_path / "pedigree.parquet")
    assert_frame_equal(pedigree.table, simulated.pedigree.table)
    counts = pedigree.count_kin(kin, count=COUNTS, **{"year": 2004} if when else {"ages": rates.ages})
    keys = ["kin", "count", "age_focal", "k"]
    recounted = (
        counts.unpivot(index=["id", "count", "age_focal"], variable_name="kin", value_name="k").group_by(keys).len()
    )
    tallied = simulated.distribution.join(simulated.summary, on=keys[:3]).filter(pl.col("probability") > 0)
    tallied = tallied.select(*keys, len=(pl.col("probability") * pl.col("n")).round())
    assert_frame_equal(recounted, tallied, check_row_order=False, check_dtypes=False, check_exact=True)


def test_a_saved_pedigree_is_versioned_and_never_overwritten_unasked(tmp_path):
    path = tmp_path / "family.parquet"
    Pedigree(FAMILY).save(path)
    assert json.loads(pl.read_parquet_metadata(path)["kinsim.pedigree"])["format_version"] == 3
    with pytest.raises(InputError, match="exists"):
        Pedigree(FAMILY).save(path)
    pl.DataFrame(FAMILY).write_parquet(path, metadata={"kinsim.pedigree": '{"format_version": 4}'})
    with pytest.raises(InputError, match="Upgrade"):
        Pedigree.load(path)


def stage_at(woman, time):
    return [spell["stage"] for spell in woman["stages"] if spell["since"] <= time][-1]


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=15)
@given(models())
def test_every_engine_records_lives_that_are_possible(engine, model):
    rates, when = model
    pedigree = kinsim.simulate(rates, engine=engine, n=40, seed=1, kin="d,s,m", max_age=3, **when).pedigree
    women = {row["id"]: row for row in pedigree.table.head(3000).iter_rows(named=True)}
    n_daughters = dict.fromkeys(women, 0)
    for woman in women.values():
        times = [spell["since"] for spell in woman["stages"]]
        assert times == sorted(set(times))
        assert times[0] == woman["birth"]
        assert woman["death"] is None or (woman["birth"] < woman["death"] and times[-1] <= woman["death"])
        if mother := women.get(woman["mother"]):
            start = woman["birth"] - 1
            assert mother["birth"] <= start
            assert mother["death"] is None or start < mother["death"]
            age = min(start - mother["birth"], rates.n_ages - 1)
            assert rates.fertility[rates.process.period_of(start - 2000), age, stage_at(mother, start)] > 0
            n_daughters[mother["id"]] += 1
    if rates.by_parity:
        for woman in women.values():
            parities = [spell["stage"] for spell in woman["stages"]]
            assert parities == sorted(parities)
            assert parities[-1] >= min(n_daughters[woman["id"]], rates.n_stages - 1)
    opposite = {"older": "younger", "younger": "older", "same_age": "same_age"}
    for woman in list(women)[-10:]:
        for kin, sister in pedigree.relatives(woman, "sisters").select("kin", "id").rows():
            assert woman in pedigree.relatives(sister, f"{opposite[kin.removesuffix('_sisters')]}_sisters")["id"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (FAMILY | {"sex": [*"MFFFFFFF"]}, {}, "whose sex is male"),
        (FAMILY | {"focal": [*"abcdefgh"]}, {}, "true or false"),
        (FAMILY, {"step": 5}, "row 5: woman twin is born or dies between steps"),
        ({"id": [1, 2, 3], "mother": [2, 1, 1], "birth": [None, None, 0], "death": [None] * 3}, {}, "her own ancestor"),
    ],
)
def test_a_table_that_would_be_miscounted_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        Pedigree(table, **options)


def test_dates_as_text_and_rs_missing_values_are_read():
    dates = {name: [f"{year}-06-30" if year else "NA" for year in FAMILY[name]] for name in ("birth", "death")}
    mothers = [mother or "NA" for mother in FAMILY["mother"]]
    assert_frame_equal(Pedigree(FAMILY | dates | {"mother": mothers}).table, Pedigree(FAMILY).table)


@pytest.mark.parametrize("engine", ["network", "population"])
def test_kin_that_were_not_simulated_are_not_counted(engine, tmp_path):
    kinsim.simulate(small(), engine=engine, n=200, seed=1, kin="daughters").pedigree.save(tmp_path / "p.parquet")
    pedigree = Pedigree.load(tmp_path / "p.parquet")
    assert {"daughters", "cousins"} & {*pedigree.count_kin(ages=4).columns} == {"daughters"}
    with pytest.raises(InputError, match="left out some cousins"):
        pedigree.count_kin("daughters,cousins", ages=4)
