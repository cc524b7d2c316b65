"""Observed genealogies, as herd books, registers and SOCSIM write them."""

import re

import pytest

import experiments
from kinsim import InputError, InputWarning, Pedigree
from tests.support import shared

PLAIN = "id,mother,father,sex,birth,death\n1,,,F,1950,2000\n2,,,M,1948,\n3,1,2,F,1975,\n4,1,2,M,1977,\n"


def loaded(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "family.csv").write_bytes(text.encode(encoding))
    return Pedigree.load(tmp_path / "family.csv", **options)


@pytest.mark.parametrize("name", ["pedigree_Sex_capital.csv", "pedigree_sex_1_2.csv"])
def test_men_are_not_counted_as_women(name):
    counted = Pedigree.load(shared("inputs") / name).count_kin("daughters,sons", focals=[1])
    assert counted.select("daughters", "sons").row(0) == (1, 2)


@pytest.mark.parametrize("name", ["ymd", "serial_dates", "zero_founder", "semicolon"])
def test_three_women_keep_their_years_and_links(name):
    table = Pedigree.load(shared(f"inputs/pedigree_{name}.csv")).table
    assert table.rows() == [(1, None, 1950, None), (2, 1, 1975, None), (3, 1, 1977, None)]


def test_ids_that_look_like_numbers_stay_apart():
    assert Pedigree.load(shared("inputs/pedigree_dotids.csv")).table["mother"].to_list() == [None, None, "1.1", "1.10"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace(",", ";"), "utf-16"),
        ("The herd, 2020\n\n" + PLAIN.replace("\n3", "\n\n3") + "Source: the stud book\n", "utf-8-sig"),
        (PLAIN.replace("id,mother,father,sex,birth,death", "ID,Dam,SIRE,Gender,Date of birth,Died"), "utf-8"),
        (PLAIN.replace("1,,,", "1,0,0,").replace("2,,,", "2,NA,NA,").replace(",1,2,", ",1.0,2.0,"), "utf-8"),
        (PLAIN.replace("1950", "01.03.1950").replace("1948", "3/1/1948").replace("1975", '"June 1, 1975"'), "utf-8"),
        (
            PLAIN.replace("1950", "1950-03-01T10:15:00.123").replace("1977", "19771111").replace("1948", "1948.9"),
            "utf-8",
        ),
        (re.sub(r"(\d{4})", r"1 Mar \1", PLAIN), "utf-8"),
        (PLAIN.replace("1950", "03.1950").replace("1948", "194807").replace("1975", "01061975"), "utf-8"),
        *((re.sub(r"(\d)(\d{3})", rf'"\1{mark}\2"', PLAIN), "utf-8") for mark in ",.\u00a0"),
        (PLAIN.replace("sex", "Geschlecht"), "utf-8"),
        (PLAIN.replace(",M,", ",H,").replace(",F,", ",M,"), "utf-8"),
        (PLAIN.replace(",F,1950", ",,1950").replace(",M,1948", ",U,1948"), "utf-8"),
    ],
)
def test_ordinary_spellings_give_the_same_pedigree(tmp_path, text, encoding):
    assert loaded(tmp_path, text, encoding).table.equals(loaded(tmp_path, PLAIN).table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\n" + PLAIN.replace("1975", "01/06/75"), "row 6: woman 3 has the birth '01/06/75'"),
        (PLAIN.replace("id,mother,father,sex,birth,death", "a,b,c,d,e,f"), "(?s)starts with: a, b, c.*would work"),
        (PLAIN.replace("1975,", "June 1, 1975,"), "row 4"),
        (PLAIN.replace("1975", "19755"), "row 4: woman 3 has the birth 19755, far from the other years"),
        (PLAIN.replace("1950", "0"), "row 2: woman 1 has the birth 0, far"),
        (PLAIN.replace("2000", "9999"), "row 2: woman 1 has the death 9999, far"),
        (PLAIN.replace("2000", "in May"), "row 2: woman 1 has the death 'in May'"),
        (PLAIN.replace("id,mother,father", "id,dam,mum"), "several columns for the mother"),
    ],
)
def test_what_cannot_be_read_is_named_by_its_row_in_the_file(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)


def test_people_without_a_birth_date_link_others_and_are_not_counted(tmp_path):
    with pytest.warns(InputWarning, match="1 of 4 have no birth date"):
        pedigree = loaded(tmp_path, PLAIN.replace("1950", ""), end=2020)
    counted = pedigree.count_kin("mothers,fathers,siblings", count="living,ever_born", ages=40)
    assert counted.filter(count="ever_born").drop("count", "age_focal").rows() == [
        (2, 0, 0, 0),
        (3, 0, 1, 1),
        (4, 0, 1, 1),
    ]


def test_someone_of_unknown_sex_counts_under_the_names_for_both(tmp_path):
    pedigree = loaded(tmp_path, PLAIN.replace("M,1977", "?,1977"))
    assert pedigree.count_kin("children,daughters,sons", year=1990, focals=[1]).row(0)[3:] == (2, 1, 0)
    assert pedigree.relatives(3, "siblings")["kin"].to_list() == ["younger_siblings"]


def test_the_macaques_have_the_generations_that_their_file_states():
    with pytest.warns(InputWarning, match="85 of 375 have no birth date"):
        pedigree = Pedigree.load(shared("data/as-downloaded/rhesusPedigree_fromCenter.csv"))
    depths = [f"up{up}_down0" for up in range(1, 10)]
    for animal, generation in pedigree.table.select("id", "gen").iter_rows():
        assert sum(len(pedigree.relatives(animal, depth)) > 0 for depth in depths[: generation + 1]) == generation


def test_kinsim_count_writes_the_usual_tables(cli, tmp_path):
    (tmp_path / "family.csv").write_text(PLAIN)
    assert cli("count", "family.csv", "--end", 2020, "--kin", "children,mothers", "--out", "all").status == 0
    results = experiments.load("all")
    at_30 = results.table("summary").filter(age_focal=30).select("kin", "n", "mean", "variance", "p_none")
    assert at_30.rows() == [("children", 4, 1.0, pytest.approx(4 / 3), 0.5), ("mothers", 4, 0.0, 0.0, 1.0)]
    assert results.table("distribution").filter(age_focal=30, kin="children").select("k", "observed").rows() == [
        (0, 0.5),
        (2, 0.5),
    ]
    assert (
        cli("count", "family.csv", "--year", 1990, "--focal-sex", "male", "--kin", "sisters", "--out", "men").status
        == 0
    )
    assert experiments.load("men").table("summary").select("age_focal", "mean").rows() == [(13, 1.0), (42, 0.0)]
    assert cli("count", "family.csv", "--year", 2050).status == 2


def test_a_file_of_names_and_dates_needs_no_number_to_show_its_delimiter(tmp_path):
    pedigree = loaded(tmp_path, "id,mother,birth,death\nAna,,1950-03-01,\nEva,Ana,1975-06-01,\n")
    assert pedigree.table.rows() == [("Ana", None, 1950, None), ("Eva", "Ana", 1975, None)]


def test_a_pedigree_says_what_it_lacks_for_the_kin_of_men(tmp_path):
    assert "nobody has a known father" in repr(loaded(tmp_path, PLAIN.replace("father", "bull")))
    with pytest.raises(InputError, match="nobody in this pedigree is male"):
        loaded(tmp_path, "id,dam,sire,born,died\nA,,X,1990,\nB,A,X,1995,\n").count_kin("paternal_half_siblings")


def test_ids_written_as_floats_are_whole_numbers_unless_that_would_merge_two(tmp_path):
    table = loaded(tmp_path, "id,mother,birth,death\n1.0,,1950,\n2.0,1,1975,\n").table
    assert table.select("id", "mother").rows() == [(1, None), (2, 1)]
    table = loaded(tmp_path, "id,mother,birth,death\n1.0,,1950,\n1,1.0,1975,\n").table
    assert table.select("id", "mother").rows() == [("1.0", None), ("1", "1.0")]


def test_a_year_in_other_digits_is_refused_by_its_row(tmp_path):
    with pytest.raises(InputError, match="row 2: woman 1 has the birth"):
        loaded(tmp_path, "id,mother,birth,death\n1,,\uff11\uff19\uff15\uff10,\n2,1,1975,\n")


@pytest.mark.parametrize("death", ["1e12", "inf"])
def test_a_number_that_is_no_spreadsheet_date_is_refused_by_its_row(tmp_path, death):
    with pytest.raises(InputError, match="row 2: woman 1 has the death"):
        loaded(tmp_path, f"id,mother,birth,death\n1,,18000,{death}\n2,1,28000,\n")
