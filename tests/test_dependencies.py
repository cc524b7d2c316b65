"""The versions that pip may choose on each kind of machine, and the names in the source."""

import re
import subprocess
import sys
import tomllib
from collections import Counter

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from tests.support import ROOT

DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
INTEL_MAC = ("darwin", "x86_64")
MACHINES = [INTEL_MAC, ("darwin", "arm64"), ("linux", "x86_64"), ("win32", "AMD64")]


def allowed(requirements, name, machine):
    environment = dict(zip(("sys_platform", "platform_machine"), machine, strict=True))
    versions = SpecifierSet()
    for each in map(Requirement, requirements):
        if each.name == name and (each.marker is None or each.marker.evaluate(environment)):
            versions &= each.specifier
    return versions


@pytest.mark.parametrize("machine", MACHINES, ids="-".join)
@pytest.mark.parametrize(("name", "last", "later"), [("numba", "0.62.1", "0.63.0"), ("llvmlite", "0.45.1", "0.46.0")])
def test_only_an_intel_mac_is_held_to_the_last_compiler_with_wheels_for_it(machine, name, last, later):
    versions = allowed(DECLARED, name, machine)
    assert (last in versions, later in versions) == (True, machine != INTEL_MAC)


@pytest.mark.parametrize("machine", MACHINES, ids="-".join)
def test_the_lowest_versions_are_one_of_each_dependency_on_every_machine(machine):
    lowest = subprocess.check_output([sys.executable, ROOT / "tests/lowest_versions.py"], text=True).splitlines()
    for name in {Requirement(each).name for each in DECLARED}:
        versions = allowed(lowest, name, machine)
        (pinned,) = (each.version for each in versions if each.operator == "==")
        assert pinned in versions & allowed(DECLARED, name, machine)


def test_no_two_classes_share_a_name():
    packages = (ROOT / package for package in ("kinsim", "analytic", "experiments"))
    sources = (path.read_text() for package in packages for path in package.rglob("*.py"))
    names = Counter(name for source in sources for name in re.findall(r"^class _?(\w+)", source, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, n_classes in names.items() if n_classes > 1] == []
