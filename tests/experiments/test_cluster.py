"""A real Dask scheduler and worker processes, on loopback."""

import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import experiments
import kinsim
from experiments import cluster as clusters
from experiments.sweeps.store import Store
from kinsim.counting.tallies import Tallies
from tests.browser import free_port
from tests.experiments.test_sweeps import assert_same, finished_pieces
from tests.experiments.test_trajectories import poisson_rates
from tests.support import frail

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A scheduler, and the workers that a test adds. They run in a folder of their own."""

    def __init__(self, folder, stack):
        self._folder, self._stack, port = folder, stack, free_port()
        self.address, self.workers = f"tcp://127.0.0.1:{port}", []
        self._start("scheduler", "--port", str(port))

    def _start(self, *arguments, path=""):
        command, environment = [sys.executable, "-m", "dask", *arguments, *LOOPBACK], os.environ | {"PYTHONPATH": path}
        process = subprocess.Popen(command, cwd=self._folder, env=environment, stderr=subprocess.DEVNULL)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def add_workers(self, n, path=""):
        from distributed import Client

        self.workers = [worker for worker in self.workers if worker.poll() is None]
        for _ in range(n):
            self.workers.append(self._start("worker", self.address, "--nthreads", "1", "--no-nanny", path=str(path)))
        with Client(self.address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(len(self.workers), timeout=60)


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "cluster").mkdir()
    with ExitStack() as stack:
        yield Cluster(tmp_path / "cluster", stack)


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, cli, tmp_path):
    cluster.add_workers(2)
    address, workers = cluster.address, cluster.workers
    kinsim.write_rates(frail(), "rates.csv")
    config = {
        "rates": "rates.csv",
        "n": 5000,
        "seed": 1,
        "no_report": True,
        "sweep": {"mortality_scale": [1 + k / 50 for k in range(16)]},
    }
    local, done_at_kill = experiments.sweep(config, out="local"), []

    def kill_one():
        deadline = time.monotonic() + 120
        while finished_pieces(tmp_path / "remote") < 3 and time.monotonic() < deadline:
            time.sleep(0.001)
        workers[0].kill()
        done_at_kill.append(finished_pieces(tmp_path / "remote"))

    killer = threading.Thread(target=kill_one)
    killer.start()
    remote = experiments.sweep(config, out="remote", scheduler=address)
    killer.join()
    assert 3 <= done_at_kill[0] < 16
    assert_same(remote, local)

    run = ("run", "--rates", "rates.csv", "-n", 160_000, "--seed", 1, "--no-report")
    assert cli(*run, "--out", "here").status == cli(*run, "--out", "there", "--scheduler", address).status == 0
    assert Path("here/summary.csv").read_bytes() == Path("there/summary.csv").read_bytes()


@pytest.mark.long
def test_losing_the_only_worker_ends_the_wait_and_keeps_what_is_finished(cluster, cli, monkeypatch):
    def kill_the_worker_before(function):
        def call(*arguments):
            cluster.workers[0].kill()
            cluster.workers[0].wait()
            return function(*arguments)

        return call

    monkeypatch.setattr(clusters, "PATIENCE", 1.0)
    kinsim.write_rates(frail(), "rates.csv")
    Path("sweep.toml").write_text("sweep = {mortality_scale = {from = 1, to = 2, by = 0.05}}")
    common = ("--rates", "rates.csv", "--seed", 1, "--no-report")
    cluster.add_workers(1)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "save", kill_the_worker_before(Store.save))
        status, _, err = cli(
            "sweep", "sweep.toml", *common, "-n", 500, "--out", "sweep", "--scheduler", cluster.address
        )
    kept = finished_pieces("sweep")
    assert (status, 0 < kept < 21) == (2, True)
    assert all(words in err for words in ("no workers. Waiting up to 1 s", f"{kept} of 21 scenarios are kept"))
    assert f"{kept} are already done" in cli("sweep", "sweep.toml", *common, "-n", 500, "--out", "sweep").out

    cluster.add_workers(1)
    with monkeypatch.context() as patch:
        patch.setattr(Tallies, "__add__", kill_the_worker_before(Tallies.__add__))
        status, _, err = cli("run", *common, "-n", "5e6", "--out", "run", "--scheduler", cluster.address)
    saved = experiments.load("run")
    n = saved.record["config"]["n"]
    assert (status, f"first {n:,} families are saved" in err, 0 < n < 5e6) == (2, True, True)
    assert saved.summary["mean"].equals(kinsim.simulate(frail(), n=n, seed=1).summary["mean"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("kinsim/__init__.py", "raise ImportError('not here')", "cannot import kinsim (not here)"),
        ("kinsim-0.0.1.dist-info/METADATA", "Name: kinsim\nVersion: 0.0.1", "has kinsim 0.0.1"),
    ],
    ids=["no kinsim", "another version"],
)
def test_a_worker_without_this_kinsim_is_refused(cluster, cli, tmp_path, file, content, message):
    (tmp_path / "site" / file).parent.mkdir(parents=True)
    (tmp_path / "site" / file).write_text(content)
    cluster.add_workers(1, path=tmp_path / "site")
    status, _, err = cli("run", "-n", 100, "--scheduler", cluster.address)
    assert (status, message in err, "on every worker" in err) == (2, True, True)


@pytest.mark.long
def test_trajectories_and_totals_on_a_cluster_are_the_local_ones(cluster, tmp_path):
    cluster.add_workers(1)
    poisson_rates().write_csv(tmp_path / "draws.csv")
    (tmp_path / "people.csv").write_text("age,population\n0-4,1000\n")
    config = {"rates": tmp_path / "draws.csv", "population": tmp_path / "people.csv", "kin": "d,s"}
    local, remote = (
        experiments.sweep(config, out=tmp_path / name, analytic_only=True, no_report=True, scheduler=scheduler)
        for name, scheduler in (("local", None), ("remote", cluster.address))
    )
    assert_frame_equal(remote.uncertainty, local.uncertainty)
    assert_frame_equal(remote.totals, local.totals)
