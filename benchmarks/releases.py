"""Running the same benchmarks on the packages of this checkout and on those of the last release."""

import compileall
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.timing import DATA, ROOT, Row

RELEASE, _COMMIT = "0.2", "f150b29"
_PACKAGES = ("kinsim", "analytic", "experiments")


def copy_of_release(folder: Path) -> Path:
    """From the repository's history, with today's benchmarks beside it."""
    archive, release = folder / "release.zip", folder / "release"
    if subprocess.run(["git", "archive", "--output", archive, _COMMIT], cwd=ROOT).returncode:
        sys.exit(f"The benchmarks need the commit {_COMMIT} of release {RELEASE}. Run them in a full clone.")
    shutil.unpack_archive(archive, release)
    shutil.rmtree(release / "benchmarks")
    shutil.copytree(ROOT / "benchmarks", release / "benchmarks")
    return release


def rows_under(root: Path, module: str, group: str) -> list[Row]:
    """Those of one group, measured in a process that imports the packages in this folder."""
    for package in _PACKAGES:  # an installed package has its bytecode
        compileall.compile_dir(root / package, quiet=1)
    code = f"import json, benchmarks.{module} as module; print(json.dumps(list(module.{group}())))"
    environment = os.environ | {"PYTHONPATH": str(root), "KINSIM_REFERENCE_DATA": str(DATA.parent)}
    done = subprocess.run([sys.executable, "-c", code], cwd=root, env=environment, stdout=subprocess.PIPE, check=True)
    return [tuple(row) for row in json.loads(done.stdout.splitlines()[-1])]
