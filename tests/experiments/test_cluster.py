"""A real Dask scheduler and two worker processes, on loopback."""

import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import experiments
import kinsim
from tests.browser import free_port
from tests.experiments.test_sweeps import assert_same, finished_pieces
from tests.support import frail


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the worker processes. They run in a folder of their own."""
    from distributed import Client

    port, folder = free_port(), tmp_path / "cluster"
    folder.mkdir()
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [["scheduler", "--port", str(port), *quiet]] + [
        ["worker", address, "--nthreads", "1", "--no-nanny", *quiet]
    ] * 2
    with ExitStack() as stack:
        processes = []
        for command in commands:
            process = subprocess.Popen([sys.executable, "-m", "dask", *command], cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, cli, tmp_path):
    address, workers = cluster
    kinsim.write_rates(frail(), "rates.csv")
    config = {
        "rates": "rates.csv",
        "n": 50_000,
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
