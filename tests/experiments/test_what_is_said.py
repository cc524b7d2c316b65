"""Every answer says what it is about, and every figure and measure is asked in the same way."""

import inspect
import re
from functools import partial
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import analytic
import experiments
import kinsim
from experiments import figures
from experiments.overview import overview_of
from experiments.report.findings import sweep_findings
from experiments.wording import kin_in_words
from tests.support import changing, small_with_men

ONLY_WOMEN = "women related through women"


def findings_of(folder):
    page = (Path(folder) / "report.html").read_text()
    return re.findall("<li>(.*?)</li>", page), re.findall("<h[12]>(.*?)</h", page)


def test_with_one_sex_tables_figures_and_reports_say_who_counts(cli):
    assert ONLY_WOMEN in cli("expect", "--kin", "sisters", "--ages", 30, "--out", "out").out
    assert ONLY_WOMEN in Path("out/report.html").read_text()
    one, two = (analytic.expected_kin(kinsim.model_rates(two_sex=two), kin="sisters", ages=30) for two in (False, True))
    assert ONLY_WOMEN in figures.histograms(one).get_suptitle()
    assert ONLY_WOMEN not in repr(two) + figures.histograms(two).get_suptitle()


def test_one_years_rates_are_said_not_to_be_history():
    assert "--period in place of --year" in repr(analytic.expected_kin(changing(), year=2003))
    assert "always had" not in repr(analytic.expected_kin(changing(), period=2003))


def test_the_ages_that_were_asked_for_are_printed():
    printed = repr(analytic.expected_kin(kinsim.model_rates(), kin="mothers", ages=range(18)))
    assert [int(line.split()[-4]) for line in printed.splitlines()[2:20]] == list(range(18))


def test_a_small_run_is_inconclusive_and_the_n_that_it_names_is_not():
    def judged(n):
        return experiments.compare(kinsim.simulate(kinsim.model_rates(), n=n, seed=1))

    small = judged(500)
    assert small.agrees
    assert small.verdict.startswith("Inconclusive")
    enough = int(re.search(r"n = ([\d,]+) would settle", small.verdict)[1].replace(",", ""))
    assert judged(enough).verdict.startswith("The simulation agrees")
    assert judged(enough // 2).verdict.startswith("Inconclusive")


@pytest.mark.parametrize(
    ("name", "count", "words"),
    [
        ("parents[cause=external]", "lost", "parents who died of external causes"),
        ("partners+children", "living", "living partners and children"),
        ("father.sister.son", "ever_born", "father's sister's sons ever born"),
        ("siblings_in_law", None, "siblings-in-law"),
        ("children[0-17;sex=male]", None, "male children aged 0 to 17"),
    ],
)
def test_kin_are_put_into_words(name, count, words):
    assert kin_in_words(name, count) == words


def test_deaths_are_put_in_their_year_where_it_is_known():
    words = kin_in_words("mothers+fathers[cause=external]", "deaths", deaths_in=2021)
    assert words == "mothers and fathers who die of external causes in 2021"
    assert kin_in_words("mothers", "deaths", deaths_in=2021) == "mothers who die in 2021"


@pytest.mark.long
def test_a_small_sweep_says_how_many_of_its_scenarios_are_inconclusive(cli):
    printed = cli("sweep", "birth_laws", "-n", 50, "--seed", 1, "--kin", "sisters", "--no-report").out
    assert re.search(r"Inconclusive: 4 of the scenarios could not detect .* would settle the first\.", printed)
    assert "In the baseline, the test would detect" in printed


def test_a_report_on_kinlessness_by_cohort_and_sex_leads_with_it(cli):
    kinsim.write_rates(small_with_men(), "rates.csv")
    asked = ("--kin", "children+siblings", "--ages", 5, "--cohort", "2000,2004", "--focal-sex", "female,male")
    assert cli("expect", "--rates", "rates.csv", *asked, "--out", "out").status == 0
    findings, (title, first_figure, *_) = findings_of("out")
    assert title == "Your population: the kin of females and males aged 5, born in 2000 and 2004"
    for page, other in (("report.html", "report_male.html"), ("report_male.html", "report.html")):
        assert re.findall('<a href="(.*?)"', Path("out", page).read_text()) == [other]
    for finding, sex in zip(findings, ("females", "males"), strict=False):
        assert f"the share of {sex} with no living children or siblings" in finding
    assert "the share with none" in first_figure
    assert "<td>males</td>" in Path("out/report.html").read_text()


def test_a_report_on_orphans_leads_with_them(cli):
    assert cli("expect", "--kin", "mothers", "--count", "lost", "--ages", "0..17", "--out", "out").status == 0
    findings, headings = findings_of("out")
    share = 1 - analytic.expected_kin(kinsim.model_rates(), kin="mothers", count="lost", ages=17).chances_of_none.item()
    assert f"{share:.1%} have one or more mothers lost to death" in findings[1]
    assert "the share with one or more" in headings[1]
    assert "One simulated family" not in headings


def test_years_without_rates_of_their_own_are_marked():
    rates = changing()
    last = rates.years[-1]
    for periods, is_marked in (([last - 1, last], False), ([last, last + 1], True)):
        legend = figures.trend(analytic.expected_kin(rates, kin="sisters", ages=3, period=periods)).legends[0]
        assert ("Projected or carried rates" in [text.get_text() for text in legend.get_texts()]) == is_marked


@pytest.fixture(scope="module")
def rates_file(tmp_path_factory):
    kinsim.write_rates(small_with_men(), path := tmp_path_factory.mktemp("rates") / "rates.csv")
    return path


def swept(rates_file, folder, **sweep):
    config = {"rates": str(rates_file), "kin": KIN, "count": "living,lost", "sweep": sweep}
    return experiments.sweep(config, analytic_only=True, out=folder, no_report=True, progress=False)


def test_scenarios_that_do_not_differ_are_not_said_or_drawn_to(rates_file, tmp_path):
    results = swept(rates_file, tmp_path, fertility_scale=[1, 1 + 1e-15])
    assert not any("changes most" in finding for finding in sweep_findings(overview_of(results)))
    assert all(ax.get_ylim()[1] >= 0.001 for ax in figures.sweep_differences(results).axes)


KIN = "children+siblings,parents,cousins"
FORMS = [
    {"kin": "children+siblings,parents", "count": "living", "ages": [3, 4]},
    {"kin": ["children+siblings", "parents"], "count": ["living"], "ages": range(3, 5)},
    {"kin": ("children+siblings", "Parents"), "count": "Living", "ages": (4, 3)},
]
NOT_OF_KIN = {"family_gallery", "family_tree", "schedules", "table_errors", "table_means"}
OF_FOCAL_OR_OF_EVENTS = {"focal_stages", "statuses", "sibship", "probability", "years", "notes"}
WITH_ONE_COUNT = {"dependency", "age_at_loss"}


def test_every_figure_and_measure_takes_kin_count_and_ages_in_the_same_forms(rates_file, tmp_path):
    rates = small_with_men()
    asked = {"kin": KIN, "count": "living,lost", "cohort": [2000, 2001]}
    comparison = experiments.compare(kinsim.simulate(rates, n=3000, seed=1, **asked))
    results = swept(rates_file, tmp_path, fertility_scale=[1, 0.9])
    data = dict.fromkeys(("sweep_curves", "sweep_differences", "sweep_results"), results)
    data["elasticities"] = analytic.sensitivities(rates, kin=KIN, ages=[2, 3, 4])

    for name in sorted(set(figures.__all__) - NOT_OF_KIN):
        figure = getattr(figures, name)
        assert {"kin", "count", "ages"} <= inspect.signature(figure).parameters.keys(), name
        if name != "fan_chart":  # which chooses its rows as sweep_curves does
            layouts = [figure.layout(data.get(name, comparison), **form) for form in FORMS]
            assert len({(layout.title, *(panel.title for panel in layout.panels)) for layout in layouts}) == 1, name
            assert not any("Cousins" in panel.title for panel in layouts[0].panels), name
    assert [panel.title for panel in figures.sweep_curves.layout(results, kin="children+siblings").panels] == [
        "Children and siblings"
    ]
    assert figures.kin_by_age(comparison, **FORMS[0]).axes[0].lines[0].get_xdata().tolist() == [3, 4]

    public = inspect.getmembers(analytic.Expectation, inspect.isfunction)
    measures = {name for name, method in public if name[0] != "_" and hasattr(kinsim.Simulation, name)}
    needs = {"weighted": {"weights": [1.0] * 9}, "dependency": {"young": 2, "old": 5}}
    for name in sorted(measures - OF_FOCAL_OR_OF_EVENTS):
        taken = ["kin", "ages", *["count"] * (name not in WITH_ONE_COUNT)]
        assert set(taken) <= inspect.signature(getattr(kinsim.Simulation, name)).parameters.keys(), name
        if name in ("by_cause", "by_focal_stage", "by_stage", "totals"):  # these need other rates
            continue
        for answer in (comparison.expected, comparison.simulated):
            measure = partial(getattr(answer, name), **needs.get(name, {}))
            first, *others = (measure(**{key: form[key] for key in taken}) for form in FORMS)
            assert set(first["age_focal"]) == {3, 4}, name
            assert "cousins" not in first["kin"], name
            for other in others:
                assert_frame_equal(other, first)


def test_kinlessness_may_ask_about_other_kin_than_its_run():
    run, direct = (
        kinsim.simulate(small_with_men(), n=500, seed=1, kin=kin) for kin in ("parents", "children+siblings")
    )
    assert_frame_equal(run.kinlessness("children+siblings", ages=4), direct.kinlessness().filter(age_focal=4))


def test_the_year_of_the_deaths_is_said():
    printed = repr(analytic.expected_kin(changing(), kin="mothers", count="deaths", ages=3, period=2002))
    assert "for those seen in 2002, it gives the deaths of 2003" in printed
