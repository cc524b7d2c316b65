import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import experiments
import kinsim
from experiments.locks import locked
from experiments.sweeps import pieces
from kinsim import InputError
from tests.support import assert_within_error, changing, frail, small

KEYS = ["kin", "count", "age_focal"]
SCALES = [1 + step / 100 for step in range(12)]


@pytest.fixture
def config(tmp_path):
    kinsim.write_rates(frail(), tmp_path / "rates.csv")
    lines = ['rates = "rates.csv"', "n = 30_000", "no_report = true", "[sweep]", f"fertility_scale = {SCALES}"]
    (tmp_path / "sweep.toml").write_text("\n".join(lines))
    return tmp_path / "sweep.toml"


def sweep(config, out, **options):
    return experiments.sweep(config, out=out, **{"seed": 1, "no_report": True} | options)


def assert_same(one, other):
    assert_frame_equal(one.summary, other.summary, check_exact=True)
    assert_frame_equal(one.differences, other.differences, check_exact=True)
    assert one.verdict == other.verdict


def finished_pieces(folder):
    return len(list(Path(folder).glob("sweep.unfinished/*.parquet")))


def test_a_grid_has_the_swept_keys_and_each_scenario_equals_its_own_run(tmp_path):
    results = sweep({"sweep": {"tfr": [1.5, 2.5], "n": [500, 1000]}, "kin": "d,s", "ages": [30, 60]}, tmp_path)
    assert results.agrees
    assert results.summary.columns[:7] == ["scenario", "tfr", "swept_n", *KEYS, "n"]
    assert results.differences.columns[3:9] == [*KEYS, "difference", "se", "expected_difference"]
    alone = kinsim.simulate(kinsim.model_rates(tfr=2.5), n=1000, seed=1, kin="d,s", ages=[30, 60]).summary
    assert results.summary.filter(tfr=2.5, swept_n=1000)["mean"].equals(alone["mean"])


@pytest.mark.parametrize("engine", ["network", "population"])
def test_identical_scenarios_differ_by_exactly_zero(tmp_path, engine):
    differences = sweep(
        {"scenarios": [{"name": "a"}, {"name": "b"}], "n": 2000, "engine": engine}, tmp_path
    ).differences
    assert set(differences["scenario"]) == {"a", "b"}
    assert differences["difference"].abs().max() == differences["expected_difference"].abs().max() == 0
    assert engine != "network" or differences["se"].max() == 0


@pytest.mark.parametrize("parity_progression", [True, False])
def test_shared_luck_cuts_the_variance_of_a_two_per_cent_change_at_least_fivefold(tmp_path, parity_progression):
    config = {"sweep": {"fertility_scale": [1, 1.02]}, "parity_progression": parity_progression, "kin": "d,s"}
    rows = sweep(config, tmp_path, ages=[30, 50, 70], n=50_000).differences.filter(fertility_scale=1.02)
    assert ((rows["unpaired_se"] / rows["se"]) ** 2).min() >= 5
    assert_within_error(rows["difference"], rows["expected_difference"], rows["se"])


def test_the_paired_error_is_that_of_each_familys_difference_even_where_focals_drop_out(config, tmp_path):
    scenarios = [{"name": "a"}, {"name": "b", "mortality_scale": 1.3, "n": 2500}]
    results = sweep(
        {"rates": tmp_path / "rates.csv", "scenarios": scenarios}, tmp_path / "out", n=3000, kin="s", ages=[1, 4]
    )
    influence = np.zeros(3000)
    for sign, rates, n in ((-1, frail(), 3000), (1, frail().scaled(mortality=1.3), 2500)):
        pedigree = kinsim.simulate(rates, n=n, seed=1, kin="s", ages=4).pedigree
        counts = pedigree.count_kin("s", ages=4).join(pedigree.table, on="id")
        influence[counts["lineage"]] += sign * (counts["sisters"] - counts["sisters"].mean()).to_numpy() / len(counts)
    error = results.differences.filter(scenario="b", age_focal=4)["se"].item()
    assert error == pytest.approx(np.sqrt((influence**2).sum()), rel=2e-3)


@pytest.mark.parametrize("n", [10**6, 10**10])
def test_the_paired_error_is_right_at_the_largest_n(n):
    """Two counts of mean 1 and variance 1, with a correlation of 0.5, differ with a variance of 1."""
    keys = {"kin": "d", "count": "living", "age_focal": 0, "time_place": 0}
    sums = {"sum_products": 1.5 * n, "sum_own": 1.0 * n, "sum_baseline": 1.0 * n, "n_both": 1.0 * n}
    rows = pl.LazyFrame(keys | sums | {"n": n, "mean": 1.0, "se": n**-0.5, "expected_mean": 1.0})
    assert pieces.differences(rows, rows, True).collect()["se"].item() == pytest.approx(n**-0.5, rel=1e-5)


def test_cohorts_can_be_swept_and_nothing_need_be_simulated(tmp_path):
    kinsim.write_rates(changing(), tmp_path / "rates.csv")
    config = {"rates": tmp_path / "rates.csv", "sweep": {"cohort": {"from": 2000, "to": 2004, "by": 2}}}
    analytic, simulated = sweep(config, tmp_path / "a", analytic_only=True), sweep(config, tmp_path / "b", n=2000)
    assert (analytic.agrees, "mean" in analytic.summary.columns) == (None, False)
    assert analytic.differences["cohort"].unique(maintain_order=True).to_list() == [2000, 2002, 2004]
    assert analytic.differences["expected_difference"].equals(simulated.differences["expected_difference"])


@pytest.mark.long
def test_a_sweep_killed_at_several_points_equals_an_uninterrupted_one(config, tmp_path):
    command = [sys.executable, "-m", "experiments", "sweep", config, "--out", tmp_path / "killed", "--alpha", "1e-9"]
    for wanted, how in ((1, signal.SIGKILL), (4, signal.SIGINT), (7, signal.SIGKILL), (len(SCALES), signal.SIGKILL)):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            while process.poll() is None and finished_pieces(tmp_path / "killed") < wanted:
                time.sleep(0.001)
            process.send_signal(how)
            assert b"Traceback" not in process.stderr.read()
        assert process.returncode != 0 or wanted == len(SCALES)
    resumed = experiments.sweep(config, out=tmp_path / "killed", alpha=1e-9)
    assert_same(resumed, sweep(config, tmp_path / "whole", seed=resumed.record["seed"], alpha=1e-9))


def fail_after(monkeypatch, n_pieces):
    """Let the disk fill up, leaving half a file, after some pieces."""
    write, written = pl.DataFrame.write_parquet, []

    def filling(frame, path, **options):
        written.append(path)
        if len(written) > n_pieces:
            path.write_bytes(b"PAR1")
            raise OSError(28, "No space left on device")
        write(frame, path, **options)

    monkeypatch.setattr(pl.DataFrame, "write_parquet", filling)


@pytest.mark.long
def test_after_a_full_disk_only_the_unfinished_pieces_are_run(config, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        fail_after(patch, 5)
        with pytest.raises(InputError, match="No space left"):
            sweep(config, tmp_path / "out", n=1000)
    with pytest.raises(InputError, match="not finished"):
        experiments.load(tmp_path / "out")
    whole, compute, computed = sweep(config, tmp_path / "whole", n=1000), pieces.compute, []
    monkeypatch.setattr(pieces, "compute", lambda *arguments: computed.append(1) or compute(*arguments))
    assert_same(sweep(config, tmp_path / "out", n=1000), whole)
    assert_same(sweep(config, tmp_path / "out", n=1000), whole)
    assert len(computed) == len(SCALES) - 5


@pytest.mark.long
@pytest.mark.parametrize("finished", [False, True])
def test_a_changed_config_or_input_is_noticed_and_never_mixed(config, tmp_path, monkeypatch, finished):
    with monkeypatch.context() as patch:
        if finished:
            sweep(config, tmp_path / "out", n=500)
        else:
            fail_after(patch, 2)
            with pytest.raises(InputError):
                sweep(config, tmp_path / "out", n=500)
    with pytest.raises(InputError, match=r"changed in: n\. .*--overwrite"):
        sweep(config, tmp_path / "out", n=600)
    kinsim.write_rates(small(), tmp_path / "rates.csv", overwrite=True)
    with pytest.raises(InputError, match=r"before rates\.csv changed"):
        sweep(config, tmp_path / "out", n=500)
    assert_same(sweep(config, tmp_path / "out", n=500, overwrite=True), sweep(config, tmp_path / "fresh", n=500))


@pytest.mark.long
def test_a_sweep_is_repeated_from_its_record(config, tmp_path):
    first = experiments.sweep(config, out=tmp_path / "first", n=300)
    assert_same(experiments.sweep(tmp_path / "first/run.json", out=tmp_path / "second", no_report=True), first)


def test_two_sweeps_cannot_write_to_one_folder(config, tmp_path):
    with locked(tmp_path / "out"), pytest.raises(InputError, match="Another run"):
        sweep(config, tmp_path / "out", overwrite=True)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"sweep": {"tfr": [2, 99]}}, "Scenario tfr=99: tfr is 99"),
        ({"sweep": {"n": [100, 0]}}, "Scenario n=0"),
        ({"sweep": {"tfr": 2}}, "must be a list"),
        ({"sweep": {"trf": [2]}}, "Unknown key 'trf'"),
        ({"sweep": {"workers": [1, 2]}}, "same for a whole sweep"),
        ({"sweep": {"n": {"from": 1, "to": 10**9}}}, "above the limit"),
    ],
)
def test_a_bad_scenario_is_refused_before_any_is_run(config, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(config, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_range_can_have_fractions(tmp_path):
    config = {"sweep": {"tfr": {"from": 1.1, "to": 1.4, "by": 0.1}}, "kin": "d", "ages": 50}
    assert sweep(config, tmp_path, analytic_only=True).summary["tfr"].to_list() == [1.1, 1.2, 1.3, 1.4]


@pytest.mark.long
def test_a_finished_sweep_that_lost_a_file_is_repeated_on_request(config, tmp_path):
    first = sweep(config, tmp_path / "out", n=100).differences
    (tmp_path / "out/differences.parquet").unlink()
    with pytest.raises(InputError, match=r"missing.*--overwrite"):
        sweep(config, tmp_path / "out", n=100)
    assert_frame_equal(sweep(config, tmp_path / "out", n=100, overwrite=True).differences, first)


def test_no_other_command_writes_to_the_folder_of_a_running_sweep(cli):
    with locked(Path("out")):
        status, _, err = cli("expect", "--kin", "d", "--out", "out", "--overwrite")
    assert (status, "Another run" in err) == (2, True)
