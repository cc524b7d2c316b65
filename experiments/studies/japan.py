"""Caswell (2019), section 5: the kin of Japanese women at the rates of 1947 and 2014."""

import numpy as np
import polars as pl

from experiments.agreement.comparison import Comparison
from experiments.figures import style
from experiments.studies.case_study import CaseStudy, DataFile, beside, with_spread
from experiments.studies.drawing import curves, only
from kinsim.readers import read_rates
from kinsim.readers.layout.sources import TableOpener

TITLE = "Japan in 1947 and 2014, after Caswell (2019)"
DATA_FILES = {
    "mortality": DataFile(
        ["JPN.fltper_1x1.txt", "fltper_1x1.txt"], "female life tables, Human Mortality Database, mortality.org"
    ),
    "fertility": DataFile(["JPNasfrRR.txt"], "age-specific fertility, Human Fertility Database, humanfertility.org"),
    "dementia": DataFile(
        ["dementia_prevalence.csv"],
        "columns age_group and women_pct, from Japan's Ministry of Health, Labour and Welfare",
    ),
}
YEARS = (1947, 2014)
N_RUNS = len(YEARS)
_LINEAL = ("daughters", "granddaughters", "great_granddaughters", "mothers", "grandmothers", "great_grandmothers")
_KIN = (*_LINEAL, "sisters", "nieces", "aunts", "cousins")
_ELDERS = ("mothers", "grandmothers", "great_grandmothers", "sisters", "aunts", "cousins")
_VARIED = ("daughters", "granddaughters", "sisters", "cousins")
_MOURNED = ("daughters", "granddaughters", "mothers", "grandmothers", "sisters", "aunts")
_BY_YEAR, _MEAN = ("year", "{}"), "Mean number of kin"
_RED_AND_BLUE = (style.VERMILION, style.BLUE)  # for 1947 and 2014, as in the paper
_FEWEST = 1e-3  # the age of kin is not drawn where they are rarer than this


def redo(study: CaseStudy) -> None:
    table = TableOpener().table(study.paths["dementia"][0], "prevalence")
    women = next((name for name, cell in table.header.items() if cell.lower() == "women_pct"), "women_pct")
    prevalence = dict(zip(table.labels("age"), table.numbers(women) / 100, strict=True))
    for year in YEARS:
        rates = read_rates(
            mortality=study.paths["mortality"][0], fertility=study.paths["fertility"][0], year=year, female_share=0.5
        )
        study.describe(rates)
        run = study.run(str(year), rates, model="caswell", kin=_KIN, count="living,deaths,lost")
        study.add("numbers", with_spread(run), year=year)
        structure = run.structure.filter(pl.col("count") == "living", pl.col("age_focal").is_in([30, 70]))
        study.add("age_distributions", structure.drop("stage_kin"), year=year)
        study.add("dementia", beside(run, "weighted", prevalence, _ELDERS, count="living"), year=year)
        study.add("ages_of_kin", beside(run, "kin_ages", _LINEAL, count="living"), year=year)
        study.add("dependency", beside(run, "dependency", _LINEAL), year=year)
        _headlines(study, run, year)
    study.assumptions.append(
        "Dementia prevalence is that of the file given, which is not the table that the paper used."
    )
    _figures(study)


def _headlines(study: CaseStudy, run: Comparison, year: int) -> None:
    rates, living = run.question.rates, run.summary.filter(count="living")
    for figure, value in (
        ("life expectancy", rates.life_expectancy),
        ("TFR", rates.tfr),
        ("R0", rates.net_reproduction),
    ):
        study.headline(figure, year, value)
    columns = ("expected_mean", "mean", "se")
    peak = living.filter(kin="daughters").sort("expected_mean").select(columns).row(-1)
    study.headline("most living daughters at any age", year, *peak)
    grandmothers = living.filter(kin="grandmothers", age_focal=30).select(columns).row(0)
    study.headline("grandmothers at age 30", year, *grandmothers)
    young, old = (np.array(living.filter(kin="sisters", age_focal=age).select(columns[:2]).row(0)) for age in (30, 70))
    study.headline("sisters at 70 over sisters at 30", year, *(old / young))
    study.findings.append(
        f"At the rates of {year}, a woman has at most {peak[0]:.2f} living daughters on average, a living grandmother "
        f"at 30 with probability {grandmothers[0]:.2f}, and at 70 still {old[0] / young[0]:.0%} "
        "of the sisters that she had at 30."
    )


def _figures(study: CaseStudy) -> None:
    _age_distributions(study)
    _numbers(study)
    _ages_of_kin(study)
    _dependency(study)
    _deaths(study)


def _over_focals_life(study: CaseStudy, number: int, title: str, rows: pl.DataFrame, value: str, ylabel: str) -> None:
    """A panel for each kin, with a curve for each year."""
    layout = curves(
        f"Figure {number}. {title}", rows, "{kin}", "age_focal", value, ylabel, [_BY_YEAR], palette=_RED_AND_BLUE
    )
    study.figure(f"figure_{number:02}", layout)


def _age_distributions(study: CaseStudy) -> None:
    kin = ("mothers", "grandmothers", "daughters", "granddaughters", "sisters", "cousins")
    rows, by = only(study.table("age_distributions"), kin), [_BY_YEAR, ("age_focal", "Focal aged {}")]
    title = "Figure 4. Age distributions of kin"
    study.figure("figure_04", curves(title, rows, "{kin}", "age_kin", "mean", _MEAN, by, palette=_RED_AND_BLUE))


def _numbers(study: CaseStudy) -> None:
    living = only(study.table("numbers").filter(count="living"), (*_LINEAL, "sisters", "aunts", "cousins"))
    _over_focals_life(study, 5, "Numbers of living kin", living.drop("upper"), "mean", _MEAN)
    title = "The spread between women, which the paper does not give"
    spread = curves(
        title, only(living, _VARIED), "{kin}", "age_focal", "mean", "Number of kin", [_BY_YEAR], palette=_RED_AND_BLUE
    )
    study.figure("spread", spread)
    _over_focals_life(study, 6, "Kin with dementia", study.table("dementia"), "mean", _MEAN)


def _ages_of_kin(study: CaseStudy) -> None:
    rare = study.table("numbers").filter(pl.col("count") == "living", pl.col("expected_mean") < _FEWEST)
    ages = study.table("ages_of_kin").join(rare, on=["year", "kin", "age_focal"], how="anti", maintain_order="left")
    _over_focals_life(study, 7, "Mean age of kin", ages, "mean_age", "Years")
    _over_focals_life(study, 8, "Standard deviation of the age of kin", ages, "sd_age", "Years")


def _dependency(study: CaseStudy) -> None:
    def age_class(name: str, label: str) -> pl.DataFrame:
        values = {"mean": name, "se": f"{name}_se", "expected_mean": f"expected_{name}"}
        return study.table("dependency").select("year", "kin", "age_focal", group=pl.lit(label), **values)

    labels = {"young": "Aged 0-15", "independent": "Aged 16-65", "old": "Aged over 65"}
    rows = pl.concat(age_class(name, label) for name, label in labels.items())
    rows = rows.filter(pl.max("expected_mean").over("year", "kin", "group") > 1e-6)
    title, by = "Figure 9. Dependent and independent kin", [("group", "{}"), _BY_YEAR]
    study.figure("figure_09", curves(title, rows, "{kin}", "age_focal", "mean", _MEAN, by))


def _deaths(study: CaseStudy) -> None:
    deaths, lost = (only(study.table("numbers").filter(count=count), _MOURNED) for count in ("deaths", "lost"))
    _over_focals_life(study, 10, "Deaths of kin at each age of Focal", deaths.drop("upper"), "mean", "Deaths a year")
    _over_focals_life(study, 11, "Deaths of kin since Focal's birth", lost.drop("upper"), "mean", "Deaths")
