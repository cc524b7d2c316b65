"""Caswell (2019), section 5: the kin of Japanese women at the rates of 1947 and 2014."""

import numpy as np
import polars as pl

from experiments.agreement.comparison import Comparison
from experiments.studies.bench import Bench, Need, beside, with_spread
from experiments.studies.drawing import curves, only
from kinsim.readers import read_rates
from kinsim.readers.sources import Opener

TITLE = "Japan in 1947 and 2014, after Caswell (2019)"
NEEDS = {
    "mortality": Need(
        ["JPN.fltper_1x1.txt", "fltper_1x1.txt"], "female life tables, Human Mortality Database, mortality.org"
    ),
    "fertility": Need(["JPNasfrRR.txt"], "age-specific fertility, Human Fertility Database, humanfertility.org"),
    "dementia": Need(
        ["dementia_prevalence.csv"],
        "columns age_group and women_pct, from Japan's Ministry of Health, Labour and Welfare",
    ),
}
YEARS = (1947, 2014)
N_RUNS = len(YEARS)
_LINEAL = ("daughters", "granddaughters", "great_granddaughters", "mothers", "grandmothers", "great_grandmothers")
_KIN = (*_LINEAL, "sisters", "nieces", "aunts", "cousins")
_ELDERS = ("mothers", "grandmothers", "great_grandmothers", "sisters", "aunts", "cousins")
_MOURNED = ("daughters", "granddaughters", "mothers", "grandmothers", "sisters", "aunts")
_FEWEST = 1e-3  # the age of kin is not drawn where they are rarer than this


def redo(bench: Bench) -> None:
    table = Opener().table(bench.paths["dementia"][0], "prevalence")
    women = next((name for name, cell in table.header.items() if cell.lower() == "women_pct"), "women_pct")
    prevalence = dict(zip(table.labels("age"), table.numbers(women) / 100, strict=True))
    for year in YEARS:
        rates = read_rates(
            mortality=bench.paths["mortality"][0], fertility=bench.paths["fertility"][0], year=year, female_share=0.5
        )
        bench.describe(rates)
        run = bench.run(str(year), rates, model="caswell", kin=_KIN, count="living,deaths,lost")
        bench.add("numbers", with_spread(run), year=year)
        structure = run.structure.filter(pl.col("count") == "living", pl.col("age_focal").is_in([30, 70]))
        bench.add("age_distributions", structure.drop("stage_kin"), year=year)
        bench.add("dementia", beside(run, "weighted", prevalence, _ELDERS, count="living"), year=year)
        bench.add("ages_of_kin", beside(run, "kin_ages", _LINEAL, count="living"), year=year)
        bench.add("dependency", beside(run, "dependency", _LINEAL), year=year)
        _headlines(bench, run, year)
    bench.assumptions.append(
        "Dementia prevalence is that of the file given, which is not the table that the paper used."
    )
    _figures(bench)


def _headlines(bench: Bench, run: Comparison, year: int) -> None:
    rates, living = run.question.rates, run.summary.filter(count="living")
    for figure, value in (
        ("life expectancy", rates.life_expectancy),
        ("TFR", rates.tfr),
        ("R0", rates.net_reproduction),
    ):
        bench.headline(figure, year, value)
    columns = ("expected_mean", "mean", "se")
    peak = living.filter(kin="daughters").sort("expected_mean").select(columns).row(-1)
    bench.headline("most living daughters at any age", year, *peak)
    grandmothers = living.filter(kin="grandmothers", age_focal=30).select(columns).row(0)
    bench.headline("grandmothers at age 30", year, *grandmothers)
    young, old = (np.array(living.filter(kin="sisters", age_focal=age).select(columns[:2]).row(0)) for age in (30, 70))
    bench.headline("sisters at 70 over sisters at 30", year, *(old / young))
    bench.findings.append(
        f"At the rates of {year}, a woman has at most {peak[0]:.2f} living daughters on average, a living grandmother "
        f"at 30 with probability {grandmothers[0]:.2f}, and at 70 still {old[0] / young[0]:.0%} "
        "of the sisters that she had at 30."
    )


def _figures(bench: Bench) -> None:
    years, numbers = [("year", "{}")], bench.table("numbers")
    distributions = only(
        bench.table("age_distributions"),
        ("mothers", "grandmothers", "daughters", "granddaughters", "sisters", "cousins"),
    )
    by = [*years, ("age_focal", "Focal aged {}")]
    bench.figure(
        "figure_04",
        curves(
            "Figure 4. Age distributions of kin", distributions, "{kin}", "age_kin", "mean", "Mean number of kin", by
        ),
    )
    rare = numbers.filter(pl.col("count") == "living", pl.col("expected_mean") < _FEWEST)
    ages = bench.table("ages_of_kin").join(rare, on=["year", "kin", "age_focal"], how="anti", maintain_order="left")
    for number, title, rows, value, ylabel in (
        (
            5,
            "Numbers of living kin",
            only(numbers.filter(count="living"), (*_LINEAL, "sisters", "aunts", "cousins")),
            "mean",
            "Number of kin",
        ),
        (6, "Kin with dementia", bench.table("dementia"), "mean", "Mean number of kin"),
        (7, "Mean age of kin", ages, "mean_age", "Years"),
        (8, "Standard deviation of the age of kin", ages, "sd_age", "Years"),
        (
            10,
            "Deaths of kin at each age of Focal",
            only(numbers.filter(count="deaths"), _MOURNED).drop("upper"),
            "mean",
            "Deaths a year",
        ),
        (11, "Deaths of kin since Focal's birth", only(numbers.filter(count="lost"), _MOURNED), "mean", "Deaths"),
    ):
        bench.figure(
            f"figure_{number:02}", curves(f"Figure {number}. {title}", rows, "{kin}", "age_focal", value, ylabel, years)
        )
    classes = pl.concat(
        bench.table("dependency").select(
            "year",
            "kin",
            "age_focal",
            group=pl.lit(label),
            mean=name,
            se=f"{name}_se",
            expected_mean=f"expected_{name}",
        )
        for name, label in (("young", "Aged 0-15"), ("independent", "Aged 16-65"), ("old", "Aged over 65"))
    ).filter(pl.max("expected_mean").over("year", "kin", "group") > 1e-6)
    by = [("group", "{}"), *years]
    bench.figure(
        "figure_09",
        curves(
            "Figure 9. Dependent and independent kin", classes, "{kin}", "age_focal", "mean", "Mean number of kin", by
        ),
    )
