"""Prints pip constraints that pin each dependency of a user to the lowest version allowed."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["strategies"]:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
