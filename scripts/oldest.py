"""Print each dependency at its declared lower bound, as constraints for pip. ``make test-oldest`` reads them."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["joblib"], *extras["slurm"], *extras["journal"]]:
    print(requirement.partition(",")[0].replace(">=", "=="))
