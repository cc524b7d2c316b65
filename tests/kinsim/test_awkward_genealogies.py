"""Genealogies with faults, exits, undated lives, fine dates, codes and marriages."""

import re

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import experiments
import kinsim
from experiments.observed import kin_tables
from kinsim import InputError, InputWarning, Pedigree
from tests.support import shared, small_with_men

pytestmark = pytest.mark.filterwarnings("ignore::kinsim.InputWarning")


def given_file(name, **options):
    return Pedigree.load(f"{shared('inputs/genealogies')}/{name}", **options)


def with_its_keys(name):
    """As the refusal says to give it."""
    with pytest.raises(InputError) as refusal:
        given_file(name)
    return given_file(name + re.search(r"::\S+", str(refusal.value))[0])


def kin(pedigree, person, names, **options):
    return pedigree.count_kin(names, focals=[person], **options).row(0)[2:]


def written(tmp_path, text, name="herd.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


# The shared files. Each answer starts with Focal's age.


def test_a_sex_in_an_oddly_named_column_needs_its_key():
    whales = with_its_keys("sex_in_oddly_named_column.csv")
    assert kin(whales, "W01", "daughters", year=2010) + kin(whales, "W02", "sisters", year=2010) == (60, 1, 40, 0)


@pytest.mark.parametrize(("name", "n_living"), [("opop_saved_as_csv.csv", 0), ("opop_saved_as_csv_living.csv", 2)])
def test_socsims_population_is_known_as_a_csv_file(name, n_living):
    table = given_file(name).table
    assert table["sex"].to_list() == ["female", "male", "female", "male"]
    assert table["death"].null_count() == n_living
    assert table["death"][0] - table["birth"][0] == 75


def test_socsims_population_may_have_13_columns(tmp_path):
    lines = shared("inputs/genealogies/opop_saved_as_csv.csv").read_text().splitlines()[1:]
    path = written(tmp_path, "".join(" ".join(line.split(",")[:13]) + "\n" for line in lines), "old.opop")
    assert Pedigree.load(path).table.equals(given_file("opop_saved_as_csv.csv").table)


def test_those_who_left_are_neither_living_nor_dead():
    herd = given_file("shipped_animals.csv")
    assert kin(herd, "A2", "siblings", year=2015) + kin(herd, "A1", "children", year=2015) == (10, 0, 15, 1)
    assert kin(herd, "A1", "children", year=2007) == (7, 3)
    assert [kin(herd, "A1", "children", year=2015, count=count)[1] for count in ("lost", "ever_born")] == [0, 4]


def test_the_undated_do_not_live_for_ever():
    with pytest.warns(InputWarning, match="2 in all, are not counted as living from age 70 on"):
        assert kin_tables(given_file("no_death_date.csv")).summary["age_focal"].max() == 69
    assert kin_tables(given_file("no_death_date.csv", max_lifespan=90)).summary["age_focal"].max() == 89


def test_those_with_only_a_father_have_kin_through_either_parent():
    family = given_file("father_only.csv")
    assert kin(family, 4, "cousins,uncles", year=1660, siblings_through="either") == (10, 1, 1)
    with pytest.warns(InputWarning, match="--siblings-through either"):
        assert kin(family, 4, "cousins,uncles", year=1660) == (10, 0, 0)
    assert kin(given_file("second_wife.csv"), 4, "brothers", year=1870, siblings_through="either") == (44, 1)


def test_all_faults_are_listed_and_can_be_dropped(cli):
    path = shared("inputs/genealogies/one_bad_link.csv")
    refused = cli("count", path, "--out", "out")
    assert refused.status == 2
    assert "born after the mother's death (2); a death before the birth (1)" in refused.err
    assert pl.read_csv("out/faults.csv").select("row", "id").rows() == [(4, 3), (5, 4), (6, 5)]

    assert cli("count", path, "--out", "out", "--drop-faults", "--no-report").status == 0
    assert pl.read_csv("out/faults.csv")["dropped"].to_list() == ["the link to the mother"] * 2 + ["the death"]
    assert given_file(path.name, drop_faults=True).table["mother"].to_list() == [None, 1, None, None, 1]


def test_mothers_without_rows_link_their_children():
    assert kin(given_file("mothers_without_rows.csv"), 1, "siblings,mothers", ages=20, count="ever_born") == (20, 2, 0)


def test_those_ever_born_need_no_deaths():
    herd = given_file("no_death_column.csv")
    assert kin(herd, "A", "children", count="ever_born") == (4, 2)
    with pytest.raises(InputError, match="only --count ever_born"):
        herd.count_kin("children")


def test_mice_bear_in_their_year_of_birth():
    mice = given_file("same_year_mice.csv")
    assert kin(mice, "A", "daughters,granddaughters", year=2020) == (0, 2, 1)
    assert given_file("same_year_mice_yyyymm.csv").table.equals(mice.table)
    assert with_its_keys("same_year_mice_in_months.csv").table.equals(mice.table)


@pytest.mark.parametrize("name", ["sex_codes_1_2_3.csv", "sex_codes_1_2_0.csv"])
def test_a_third_code_is_an_unknown_sex(name):
    assert given_file(name).table["sex"].to_list() == ["male", "female", "female", "male", None]
    assert kin(given_file(name), 2, "children,daughters,sons", year=1970) == (38, 3, 1, 1)


def test_ids_may_repeat_across_families():
    links = given_file("ids_within_families.csv").table.select("id", "mother").rows()
    assert links == [("1:1", None), ("1:2", "1:1"), ("2:1", None), ("2:2", "2:1")]


def test_a_small_gedcom_file_is_read():
    assert given_file("tiny.ged").count_kin("siblings", year=1880)["siblings"].to_list() == [0, 1, 1]


@pytest.mark.parametrize(
    ("name", "message"),
    [("plain.fam", "PLINK file, and those have no dates"), ("exit_is_an_age.csv", "exit holds ages")],
)
def test_what_is_no_dated_genealogy_is_named(name, message):
    with pytest.raises(InputError, match=message):
        given_file(name)


def test_any_real_year_is_taken():
    assert given_file("three_digit_year.csv").table["birth"].to_list() == [950, 975, 978]
    assert given_file("one_ancient_ancestor.csv").table["birth"][0] == 460


def test_a_star_is_no_parent():
    assert given_file("star_for_missing.tsv").table["mother"].to_list() == [None, 1, 1]


# Files of our own


def test_a_child_born_earlier_in_the_mothers_year_is_a_fault(tmp_path):
    with pytest.raises(InputError, match="row 3: woman B is born in 2020, no later than her mother A"):
        Pedigree.load(written(tmp_path, "id,dam,birth,death\nA,,2020-06-01,\nB,A,2020-04-01,\n"))


@pytest.mark.parametrize("mother", ["1.01E+02", "\uff11\uff10\uff11", "#REF!"])
def test_a_mother_in_another_spelling_is_not_one_more_mother(tmp_path, mother):
    with pytest.raises(InputError, match="row 3: woman 102 has the mother"):
        Pedigree.load(written(tmp_path, f"id,dam,birth,death\n101,,1990,\n102,{mother},1995,\n"))


def test_wild_founders_are_no_siblings(tmp_path):
    herd = Pedigree.load(written(tmp_path, "id,dam,birth,death\nA,WILD,2000,\nB,WILD,2001,\n"))
    assert herd.count_kin("sisters")["sisters"].sum() == 0


def test_exits_and_faults_survive_saving(tmp_path):
    text = (
        "id,dam,birth,death,exit,status\nA,,1990,,,alive\nB,A,1995,,1999,sold\nC,A,1996,,,dead\nD,X,1997,2001,,dead\n"
    )
    herd = Pedigree.load(written(tmp_path, text))
    herd.save(tmp_path / "herd.parquet")
    opened = Pedigree.load(tmp_path / "herd.parquet")
    assert opened.table.equals(herd.table)
    assert [kin(opened, "A", "daughters", year=year)[1] for year in (1998, 1999)] == [1, 0]


GEDCOM = """0 HEAD
1 CHAR UTF-8
0 @ann@ INDI\n1 SEX F\n1 BIRT\n2 DATE BET 1848 AND 1852\n1 DEAT\n2 DATE AFT 1920
0 @bob@ INDI\n1 SEX M\n1 CHR\n2 DATE 3 MAR 1847\n1 BURI\n2 DATE 1900
0 @cal@ INDI\n1 SEX M\n1 BIRT\n2 DATE ABT 1845\n1 DEAT\n2 DATE 1915
0 @dee@ INDI\n1 SEX F\n1 BIRT\n2 DATE 1872\n1 FAMC @F1@
0 @eli@ INDI\n1 SEX M\n1 BIRT\n2 DATE 1873\n1 FAMC @F1@\n2 PEDI adopted
0 @F1@ FAM\n1 WIFE @ann@\n1 HUSB @bob@\n1 CHIL @dee@\n1 CHIL @eli@\n1 MARR\n2 DATE 1870\n1 DIV\n2 DATE 1878
0 @F2@ FAM\n1 WIFE @ann@\n1 HUSB @cal@\n1 MARR\n2 DATE CAL 1880
0 TRLR
"""


def test_gedcom_gives_approximate_dates_marriages_and_only_children_by_birth(tmp_path):
    tree = Pedigree.load(written(tmp_path, GEDCOM, "tree.ged"))
    assert tree.table["birth"].to_list() == [1850, 1847, 1845, 1872, 1873]
    assert tree.unions.rows() == [("ann", "bob", 1870, 1878, "separation"), ("ann", "cal", 1880, 1915, "death")]
    assert kin(tree, "dee", "parents,stepparents,siblings", year=1890) == (18, 2, 1, 0)


@pytest.mark.parametrize(("usual", "spaced"), [("\n", " \t\n"), (" ", "  ")])
def test_stray_spaces_in_gedcom_break_no_link(tmp_path, usual, spaced):
    tree = Pedigree.load(written(tmp_path, GEDCOM.replace(usual, spaced), "tree.ged"))
    assert tree.table.select("id", "mother", "father").row(3) == ("dee", "ann", "bob")
    assert tree.unions["man"].to_list() == ["bob", "cal"]


def test_a_gedcom_link_to_a_family_without_a_record_loses_no_parents_in_silence(tmp_path):
    text = GEDCOM.replace("1 FAMC @F1@\n0", "1 FAMC @F9@\n0")
    assert Pedigree.load(written(tmp_path, text, "named.ged")).table["mother"][3] == "ann"
    with pytest.warns(InputWarning, match=r"lost\.ged: the FAMC of @dee@ points to a family that has no record"):
        assert (
            Pedigree.load(written(tmp_path, text.replace("1 CHIL @dee@\n", ""), "lost.ged")).table["mother"][3] is None
        )


def test_a_broken_gedcom_file_names_its_line(tmp_path):
    with pytest.raises(InputError, match=r"tree\.ged cannot be read as GEDCOM.*line 4"):
        Pedigree.load(written(tmp_path, GEDCOM.replace("1 SEX F", "SEX", 1), "tree.ged"))


PEOPLE = "id,mother,father,sex,birth,death\n1,,,F,1920,2000\n2,1,,M,1948,1995\n3,,,F,1950,\n4,3,,M,1970,\n"


def test_a_table_of_unions_gives_in_laws_and_a_report(cli, tmp_path):
    written(tmp_path, PEOPLE), written(tmp_path, "wife,husband,married\n3,2,1975-06-01\n", "unions.csv")
    asked = ("--kin", "partners,parents_in_law,stepchildren", "--year", 1990)
    assert cli("count", "herd.csv", "--unions", "unions.csv", *asked, "--out", "out").status == 0
    summary = experiments.load("out").table("summary").filter(pl.col("mean") > 0)
    assert summary.select("kin", "age_focal").rows() == [
        ("partners", 40),
        ("partners", 42),
        ("parents_in_law", 40),
        ("stepchildren", 42),
    ]
    assert "the kin of individuals in 1990" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("union", "message"),
    [
        ("2,3,1975,", "has the woman 2, who is not female"),
        ("3,9,1975,", "has the man 9, who has no row"),
        ("3,2,1999,", "starts in 1999, when one of the two is not alive"),
        ("3,2,1980,\n3,2,1975,", "starts in 1980, while another of the same two lasts"),
        ("3,2,1975,1970", "ends in 1970, before its start"),
    ],
)
def test_an_impossible_union_is_named_by_its_row(tmp_path, union, message):
    unions = written(tmp_path, f"woman,man,start,end\n{union}\n", "unions.csv")
    with pytest.raises(InputError, match=rf"unions\.csv, row 2: the union {message}"):
        Pedigree.load(written(tmp_path, PEOPLE), unions=unions)


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from(["living", "deaths", "lost", "ever_born"]))
def test_counting_all_ages_at_once_equals_counting_each(seed, count):
    table = kinsim.simulate(small_with_men(), engine="population", n=50, seed=seed, ages=3).pedigree.table
    leaves = pl.when(pl.col("id") % 5 == 0).then(pl.col("birth") + pl.col("id") % 4)
    pedigree = Pedigree(table.select("id", "mother", "father", "sex", "birth", "death", exit=leaves))
    each = pedigree.count_kin("cousins", count=count, ages=range(9))
    means = each.group_by("age_focal").agg(pl.len(), pl.mean("cousins")).sort("age_focal")
    at_once = kin_tables(pedigree, kin=["cousins"], count=[count]).summary
    assert at_once["n"].to_list() == means["len"].to_list()
    assert at_once["mean"].to_list() == pytest.approx(means["cousins"].to_list())
