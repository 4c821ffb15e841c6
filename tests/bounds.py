"""The oldest version of each dependency that pyproject.toml allows. As a program, prints them."""

import re
import tomllib
from pathlib import Path


def lower_bounds():
    """Return each requirement's name, with its extras, and its version."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = [*project["dependencies"], *extras["stonesoup"], *extras["postgres"]]
    return dict(re.match(r"(.+)>=([\d.]+)", each).groups() for each in requirements)


if __name__ == "__main__":
    for name, version in lower_bounds().items():
        print(f"{name}=={version}")
