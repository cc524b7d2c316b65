"""Ctrl-C, a reader who leaves, and failures late in a run."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import experiments
import kinsim
from experiments import report
from kinsim.errors import LimitError
from kinsim.simulation.run import RunPlan

KINSIM = [sys.executable, "-m", "experiments"]
LONG_CALLS = {
    "network": "kinsim.simulate(rates, n=10**9 if long else 10)",
    "population": "[kinsim.simulate(rates, engine='population', n=n) for n in ([500_000] * 99 if long else [10])]",
    "exact": "analytic.expected_kin(rates, kin='up5_down5', count='lost', max_age=110 if long else 0).distribution",
}


def interrupt(command, folder):
    """Send a real SIGINT a second after the first line. The work would go on for minutes, so a time-out fails.

    The benchmark measures how soon it stops.
    """
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=20)
        finally:
            process.kill()
    return process.returncode, err


@pytest.mark.parametrize("arguments", [["run"], ["sweep", "birth_laws"]], ids=["run", "sweep"])
def test_ctrl_c_stops_a_command(arguments, tmp_path):
    assert interrupt([*KINSIM, *arguments, "-n", "1e9"], tmp_path) == (130, "")


@pytest.mark.long
@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_ctrl_c_stops_a_python_call_and_its_threads(call, tmp_path):
    setup = "import analytic, kinsim; rates = kinsim.model_rates(tfr=3)"
    code = f"{setup}\nfor long in (False, True): {call}; print(flush=True)"
    status, err = interrupt([sys.executable, "-c", code], tmp_path)
    assert (status, err.splitlines()[-1]) == (-signal.SIGINT, "KeyboardInterrupt")


def test_a_run_whose_reader_leaves_is_saved(tmp_path):
    command = [*KINSIM, "run", "-n", "500", "--seed", "1", "--no-report", "--out", tmp_path / "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert experiments.load(tmp_path / "run").agrees


def test_an_oversized_pedigree_is_refused_before_anything_is_simulated(cli, monkeypatch):
    monkeypatch.setattr(RunPlan, "carry_out", None)
    status, out, err = cli("run", "-n", "1e8", "--pedigree")
    assert (status, out, "The pedigree would need" in err) == (2, "", True)


def broken(*_, **__):
    raise RuntimeError("a fault in the drawing")


def test_a_crash_in_the_report_keeps_the_tables_and_has_its_own_status(cli, monkeypatch):
    monkeypatch.setattr(report, "run_report", broken)
    status, _, err = cli("run", "-n", 500, "--seed", 1, "--kin", "d", "--pedigree", "--out", "run")
    assert status == 3
    assert all(words in err for words in ("a fault in the drawing", "The tables are saved in", "crashed"))
    results = experiments.load("run")
    assert {path.name for path in Path("run").iterdir()} == {*results.record["files"], "run.json"}
    assert (len(results.summary), len(results.pedigree) > 500) == (111, True)


def test_a_pedigree_that_fails_late_loses_neither_the_tables_nor_the_report(cli, monkeypatch):
    def too_large(*_):
        raise LimitError("The pedigree is too large.")

    monkeypatch.setattr(kinsim.Pedigree, "save", too_large)
    status, _, err = cli("run", "-n", 500, "--seed", 1, "--kin", "d", "--pedigree", "--out", "run")
    assert (status, "pedigree.parquet was not written" in err) == (2, True)
    assert {"summary.csv", "report.html"} < set(experiments.load("run").record["files"])


def test_a_sweep_whose_report_crashed_gets_it_from_the_same_command(cli, monkeypatch):
    command = ("sweep", "birth_laws", "--analytic-only", "--kin", "d", "--ages", 40, "--out", "sweep")
    with monkeypatch.context() as patch:
        patch.setattr(report, "sweep_report", broken)
        assert cli(*command).status == 3
    assert len(experiments.load("sweep").summary) == 4
    assert "already finished" in cli(*command).out
    assert Path("sweep/report.html").is_file()
