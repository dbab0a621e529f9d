"""Prints what pyproject.toml requires apart from ROS, for `pip install -r`.

That is what to install where ROS comes from elsewhere: a distribution, or the Jazzy wheels.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def expanded(project: dict[str, Any], extras: list[str]) -> Iterator[str]:
    for extra in extras:
        for requirement in project["optional-dependencies"][extra]:
            if own := re.fullmatch(r"tickgrid\[(.*)\]", requirement):
                yield from expanded(project, own[1].split(","))
            else:
                yield requirement


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*", help=", ".join(project["optional-dependencies"]))
    parser.add_argument("--lowest", action="store_true", help="pin each to its lower bound")
    options = parser.parse_args()
    if unknown := set(options.extras) - set(project["optional-dependencies"]):
        parser.error(f"there is no extra '{unknown.pop()}'")
    for requirement in [*project["dependencies"], *expanded(project, options.extras)]:
        if not requirement.startswith("ros-"):
            print(re.sub(r"[>~]=", "==", requirement) if options.lowest else requirement)


if __name__ == "__main__":
    main()
