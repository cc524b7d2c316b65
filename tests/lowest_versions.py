"""Print each dependency of the package and its extras at the lowest version that `pyproject.toml` declares."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in (*project["dependencies"], *extras["explore"], *extras["cluster"]):
        print(requirement.replace(">=", "=="))
