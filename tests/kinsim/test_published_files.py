"""Each file of the reference data, against a figure that the file itself states."""

import fastexcel
import numpy as np
import polars as pl
import pytest

from kinsim import InputError, read_rates
from tests.support import england_wales, shared, slovakia, sweden

ANY_FERTILITY = {"age": [25, 26], "asfr": [1.0, 1.0]}
ANY_MORTALITY = np.append(np.full(80, 0.99), 0)


def data(name):
    return shared(f"data/{name}")


def rows_of(path, delimiter=None):
    return [line.split(delimiter) for line in path.read_text().splitlines() if line.strip()]


@pytest.mark.parametrize(
    ("name", "year", "delimiter", "column"),
    [
        ("japan/JPN.fltper_1x1.txt", 1947, None, -1),
        ("japan/JPN.fltper_1x1.txt", 2020, None, -1),
        ("slovakia/SVK.fltper_1x1.txt", 1980, None, -1),
        ("as-downloaded/USA.fltper_5x1.txt", 1933, None, -1),
        ("as-downloaded/USA.fltper_5x1.txt", 2013, None, -1),
        ("as-downloaded/PerLifeTables_F_Hist_TR2020.csv", 1900, ",", 7),
        ("as-downloaded/PerLifeTables_F_Hist_TR2020.csv", 2017, ",", 7),
    ],
)
def test_a_life_table_gives_its_own_life_expectancy(name, year, delimiter, column):
    stated = next(float(row[column]) for row in rows_of(data(name), delimiter) if row[:2] == [str(year), "0"])
    rates = read_rates(mortality=data(name), fertility=ANY_FERTILITY, year=year)
    assert rates.life_expectancy == pytest.approx(stated, abs=0.3)


def test_an_abridged_table_keeps_its_survivors_at_each_edge():
    path = data("as-downloaded/USA.fltper_5x1.txt")
    rates = read_rates(mortality=path, fertility=ANY_FERTILITY, year=1933)
    stated = {int(row[1].split("-")[0].rstrip("+")): float(row[5]) for row in rows_of(path) if row[0] == "1933"}
    survivors = 1e5 * np.append(1, rates.survival.cumprod())
    assert rates.n_ages == 111
    np.testing.assert_allclose(survivors[list(stated)], list(stated.values()), atol=3)


def test_every_sheet_of_the_ons_workbook_gives_its_own_female_life_expectancy():
    path = data("as-downloaded/nationallifetables3yruk.xlsx")
    workbook = fastexcel.read_excel(path)
    for sheet in workbook.sheet_names[5:]:
        stated = next(
            row[12] for row in workbook.load_sheet(sheet, dtypes="string").to_polars().rows() if row[0] == "0"
        )
        rates = read_rates(mortality=path, fertility=ANY_FERTILITY, sheet=sheet)
        assert rates.life_expectancy == pytest.approx(float(stated), abs=0.3)
    with pytest.raises(InputError, match=r"39 sheets.*--sheet: 2018-2020, 2017-2019"):
        read_rates(mortality=path, fertility=ANY_FERTILITY)


@pytest.mark.filterwarnings("ignore:At the survival of age:kinsim.InputWarning")
def test_death_rates_are_those_of_the_female_column():
    path = data("as-downloaded/ESP.Mx_1x1.txt")
    stated = [float(row[2]) for row in rows_of(path) if row[0] == "2018"]
    np.testing.assert_allclose(
        -np.log(read_rates(mortality=path, fertility=ANY_FERTILITY, year=2018).survival.ravel()), stated
    )
    assert read_rates(mortality=path, fertility=ANY_FERTILITY).years == tuple(range(1908, 2019))


@pytest.mark.parametrize(("country", "year"), [("SE", 2008), ("ES", 1975), ("FR", 2021), ("TR", 2015), ("AT", 1960)])
def test_eurostat_gives_its_own_total(country, year):
    path = data("as-downloaded/estat_demo_frate.tsv")
    header, *rows = rows_of(path, "\t")
    total = next(row for row in rows if row[0] == f"A,NR,TOTAL,COMPLET,{country}")[header.index(f"{year} ")]
    rates = read_rates(mortality=ANY_MORTALITY, fertility=path, country=country, year=year)
    assert rates.tfr == pytest.approx(float(total.split()[0]), abs=0.002)


def test_hfd_rates_add_up_to_the_tfr():
    path = data("japan/JPNasfrRR.txt")
    total = sum(float(row[2]) for row in rows_of(path) if row[0] == "1966")
    assert read_rates(mortality=ANY_MORTALITY, fertility=path, year=1966).tfr == pytest.approx(total, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "year"),
    [
        ("as-downloaded/DEUTEmi.txt", 1987),
        ("slovakia/mi_1950-2009.txt", 1950),
        ("slovakia/mi_2010-2014_retyped.txt", 2014),
    ],
)
def test_conditional_rates_become_probabilities_and_the_last_serves_two_parities(name, year):
    stated = np.array(next(row[-5:] for row in rows_of(data(name)) if row[-7:-5] == [str(year), "27"]), dtype=float)
    rates = read_rates(mortality=ANY_MORTALITY, fertility=data(name), year=year)
    np.testing.assert_allclose(rates.fertility[0, 27], (stated / (1 + stated / 2))[[0, 1, 2, 3, 4, 4]])


def test_one_country_of_the_all_country_file_equals_its_own_file():
    everyone, slovak = data("as-downloaded/mi_allcountries_2014.txt"), data("slovakia/mi_1950-2009.txt")
    assert read_rates(mortality=ANY_MORTALITY, fertility=everyone, country="svk") == read_rates(
        mortality=ANY_MORTALITY, fertility=slovak
    )
    with pytest.raises(InputError, match=r"--country from: AUT, BGR"):
        read_rates(mortality=ANY_MORTALITY, fertility=everyone)


def test_caswells_input_is_the_rates_of_1980_with_fertility_a_year_early():
    files = {"mortality": data("slovakia/SVK.fltper_1x1.txt"), "fertility": data("slovakia/mi_1950-2009.txt")}
    np.testing.assert_allclose(
        slovakia().fertility[0, 11:54], read_rates(**files, year=1980).fertility[0, 12:55], atol=1e-14
    )


def test_matrices_from_r_keep_every_value():
    for name, array in (("survival", sweden().survival), ("fertility", sweden().fertility)):
        stated = pl.read_csv(data(f"sweden/{name}_wide.csv"), infer_schema_length=None).to_numpy()[:, 1:]
        np.testing.assert_array_equal(array[..., 0], stated.T)


def test_regional_rates_have_five_year_steps_and_poisson_births():
    rates = england_wales("rates_by_year")
    assert (rates.step, rates.stages, rates.births) == (5, tuple(range(1, 8)), "poisson")
    assert rates.years == tuple(range(1993, 2069, 5))


def test_the_transitions_as_published_are_refused_with_the_age_and_stage():
    with pytest.raises(InputError, match=r"transitions_as_published.csv, row \d+.*age 85, from stage 6"):
        read_rates(data("england-wales/rates.csv"), transitions=data("england-wales/transitions_as_published.csv"))


def test_the_uns_files_give_the_figures_that_they_state():
    life_table, fertility = (
        data(f"as-downloaded/{name}")
        for name in ("brazil_life_table_female_1950.csv", "WPP2024_Fertility_by_Age5_2019.csv")
    )
    stated = pl.read_csv(fertility, infer_schema_length=None).filter(Location="Namibia")
    undated = pl.read_csv(life_table).drop("Time")
    rates = read_rates(mortality=undated, fertility=fertility, country="Namibia")
    assert rates.life_expectancy == pytest.approx(undated["ex"][0], abs=0.15)
    by_group = rates.fertility.ravel()[10:55].reshape(-1, 5).sum(axis=1)
    np.testing.assert_allclose(100 * by_group / rates.tfr, stated["PASFR"], atol=0.002)


def test_the_fertility_collection_adds_up_to_its_own_cumulated_rate():
    path = data("as-downloaded/m_HFC_ASFRstand_TOT.txt")
    last_row = [line for line in path.read_text().splitlines() if "JPN" in line and "2014, 2014" in line][-1]
    asfr, cumulated_before = map(float, last_row.split(",")[10:12])
    rates = read_rates(mortality=data("japan/JPN.fltper_1x1.txt"), fertility=path, country="JPN", year=2014)
    assert rates.tfr == pytest.approx(cumulated_before + asfr, abs=1e-4)


def test_a_fertility_table_holds_the_same_conditional_rates_as_their_own_file():
    mortality = data("japan/JPN.fltper_1x1.txt")
    table, own = (data(f"as-downloaded/DEUTE{kind}.txt") for kind in ("pft", "mi"))
    first, second = (read_rates(mortality=mortality, fertility=path, year=1987) for path in (table, own))
    assert first.tfr == pytest.approx(second.tfr, abs=0.01)
