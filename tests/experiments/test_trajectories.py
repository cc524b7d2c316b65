"""Sweeps over the trajectories of the rates, and the other answers that the commands write."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import experiments
import kinsim
from experiments import figures
from experiments.sweeps import pieces
from kinsim.readers.cells import large_files
from kinsim.readers.layout import trajectories
from tests.support import frail

LEVELS = np.array([0.6, 0.8, 1.0, 1.3, 1.9])
ASKED = {"kin": "daughters", "ages": 3, "births": "poisson", "analytic_only": True, "no_report": True}


def poisson_rates(levels=LEVELS):
    """Nobody dies before age 4, and a woman has a Poisson number of daughters with the trajectory's mean."""
    return pl.concat(
        pl.DataFrame(
            {
                "trajectory": k,
                "age": range(5),
                "survival": [1, 1, 1, 1, 0],
                "daughters": np.array([0, 0.5, 0.5, 0, 0]) * level,
            }
        )
        for k, level in enumerate(levels, start=1)
    )


@pytest.fixture
def draws(tmp_path):
    poisson_rates().write_csv(tmp_path / "draws.csv")
    return tmp_path / "draws.csv"


def test_the_variance_of_a_mixed_poisson_count_splits_into_its_mean_and_the_variance_of_its_rate(draws, tmp_path):
    (row,) = experiments.sweep({"rates": draws}, out=tmp_path / "out", **ASKED).uncertainty.iter_rows(named=True)
    assert row["trajectories"] == len(LEVELS)
    assert row["variance_between_people"] == pytest.approx(LEVELS.mean(), abs=1e-12)
    assert row["variance_between_trajectories"] == pytest.approx(LEVELS.var(), abs=1e-12)
    assert row["variance"] == pytest.approx(LEVELS.mean() + LEVELS.var(), abs=1e-12)
    for name, level in {"lower_95": 0.025, "lower_80": 0.1, "median": 0.5, "upper_80": 0.9, "upper_95": 0.975}.items():
        assert row[f"mean_{name}"] == pytest.approx(np.quantile(LEVELS, level))
        assert row[f"p_none_{name}"] == pytest.approx(np.quantile(np.exp(-LEVELS), level))


def test_each_point_of_another_key_gets_its_own_intervals_and_fan(draws, tmp_path):
    config = {"rates": draws, "sweep": {"fertility_scale": [1, 2]}}
    results = experiments.sweep(config, out=tmp_path / "out", **ASKED | {"ages": [2, 3]})
    rows = results.uncertainty.filter(age_focal=3)
    assert rows.select("fertility_scale", "mean_median").rows() == [(1, pytest.approx(1)), (2, pytest.approx(2))]
    (ax,) = figures.fan_chart(results).axes
    assert [line.get_ydata().tolist() for line in ax.lines] == [pytest.approx([0.5, 1]), pytest.approx([1, 2])]


def test_the_command_needs_no_config_simulates_too_and_goes_on_after_an_interruption(cli, draws, monkeypatch):
    command = ("sweep", "--rates", draws, "--kin", "d,s", "-n", 500, "--seed", 1, "--out", "out")
    computed, compute = [], pieces.compute

    def stopping_at_the_third(*arguments):
        if len(computed) == 2:
            computed.append(None)
            raise KeyboardInterrupt
        computed.append(arguments)
        return compute(*arguments)

    monkeypatch.setattr(pieces, "compute", stopping_at_the_third)
    assert cli(*command).status == 130
    assert "2 are already done" in cli(*command).out
    assert len(computed) == len(LEVELS) + 1
    assert experiments.load("out").agrees
    assert "kin over 5 trajectories" in Path("out/report.html").read_text()
    assert cli("sweep", "out/run.json", "--out", "again", "--no-report").status == 0
    assert experiments.load("again").uncertainty.equals(experiments.load("out").uncertainty)


@pytest.mark.parametrize("ending", [".csv", ".parquet"])
def test_a_large_file_is_split_into_the_same_trajectories_and_keeps_its_row_numbers(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(large_files, "_BLOCK_BYTES", 150)
    monkeypatch.setattr(trajectories, "_PARQUET_ROWS", 7)
    rows = poisson_rates().sort("age").with_row_index()
    rows = rows.with_columns(survival=pl.when(pl.col("index") == 19).then(7).otherwise("survival")).drop("index")
    getattr(rows, f"write_{ending[1:]}")(path := tmp_path / f"draws{ending}")
    assert trajectories.split_file(path, None).labels == ["1", "2", "3", "4", "5"]
    for k in range(1, 5):
        assert kinsim.read_rates(path, trajectory=k) == kinsim.read_rates(rows.filter(trajectory=k))
    with pytest.raises(kinsim.InputError, match=f"row {20 + (ending == '.csv')}: survival is 7"):
        kinsim.read_rates(path, trajectory=5)


def test_trajectories_that_cannot_be_run_together_are_refused_by_name(cli, draws):
    assert "holds 5 trajectories. Run them all with kinsim sweep" in cli("expect", "--rates", draws).err
    assert "has no trajectory 9" in cli("expect", "--rates", draws, "--trajectory", 9).err
    poisson_rates(LEVELS[:3]).write_csv("fewer.csv")
    assert "fewer.csv lacks the trajectories 4, 5" in cli("sweep", "--mortality", "fewer.csv", "--fertility", draws).err
    poisson_rates().filter((pl.col("trajectory") != 4) | (pl.col("age") < 4)).write_csv("ages.csv")
    assert "trajectory=4: it has the ages 0, 1, 2, 3, but trajectory=1 has" in cli("sweep", "--rates", "ages.csv").err
    dated = pl.concat(poisson_rates().with_columns(year=year) for year in (2000, 2001, 2002))
    dated.filter((pl.col("trajectory") != 2) | (pl.col("year") < 2002)).write_csv("years.csv")
    assert "it has the years 2000, 2001, but" in cli("sweep", "--rates", "years.csv", "--cohort", 2000).err


def test_a_population_gives_totals_in_every_command(cli):
    pl.DataFrame({"age": range(18), "population": 1000}).write_csv("children.csv")
    common = ("--population", "children.csv", "--kin", "mothers", "--no-report")
    assert "but age 18 was asked for" in cli("expect", *common).err
    printed = cli("expect", *common, "--ages", "0..17", "--out", "expect").out
    assert "p_none" in printed
    expected = experiments.load("expect")
    assert expected.totals.columns == [
        "kin",
        "count",
        "people",
        "kin_total",
        "people_with_none",
        "year",
        "people_with_any",
    ]
    orphans = expected.totals["people_with_none"].item()
    assert orphans == pytest.approx(1000 * expected.summary["expected_p_none"].sum())
    assert cli("run", *common, "--ages", "0..17", "-n", 5000, "--seed", 1, "--out", "run").status == 0
    assert experiments.load("run").totals["expected_people_with_none"].item() == pytest.approx(orphans)
    Path("sweep.toml").write_text("[sweep]\nlife_expectancy = [80, 60]")
    assert cli("sweep", "sweep.toml", *common, "--ages", "0..17", "--analytic-only", "--out", "sweep").status == 0
    as_before, shorter_lives = experiments.load("sweep").totals["people_with_none"]
    assert shorter_lives > as_before == pytest.approx(orphans)


def test_a_stage_only_model_gets_its_kin_and_its_sensitivities_by_stage(cli):
    Path("A.csv").write_text("stage,calf,adult\ncalf,0,0.9\nadult,0.5,0.6\n")
    assert cli("expect", "--matrix", "A.csv", "--sensitivities", "--kin", "m,s", "--out", "out").status == 0
    results = experiments.load("out")
    assert set(results.table("sensitivities")["rate"]) == {"fertility", "mortality", "U", "F"}
    assert results.table("by_focal_stage")["stage"].to_list() == ["calf", "adult"] * 2
    page = Path("out/report.html").read_text()
    assert "by entry" in page
    assert "females" in page
    assert "women" not in page


@pytest.mark.parametrize(
    ("text", "ages"), [("2..4", [2, 3, 4]), ("0,20..45:10", [0, 20, 30, 40]), ("4..2", None), ("0..9:0", None)]
)
def test_ages_may_be_ranges(cli, text, ages):
    outcome = cli("expect", "--ages", text, "--kin", "m", "--out", "out", "--no-report")
    if ages is None:
        assert "a rising range such as 20..40" in outcome.err
    else:
        assert experiments.load("out").summary["age_focal"].to_list() == ages


def test_the_year_can_be_that_of_the_population_alone_and_caswells_cohort_needs_no_totals(cli):
    pl.DataFrame({"year": [2000] * 7 + [2001] * 7, "age": [*range(7)] * 2, "population": [1] * 7 + [2] * 7}).write_csv(
        "people.csv"
    )
    common = (
        "--rates",
        "rates.csv",
        "--population",
        "people.csv",
        "--kin",
        "m",
        "--no-report",
        "--overwrite",
        "--out",
        "out",
    )
    kinsim.write_rates(frail(), "rates.csv")
    assert "WARNING" not in cli("expect", *common, "--year", 2001).out
    assert experiments.load("out").totals.select("people", "year").row(0) == (14, 2001)
    dated = kinsim.Rates([[0.9] * 6 + [0]] * 2, daughters=[[0, 0.5, 0.5, 0, 0, 0, 0]] * 2, years=[2000, 2001])
    kinsim.write_rates(dated, "rates.csv", overwrite=True)
    assert "people.csv has no year 2002" in cli("expect", *common, "--cohort", 2000).err
    assert "There are no totals" in cli("expect", *common, "--cohort", 2000, "--model", "caswell").out


def test_a_matrix_may_have_trajectories_too(cli):
    Path("U.csv").write_text("stage,calf,adult\ncalf,0,0\nadult,0.5,0.6\n")
    Path("F.csv").write_text(
        "trajectory,stage,calf,adult\n" + "".join(f"{k},calf,0,0.{k}\n{k},adult,0,0\n" for k in (7, 9))
    )
    common = ("--kin", "d", "--count", "ever_born", "--ages", 2, "--no-report")
    assert cli("sweep", "--matu", "U.csv", "--matf", "F.csv", *common, "--analytic-only", "--out", "out").status == 0
    assert experiments.load("out").summary["expected_mean"].to_list() == pytest.approx([0.7, 0.9])
    swapped = cli("expect", "--matu", "F.csv", "--matf", "U.csv", "--trajectory", 7, "--ages", 30)
    assert "Focal cannot be seen at age 30" in swapped.err
    assert "swapped" in swapped.err


def test_a_late_trajectory_that_needs_the_poisson_law_gives_it_to_all(cli):
    rows = [f"{number},{age},{survival},{daughters * (0.9 + number / 250)}"
            for number in range(30) for age, survival, daughters in ((0, 0.5, 0), (1, 0.6, 1), (2, 0, 1))]  # fmt: skip
    Path("rates.csv").write_text("\n".join(["trajectory,age,survival,daughters", *rows]))
    question = ("--rates", "rates.csv", "--kin", "sisters", "--ages", 1, "--analytic-only", "--no-report")
    assert cli("sweep", *question, "--out", "chosen").status == 0
    assert cli("sweep", *question, "--births", "poisson", "--out", "named").status == 0
    assert pl.read_parquet("chosen/sweep.parquet").equals(pl.read_parquet("named/sweep.parquet"))


def test_a_split_file_leaves_nothing_behind_however_the_process_ends(tmp_path):
    rows = (f"{number},{age},0.5" for number in range(50) for age in range(3))
    (tmp_path / "asfr.csv").write_text("\n".join(["trajectory,age,asfr", *rows]))
    (scratch := tmp_path / "scratch").mkdir()
    code = (
        "import os; from kinsim.readers.cells import large_files; large_files._BLOCK_BYTES = 150; "
        "from kinsim.readers.layout import trajectories; "
        "split = trajectories.split_file('asfr.csv', None); os._exit(len(split.labels))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)})
    assert (done.returncode, list(scratch.iterdir())) == (50, [])
