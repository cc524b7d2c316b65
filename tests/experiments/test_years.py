"""Results under changing rates say which years they are about, and what they assume beyond the rates."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import experiments
import kinsim
from analytic import expected_kin, sensitivities
from experiments import check_table, compare, figures, scenario
from experiments.overview import overview, overview_of
from experiments.report.findings import run_findings, sweep_findings
from experiments.sweeps import runner
from tests.support import COUNTS, ENGINES, assert_agrees, changing

CARRIED = "The rates of 2005 go on"


def test_every_finding_and_panel_about_one_of_several_cohorts_names_it():
    comparison = compare(kinsim.simulate(changing(), n=2000, seed=1, cohort=[2001, 2003], kin="d,s,d+s+m+c"))
    findings = [finding for finding in run_findings(comparison) if "stays at" not in finding]
    assert len(findings) >= 3
    assert all("(born 2001)" in finding and "(born 2003)" in finding for finding in findings)
    assert "of cohort 200" in comparison.verdict
    for name in ("kin_by_age", "variances", "histograms", "kinlessness", "composition", "correlations", "residuals"):
        figure, ax = getattr(figures, name), Figure(figsize=(9, 3)).add_subplot()
        assert "cohort 2001 (one of 2 in this run)" in figure.layout(comparison).title
        figure(comparison, year=2003, ax=ax)
        assert ax.get_title("left").endswith("cohort 2003")


def test_a_sweep_over_several_periods_names_the_one_that_it_shows(tmp_path):
    kinsim.write_rates(changing(), tmp_path / "rates.csv")
    config = {"rates": tmp_path / "rates.csv", "period": [2004, 2001], "sweep": {"fertility_scale": [1, 0.9]}}
    results = experiments.sweep(config, out=tmp_path / "out", ages=3, analytic_only=True, no_report=True)
    shown = [
        overview(results),
        figures.sweep_results.layout(results).title,
        *sweep_findings(overview_of(results)),
    ]
    assert all("ohort 2001, seen in 2004" in text for text in shown)


def test_results_printed_in_python_say_that_rates_were_carried_on():
    simulated = kinsim.simulate(changing(), n=100, seed=1, cohort=2003, kin="d")
    comparison = compare(simulated)
    check = check_table(comparison.expected.summary, changing(), cohort=2003)
    for result in (simulated, comparison.expected, comparison, check):
        assert CARRIED in repr(result)
        assert CARRIED in result._repr_html_()
    assert CARRIED not in repr(expected_kin(changing(), cohort=2003, max_age=2))


def test_a_sweep_says_which_scenarios_carry_the_rates_on(cli, tmp_path):
    kinsim.write_rates(changing(), "rates.csv")
    (tmp_path / "cohorts.toml").write_text('rates = "rates.csv"\nages = 3\nsweep = {cohort = [2000, 2004]}')
    printed = cli("sweep", "cohorts.toml", "--analytic-only", "--no-report", "--out", "out").out
    for text in (printed, repr(experiments.load("out"))):
        assert f"{CARRIED} in the years after it (in cohort=2004)." in text


def test_every_call_that_asks_for_a_year_takes_one():
    rates, asked = changing(), {"kin": "s", "ages": 3}
    constant = rates.in_year(2002)
    expected = expected_kin(rates, year=2002, **asked)
    assert expected.means == expected_kin(constant, **asked).means
    one, other = (kinsim.simulate(each, n=50, seed=1, year=2002, **asked) for each in (rates, constant))
    assert one.summary.equals(other.summary)
    assert sensitivities(rates, year=2002, at=2, **asked).equals(sensitivities(constant, at=2, **asked))
    assert check_table(expected.summary, rates, year=2002).agrees
    with pytest.raises(kinsim.InputError, match="only one of"):
        expected_kin(rates, year=2002, cohort=2002)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_year_without_births_leaves_only_its_own_age_empty(engine):
    rates = changing()
    rates = rates.with_schedules(rates.survival, rates.fertility * (np.arange(6) != 2)[:, None, None])
    comparison = compare(kinsim.simulate(rates, engine=engine, n=1000, seed=1, period=2004, count=COUNTS))
    assert_agrees(comparison)
    for column in ("mean", "expected_mean", "expected_variance", "expected_p_none"):
        assert comparison.summary.filter(pl.col(column).is_null())["age_focal"].unique().to_list() == [2]
    assert "Nobody is born in 2002, so those rows are empty" in repr(comparison)
    with pytest.raises(kinsim.InputError, match="Nobody is born in 2002, so there is no Focal"):
        expected_kin(rates, cohort=2002)


def test_a_run_of_many_cohorts_chooses_a_smaller_n_says_so_and_records_it(cli, tmp_path):
    kinsim.write_rates(changing(), tmp_path / "rates.csv")
    asked = ("run", "--rates", "rates.csv", "--kin", "mothers", "--seed", 1, "--no-report")
    assert "each gets n = 80,000" in cli(*asked, "--period", 2004, "--ages", "0..4", "--out", "many").out
    assert experiments.load("many").record["config"]["n"] == 80_000
    assert "n = 100,000, seed" in cli(*asked, "--cohort", 2001).out
    assert "n = 90,000, seed" in cli(*asked, "--period", 2004, "--ages", "0..4", "-n", 90_000).out


@pytest.fixture
def sweep_of_cohorts(tmp_path):
    """Its baseline has one cohort, and its other scenario five."""
    kinsim.write_rates(changing(), tmp_path / "rates.csv")
    (path := tmp_path / "cohorts.toml").write_text(
        'rates = "rates.csv"\nkin = "mothers"\nages = "0..4"\nseed = 1\nno_report = true\n'
        "[[scenarios]]\ncohort = 2001\n[[scenarios]]\nperiod = 2004\n"
    )
    return path


def sizes_in(folder):
    return set(experiments.load(folder).summary.filter(age_focal=0)["n"])


@pytest.mark.long
def test_a_sweep_of_many_cohorts_chooses_one_smaller_n_says_so_and_records_it(cli, sweep_of_cohorts):
    assert "each gets n = 80,000" in cli("sweep", sweep_of_cohorts, "--out", "chosen").out
    assert (sizes_in("chosen"), experiments.load("chosen").record["config"]["n"]) == ({80_000}, 80_000)
    assert "already finished" in cli("sweep", sweep_of_cohorts, "--out", "chosen").out
    assert "each gets" not in cli("sweep", sweep_of_cohorts, "--analytic-only").out
    sweep_of_cohorts.write_text(sweep_of_cohorts.read_text() + "n = 100_000\n")
    assert cli("sweep", sweep_of_cohorts, "--out", "given").status == 0
    assert sizes_in("given") == {100_000}


@pytest.mark.long
def test_a_sweep_that_recorded_no_n_is_replayed_and_resumed_with_the_engines_own(cli, sweep_of_cohorts, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(runner, "tables_of", None)
        with pytest.raises(TypeError):
            experiments.sweep(sweep_of_cohorts, out="stored")
    assert "2 are already done" in cli("sweep", sweep_of_cohorts, "--out", "stored").out
    assert "n" not in experiments.load("stored").record["config"]
    assert cli("sweep", "stored/run.json", "--no-report", "--out", "again").status == 0
    assert sizes_in("stored") == sizes_in("again") == {100_000}


@pytest.mark.long
def test_both_sexes_of_focal_get_the_smaller_n_from_one_reading_of_the_rates(cli, monkeypatch):
    readings, rates_of = [], scenario.rates_of
    monkeypatch.setattr(scenario, "rates_of", lambda *given, **more: readings.append(1) or rates_of(*given, **more))
    rates = ("--two-sex", "--mortality-scale", 2, "--scale-years", 2000, "--period", 2004)
    asked = ("--focal-sex", "female,male", "--kin", "mothers", "--ages", "0..4", "--seed", 1, "--no-report")
    assert cli("run", *rates, *asked, "--out", "both").out.count("n = 80,000, seed 1") == 2
    assert (experiments.load("both").record["config"]["n"], len(readings)) == (80_000, 1)
