"""Long work shows its progress on a terminal, and only there."""

import io

import numpy as np
import pytest

import analytic
from kinsim import compiled, progress
from tests.support import small


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown_by(work, monkeypatch, stream):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr("sys.stderr", stream)
    work()
    return stream.getvalue()


@pytest.mark.parametrize(
    ("work", "label"),
    [
        (lambda: analytic.expected_kin(small()).distribution, "Exact results"),
        (lambda: analytic.expected_kin(small()).means, "Exact means"),
        (lambda: analytic.sensitivities(small(), kin="m", at=1), "Sensitivities"),
    ],
)
def test_the_exact_side_has_a_bar(work, label, monkeypatch):
    assert label in shown_by(work, monkeypatch, Terminal())
    assert shown_by(work, monkeypatch, io.StringIO()) == ""
    with progress.bars_shown(False):
        assert shown_by(work, monkeypatch, Terminal()) == ""


def test_compiling_says_so(monkeypatch):
    def doubled(values):
        values[0] *= 2

    monkeypatch.setattr(compiled, "_MachineCodeCache", lambda _: compiled.numba.core.caching.NullCache())
    assert "Compiling doubled" in shown_by(lambda: compiled.kernel(doubled)(np.ones(1)), monkeypatch, Terminal())
