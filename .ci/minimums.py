"""Print pip constraints that pin each dependency to its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = {name: needs for name, needs in project["optional-dependencies"].items() if name != "dev"}
for requirements in (project["dependencies"], *extras.values()):
    for requirement in requirements:
        if bound := re.match(r"([\w.-]+)>=([\d.]+)", requirement):
            print(f"{bound[1]}=={bound[2]}")
