"""Each file of the reference data's `inputs/people` and `inputs/animals` stands for a kind, and has a right answer."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import experiments
import kinsim
from analytic import expected_kin
from kinsim import InputError, InputWarning, read_rates
from tests.support import shared


def people(name):
    return shared("inputs/people") / name


def animals(name):
    return shared("inputs/animals") / name


def with_partners(**options):
    files = {"mortality": "qx.csv", "fertility": "asfr.csv"} | options
    for key in files.keys() & {"mortality", "fertility", "causes"}:
        files[key] = [people(name) for name in np.atleast_1d(files[key]).tolist()]
    return read_rates(**files)


def advised(error):
    """The files as a refusal spells them."""
    return re.findall(r"\S+::\S+", str(error.value))


def children(cli, *options):
    """What the command printed, and the people aged 0 to 14."""
    rates = ("--mortality", people("qx.csv"), "--fertility", people("asfr.csv"))
    done = cli(
        "expect", *rates, "--kin", "m", "--ages", "0..14", "--no-report", "--overwrite", "--out", "out", *options
    )
    assert done.status == 0, done.err
    return done.out, experiments.load("out").totals["people"].item()


@pytest.mark.parametrize(
    ("name", "number", "said"),
    [
        ("un_population.csv", 750_375, "in units of 1,000"),
        ("un_population_single_ages.csv", 750_375, "in units of 1,000"),
        ("un_sheet_population_80plus.csv", 750_000, "5,250,000 people"),
        ("hmdhfdplus_population.csv", 15_000, "1 January"),
        ("eurostat_population.tsv", 660_000, "unknown age"),
    ],
)
def test_a_population_has_its_children(name, number, said, cli):
    printed, found = children(cli, "--population", people(name))
    assert (found, said in printed, "WARNING" in printed) == (pytest.approx(number), True, False)


def test_a_title_says_that_a_population_is_of_men_and_in_thousands(cli):
    file = ("--population", people("un_sheet_population_male.csv"))
    printed, found = children(cli, *file, "--two-sex", "--focal-sex", "male")
    assert (found, "WARNING" in printed) == (pytest.approx(780_000), False)
    assert "WARNING: un_sheet_population_male.csv is for males only" in children(cli, *file)[0]


def test_a_population_for_each_sex_must_say_which(cli):
    files = ("--population", people("people_women.csv"), "--population", people("people_men.csv"))
    refusal = cli("expect", "two_sexes", *files)
    assert refusal.status == 2
    as_advised = refusal.err.partition(", give ")[2].split()
    assert children(cli, *as_advised, "--two-sex")[1] == pytest.approx(2_050_000 * 15 / 18)


def test_the_uns_population_of_2019_has_its_afghan_children(cli):
    file = shared("data/as-downloaded/WPP2019_PopulationByAgeSex_Medium.csv")
    printed, found = children(cli, "--population", file, "--two-sex", "--country", "Afghanistan", "--year", 2018)
    assert round(found) == 16_017_431
    assert "chooses nothing" not in printed


def test_a_countrys_code_is_never_taken_for_the_number_of_a_row():
    rates = with_partners(fertility="un_sheet_country_code.csv", country=4)
    assert (rates.name, rates.tfr) == ("Aland", pytest.approx(2))
    sheet = shared("data/as-downloaded/WPP2017_FERT_F07_AGE_SPECIFIC_FERTILITY.csv")
    rates = read_rates(mortality=people("qx.csv"), fertility=sheet, country=826, year=1980)
    assert (rates.name, round(rates.tfr, 2)) == ("United Kingdom", 1.77)
    with pytest.raises(InputError, match="no country '1'"):
        with_partners(fertility="un_sheet_country_code.csv", country="1")


def test_a_year_is_found_in_its_span_where_other_places_share_a_name():
    rates = with_partners(mortality="wpp_names_shared.txt", mortality_unit="mx", country="Aland", year=2012)
    assert rates.survival.ravel()[0] == pytest.approx(np.exp(-0.000436))


def test_the_whos_table_gives_the_life_expectancy_that_it_states():
    path = shared("data/assorted/who_xmart.csv")
    stated = next(line for line in path.read_text().splitlines() if line.startswith('"ex')).split(",")
    for year, column in ((2019, 4), (2000, 16)):
        rates = read_rates(mortality=path, fertility=people("asfr.csv"), year=year)
        assert rates.life_expectancy == pytest.approx(float(stated[column].strip('"')), abs=0.15)


@pytest.mark.parametrize(
    ("name", "shares"),
    [
        ("causes_some_with_total.csv", {"drugs": 0.15, "firearms": 0.05, "other": 0.8}),
        ("causes_some_wide.csv", {"drugs": 0.15, "firearms": 0.05, "other": 0.8}),
        ("causes_long_total_label.csv", {"injury": 0.2, "other": 0.8}),
        ("causes_wide_extra_columns.csv", {"n_drug": 0.15, "n_other": 0.85}),
        ("causes_gbd.csv", {"Injuries": 0.2, "Diseases": 0.8}),
        ("causes_133.csv", {f"cause {number}": 1 / 133 for number in range(133)}),
    ],
)
def test_causes_have_their_shares_at_every_age(name, shares):
    causes = with_partners(causes=name).causes
    assert causes.names == tuple(shares)
    np.testing.assert_allclose(causes.shares, np.broadcast_to(list(shares.values()), causes.shares.shape))


def test_counts_whose_population_does_not_fit_the_life_table_are_all_the_deaths_with_a_warning():
    with pytest.warns(InputWarning, match="taken as all deaths"):
        causes = with_partners(causes="causes_wonder.txt", two_sex=True).causes
    np.testing.assert_allclose(causes.shares[..., causes.names.index("Injuries")], 0.2)


def test_one_cause_has_its_rate_over_the_life_tables():
    rates = with_partners(causes="causes_one.csv")
    found = rates.causes.of_sex(0)["homicide"][0, :100] * -np.log(rates.survival.ravel()[:100])
    np.testing.assert_allclose(found, [2e-5] * 40 + [1e-5] * 60)


def test_an_absent_row_is_no_deaths():
    injury = with_partners(causes="causes_gap.csv").causes.of_sex(0)["injury"]
    np.testing.assert_allclose(injury[0, [0, 14, 15, 39, 40]], [0.2, 0.2, 0, 0, 0.2])


def test_a_year_that_only_the_causes_have_is_no_mistake():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(with_partners(causes="causes_years.csv", year=2015).causes.of_sex(0)["injury"], 0.3)


@pytest.mark.parametrize("scale", [1, 0.001])
def test_a_forecast_has_a_unit_of_its_own(scale):
    with pytest.raises(InputError) as error:
        with_partners(fertility=["asfr_observed.csv", "asfr_forecast_per_1000.csv"], fertility_scale=scale)
    rates = read_rates(mortality=people("qx.csv"), fertility=[people("asfr_observed.csv"), advised(error)[0]])
    np.testing.assert_allclose(rates.fertility.sum(axis=(1, 2)), [2] * 4)


def mean_age(rates):
    return np.average(rates.ages, weights=rates.fertility.ravel())


@pytest.mark.parametrize(("name", "year"), [("hfc_ardy.txt", 2000), ("hfd_vv.txt", 2000), ("hfc_mixed.txt", 1995)])
def test_ages_reached_during_the_year_become_completed_years(name, year):
    rates, completed = with_partners(fertility=name, year=year), with_partners(fertility="hfc_acy.txt")
    assert mean_age(rates) == pytest.approx(mean_age(completed), abs=0.05)
    assert rates.tfr == pytest.approx(completed.tfr, abs=1e-3)


def test_two_sources_are_both_offered():
    with pytest.raises(InputError) as error:
        with_partners(fertility="hfc_two_sources.txt")
    tfrs = [read_rates(mortality=people("qx.csv"), fertility=file).tfr for file in advised(error)[:2]]
    assert tfrs == pytest.approx([1.9, 2])


@pytest.mark.parametrize(("year", "last_age"), [(2000, 85), (2020, 95)])
def test_each_year_has_its_own_open_age(year, last_age):
    assert with_partners(mortality="eurostat_two_open_ages.tsv", year=year).ages[-1] == last_age


def test_men_with_no_fertility_at_all_have_none_given():
    rates = read_rates(people("men_fertility_zero.csv"), father_age_gap=3)
    np.testing.assert_array_equal(rates.men.fertility[0, 3:], rates.fertility[0, :-3])


def test_the_uns_trajectories_number_the_sexes():
    files = {"mortality": "ppp_mx_trajectories.csv", "fertility": "ppp_asfr_trajectories.csv"}
    with pytest.raises(InputError) as error:
        with_partners(**files, trajectory=2, year=2022)
    rates = read_rates(mortality=advised(error)[0], fertility=people(files["fertility"]), trajectory=2, year=2022)
    stated = next(line for line in people(files["mortality"]).read_text().splitlines() if line.startswith("4,2,2,0,"))
    assert (rates.survival.ravel()[0], rates.tfr) == pytest.approx((np.exp(-float(stated.split(",")[4])), 2))


def test_years_may_head_blocks():
    rates = with_partners(mortality="destatis_years_in_blocks.csv")
    assert [round(rates.in_year(year).life_expectancy, 1) for year in rates.years] == [77.8, 77.8]


def test_deaths_and_births_beside_exposures_are_rates():
    rates = read_rates(people("deaths_and_exposures.csv"))
    assert (rates.tfr, rates.survival.ravel()[0]) == pytest.approx((2, np.exp(-4e-4)))


def test_a_sweep_around_one_daughter_has_one_birth_law(cli):
    question = ("--kin", "sisters", "--count", "ever_born", "--ages", 2, "--analytic-only", "--no-report")
    done = cli("sweep", "--rates", animals("around_one_daughter.csv"), *question, "--out", "out")
    assert "poisson in every scenario" in done.out
    interval = experiments.load("out").uncertainty.select("mean_lower_95", "mean_upper_95").row(0)
    assert interval == pytest.approx((1.710, 1.808), abs=5e-4)


def test_newborns_in_the_last_row_ask_for_two_matrices():
    with pytest.raises(InputError, match=r"seedling looks like births.*--matu"):
        read_rates(matrix=animals("newborns_in_last_row.csv"))
    rates = read_rates(matu=animals("newborns_in_last_row_U.csv"), matf=animals("newborns_in_last_row_F.csv"))
    assert expected_kin(rates, kin="mothers", ages=0).means.item() == pytest.approx(0.188, abs=5e-4)


def test_males_among_the_stages_get_a_warning_whose_advice_is_right():
    files = {"matu": animals("male_stages_U.csv"), "matf": animals("male_stages_F.csv")}
    with pytest.warns(InputWarning, match="male calf, male adult are counted as daughters and sisters"):
        read_rates(**files)
    females = {key: np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 3))[::2] for key, path in files.items()}
    assert expected_kin(read_rates(**females), kin="sisters", ages=3).means.item() == pytest.approx(0.688, abs=5e-4)


def test_survival_above_one_is_called_that():
    with pytest.raises(InputError, match=r"stage 3 sum to 1.01, so survival is above 1. Correct that column\.$"):
        read_rates(matu=animals("survival_over_one_U.csv"), matf=animals("survival_over_one_F.csv"))


def test_a_run_on_japans_files_shows_what_was_read_in_print_in_its_record_and_in_its_report(cli):
    folder = shared("data/japan")
    files = ("--mortality", folder / "JPN.fltper_1x1.txt", "--fertility", folder / "JPNasfrRR.txt", "--year", 2014)
    done = cli("run", *files, "--kin", "sisters", "--ages", 30, "-n", 2000, "--seed", 1, "--out", "out")
    assert done.status == 0
    read = experiments.load("out").record["read"]
    assert [row["figure"] for row in read] == ["life expectancy 86.8", "TFR 1.41"]
    for text in (done.out, Path("out/report.html").read_text()):
        assert all(part in text for part in ("What was read", "Japan", "qx as the probability of dying", "TFR 1.41"))
    assert (
        kinsim.read_rates(mortality=files[1], fertility=files[3]).readings[0].figure.startswith("life expectancy 53.7")
    )
