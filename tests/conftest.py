from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from experiments.cli import exit_status

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")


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
