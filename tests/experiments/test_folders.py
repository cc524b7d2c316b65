"""One writer at a time in a folder of results, and nothing left by a run that fails."""

import errno
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import experiments
import kinsim
from experiments import folders, locks, report
from experiments.cli import commands
from experiments.config import Config
from experiments.folders import publish
from experiments.locks import locked
from experiments.records import record_of
from experiments.studies import CaseStudy
from kinsim.errors import InputError
from kinsim.simulation.run import RunPlan

OUT = ("--out", "new/out", "--overwrite")
RUN = ("run", "-n", 200, "--seed", 1, "--kin", "d", "--ages", 40)
RECORD = record_of("expect", {}, {})


def beside(call, *arguments):
    """Call it as a separate run would, which has none of this one's locks."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call, *arguments).result()


def everything_here():
    return sorted(path.as_posix() for path in Path().rglob("*"))


def refuse(*_, **__):
    raise InputError("It went wrong.")


@pytest.mark.parametrize(
    ("owner", "step"),
    [(RunPlan, "carry_out"), (kinsim.Pedigree, "save"), (report, "run_report")],
    ids=["simulation", "pedigree", "report"],
)
def test_a_second_run_is_refused_at_every_step_of_the_first(cli, monkeypatch, owner, step):
    seconds, original = [], getattr(owner, step)

    def with_a_second_run(*arguments, **options):
        seconds.append(beside(cli, "expect", "--kin", "m", "--no-report", *OUT))
        return original(*arguments, **options)

    monkeypatch.setattr(owner, step, with_a_second_run)
    assert cli(*RUN, "--pedigree", "--quiet", *OUT).status == 0
    assert [(status, out, "Another run is writing to" in err) for status, out, err in seconds] == [(2, "", True)]
    results = experiments.load("new/out")
    assert (results.record["command"], results.summary["kin"].to_list()) == ("run", ["daughters"])
    assert {path.name for path in results.folder.iterdir()} == {*results.record["files"], "run.json"}


@pytest.mark.parametrize(
    ("command", "owner", "first_work"),
    [
        (RUN, commands, "question_of"),
        (("expect",), commands, "question_of"),
        (("check", "table.csv"), commands, "hashes_of"),
        (("count", "people.csv"), kinsim.Pedigree, "load"),
        (("study", "japan"), CaseStudy, "__init__"),
        (("sweep", "birth_laws"), Config, "checked_hashes"),
    ],
    ids=["run", "expect", "check", "count", "study", "sweep"],
)
def test_each_command_has_its_folder_from_the_start_and_leaves_none_if_it_fails(
    cli, monkeypatch, command, owner, first_work
):
    def work(*_, **__):
        with pytest.raises(InputError, match="Another run"):
            beside(publish, "new/out", {"summary.csv": "other"}, {}, RECORD, True)
        refuse()

    monkeypatch.setattr(owner, first_work, work)
    assert cli(*command, *OUT) == (2, "", "Error: It went wrong.\n")
    assert everything_here() == []
    with locked(Path("new/out")):
        assert "Another run" in cli(*command, *OUT).err
    assert everything_here() == []


def test_a_study_in_python_is_refused_before_its_work(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="Another run"):
        experiments.study("japan", None, out=tmp_path, overwrite=True)


def test_a_failure_to_write_leaves_no_folder_under_runs(cli, monkeypatch):
    monkeypatch.setattr(folders, "_write", refuse)
    assert cli("expect", "--kin", "d").status == 2
    assert everything_here() == []


def test_a_failed_run_spares_the_users_folder_and_files(cli):
    Path("empty").mkdir()
    Path("mine").mkdir()
    Path("mine/.lock").write_text("mine")
    assert [cli("expect", "--kin", "friends", "--out", out).status for out in ("empty", "mine")] == [2, 2]
    assert (everything_here(), Path("mine/.lock").read_text()) == (["empty", "mine", "mine/.lock"], "mine")


def test_another_process_keeps_a_run_out_until_it_is_killed(cli):
    code = "import pathlib, experiments.locks as f\nwith f.locked(pathlib.Path('new/out')): print(); input()"
    with subprocess.Popen([sys.executable, "-uc", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        refused = cli("expect", "--kin", "d", "--no-report", *OUT)
        other.kill()
    assert "Another run" in refused.err
    assert cli("expect", "--kin", "d", "--no-report", *OUT).status == 0
    assert not Path("new/out/.lock").exists()


def test_a_lock_on_a_file_that_the_last_run_removed_is_not_trusted(tmp_path, monkeypatch):
    ask_system = locks._ask_system_to_lock

    def just_too_late(file):
        monkeypatch.undo()
        with suppress(PermissionError):  # on Windows it cannot happen
            (tmp_path / ".lock").unlink()
        ask_system(file)

    monkeypatch.setattr(locks, "_ask_system_to_lock", just_too_late)
    with locked(tmp_path), pytest.raises(InputError, match="Another run"):
        publish(tmp_path, {}, {}, RECORD, True)


def test_a_disk_without_locks_still_takes_one_writer_at_a_time(tmp_path, monkeypatch):
    def no_locks(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "_ask_system_to_lock", no_locks)
    with locked(tmp_path), pytest.raises(InputError, match=r"If none is running, delete .*\.lock"):
        publish(tmp_path, {}, {}, RECORD, True)
    assert [path.name for path in publish(tmp_path, {}, {}, RECORD, True).iterdir()] == ["run.json"]
