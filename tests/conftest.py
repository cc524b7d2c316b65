import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from experiments.cli import exit_status

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(autouse=True, scope="session")
def without_the_network(tmp_path_factory):
    """The UN's files come from the reference data, into one cache for all workers."""
    from tests.support import SHARED

    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KINSIM_DATA_URL", str(SHARED / "data/un-wpp2024"))
        patch.setenv("KINSIM_DATA_DIR", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "wpp"))
        yield


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `kinsim ...` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return Outcome(exit_status([str(argument) for argument in arguments]), *capsys.readouterr())

    return run
