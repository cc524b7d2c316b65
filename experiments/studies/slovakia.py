"""Caswell (2020), sections 6 and 7: kin by parity in Slovakia, at the rates of each year from 1960 to 2014."""

import polars as pl

from experiments.agreement.comparison import Comparison
from experiments.studies.bench import Bench, Need, beside, with_spread
from experiments.studies.drawing import curves, layers, only
from kinsim.errors import InputError
from kinsim.rates import Rates
from kinsim.readers import read_rates

TITLE = "Parity and sibship in Slovakia, after Caswell (2020)"
NEEDS = {
    "mortality": Need(
        ["SVK.fltper_1x1.txt", "fltper_1x1.txt"], "female life tables, Human Mortality Database, mortality.org"
    ),
    "fertility": Need(
        ["SVKmi.txt", "mi.txt", "mi_1950-2009.txt", "mi_2010-2014_retyped.txt"],
        "conditional fertility rates by birth order for 1960 to 2014, Human Fertility Database, humanfertility.org",
    ),
}
YEARS, ENDS, AGES = range(1960, 2015), (1960, 2014), (20, 60)
N_RUNS = len(YEARS) + 3 * len(ENDS)
_KIN = ("daughters", "mothers", "sisters", "aunts")
_LIFE = range(101)


def _rates(bench: Bench, year: int) -> Rates:
    """From the first fertility file that has the year."""
    faults = []
    for fertility in bench.paths["fertility"]:
        try:
            return read_rates(
                mortality=bench.paths["mortality"][0], fertility=fertility, country="SVK", year=year, female_share=0.5
            )
        except InputError as fault:
            faults.append(str(fault))
    raise InputError(f"The study needs the rates of {year}. {' '.join(dict.fromkeys(faults))}")


def redo(bench: Bench) -> None:
    by_year = {year: _rates(bench, year) for year in YEARS}
    for year, rates in by_year.items():
        run = bench.run(str(year), rates, model="caswell", kin=_KIN, ages=AGES)
        bench.add("parity_by_year", beside(run, "by_stage"), year=year)
        bench.add("numbers_by_year", with_spread(run), year=year)
        if year in ENDS:
            bench.add("aunts_by_age_and_parity", run.structure.filter(kin="aunts"), year=year)
            bench.describe(rates)
            _whole_life(bench, bench.run(f"{year}, all ages", rates, model="caswell", kin=_KIN, ages=_LIFE), year)
    _figures(bench, by_year[ENDS[0]])


def _whole_life(bench: Bench, run: Comparison, year: int) -> None:
    rates = run.question.rates
    bench.add("parity_by_age", by_age := beside(run, "by_stage"), year=year)
    bench.add("focal_parity", own := beside(run, "focal_stages"), year=year)
    for whose in ("focal", "daughters", "granddaughters"):
        bench.add("sibships", beside(run, "sibship", whose), year=year, of=whose)
    bench.headline("life expectancy", year, rates.life_expectancy)
    bench.headline("TFR", year, rates.tfr)
    single = own.filter(age_focal=50, stage=1).select("expected_share", "share", "se").row(0)
    bench.headline("Focal at parity 1, age 50", year, *single)
    mothers = by_age.filter(kin="mothers", age_focal=25, stage_kin=1).select("expected_share", "share", "share_se")
    bench.headline("living mothers at parity 1, Focal aged 25", year, *mothers.row(0))
    # Caswell's vector has no mother for a few Focals. This counts them as outside; the sibship shares leave them out.
    small = bench.run(f"{year}, sibship", rates, model="caswell", kin="mothers[parity=1|2]", count="ever_born", ages=40)
    row = small.summary.select("expected_mean", "mean", "se").row(0)
    bench.headline("Focal's sibship is 1 or 2, at age 40", year, *row)
    exact = bench.run(f"{year}, exact", rates, kin="sisters", ages=30)
    for model, summary in (("caswell", run.summary), ("exact", exact.summary)):
        sisters = summary.filter(kin="sisters", age_focal=30).select("expected_mean", "mean", "se").row(0)
        bench.headline(f"sisters at age 30, {model}", year, *sisters)
    bench.findings.append(
        f"At the rates of {year}, {single[0]:.0%} of women aged 50 have had one child, and "
        f"{small.expected.means.item():.0%} of those aged 40 come from a sibship of one or two. Caswell's model gives "
        f"{exact.expected.caswell_means.item():.2f} sisters at 30; the exact model {exact.expected.means.item():.2f}."
    )


def _figures(bench: Bench, rates: Rates) -> None:
    by_year, by_age, sibships = (bench.table(name) for name in ("parity_by_year", "parity_by_age", "sibships"))
    by_age = only(by_age, _KIN).with_columns(
        expected_share=pl.when(pl.sum("expected_mean").over("year", "kin", "age_focal") > 1e-3).then("expected_share")
    )
    aunts = bench.table("aunts_by_age_and_parity").sort("year", "age_focal")
    focal = bench.table("focal_parity").rename({"stage": "stage_kin"})
    sibships = sibships.rename({"size": "stage_kin"}).sort(
        pl.col("of").cast(pl.Enum(["focal", "daughters", "granddaughters"])), maintain_order=True
    )
    number, share = "Mean number of kin", "Share"
    for name, title, rows, heading, x, value, ylabel, columns in (
        (
            "figure_04",
            "Figure 4. Aunts by age and parity",
            aunts,
            "{year}, Focal aged {age_focal}",
            "age_kin",
            "mean",
            number,
            2,
        ),
        (
            "figures_05_08",
            "Figures 5 to 8. Kin by parity over time",
            only(by_year, _KIN).sort("age_focal", maintain_order=True),
            "{kin}, Focal aged {age_focal}",
            "year",
            "mean",
            number,
            4,
        ),
        (
            "figures_09_12",
            "Figures 9 to 12. Kin by parity over Focal's life",
            by_age.sort("year", maintain_order=True),
            "{kin}, {year}",
            "age_focal",
            "mean",
            number,
            4,
        ),
        ("figure_13", "Figure 13. Focal's own parity", focal, "{year}", "age_focal", "share", share, 2),
        (
            "figures_14_17",
            "Figures 14 to 17. The parity distribution of kin",
            by_age.sort("year", maintain_order=True),
            "{kin}, {year}",
            "age_focal",
            "share",
            share,
            4,
        ),
    ):
        bench.figure(name, layers(title, rows, rates, heading, x, value, ylabel, columns))
    low = only(by_year.filter(pl.col("stage_kin") <= 1), ("sisters", "aunts"))
    low = low.group_by("kin", "age_focal", "year", maintain_order=True).agg(pl.sum("share", "expected_share"))
    bench.add("low_parity", low)
    title = "Figures 18 and 19. Kin of parity 0 or 1"
    bench.figure(
        "figures_18_19",
        curves(title, low, "{kin}", "year", "share", "Share of living kin", [("age_focal", "Focal aged {}")]),
    )
    title = "Figures 20 to 22. Sibship size, which is the parity of the mother, living or dead"
    rows = sibships.sort("year", maintain_order=True)
    bench.figure("figures_20_22", layers(title, rows, rates, "{of}, {year}", "age_focal", "share", share, 3))
