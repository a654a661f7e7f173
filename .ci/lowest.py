"""Print each dependency pinned to the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
for dependency in project["dependencies"]:
    floor = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,<[\d.]+)?", dependency)
    if floor is None:
        raise SystemExit(f"The dependency {dependency!r} has no plain floor. Write it as name>=version.")
    print(f"{floor[1]}=={floor[2]}")
