"""Caswell (2020), sections 6 and 7: kin by parity in Slovakia, at the rates of each year from 1960 to 2014."""

import polars as pl

from experiments.agreement.comparison import Comparison
from experiments.studies.case_study import CaseStudy, DataFile, beside, with_spread
from experiments.studies.drawing import curves, layers, only
from kinsim.errors import InputError
from kinsim.rates import Rates
from kinsim.readers import read_rates

TITLE = "Parity and sibship in Slovakia, after Caswell (2020)"
DATA_FILES = {
    "mortality": DataFile(
        ["SVK.fltper_1x1.txt", "fltper_1x1.txt"], "female life tables, Human Mortality Database, mortality.org"
    ),
    "fertility": DataFile(
        ["SVKmi.txt", "mi.txt", "mi_1950-2009.txt", "mi_2010-2014_retyped.txt"],
        "conditional fertility rates by birth order for 1960 to 2014, Human Fertility Database, humanfertility.org",
    ),
}
YEARS, ENDS, AGES = range(1960, 2015), (1960, 2014), (20, 60)
N_RUNS = len(YEARS) + 3 * len(ENDS)
_KIN = ("daughters", "mothers", "sisters", "aunts")
_LIFE = range(101)
_MEAN = "Mean number of kin"


def _rates(study: CaseStudy, year: int) -> Rates:
    """From the first fertility file that has the year."""
    faults = []
    for fertility in study.paths["fertility"]:
        try:
            return read_rates(
                mortality=study.paths["mortality"][0], fertility=fertility, country="SVK", year=year, female_share=0.5
            )
        except InputError as fault:
            faults.append(str(fault))
    raise InputError(f"The study needs the rates of {year}. {' '.join(dict.fromkeys(faults))}")


def redo(study: CaseStudy) -> None:
    by_year = {year: _rates(study, year) for year in YEARS}
    for year, rates in by_year.items():
        run = study.run(str(year), rates, model="caswell", kin=_KIN, ages=AGES)
        study.add("parity_by_year", beside(run, "by_stage"), year=year)
        study.add("numbers_by_year", with_spread(run), year=year)
        if year in ENDS:
            study.add("aunts_by_age_and_parity", run.structure.filter(kin="aunts"), year=year)
            study.describe(rates)
            _whole_life(study, study.run(f"{year}, all ages", rates, model="caswell", kin=_KIN, ages=_LIFE), year)
    _figures(study, by_year[ENDS[0]])


def _whole_life(study: CaseStudy, run: Comparison, year: int) -> None:
    rates = run.question.rates
    study.add("parity_by_age", by_age := beside(run, "by_stage"), year=year)
    study.add("focal_parity", focal_parity := beside(run, "focal_stages"), year=year)
    for whose in ("focal", "daughters", "granddaughters"):
        study.add("sibships", beside(run, "sibship", whose), year=year, of=whose)
    study.headline("life expectancy", year, rates.life_expectancy)
    study.headline("TFR", year, rates.tfr)
    single = focal_parity.filter(age_focal=50, stage=1).select("expected_share", "share", "se").row(0)
    study.headline("Focal at parity 1, age 50", year, *single)
    mothers = by_age.filter(kin="mothers", age_focal=25, stage_kin=1).select("expected_share", "share", "share_se")
    study.headline("living mothers at parity 1, Focal aged 25", year, *mothers.row(0))
    # Caswell's vector has no mother for a few Focals. This counts them as outside; the sibship shares leave them out.
    small = study.run(f"{year}, sibship", rates, model="caswell", kin="mothers[parity=1|2]", count="ever_born", ages=40)
    row = small.summary.select("expected_mean", "mean", "se").row(0)
    study.headline("Focal's sibship is 1 or 2, at age 40", year, *row)
    exact = study.run(f"{year}, exact", rates, kin="sisters", ages=30)
    for model, summary in (("caswell", run.summary), ("exact", exact.summary)):
        sisters = summary.filter(kin="sisters", age_focal=30).select("expected_mean", "mean", "se").row(0)
        study.headline(f"sisters at age 30, {model}", year, *sisters)
    study.findings.append(
        f"At the rates of {year}, {single[0]:.0%} of women aged 50 have had one child, and "
        f"{small.expected.means.item():.0%} of those aged 40 come from a sibship of one or two. Caswell's model gives "
        f"{exact.expected.caswell_means.item():.2f} sisters at 30; the exact model {exact.expected.means.item():.2f}."
    )


def _figures(study: CaseStudy, rates: Rates) -> None:
    _parity_over_time(study, rates)
    _parity_over_life(study, rates)
    _low_parity(study)
    _sibships(study, rates)


def _parity_over_time(study: CaseStudy, rates: Rates) -> None:
    aunts, heading = study.table("aunts_by_age_and_parity").sort("year", "age_focal"), "{year}, Focal aged {age_focal}"
    title = "Figure 4. Aunts by age and parity"
    study.figure("figure_04", layers(title, aunts, rates, heading, "age_kin", "mean", _MEAN, columns=2))

    rows = only(study.table("parity_by_year"), _KIN).sort("age_focal", maintain_order=True)
    title, heading = "Figures 5 to 8. Kin by parity over time", "{kin}, Focal aged {age_focal}"
    study.figure("figures_05_08", layers(title, rows, rates, heading, "year", "mean", _MEAN, columns=4))


def _parity_over_life(study: CaseStudy, rates: Rates) -> None:
    has_kin = pl.sum("expected_mean").over("year", "kin", "age_focal") > 1e-3
    rows = only(study.table("parity_by_age"), _KIN).sort("year", maintain_order=True)
    rows = rows.with_columns(expected_share=pl.when(has_kin).then("expected_share"))
    title, heading = "Figures 9 to 12. Kin by parity over Focal's life", "{kin}, {year}"
    study.figure("figures_09_12", layers(title, rows, rates, heading, "age_focal", "mean", _MEAN, columns=4))
    title = "Figures 14 to 17. The parity distribution of kin"
    study.figure("figures_14_17", layers(title, rows, rates, heading, "age_focal", "share", "Share", columns=4))

    focal, title = study.table("focal_parity").rename({"stage": "stage_kin"}), "Figure 13. Focal's own parity"
    study.figure("figure_13", layers(title, focal, rates, "{year}", "age_focal", "share", "Share", columns=2))


def _low_parity(study: CaseStudy) -> None:
    rows = only(study.table("parity_by_year").filter(pl.col("stage_kin") <= 1), ("sisters", "aunts"))
    rows = rows.group_by("kin", "age_focal", "year", maintain_order=True).agg(pl.sum("share", "expected_share"))
    study.add("low_parity", rows)
    title, by = "Figures 18 and 19. Kin of parity 0 or 1", [("age_focal", "Focal aged {}")]
    study.figure("figures_18_19", curves(title, rows, "{kin}", "year", "share", "Share of living kin", by))


def _sibships(study: CaseStudy, rates: Rates) -> None:
    whose = pl.col("of").cast(pl.Enum(["focal", "daughters", "granddaughters"]))
    rows = study.table("sibships").rename({"size": "stage_kin"}).sort("year", whose, maintain_order=True)
    title = "Figures 20 to 22. Sibship size, which is the parity of the mother, living or dead"
    study.figure("figures_20_22", layers(title, rows, rates, "{of}, {year}", "age_focal", "share", "Share", columns=3))
