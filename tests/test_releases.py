"""The promises to users of earlier releases: nothing public is gone, and everything stored opens and replays."""

import json
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import experiments
import kinsim
from experiments.config import load_config
from experiments.scenario import rates_of
from tests.support import SHARED, shared

RELEASES = SHARED / "releases"
SAVED_CONFIGS = {".csv": "default", ".parquet": "twins"}


def stored(pattern):
    """Test cases for the matching files of every release. Without the reference data there is one, which skips."""
    found = sorted(path.relative_to(RELEASES) for path in RELEASES.glob(pattern))
    return pytest.mark.parametrize("name", [str(path) for path in found] or ["absent"])


def read_plainly(path):
    return pl.read_csv(path, infer_schema_length=None) if path.suffix == ".csv" else pl.read_parquet(path)


@stored("*/interface.txt")
def test_nothing_of_the_released_interface_is_gone(name):
    command = [sys.executable, shared("releases/interface.py"), RELEASES / name]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "0 lines of the interface are gone"), done.stderr


@stored("*/*/run.json")
def test_a_stored_folder_opens_whole(name):
    folder = shared(f"releases/{name}").parent
    results = experiments.load(folder)
    assert results.record == json.loads((folder / "run.json").read_text())
    for path in (*folder.glob("*.csv"), *folder.glob("*.parquet")):
        plain = read_plainly(path)
        opened = results.pedigree.table if path.stem == "pedigree" else results.table(path.name)
        assert_frame_equal(opened.select(plain.columns), plain, check_dtypes=False, check_exact=True)


def with_the_same_counts(*distributions):
    """A count without a row has the probability 0. Where the rows end, below 1e-13, depends on the transform's size."""
    keys = [name for name in distributions[0].columns if name not in ("observed", "expected")]
    rows = pl.concat(each.select(keys) for each in distributions).unique(maintain_order=True)
    return [rows.join(each, on=keys, how="left", maintain_order="left").fill_null(0) for each in distributions]


@stored("*/*/run.json")
def test_a_stored_folder_replays_to_the_same_families_and_numbers(name, cli):
    earlier = experiments.load(shared(f"releases/{name}"))
    pedigree = ["--pedigree"] * ("pedigree.parquet" in earlier.record["files"])
    assert cli(earlier.record["command"], RELEASES / name, *pedigree, "--no-report", "--out", "again").status == 0
    again = experiments.load("again")
    for file in earlier.record["files"]:
        old = earlier.table(file)
        new = again.table(file).select(old.columns)
        if file == "distribution.csv":
            old, new = with_the_same_counts(old, new)
        assert_frame_equal(new, old, rel_tol=1e-9, abs_tol=1e-13)


@stored("*/rates.*")
def test_saved_rates_read_back_equal_and_run(name, cli):
    path = shared(f"releases/{name}")
    rates, original = kinsim.read_rates(path), rates_of(load_config(SAVED_CONFIGS[path.suffix], {}).settings)
    assert (rates.births, rates.stages) == (original.births, original.stages)
    assert rates.survival == pytest.approx(original.survival, rel=1e-12)
    assert rates.fertility == pytest.approx(original.fertility, rel=1e-12)
    kinsim.write_rates(rates, path.name)
    assert kinsim.read_rates(path.name) == rates
    assert cli("run", "--rates", path, "-n", 500, "--seed", 1, "--no-report").status == 0
